//! Brings a continuous function `s` closer to the solution. With `ψ` the hat function of a vertex, the correction on
//! its patch vanishes on the patch's rim and on Dirichlet faces, and lies closest in energy to `ψ (u_h − s)`.

use crate::algebra::dense::{Matrix, add_scaled, cholesky, cholesky_solve, dot, zeroed};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::Tensor;
use crate::problem::Setting;
use crate::space::{Continuous, Field, Hierarchy, Reference};
use crate::support::error::Result;
use crate::support::parallel;

/// What all patches share.
#[derive(Clone, Copy)]
struct Potential<'a> {
    setting: &'a Setting,
    continuous: &'a Continuous,
    /// For each shape function.
    is_fixed: &'a [bool],
    /// `u_h − s`
    rest: &'a Field,
}

/// A cell of a patch.
#[derive(Clone, Copy)]
struct Member {
    cell: usize,
    /// Where it has the patch's vertex.
    corner: usize,
}

/// A shape function's number in its cell, and among the unknowns of a patch.
#[derive(Clone, Copy, Default)]
struct Place {
    in_cell: usize,
    in_patch: usize,
}

#[derive(Default)]
struct Patch {
    /// The shape functions of the patch.
    unknowns: Vec<usize>,
    /// For each member, those of its functions that take part.
    places: Jagged<Place>,
    matrix: Matrix,
    load: Vec<f64>,
    /// On one member: the matrix, `ψ (u_h − s)`, and the metric times its reference gradient.
    local: Matrix,
    target: Vec<f64>,
    slopes: Matrix,
    buffer: Vec<f64>,
}

/// Improves `rest = u_h − s`. The coefficients in `fixed` stay as they are.
pub(super) fn improve(
    setting: &Setting,
    continuous: &Continuous,
    fixed: &[(usize, f64)],
    rest: &mut Field,
) -> Result<()> {
    let mesh = setting.mesh();
    let mut is_fixed = vec![false; continuous.len()];
    fixed.iter().for_each(|&(function, _)| is_fixed[function] = true);
    let potential = Potential { setting, continuous, is_fixed: &is_fixed, rest };
    let around = mesh.node_cells();
    let parts = parallel::map_ranges(mesh.cell_count(), |cells| {
        let mut patch = Patch::default();
        let mut corrections = Vec::new();
        for cell in cells.filter(|&cell| mesh.is_near(cell)) {
            for &vertex in mesh.nodes_of(cell).iter().filter(|&&vertex| around[vertex as usize][0] as usize == cell) {
                // Any continuous function gives a bound, so a patch too thin to solve is just left as it is.
                if patch.solve(potential, vertex, &around[vertex as usize]) {
                    corrections.extend(patch.unknowns.iter().copied().zip(patch.load.iter().copied()));
                }
            }
        }
        Ok(corrections)
    })?;
    let mut correction = vec![0.0; continuous.len()];
    parts.into_iter().flatten().for_each(|(function, value)| correction[function] += value);
    continuous.space.fill(&mut rest.coefficients, |(), cell, polynomial| {
        continuous.add_to_cell(cell, 0..4, -1.0, &correction, polynomial);
        Ok(())
    })
}

impl Patch {
    /// Leaves the correction in `load`. False if the matrix is not definite.
    fn solve(&mut self, potential: Potential, vertex: u32, cells: &[u32]) -> bool {
        let mesh = potential.setting.mesh();
        let member = |&cell: &u32| Member { cell: cell as usize, corner: mesh.corner_at(cell as usize, vertex) };
        self.unknowns.clear();
        self.places.clear();
        cells.iter().map(member).for_each(|member| self.number(potential, member));
        self.matrix.reset(self.unknowns.len(), self.unknowns.len());
        zeroed(&mut self.load, self.unknowns.len());
        cells.iter().map(member).enumerate().for_each(|(index, member)| self.assemble(potential, index, member));
        let is_definite = cholesky(&mut self.matrix);
        if is_definite {
            cholesky_solve(&self.matrix, &mut self.load);
        }
        is_definite
    }

    /// Adds the free functions of the member's entities that hold the patch's vertex.
    fn number(&mut self, potential: Potential, member: Member) {
        let continuous = potential.continuous;
        let inside = continuous.entities(member.cell).filter(|(entity, local, _)| {
            local.corners.contains(&member.corner) && !potential.is_fixed[continuous.range(*entity).start]
        });
        self.places.push(inside.flat_map(|(entity, _, functions)| {
            let range = continuous.range(entity);
            let start = self.unknowns.iter().position(|&known| known == range.start).unwrap_or(self.unknowns.len());
            if start == self.unknowns.len() {
                self.unknowns.extend(range);
            }
            functions.zip(start..).map(|(in_cell, in_patch)| Place { in_cell, in_patch })
        }));
    }

    /// Adds the member's energy products of the shape functions with each other, and with `ψ (u_h − s)`.
    fn assemble(&mut self, potential: Potential, index: usize, member: Member) {
        let frame = potential.setting.mesh().frame(member.cell);
        let mean = &potential.setting.coefficients(member.cell).mean;
        let metric = frame.metric(&mean.diffusion);
        let mass = frame.measure * mean.damping.max(0.0);
        let shapes = Hierarchy::forms(frame.dimension, potential.rest.space.degree(member.cell));
        self.set_target(potential.rest, member, &metric);
        shapes.stiffness.evaluate(&metric, &mut self.local);
        if mass > 0.0 {
            self.local.add_scaled(mass, &shapes.mass);
        }
        let values = &potential.continuous.hierarchy(member.cell).shapes;
        let places = &self.places[index];
        for &Place { in_cell, in_patch } in places {
            let along = |axis: usize| dot(shapes.gradients[axis].column(in_cell), self.slopes.column(axis));
            self.load[in_patch] += (0..frame.dimension).map(along).sum::<f64>();
            self.load[in_patch] += mass * dot(values.column(in_cell), &self.target);
            for other in places {
                self.matrix[(other.in_patch, in_patch)] += self.local[(other.in_cell, in_cell)];
            }
        }
    }

    fn set_target(&mut self, rest: &Field, member: Member, metric: &Tensor) {
        let dimension = rest.mesh().dimension();
        let degree = rest.space.degree(member.cell);
        let hat = Reference::get(dimension, degree).hat(member.corner);
        hat.view().apply(1.0, rest.cell(member.cell), zeroed(&mut self.target, hat.rows()));
        self.slopes.reset(Hierarchy::forms(dimension, degree).gradients[0].rows(), dimension);
        for (derivative, row) in Reference::get(dimension, degree + 1).derivatives.iter().zip(metric) {
            let slope = zeroed(&mut self.buffer, self.slopes.rows());
            derivative.view().apply(1.0, &self.target, slope);
            (0..dimension).for_each(|axis| add_scaled(self.slopes.column_mut(axis), row[axis], slope));
        }
    }
}
