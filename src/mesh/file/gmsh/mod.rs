//! Reads Gmsh's MSH 2.2 and 4.1, ASCII and binary. No count in a header is trusted with an allocation.

mod codes;
mod convert;
mod cursor;
mod extras;

use std::collections::{BTreeSet, HashMap};

pub(crate) use codes::code as element_code;

use super::arrays::{ListedArrays, Wanted};
use super::element::ElementType;
use super::listing::Listing;
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::Point;
use crate::support::error::{Error, Result};
use cursor::Cursor;

const VIEWS: [&str; 3] = ["NodeData", "ElementData", "ElementNodeData"];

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
    motions: Vec<crate::mesh::Motion>,
    partitions: Partitions,
    /// The fields that are saved with the mesh.
    views: ListedArrays,
}

#[derive(Default)]
struct Partitions {
    /// Of the whole mesh, which version 2 does not tell.
    count: Option<u64>,
    /// Version 4 gives one to each entity, by its dimension and tag; version 2 to each element.
    of_entities: HashMap<(usize, i64), i64>,
    of_elements: BTreeSet<i64>,
}

struct Element {
    number: u64,
    kind: ElementType,
    /// The physical tag in version 2, the entity's tag in version 4.
    owner: i64,
}

pub(super) fn read(bytes: &[u8], wanted: Wanted) -> Result<Listing> {
    let mut cursor = Cursor::new(bytes);
    let mut content = Content::default();
    if !std::iter::from_fn(|| cursor.next_section()).any(|section| section == "MeshFormat") {
        return Err(Error::input("this is not a mesh in Gmsh's MSH format (no $MeshFormat) or in VTK's").remedy(
            "mesh a .geo file with `gmsh -2` or `gmsh -3`; convert other formats with `gmsh FILE -save -format msh41`",
        ));
    }
    content.read_section("MeshFormat", &mut cursor, wanted)?;
    while let Some(section) = cursor.next_section() {
        if section == "MeshFormat" && !content.elements.is_empty() {
            content.read_appendix(&mut cursor, wanted)?;
        } else {
            content.read_section(&section, &mut cursor, wanted)?;
        }
    }
    content.into_listing(wanted)
}

impl Content {
    fn read_section(&mut self, section: &str, cursor: &mut Cursor, wanted: Wanted) -> Result<()> {
        match (section, self.is_version_4) {
            ("MeshFormat", _) => self.is_version_4 = cursor.read_format()?,
            ("PhysicalNames", _) => self.read_names(cursor)?,
            ("Entities", true) => self.read_entities(cursor, false)?,
            ("PartitionedEntities", true) => self.read_entities(cursor, true)?,
            ("Nodes" | "ParametricNodes", false) => self.read_nodes_2(cursor, section != "Nodes")?,
            ("Nodes", true) => self.read_nodes_4(cursor)?,
            ("Elements", false) => self.read_elements_2(cursor)?,
            ("Elements", true) => self.read_elements_4(cursor)?,
            // If it is damaged, sides that a translation pairs are still found.
            ("Periodic", _) => drop(self.read_periodic(&mut cursor.clone())),
            _ if VIEWS.contains(&section) => self.read_view(section, cursor, wanted)?,
            _ => {}
        }
        cursor.end_section(["PhysicalNames", "Nodes", "ParametricNodes", "Elements"].contains(&section))
    }

    /// Reads to the file's end. Gmsh appends each further view as a file of its own, with a copy of the mesh.
    fn read_appendix(&mut self, cursor: &mut Cursor, wanted: Wanted) -> Result<()> {
        let mut has_bare_mesh = false;
        while let Some(section) = cursor.next_section() {
            if VIEWS.contains(&section.as_str()) {
                self.read_view(&section, cursor, wanted)?;
                has_bare_mesh = false;
            }
            has_bare_mesh |= section == "Elements";
            if !section.starts_with("End") {
                cursor.end_section(false)?;
            }
        }
        match has_bare_mesh {
            true => {
                Err(Error::input("the file holds several meshes, one after the other").remedy("save each by itself"))
            }
            false => Ok(()),
        }
    }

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
            self.partitions.count = Some(cursor.size()?);
            for _ in 0..cursor.size()? {
                cursor.int()?;
                cursor.int()?;
            }
        }
        let counts = [cursor.size()?, cursor.size()?, cursor.size()?, cursor.size()?];
        for (dimension, count) in counts.into_iter().enumerate() {
            for _ in 0..count {
                let tag = cursor.int()?;
                let mut is_cut = false;
                if partitioned {
                    let parent_dimension = cursor.int()?;
                    let _ = cursor.int()?;
                    let partitions = list(cursor)?;
                    self.partitions.of_entities.extend(partitions.first().map(|&first| ((dimension, tag), first)));
                    // The cut between two partitions carries the tags of the entity that it cuts, which is not a face's.
                    is_cut = parent_dimension != dimension as i64;
                }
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
            return Err(cursor.fault(format!("node {number} lies at {}", crate::algebra::vector::describe(point, 3))));
        }
        if self.node_indices.insert(number, self.nodes.len() as u32).is_some() {
            return Err(cursor.fault(format!("node {number} is listed twice")));
        }
        self.nodes.push(point);
        match self.nodes.len() {
            count if count.is_power_of_two() => crate::support::memory::reserve_for(150.0 * count as f64, "the nodes"),
            _ => Ok(()),
        }
    }

    fn read_nodes_2(&mut self, cursor: &mut Cursor, is_parametric: bool) -> Result<()> {
        (0..cursor.count_line()?).try_for_each(|_| {
            let number = cursor.int()?;
            self.read_node(cursor, number as u64)?;
            // The dimension and tag of its entity follow, and then its place on a curve or a surface.
            let dimension = if is_parametric { (cursor.int()?, cursor.int()?).0 } else { 0 };
            (0..dimension % 3).try_for_each(|_| cursor.float().map(drop))
        })
    }

    fn read_nodes_4(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..cursor.block_count()? {
            let dimension = cursor.int()?;
            let _ = cursor.int()?;
            let parametric = cursor.int()?;
            let count = cursor.size()?;
            for number in (0..count).map(|_| cursor.size()).collect::<Result<Vec<_>>>()? {
                self.read_node(cursor, number)?;
                (0..if parametric == 0 { 0 } else { dimension }).try_for_each(|_| cursor.float().map(drop))?;
            }
        }
        Ok(())
    }

    fn read_element(&mut self, cursor: &mut Cursor, element: Element) -> Result<()> {
        let node = |_| if self.is_version_4 { cursor.size() } else { cursor.int().map(|number| number as u64) };
        let nodes: smallvec::SmallVec<[u64; 10]> = (0..element.kind.node_count()).map(node).collect::<Result<_>>()?;
        self.element_nodes.push(nodes);
        self.elements.push(element);
        // The lists are about to double, and up to half of the elements may be faces.
        match self.elements.len() {
            count if count.is_power_of_two() => crate::mesh::draft::check_cell_count(count as f64 / 2.0),
            _ => Ok(()),
        }
    }

    fn read_elements_2(&mut self, cursor: &mut Cursor) -> Result<()> {
        // A binary file gives the type and the number of tags once for a run of elements.
        let mut run = 0;
        let mut code = 0;
        let mut tags = 0;
        for _ in 0..cursor.count_line()? {
            while cursor.is_binary() && run <= 0 {
                (code, run, tags) = (cursor.int()?, cursor.int()?, cursor.int()?);
            }
            run -= 1;
            let number = cursor.int()? as u64;
            if !cursor.is_binary() {
                (code, tags) = (cursor.int()?, cursor.int()?);
            }
            // The physical and the geometric tag, the number of partitions, and the element's own.
            let tags: smallvec::SmallVec<[i64; 4]> = (0..tags).map(|_| cursor.int()).collect::<Result<_>>()?;
            let owner = tags.first().copied().unwrap_or(0);
            self.partitions.of_elements.extend(tags.get(3).filter(|&&partition| partition > 0));
            let kind = cursor.element_type(code)?;
            self.read_element(cursor, Element { number, kind, owner })?;
        }
        Ok(())
    }

    fn read_elements_4(&mut self, cursor: &mut Cursor) -> Result<()> {
        for _ in 0..cursor.block_count()? {
            let _ = cursor.int()?;
            let owner = cursor.int()?;
            let code = cursor.int()?;
            let count = cursor.size()?;
            let kind = cursor.element_type(code)?;
            for _ in 0..count {
                let number = cursor.size()?;
                self.read_element(cursor, Element { number, kind, owner })?;
            }
        }
        Ok(())
    }
}
