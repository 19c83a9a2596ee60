//! What the continuous function `s` misses of the Dirichlet data, `e = g − s`, lifted into the cells.
//!
//! On a face or an edge, `e` extends homogeneously of degree 1 in that entity's barycentric coordinates. The gradient
//! of this cone is constant along rays, so its energy is an integral over the entity. In 2D, `e` vanishes at the
//! vertices and the cones of the faces add up to a continuous lifting. In 3D every cell at a Dirichlet edge also needs
//! that edge's cone, less once for each of its Dirichlet faces that has it already.

use std::collections::BTreeMap;

use super::natural::BoundaryFace;
use crate::algebra::dense::{Matrix, add_scaled, dot, zeroed};
use crate::algebra::simplex::{Barycentric, Simplex};
use crate::algebra::vector::{self, form, inner, sub};
use crate::formula::Expansion;
use crate::formula::{Approximation, Inputs, Program};
use crate::method::Solution;
use crate::problem::Setting;
use crate::proof::{
    Accuracy, Continuity, Domain, Effort, Facet, Gap, Part, Quadrature, Resolver, UnmetAssumption, Upper,
};
use crate::space::Taylor;
use crate::space::{Basis, Field, dubiner, size};
use crate::support::error::Result;
use crate::support::parallel;

/// A mismatch below this share of the highest terms of `s`, or of its greatest mean, is not resolved for its own sake.
const TOP_SHARE: f64 = 1e-3;
const FLOOR: f64 = 1e-10;
/// Beyond the square of `s`, so that the rule sees the next four degrees of the data, which make up the mismatch.
const EXTRA_EXACTNESS: usize = 8;

/// The lifting `w` on one cell.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Lifting {
    /// `‖κ^½ ∇w‖` for the mean diffusion, and `‖w‖`.
    pub gradient: Upper,
    pub norm: Upper,
    /// A bound on `|w|`. In 3D it is found only for a nonlinear problem.
    pub peak: f64,
    /// The sum of the root mean squares of `e` on the cell's Dirichlet edges, in 3D.
    edges: Upper,
}

impl Lifting {
    #[inline]
    pub fn is_zero(&self) -> bool {
        self.gradient.value() == 0.0 && self.norm.value() == 0.0
    }

    /// `‖w‖` on a face without Dirichlet data, which only the cones of its edges reach.
    pub fn on_face(&self, measure: f64) -> Upper {
        self.edges * Upper::proved((measure / 2.0).sqrt())
    }
}

#[derive(Default)]
pub(super) struct Liftings {
    /// Empty if the data is one constant.
    cells: Vec<Lifting>,
    /// Where the data has no limit that could be shown.
    pub gap: Option<Gap>,
    pub unmet: Option<UnmetAssumption>,
}

/// Means over an entity: of `e²`, and of the products of the cone's derivatives by its barycentric coordinates.
#[derive(Debug, Clone, Copy, Default)]
struct Mismatch {
    square: f64,
    gram: [[f64; 3]; 3],
    /// What the root mean square of `e`, or of one of these derivatives, may exceed that of its samples by.
    unsampled: Upper,
    unmet: Option<UnmetAssumption>,
    gap: Option<Gap>,
    /// On a triangle, a bound on `|e|`.
    peak: Option<f64>,
}

/// A face or an edge of a cell, with the data and its derivatives there.
struct Entity<'a> {
    domain: Domain<'a>,
    /// In the cell.
    corners: &'a [usize],
    basis: &'a Basis<'a>,
}

#[derive(Default)]
struct Scratch {
    resolver: Resolver<Approximation>,
    quadrature: Quadrature,
    continuity: Continuity,
    /// Of `s`.
    polynomial: Vec<f64>,
    gradient: Matrix,
    functions: Vec<f64>,
    values: Vec<f64>,
}

fn extents(simplex: &Simplex) -> [f64; 3] {
    let [low, high] = vector::bounding_box(simplex.vertices().iter().copied());
    sub(high, low)
}

impl Scratch {
    /// The mismatch on a face, and then in 3D on the edge opposite each of its corners.
    fn of_face(&mut self, basis: &Basis, cell: &Simplex, face: BoundaryFace, floor: f64) -> Vec<Mismatch> {
        let BoundaryFace { side, boundary, .. } = face;
        let corners: Vec<usize> = (0..=cell.dimension).filter(|&corner| corner != side.local).collect();
        let data = Domain::new(&boundary.value.program, cell.face(side.local), cell.frame().face_normal(side.local));
        let has_seam = self.continuity.touches_seam(&data);
        let mut mismatches = Vec::new();
        let edges = (0..3).filter(|_| cell.dimension == 3).map(Some);
        for opposite in std::iter::once(None).chain(edges) {
            let places = (0..corners.len()).filter(|&place| Some(place) != opposite);
            let own: Vec<usize> = places.map(|place| corners[place]).collect();
            let simplex = cell.entity(&own);
            let axes = extents(&simplex).map(|extent| extent > 0.0);
            // On a seam, the formula's own value on the edge may not be its limit.
            let seam = opposite.filter(|_| has_seam);
            let limit = seam.and_then(|opposite| self.continuity.formula_on(Facet { domain: data, opposite }));
            let gap = (seam.is_some() && limit.is_none()).then(|| Gap { height: None, at: simplex.centre() });
            let limit =
                limit.map(|limit| Program::new(&data.program.with_slopes(&limit, axes)).on(data.program.site()));
            let program = limit.as_ref().unwrap_or_else(|| boundary.with_slopes(axes));
            let entity = Entity { domain: Domain::new(program, simplex, data.normal), corners: &own, basis };
            mismatches.push(Mismatch { gap, ..self.mismatch(&entity, floor) });
        }
        let without_limit =
            (0..corners.len()).find(|&corner| has_seam && self.continuity.limit(&data, corner).is_none());
        mismatches[0].gap = without_limit.map(|corner| Gap { height: None, at: data.simplex.corners[corner] });
        mismatches
    }

    /// A bound on `|e|` on a face, from enclosures of the data and of `s`.
    fn peak(&self, basis: &Basis, cell: &Simplex, BoundaryFace { side, boundary, .. }: BoundaryFace) -> f64 {
        let face = cell.face(side.local);
        let mut expansion = Expansion::default();
        let data = Domain::new(&boundary.value.program, face, cell.frame().face_normal(side.local));
        data.expand(&Part::whole(face.dimension), &mut expansion);
        let (data, own) = (expansion.output(0), Taylor::new(basis, &self.polynomial, cell.centre()).on(&face));
        let at_corners = (0..4).map(|corner| (data.corners[corner] - own.corners[corner]).abs()).fold(0.0, f64::max);
        (at_corners + data.bend() + own.higher.iter().sum::<f64>()).min((data.range - own.range()).greatest())
    }

    /// Samples ever more finely, until what the samples may miss is small beside what they show, or beside `floor`.
    fn mismatch(&mut self, entity: &Entity, floor: f64) -> Mismatch {
        let degree = entity.basis.degree();
        let dimension = entity.domain.simplex.dimension;
        let exactness = 2 * degree + EXTRA_EXACTNESS;
        let mut parts = vec![Part::whole(dimension)];
        let mut mismatch = self.sample(entity, &parts, exactness);
        if entity.domain.program.polynomial_degree().is_some_and(|own| own <= exactness / 2) {
            return mismatch;
        }
        let top = &self.polynomial[size(entity.basis.axes().len(), degree - 1)..];
        let floor = floor.max(TOP_SHARE * dot(top, top).sqrt());
        let [x, y, z] = extents(&entity.domain.simplex);
        for effort in Effort::ROUNDS {
            let remainder = (0..3).map(|corner| mismatch.gram[corner][corner]).fold(0.0, f64::max).sqrt().max(floor);
            // A derivative of the cone is `e + ray·∇e`, with an affine ray that stays within the entity's extents.
            let accuracy = Accuracy { weights: [1.0, x, y, z], factor_degree: 1, remainder, ..Accuracy::ANY };
            self.resolver.clear();
            self.resolver.resolve(&entity.domain, &[], exactness, &accuracy, effort);
            let is_standard = |parts: &[Part]| Part::standard(parts, 0) == Some(0);
            if !is_standard(&self.resolver.parts) || !is_standard(&parts) {
                parts.clone_from(&self.resolver.parts);
                mismatch = self.sample(entity, &parts, exactness);
            }
            if self.resolver.is_final {
                break;
            }
        }
        let errors = parts
            .iter()
            .zip(&self.resolver.found)
            .map(|(part, fit)| part.share() * fit.error(part.exactness(exactness) / 2 - 1).powi(2));
        let unsampled = 2.0 * errors.sum::<f64>().sqrt();
        let unmet = self.resolver.unmet.or(mismatch.unmet);
        Mismatch {
            unsampled: if unmet.is_none() { Upper::proved(unsampled) } else { Upper::sampled(0.0) },
            unmet,
            ..mismatch
        }
    }

    fn sample(&mut self, entity: &Entity, parts: &[Part], exactness: usize) -> Mismatch {
        let Entity { domain, corners, basis } = *entity;
        let dimension = basis.axes().len();
        self.quadrature.assemble(parts, domain.simplex.dimension, exactness);
        let points = domain.simplex.points(&self.quadrature.rule.points);
        let inputs = Inputs { points: &points, normals: &vec![domain.normal; points.len()], solution: &[] };
        domain.program.evaluate(inputs, &mut self.values);
        let mut result = Mismatch::default();
        for (index, (at, weight)) in self.quadrature.rule.iter().enumerate() {
            let mut inside: Barycentric = [0.0; 4];
            corners.iter().zip(at).for_each(|(&corner, &share)| inside[corner] = share);
            dubiner::evaluate(dimension, basis.degree(), &inside, zeroed(&mut self.functions, basis.len()));
            let data = |output: usize| self.values[output * points.len() + index];
            let error = data(0) - dot(&self.polynomial, &self.functions);
            let gradient = std::array::from_fn(|axis| {
                if axis < dimension { data(1 + axis) - dot(self.gradient.column(axis), &self.functions) } else { 0.0 }
            });
            let ray = |corner: usize| {
                let edge = |other: usize| sub(domain.simplex.corners[corner], domain.simplex.corners[other]);
                (0..corners.len()).fold([0.0; 3], |ray, other| vector::add(ray, at[other], edge(other)))
            };
            let slope = |corner: usize| error + inner(ray(corner), gradient);
            let slopes = std::array::from_fn(|corner| if corner < corners.len() { slope(corner) } else { 0.0 });
            if !slopes.iter().all(|slope: &f64| slope.is_finite()) {
                return Mismatch {
                    unmet: Some(UnmetAssumption { is_certain: false, at: points[index] }),
                    ..Mismatch::default()
                };
            }
            result.square += weight * error * error;
            result.gram = std::array::from_fn(|row| vector::add(result.gram[row], weight * slopes[row], slopes));
        }
        result
    }
}

impl Mismatch {
    fn root_mean_square(&self) -> Upper {
        Upper::proved(self.square).sqrt() + self.unsampled
    }
}

impl Liftings {
    #[inline]
    pub fn of(&self, cell: usize) -> Lifting {
        self.cells.get(cell).copied().unwrap_or_default()
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn norms(&self) -> impl Iterator<Item = Upper> {
        self.cells.iter().map(|lifting| lifting.norm)
    }

    /// `s` is the solution less `rest`.
    pub fn new(solution: &Solution, rest: Option<&Field>) -> Result<Self> {
        Self::of_field(solution.setting(), &solution.field, rest, &solution.field)
    }

    /// The same for a `field`. Round-off goes by the size of the `whole` that it may be a small change of.
    pub fn of_field(setting: &Setting, field: &Field, rest: Option<&Field>, whole: &Field) -> Result<Self> {
        let mesh = field.mesh();
        if mesh.dimension() == 1 || setting.equation.has_one_dirichlet_constant() {
            return Ok(Self::default());
        }
        let near = setting.boundary_faces().filter(|(_, side, _)| mesh.is_near(side.cell));
        let faces: Vec<_> = near.filter(|(.., boundary)| boundary.is_essential()).collect();
        let floor = FLOOR * mesh.team().max(mesh.own_cells().map(|cell| whole.cell(cell)[0].abs()).fold(0.0, f64::max));
        let mismatches = parallel::map_items(faces.len(), |scratch: &mut Scratch, place| {
            let (index, side, boundary) = faces[place];
            let basis = rest.unwrap_or(field).space.basis(side.cell);
            add_scaled(zeroed(&mut scratch.polynomial, basis.len()), 1.0, field.cell(side.cell));
            rest.iter().for_each(|rest| add_scaled(&mut scratch.polynomial, -1.0, rest.cell(side.cell)));
            basis.gradient(&scratch.polynomial, &mut scratch.gradient);
            let (cell, face) = (mesh.simplex(side.cell), BoundaryFace { side, index, boundary });
            let mut mismatches = scratch.of_face(&basis, &cell, face, floor);
            mismatches[0].peak =
                (cell.dimension == 3 && setting.proved_range().is_some()).then(|| scratch.peak(&basis, &cell, face));
            Ok(mismatches)
        })?;
        let mut liftings = Self {
            cells: vec![Lifting::default(); mesh.cell_count()],
            gap: mismatches.iter().flatten().find_map(|mismatch| mismatch.gap),
            unmet: UnmetAssumption::worst(mismatches.iter().flatten().filter_map(|mismatch| mismatch.unmet)),
        };
        let mut edges = BTreeMap::new();
        let mut on_edge = vec![false; mesh.node_count()];
        for (&(_, side, _), parts) in faces.iter().zip(&mismatches) {
            let corners: Vec<usize> = (0..=mesh.dimension()).filter(|&corner| corner != side.local).collect();
            liftings.add(setting, side.cell, &corners, &parts[0]);
            for (ends, edge) in [[1, 2], [0, 2], [0, 1]].into_iter().zip(&parts[1..]) {
                let ends = ends.map(|place| corners[place]);
                edges.entry(mesh.edge_key(side.cell, ends)).or_insert(edge);
                ends.iter().for_each(|&end| on_edge[mesh.nodes_of(side.cell)[end] as usize] = true);
            }
        }
        liftings.add_edges(setting, &edges, &on_edge);
        Ok(liftings)
    }

    /// Each cell at a Dirichlet edge gets its cone, unless exactly one of its Dirichlet faces has brought it already.
    fn add_edges(&mut self, setting: &Setting, edges: &BTreeMap<[u32; 2], &Mismatch>, on_edge: &[bool]) {
        let mesh = setting.mesh();
        for cell in (0..mesh.cell_count()).filter(|_| !edges.is_empty()) {
            let nodes = mesh.nodes_of(cell);
            let pairs = (1..4).flat_map(|b| (0..b).map(move |a| [a, b]));
            for ends in pairs.filter(|ends| ends.iter().all(|&end| on_edge[nodes[end] as usize])) {
                let Some(edge) = edges.get(&mesh.edge_key(cell, ends)) else { continue };
                self.cells[cell].edges += edge.root_mean_square();
                let covering = mesh
                    .sides(cell)
                    .filter(|(side, _, face)| !ends.contains(&side.local) && setting.is_dirichlet(face));
                if covering.count() != 1 {
                    self.add(setting, cell, &ends, edge);
                }
            }
        }
    }

    /// Adds the cone over the entity with these `corners`.
    fn add(&mut self, setting: &Setting, cell: usize, corners: &[usize], mismatch: &Mismatch) {
        let frame = setting.mesh().frame(cell);
        let diffusion = &setting.coefficients(cell).mean.diffusion;
        let product = |a: usize, b: usize| form(frame.gradients[corners[a]], diffusion, frame.gradients[corners[b]]);
        let row = |a: usize| {
            inner(mismatch.gram[a], std::array::from_fn(|b| if b < corners.len() { product(a, b) } else { 0.0 }))
        };
        let sampled = Upper::proved((0..corners.len()).map(row).sum()).sqrt();
        let unsampled = mismatch.unsampled * Upper::proved((0..corners.len()).map(|a| product(a, a).sqrt()).sum());
        // The mean of the squared sum of the entity's barycentric coordinates.
        let reach =
            (corners.len() * (corners.len() + 1)) as f64 / ((frame.dimension + 1) * (frame.dimension + 2)) as f64;
        // On an edge `e` vanishes at both ends, and its derivative is the difference of the cone's two.
        let on_edge = (mismatch.gram[0][0].sqrt() + mismatch.gram[1][1].sqrt()) / 2.0 + mismatch.unsampled.value();
        self.cells[cell].peak += if corners.len() == 2 { on_edge } else { mismatch.peak.unwrap_or(f64::INFINITY) };
        self.cells[cell].gradient += Upper::proved(frame.measure.sqrt()) * (sampled + unsampled);
        self.cells[cell].norm += Upper::proved((frame.measure * reach).sqrt()) * mismatch.root_mean_square();
    }
}
