//! The sections of an MSH file beside the mesh itself: views, and the motions of `$Periodic`.

use super::Content;
use super::cursor::Cursor;
use crate::mesh::Motion;
use crate::mesh::file::arrays::Wanted;
use crate::support::error::{Error, Result};

impl Content {
    /// Of several time steps the last counts, and of two views with one name that on the cells.
    pub(super) fn read_view(&mut self, section: &str, cursor: &mut Cursor, wanted: Wanted) -> Result<()> {
        let mut header = cursor.clone();
        let texts: u64 = header.word("a count").unwrap_or(0);
        let name = view_name(&mut header);
        let array = self.views.entry(name.clone()).or_default();
        if !wanted.reads(&name) {
            return Ok(());
        } else if section == "ElementNodeData" {
            return Err(Error::input(format!("the view `{name}` has values of its own at the nodes of each element"))
                .remedy("save it as $ElementData or as $NodeData"));
        }
        (1..texts.min(100)).for_each(|_| drop(header.rest_of_line()));
        (0..header.word::<u64>("a count")?).try_for_each(|_| header.word::<f64>("a number").map(drop))?;
        let whole = (0..header.count_line()?).map(|_| header.count_line()).collect::<Result<Vec<u64>>>()?;
        let [_, components, count, ..] = whole[..] else {
            return Err(header.fault(format!("the view `{name}` does not say how many values it has")));
        };
        let is_on_nodes = section == "NodeData";
        if is_on_nodes && !array.is_on_nodes && array.components > 0 {
            return Ok(());
        } else if (array.is_on_nodes, array.components) != (is_on_nodes, components as usize) {
            array.tuples.clear();
        }
        (array.is_on_nodes, array.components) = (is_on_nodes, components as usize);
        for _ in 0..count {
            let number = header.int()? as u64;
            let values = (0..components).map(|_| header.float()).collect::<Result<Vec<f64>>>()?;
            let item = if is_on_nodes { self.node_indices.get(&number).map(|&node| node.into()) } else { Some(number) };
            item.into_iter().for_each(|item| array.extend(item, &values));
        }
        *cursor = header;
        Ok(())
    }

    /// Keeps the rigid motions. The pairs of nodes are found again from those.
    pub(super) fn read_periodic(&mut self, cursor: &mut Cursor) -> Result<()> {
        if !self.is_version_4 {
            // Version 2 has this section as text, even in a binary file.
            for line in cursor.lines_of_section() {
                let numbers = line.strip_prefix("Affine").unwrap_or_default().split_whitespace();
                self.add_motion(&numbers.map_while(|word| word.parse().ok()).collect::<Vec<f64>>());
            }
            return Ok(());
        }
        for _ in 0..cursor.size()? {
            (0..3).try_for_each(|_| cursor.int().map(drop))?;
            let matrix = (0..cursor.size()?).map(|_| cursor.float()).collect::<Result<Vec<f64>>>()?;
            self.add_motion(&matrix);
            (0..cursor.size()?.saturating_mul(2)).try_for_each(|_| cursor.size().map(drop))?;
        }
        Ok(())
    }

    /// From the rows of a 4 × 4 `matrix`.
    fn add_motion(&mut self, matrix: &[f64]) {
        /// No mesh has so many different periods, and each is tried.
        const MOST: usize = 32;
        let [x, y, z, _] = *matrix.as_chunks::<4>().0 else { return };
        let motion = Motion { turn: [x, y, z].map(|[a, b, c, _]| [a, b, c]), shift: [x[3], y[3], z[3]] };
        if motion.is_rigid() && !self.motions.contains(&motion) && self.motions.len() < MOST {
            self.motions.push(motion);
        }
    }
}

fn view_name(cursor: &mut Cursor) -> String {
    cursor.rest_of_line();
    cursor.rest_of_line().trim_matches('"').chars().take(200).collect()
}
