//! What the continuous function `s` misses of the Dirichlet data, `e = g − s`, lifted into the cells.
//!
//! On a face or an edge, `e` extends homogeneously of degree 1 in that entity's barycentric coordinates. The gradient
//! of this cone is constant along rays, so its energy is an integral over the entity. In 2D, `e` vanishes at the
//! vertices and the cones of the faces add up to a continuous lifting. In 3D every cell at a Dirichlet edge also needs
//! that edge's cone, less once for each of its Dirichlet faces that has it already.

use std::collections::BTreeMap;

use crate::dense::{Matrix, add_scaled, dot, zeroed};
use crate::error::Result;
use crate::formula::Inputs;
use crate::mesh::Side;
use crate::method::Solution;
use crate::parallel;
use crate::problem::Boundary;
use crate::space::{Basis, Doubt, Effort, Field, Flaw, Resolver, dubiner};
use crate::vector::{self, Point, form, inner, sub};

/// The norms of the lifting on one cell: `‖κ^½ ∇w‖` for the mean diffusion, and `‖w‖`.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Lifting {
    pub gradient: f64,
    pub norm: f64,
}

#[derive(Default)]
pub(super) struct Liftings {
    /// Empty if the data is one constant.
    cells: Vec<Lifting>,
    pub jump: Option<Point>,
    pub flaw: Option<Flaw>,
}

/// Means over an entity, of `e` and of the cone's derivatives by the entity's barycentric coordinates.
#[derive(Debug, Clone, Copy, Default)]
struct Mismatch {
    mean: f64,
    square: f64,
    slopes: [f64; 3],
    gram: [[f64; 3]; 3],
    /// The root mean square of what quadrature may have missed, and of what round-off in the positions adds.
    unseen: f64,
    noise: f64,
    doubt: Doubt,
}

#[derive(Default)]
struct Scratch {
    resolver: Resolver,
    polynomial: Vec<f64>,
    gradient: Matrix,
    functions: Vec<f64>,
    values: Vec<f64>,
}

impl Scratch {
    fn mismatch(
        &mut self,
        basis: &Basis,
        side: Side,
        corners: &[usize],
        boundary: &Boundary,
        floor: f64,
    ) -> Result<Mismatch> {
        let Basis::Simplex { simplex, frame, degree } = basis else { return Ok(Mismatch::default()) };
        let entity = crate::mesh::Simplex {
            dimension: corners.len() - 1,
            corners: std::array::from_fn(|i| corners.get(i).map_or([0.0; 3], |&corner| simplex.corners[corner])),
        };
        let (normal, program) = (frame.face(side.local).0, &boundary.with_gradient.program);
        let (rule, doubt) = self.resolver.rule(program, &entity, normal, 2 * degree + 8, Effort::Certify { floor });
        let points: Vec<Point> = rule.points.iter().map(|at| entity.point(at)).collect();
        let inputs = Inputs { points: &points, normals: &vec![normal; points.len()], solution: &[] };
        program.evaluate(inputs, &mut self.values);
        let mut result = Mismatch { unseen: (doubt.square / entity.measure()).sqrt(), doubt, ..Mismatch::default() };
        for (index, ((at, weight), &point)) in rule.iter().zip(&points).enumerate() {
            let inside = std::array::from_fn(|corner| {
                corners.iter().position(|&own| own == corner).map_or(0.0, |place| at[place])
            });
            dubiner::evaluate(frame.dimension, *degree, &inside, zeroed(&mut self.functions, basis.len()));
            let data = |output: usize| self.values[output * points.len() + index];
            let error = data(0) - dot(&self.polynomial, &self.functions);
            // A derivative across the entity may be infinite; it does not enter.
            let slope = |corner: usize| {
                let ray = (0..corners.len()).fold([0.0; 3], |ray, other| {
                    vector::add(ray, at[other], sub(entity.corners[corner], entity.corners[other]))
                });
                let along = (0..frame.dimension).filter(|&axis| ray[axis] != 0.0);
                error
                    + along
                        .map(|axis| ray[axis] * (data(1 + axis) - dot(self.gradient.column(axis), &self.functions)))
                        .sum::<f64>()
            };
            let slopes: [f64; 3] =
                std::array::from_fn(|corner| if corner < corners.len() { slope(corner) } else { 0.0 });
            if !slopes.iter().all(|slope| slope.is_finite()) {
                boundary.value.evaluate(inputs, frame.dimension, &mut self.values)?;
                return Ok(Mismatch {
                    doubt: Doubt { flaw: Some(Flaw::Unbounded(point)), ..doubt },
                    ..Mismatch::default()
                });
            }
            let steepness =
                (0..frame.dimension).map(|axis| dot(self.gradient.column(axis), &self.functions).abs()).sum::<f64>();
            result.noise += weight * 1e3 * f64::EPSILON * entity.magnitude() * steepness;
            (result.mean, result.square) = (result.mean + weight * error, result.square + weight * error * error);
            result.slopes = vector::add(result.slopes, weight, slopes);
            result.gram = std::array::from_fn(|row| vector::add(result.gram[row], weight * slopes[row], slopes));
        }
        Ok(result)
    }
}

impl Mismatch {
    /// Whether the derivatives of `e` fail to add up to its values on the entity's rim, which has these means.
    fn jumps(&self, rim: &[f64], floor: f64) -> bool {
        let allowed = 0.02 * (0..3).map(|corner| self.gram[corner][corner]).sum::<f64>().sqrt()
            + 4.0 * self.unseen
            + self.noise
            + floor;
        let defect =
            |corner: usize| self.slopes[corner] - self.slopes[0] - (rim.len() - 1) as f64 * (rim[0] - rim[corner]);
        self.doubt.jump.is_some() || (1..rim.len()).any(|corner| defect(corner).abs() > allowed)
    }
}

impl Liftings {
    #[inline]
    pub fn of(&self, cell: usize) -> Lifting {
        self.cells.get(cell).copied().unwrap_or_default()
    }

    pub fn norms(&self) -> impl Iterator<Item = f64> {
        self.cells.iter().map(|lifting| lifting.norm)
    }

    /// `s` is the solution less `rest`.
    pub fn new(solution: &Solution, rest: Option<&Field>) -> Result<Self> {
        let (setting, field) = (solution.setting(), &solution.field);
        let (mesh, dimension) = (setting.mesh(), setting.mesh().dimension());
        let mut constants = setting
            .equation
            .boundaries()
            .filter(|boundary| boundary.is_essential())
            .map(|boundary| boundary.value.constant());
        if dimension == 1
            || constants.next().is_none_or(|first| first.is_some() && constants.all(|other| other == first))
        {
            return Ok(Self::default());
        }
        let faces: Vec<_> = setting.boundary_faces().filter(|(.., boundary)| boundary.is_essential()).collect();
        let floor = 1e-10 * (0..mesh.cell_count()).map(|cell| field.cell(cell)[0].abs()).fold(0.0, f64::max);
        let corners_of = |side: Side, without: usize| {
            (0..=dimension).filter(|&corner| corner != side.local && corner != without).collect::<Vec<_>>()
        };
        // For each face its own mismatch and, in 3D, that of the edge opposite each corner.
        let mismatches = parallel::map_items(faces.len(), |scratch: &mut Scratch, index| {
            let (_, side, boundary) = faces[index];
            let basis = rest.unwrap_or(field).space.basis(side.cell);
            add_scaled(zeroed(&mut scratch.polynomial, basis.len()), 1.0, field.cell(side.cell));
            rest.iter().for_each(|rest| add_scaled(&mut scratch.polynomial, -1.0, rest.cell(side.cell)));
            basis.gradient(&scratch.polynomial, &mut scratch.gradient);
            let left_out =
                [side.local].into_iter().chain(corners_of(side, side.local).into_iter().filter(|_| dimension == 3));
            left_out
                .map(|without| scratch.mismatch(&basis, side, &corners_of(side, without), boundary, floor))
                .collect::<Result<Vec<_>>>()
        })?;

        let mut liftings = Self { cells: vec![Lifting::default(); mesh.cell_count()], ..Self::default() };
        let mut edges = BTreeMap::new();
        for (&(_, side, _), parts) in faces.iter().zip(&mismatches) {
            let (corners, mut rim) = (corners_of(side, side.local), vec![0.0; dimension]);
            for (place, part) in parts[1..].iter().enumerate() {
                let ends = corners_of(side, corners[place]);
                rim[place] =
                    edges.entry([ends[0], ends[1]].map(|corner| mesh.cell(side.cell)[corner])).or_insert(part).mean;
            }
            if parts[0].jumps(&rim, floor) || parts[1..].iter().any(|edge| edge.jumps(&[0.0; 2], floor)) {
                liftings.jump =
                    liftings.jump.or(parts[0].doubt.jump).or(Some(mesh.centre_of(&mesh.face_vertices(side))));
            }
            liftings.flaw = liftings.flaw.or(parts.iter().find_map(|part| part.doubt.flaw));
            liftings.add(solution, side.cell, &corners, &parts[0]);
        }
        let mut on_edge = vec![false; mesh.vertices().len()];
        edges.keys().flatten().for_each(|&vertex| on_edge[vertex as usize] = true);
        for cell in (0..mesh.cell_count()).filter(|_| dimension == 3) {
            let vertices = mesh.cell(cell);
            for (a, b) in (1..4)
                .flat_map(|b| (0..b).map(move |a| (a, b)))
                .filter(|&(a, b)| on_edge[vertices[a] as usize] && on_edge[vertices[b] as usize])
            {
                let covering = mesh
                    .sides(cell)
                    .filter(|(side, _, face)| side.local != a && side.local != b && setting.is_dirichlet(face));
                if let Some(edge) = edges.get(&[vertices[a], vertices[b]]).filter(|_| covering.count() != 1) {
                    liftings.add(solution, cell, &[a, b], edge);
                }
            }
        }
        Ok(liftings)
    }

    /// Adds the cone over the entity with these `corners`.
    fn add(&mut self, solution: &Solution, cell: usize, corners: &[usize], mismatch: &Mismatch) {
        let (frame, diffusion) =
            (solution.field.mesh().frame(cell), &solution.setting().coefficients(cell).mean.diffusion);
        let product = |a: usize, b: usize| form(frame.gradients[corners[a]], diffusion, frame.gradients[corners[b]]);
        let row = |a: usize| {
            inner(mismatch.gram[a], std::array::from_fn(|b| if b < corners.len() { product(a, b) } else { 0.0 }))
        };
        let energy: f64 = (0..corners.len()).map(row).sum();
        let unseen = 3.0 * mismatch.unseen * (0..corners.len()).map(|a| product(a, a).sqrt()).sum::<f64>();
        // The mean of the squared sum of the entity's barycentric coordinates.
        let reach =
            (corners.len() * (corners.len() + 1)) as f64 / ((frame.dimension + 1) * (frame.dimension + 2)) as f64;
        self.cells[cell].gradient += frame.measure.sqrt() * (energy.max(0.0).sqrt() + unseen);
        self.cells[cell].norm += (frame.measure * reach).sqrt() * (mismatch.square.sqrt() + mismatch.unseen);
    }
}
