//! Lays a flat mesh into the x-y plane, and a straight one along x.

use super::listing::Listing;
use crate::algebra::vector::{self, Point, brief};
use crate::mesh::precision::Precision;
use crate::support::error::{Error, Result};

const AXES: [&str; 3] = ["x", "y", "z"];

impl Listing {
    /// The cells lie between `low` and `high`. The axes along which they extend keep their order, and come first.
    pub(super) fn lay_flat(&mut self, [low, high]: [Point; 2], precision: Precision) -> Result<()> {
        let size = vector::sub(high, low);
        let dimension = self.dimension;
        let extent = vector::magnitude(size);
        let noise = |axis: usize| (2.0 * precision.blur(high[axis].abs())).clamp(1e-9 * extent, 1e-4 * extent);
        let is_flat = |axis: &usize| size[*axis] <= noise(*axis);
        let mut axes = [0, 1, 2];
        if !axes[dimension..].iter().all(is_flat) {
            axes.sort_by_key(is_flat);
        }
        if let Some(&axis) = axes[dimension..].iter().find(|axis| !is_flat(axis)) {
            let name = AXES[axis];
            let from = brief(low[axis]);
            let to = brief(high[axis]);
            let message = format!("the cells have dimension {dimension}, but {name} runs from {from} to {to}");
            return Err(Error::input(message).remedy(
                "lay a 2D mesh parallel to a coordinate plane and a 1D mesh along an axis; if this is the surface of \
                 a solid, mesh it with `gmsh -3` and give the volume a physical group",
            ));
        }
        for &axis in axes[dimension..].iter().filter(|&&axis| low[axis].abs() > 1e-9 * extent) {
            self.notes.push(format!("moved the mesh from {0} = {1} to {0} = 0", AXES[axis], brief(low[axis])));
        }
        let renamed = (0..dimension).filter(|&new| axes[new] != new);
        let changes: Vec<String> =
            renamed.map(|new| format!("its {} is called {}", AXES[axes[new]], AXES[new])).collect();
        if !changes.is_empty() {
            let plane = axes[..dimension].iter().map(|&axis| AXES[axis]).collect::<Vec<_>>().join(" and ");
            let turn = format!("the file's mesh extends along {plane}; here {}", changes.join(", and "));
            self.notes.push(format!("warning: {turn}"));
            self.names.turn = Some(turn);
        }
        for node in self.nodes.iter_mut().filter(|_| dimension < 3) {
            *node = std::array::from_fn(|new| if new < dimension { node[axes[new]] } else { 0.0 });
        }
        Ok(())
    }
}
