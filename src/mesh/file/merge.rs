//! Joins corners that coincide, to the precision of their file.

use super::listing::Listing;
use crate::algebra::vector::{self, Point};
use crate::mesh::boxes::{BoxTree, widened};
use crate::mesh::precision::Precision;

/// Orders `nodes` by halving their longest extent again and again, which serves however graded a mesh is.
fn arrange(nodes: &mut [u32], points: &[Point]) {
    if nodes.len() > 4 {
        let [low, high] = vector::bounding_box(nodes.iter().map(|&node| points[node as usize]));
        let axis = (0..3).max_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b]))).unwrap_or(0);
        // At a power of two, so that the halves are those of a tree over them.
        let middle = nodes.len().next_power_of_two() / 2;
        nodes.select_nth_unstable_by(middle, |&a, &b| points[a as usize][axis].total_cmp(&points[b as usize][axis]));
        let (below, above) = nodes.split_at_mut(middle);
        arrange(below, points);
        arrange(above, points);
    }
}

impl Listing {
    /// For each node, the shortest edge of an element that has it as a corner; infinite if none does.
    fn shortest_edges(&self) -> Vec<f64> {
        let mut lengths = vec![f64::INFINITY; self.nodes.len()];
        for (element, nodes) in self.elements.iter().zip(self.element_nodes.iter()) {
            let corners = &nodes[..element.kind.corners];
            let edges = corners.iter().zip(corners.iter().cycle().skip(1)).filter(|(a, b)| a != b);
            let distances = edges.map(|(&a, &b)| vector::distance(self.nodes[a as usize], self.nodes[b as usize]));
            // A point has no edge, and joins whichever corner reaches it.
            let shortest = distances.fold(f64::MAX, f64::min);
            corners.iter().for_each(|&corner| lengths[corner as usize] = lengths[corner as usize].min(shortest));
        }
        lengths
    }

    /// Unless it is `everywhere`, only nodes of different pieces are joined.
    pub(super) fn merge_nodes(&mut self, precision: Precision, everywhere: bool) {
        let points = &self.nodes;
        let lengths = self.shortest_edges();
        let is_corner =
            |node: &u32| lengths[*node as usize].is_finite() && vector::norm(points[*node as usize]).is_finite();
        let corners: Vec<u32> = (0..points.len() as u32).filter(is_corner).collect();
        let mut sorted = corners.clone();
        arrange(&mut sorted, points);
        let tree = BoxTree::new(sorted.len(), |place| [points[sorted[place] as usize]; 2]);
        let piece = |node: u32| self.piece_starts.partition_point(|&start| start <= node);
        let mut targets = Vec::from_iter(0..points.len() as u32);
        let mut count = 0;
        for &node in &corners {
            let point = points[node as usize];
            let length = lengths[node as usize];
            if targets[node as usize] != node || length == f64::MAX {
                continue;
            }
            let reach = |length: f64| precision.tolerance(point, length, length);
            tree.find(&widened([point; 2], reach(length)), &mut |place| {
                let other = sorted[place];
                let own = lengths[sorted[place] as usize];
                let is_free = targets[other as usize] == other && (other > node || own == f64::MAX);
                let is_near = vector::distance(point, points[other as usize]) <= reach(length.min(own));
                if is_free && is_near && (everywhere || piece(other) != piece(node)) {
                    (targets[other as usize], count) = (node, count + 1);
                }
                None::<()>
            });
        }
        self.element_nodes.items_mut().iter_mut().for_each(|node| *node = targets[*node as usize]);
        self.notes.push(match everywhere {
            true => format!("merged {count} points with others at the same place"),
            false => format!("joined the file's {} pieces at {count} points", self.piece_starts.len() + 1),
        });
    }
}
