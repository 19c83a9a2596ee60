//! Reads Gmsh's MSH 2.2 and 4.1, ASCII and binary. No count in a header is trusted with an allocation.

mod convert;
mod cursor;
pub(crate) mod elements;

use std::collections::HashMap;

use super::Draft;
use crate::error::{Error, Result};
use crate::jagged::Jagged;
use crate::vector::Point;
use cursor::Cursor;
use elements::ElementType;

/// A file's content, before it is interpreted.
#[derive(Default)]
struct Content {
    /// By dimension and tag.
    names: HashMap<(usize, i64), String>,
    /// The physical tags of each entity, by its dimension and tag.
    entities: HashMap<(usize, i64), Vec<i64>>,
    node_indices: HashMap<u64, u32>,
    nodes: Vec<Point>,
    elements: Vec<Element>,
    element_nodes: Jagged<u64>,
    is_version_4: bool,
    is_periodic: bool,
}

struct Element {
    number: u64,
    kind: ElementType,
    /// The physical tag in version 2, the entity's tag in version 4.
    owner: i64,
}

pub(super) fn read(bytes: &[u8]) -> Result<Draft> {
    let (mut cursor, mut content) = (Cursor::new(bytes), Content::default());
    let mut has_format = false;
    while let Some(section) = cursor.next_section() {
        match (section.as_str(), content.is_version_4) {
            ("MeshFormat", _) => {
                content.is_version_4 = cursor.read_format()?;
                has_format = true;
            }
            _ if !has_format => {}
            ("PhysicalNames", _) => content.read_names(&mut cursor)?,
            ("Entities", true) => content.read_entities(&mut cursor, false)?,
            ("PartitionedEntities", true) => content.read_entities(&mut cursor, true)?,
            ("Nodes", false) => content.read_nodes_2(&mut cursor)?,
            ("Nodes", true) => content.read_nodes_4(&mut cursor)?,
            ("Elements", false) => content.read_elements_2(&mut cursor)?,
            ("Elements", true) => content.read_elements_4(&mut cursor)?,
            ("Periodic", _) => content.is_periodic = true,
            _ => {}
        }
        cursor.end_section(has_format && ["PhysicalNames", "Nodes", "Elements"].contains(&section.as_str()))?;
    }
    if !has_format {
        return Err(Error::input("this is not a mesh in Gmsh's MSH format (no $MeshFormat) or in VTU").remedy(
            "mesh a .geo file with `gmsh -2` or `gmsh -3`; convert other formats with `gmsh FILE -save -format msh41`",
        ));
    }
    content.into_draft()
}

impl Content {
    fn read_names(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..cursor.word::<u64>("a count")? {
            let key = (cursor.word("a dimension")?, cursor.word("a tag")?);
            let name = cursor.rest_of_line();
            if !name.trim_matches('"').is_empty() {
                self.names.insert(key, name.trim_matches('"').to_owned());
            }
        }
        Ok(())
    }

    fn read_entities(&mut self, cursor: &mut Cursor, partitioned: bool) -> Result<()> {
        let list = |cursor: &mut Cursor| (0..cursor.size()?).map(|_| cursor.int()).collect::<Result<Vec<i64>>>();
        if partitioned {
            cursor.size()?;
            for _ in 0..cursor.size()? {
                cursor.int()?;
                cursor.int()?;
            }
        }
        let counts = [cursor.size()?, cursor.size()?, cursor.size()?, cursor.size()?];
        for (dimension, count) in counts.into_iter().enumerate() {
            for _ in 0..count {
                let tag = cursor.int()?;
                // The cut between two partitions carries the tags of the entity that it cuts, which is not a face's.
                let is_cut = partitioned && (cursor.int()?, cursor.int()?, list(cursor)?).0 != dimension as i64;
                (0..if dimension == 0 { 3 } else { 6 }).try_for_each(|_| cursor.float().map(drop))?;
                let physical = list(cursor)?;
                self.entities.insert((dimension, tag), if is_cut { Vec::new() } else { physical });
                if dimension > 0 {
                    list(cursor)?;
                }
            }
        }
        Ok(())
    }

    fn read_node(&mut self, cursor: &mut Cursor, number: u64) -> Result<()> {
        let point = [cursor.float()?, cursor.float()?, cursor.float()?];
        if !point.iter().all(|value| value.abs() < 1e50) {
            return Err(cursor.fault(format!("node {number} lies at {}", crate::vector::describe(point, 3))));
        }
        if self.node_indices.insert(number, self.nodes.len() as u32).is_some() {
            return Err(cursor.fault(format!("node {number} is listed twice")));
        }
        self.nodes.push(point);
        Ok(())
    }

    fn read_nodes_2(&mut self, cursor: &mut Cursor) -> Result<()> {
        (0..cursor.count_line()?).try_for_each(|_| {
            let number = cursor.int()?;
            self.read_node(cursor, number as u64)
        })
    }

    fn read_nodes_4(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..cursor.block_count()? {
            let (dimension, _, parametric, count) = (cursor.int()?, cursor.int()?, cursor.int()?, cursor.size()?);
            for number in (0..count).map(|_| cursor.size()).collect::<Result<Vec<_>>>()? {
                self.read_node(cursor, number)?;
                (0..if parametric == 0 { 0 } else { dimension }).try_for_each(|_| cursor.float().map(drop))?;
            }
        }
        Ok(())
    }

    fn read_element(&mut self, cursor: &mut Cursor, element: Element) -> Result<()> {
        let node = |_| if self.is_version_4 { cursor.size() } else { cursor.int().map(|number| number as u64) };
        let nodes: smallvec::SmallVec<[u64; 10]> = (0..element.kind.nodes).map(node).collect::<Result<_>>()?;
        self.element_nodes.push(nodes);
        self.elements.push(element);
        super::draft::check_cell_count(self.elements.len() as f64 / 2.0)
    }

    fn read_elements_2(&mut self, cursor: &mut Cursor) -> Result<()> {
        // A binary file gives the type and the number of tags once for a run of elements.
        let (mut run, mut code, mut tags) = (0, 0, 0);
        for _ in 0..cursor.count_line()? {
            while cursor.is_binary() && run <= 0 {
                (code, run, tags) = (cursor.int()?, cursor.int()?, cursor.int()?);
            }
            run -= 1;
            let number = cursor.int()? as u64;
            if !cursor.is_binary() {
                (code, tags) = (cursor.int()?, cursor.int()?);
            }
            let owner = if tags > 0 { cursor.int()? } else { 0 };
            (1..tags).try_for_each(|_| cursor.int().map(drop))?;
            let kind = cursor.element_type(code)?;
            self.read_element(cursor, Element { number, kind, owner })?;
        }
        Ok(())
    }

    fn read_elements_4(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..cursor.block_count()? {
            let (_, owner, code, count) = (cursor.int()?, cursor.int()?, cursor.int()?, cursor.size()?);
            let kind = cursor.element_type(code)?;
            for _ in 0..count {
                let number = cursor.size()?;
                self.read_element(cursor, Element { number, kind, owner })?;
            }
        }
        Ok(())
    }
}
