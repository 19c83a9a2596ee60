//! Prescribed jumps, as continuous elements take them. The corners around a node fall into groups between the faces
//! that jump. The first has the node's own value, and each other one is a *step* above it.

use std::collections::HashMap;

use super::Equation;
use crate::mesh::{Corner, Mesh};
use crate::proof::Gap;
use crate::space::{Field, Reference};

/// Two ways around a node agree within this share of the jumps.
const ROUND_OFF: f64 = 1e-13;

#[derive(Debug, Default)]
pub(crate) struct Steps {
    /// Of the corners at the faces that jump; `None` in the first group.
    of_corners: HashMap<Corner, Option<u32>>,
    pub heights: Vec<f64>,
    /// Where the jumps around a node do not add up to zero, as at the end of a face that jumps.
    pub gap: Option<Gap>,
}

impl Steps {
    pub fn new(equation: &Equation, mesh: &Mesh) -> Self {
        let mut steps = Self::default();
        if !equation.may_jump() || !mesh.is_simplicial() {
            return steps;
        }
        let inner = mesh.faces().iter().filter(|face| !face.is_boundary()).map(|face| face.first());
        for corner in inner.filter(|&side| equation.jump(mesh, side).is_some()).flat_map(|side| mesh.face_corners(side))
        {
            if !steps.of_corners.contains_key(&corner) {
                steps.add_node(equation, mesh, corner);
            }
        }
        steps
    }

    fn add_node(&mut self, equation: &Equation, mesh: &Mesh, first: Corner) {
        let jump = |side| equation.jump(mesh, side).filter(|_| !mesh.face(side).is_boundary());
        let mut pending = vec![(first, 0.0)];
        let mut size: f64 = 0.0;
        while let Some((start, height)) = pending.pop() {
            if self.of_corners.contains_key(&start) {
                let misfit: f64 = self.height(start) - height;
                let at = mesh.vertices()[mesh.cell(start.cell)[start.local] as usize];
                self.gap =
                    self.gap.or((misfit.abs() > ROUND_OFF * size).then_some(Gap { height: Some(misfit.abs()), at }));
                continue;
            }
            let step = (start != first).then_some(self.heights.len() as u32);
            self.heights.extend(step.map(|_| height));
            for corner in mesh.fan(&[start], |side| jump(side).is_none()).concat() {
                self.of_corners.insert(corner, step);
                for own in mesh.sides_at(&[corner]) {
                    let Some((jump, other)) = jump(own).zip(mesh.continued(own)) else { continue };
                    size = size.max(jump.abs());
                    pending.push((corner.across(own, other), height - jump));
                }
            }
        }
    }

    /// Whether the two differ only in their heights.
    pub fn has_corners_of(&self, other: &Self) -> bool {
        self.of_corners == other.of_corners
    }

    #[inline]
    pub fn of(&self, corner: Corner) -> Option<u32> {
        if self.heights.is_empty() { None } else { self.of_corners.get(&corner).copied().flatten() }
    }

    #[inline]
    pub fn height(&self, corner: Corner) -> f64 {
        self.of(corner).map_or(0.0, |step| self.heights[step as usize])
    }

    /// Takes the piecewise linear function with these heights from a field, which leaves it no prescribed jump.
    pub fn subtract_from(&self, field: &mut Field) {
        let reference = Reference::get(field.mesh().dimension(), 0);
        let mut raised: Vec<&Corner> = self.of_corners.keys().filter(|&&corner| self.height(corner) != 0.0).collect();
        raised.sort_unstable_by_key(|corner| (corner.cell, corner.local));
        for corner in raised {
            let range = field.space.range(corner.cell);
            let hat = reference.hat(corner.local).view();
            hat.apply(-self.height(*corner), &[1.0], &mut field.coefficients[range]);
        }
    }
}
