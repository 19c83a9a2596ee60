//! The equally spaced nodes of a simplex of any order, in the order of a file format.

use super::Barycentric;

/// Both formats list vertices, edges, faces and then the inside, and order the nodes inside a face or cell as a
/// smaller simplex. They differ in the edges and faces of a tetrahedron.
pub(crate) struct Ordering {
    pub edges: [[usize; 2]; 6],
    pub faces: [[usize; 3]; 4],
}

impl Ordering {
    pub const GMSH: Self = Self {
        edges: [[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]],
        faces: [[0, 2, 1], [0, 1, 3], [0, 3, 2], [3, 1, 2]],
    };
    pub const VTK: Self = Self {
        edges: [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]],
        faces: [[0, 1, 3], [2, 3, 1], [0, 3, 2], [0, 2, 1]],
    };

    /// The barycentric coordinates of each node, times `order`.
    pub fn indices(&self, dimension: usize, order: usize) -> Vec<[usize; 4]> {
        if order == 0 {
            return vec![[0; 4]];
        }
        let mut nodes = Vec::new();
        let mut add = |corners: &[usize], values: &[usize]| {
            let mut node = [0; 4];
            corners.iter().zip(values).for_each(|(&corner, &value)| node[corner] = value);
            nodes.push(node);
        };
        (0..=dimension).for_each(|corner| add(&[corner], &[order]));
        for edge in &self.edges[..dimension * (dimension + 1) / 2] {
            (1..order).for_each(|step| add(edge, &[order - step, step]));
        }
        let inside = |dimension: usize| {
            order.checked_sub(dimension + 1).map_or(Vec::new(), |order| self.indices(dimension, order))
        };
        for face in if dimension == 3 { &self.faces[..] } else { &[] } {
            inside(2).iter().for_each(|node| add(face, &node.map(|index| index + 1)));
        }
        if dimension >= 2 {
            inside(dimension).iter().for_each(|node| add(&[0, 1, 2, 3][..=dimension], &node.map(|index| index + 1)));
        }
        nodes
    }

    pub fn points(&self, dimension: usize, order: usize) -> Vec<Barycentric> {
        self.indices(dimension, order).iter().map(|node| node.map(|index| index as f64 / order as f64)).collect()
    }
}

/// What identifies a node in every simplex that has it: its vertices, ascending, with their weights in lowest terms.
pub(crate) fn node_key(vertices: &[u32; 4], index: &[usize; 4]) -> [(u32, u8); 4] {
    let divisor =
        (1..=index.iter().sum()).rev().find(|divisor| index.iter().all(|part| part % divisor == 0)).unwrap_or(1);
    let mut key =
        std::array::from_fn(
            |i| if index[i] == 0 { (super::NONE, 0) } else { (vertices[i], (index[i] / divisor) as u8) },
        );
    key.sort_unstable();
    key
}
