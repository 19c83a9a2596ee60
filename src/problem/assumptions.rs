//! The assumptions of the bound that concern how the data fit together. They are properties of the problem, so they
//! are settled on the mesh that all others are refined from.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::{Boundary, Equation, Material, Setting};
use crate::algebra::jagged::Jagged;
use crate::algebra::quadrature;
use crate::formula::{Expr, Program, Variable};
use crate::mesh::{Mesh, Side};
use crate::proof::{Continuity, Domain, Facet, Gap};

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Joints {
    pub dirichlet: Option<Gap>,
    /// In `β·n`.
    pub advection: Option<Gap>,
    /// Between the entries `(i, j)` and `(j, i)` of the diffusion.
    pub symmetry: Option<Gap>,
}

impl Setting {
    /// For a mesh of straight simplices.
    pub fn joints(&self) -> &Joints {
        self.equation.joints.get_or_init(|| {
            let (equation, mesh) =
                (&*self.equation, self.mesh().forest().map_or(&**self.mesh(), |forest| forest.root()));
            Joints {
                dirichlet: dirichlet_gap(equation, mesh),
                advection: advection_gap(equation, mesh),
                symmetry: symmetry_gap(equation, mesh),
            }
        })
    }
}

/// A proved jump if there is one, or else the first doubt. The search ends early once doubts pile up, as each is dear.
fn worst(gaps: impl Iterator<Item = Gap>) -> Option<Gap> {
    let mut first = None;
    for gap in gaps.take(20) {
        if gap.height.is_some() {
            return Some(gap);
        }
        first = first.or(Some(gap));
    }
    first
}

/// A checker whose idea of round-off fits the size of these functions. Means keep a pole from setting it.
fn checker<'a>(domains: impl Iterator<Item = Domain<'a>>) -> Continuity {
    let (mut values, mut sum, mut total) = (Vec::new(), 0.0, f64::MIN_POSITIVE);
    for domain in domains {
        for (at, weight) in quadrature::rule(domain.simplex.dimension, 3).iter() {
            domain.evaluate(domain.simplex.point(at), &mut values);
            let weight = weight * domain.simplex.measure();
            sum += weight * values.iter().filter(|value| value.is_finite()).map(|value| value.abs()).sum::<f64>();
            total += weight;
        }
    }
    Continuity::for_size(sum / total)
}

struct DirichletFace<'a> {
    domain: Domain<'a>,
    boundary: &'a Boundary,
    vertices: Vec<u32>,
}

impl DirichletFace<'_> {
    /// Whether the two have one formula that knows nothing of their direction.
    fn shares_formula(&self, other: &Self) -> bool {
        let formula = &self.boundary.value.formulas_now()[0];
        *formula == other.boundary.value.formulas_now()[0]
            && !Variable::NORMAL.iter().any(|&normal| formula.uses(normal))
    }
}

fn dirichlet_gap(equation: &Equation, mesh: &Mesh) -> Option<Gap> {
    if mesh.dimension() == 1 || equation.has_one_dirichlet_constant() {
        return None;
    }
    let of_face = |side: Side, label: u32| {
        let boundary =
            Some(equation.boundary(label, mesh.cell_label(side.cell))).filter(|boundary| boundary.is_essential())?;
        let (simplex, normal) = (mesh.simplex(side.cell).face(side.local), mesh.frame(side.cell).face(side.local).0);
        let mut vertices = mesh.cell(side.cell).to_vec();
        vertices.remove(side.local);
        Some(DirichletFace { domain: Domain::new(&boundary.value.program, simplex, normal), boundary, vertices })
    };
    let on_boundary = mesh.faces().iter().filter(|face| face.is_boundary());
    let faces: Vec<DirichletFace> = on_boundary.filter_map(|face| of_face(face.first(), face.label)).collect();
    let mut continuity = checker(faces.iter().map(|face| face.domain));
    let within = worst(faces.iter().filter_map(|face| continuity.within(&face.domain)));
    let joints =
        [1, 2].into_iter().take(mesh.dimension() - 1).filter_map(|size| joint_gap(&faces, size, &mut continuity));
    worst(within.into_iter().chain(joints))
}

/// Compares the faces at each vertex or edge, which has `size` corners, with the first face there.
fn joint_gap(faces: &[DirichletFace], size: usize, continuity: &mut Continuity) -> Option<Gap> {
    let has_seam: Vec<bool> = faces.iter().map(|face| continuity.touches_seam(&face.domain)).collect();
    let mut firsts: HashMap<Vec<u32>, (usize, usize)> = HashMap::new();
    let places =
        faces.iter().enumerate().flat_map(|(index, face)| (0..face.vertices.len()).map(move |corner| (index, corner)));
    // A vertex is named by its corner, an edge by the corner opposite.
    worst(places.filter_map(|(index, corner)| {
        let face = &faces[index];
        let key = (0..face.vertices.len())
            .filter(|&other| (other == corner) == (size == 1))
            .map(|other| face.vertices[other]);
        let (first, first_corner) = match firsts.entry(key.collect()) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => *entry.insert((index, corner)),
        };
        if first == index || face.shares_formula(&faces[first]) && !has_seam[index] && !has_seam[first] {
            return None;
        }
        let sides = [(&faces[first], first_corner), (face, corner)];
        if size == 2 {
            return continuity.between(sides.map(|(face, opposite)| Facet { domain: face.domain, opposite }));
        }
        continuity.at_vertex(sides.map(|(face, corner)| (face.domain, corner)))
    }))
}

impl Material {
    fn advection(&self, dimension: usize) -> &Program {
        self.operator.derived(1, |operator| operator[9..9 + dimension].to_vec())
    }
}

/// The bound integrates the advection by parts, so `β·n` must not jump, nor differ on the boundary from its limit.
fn advection_gap(equation: &Equation, mesh: &Mesh) -> Option<Gap> {
    let dimension = mesh.dimension();
    let material = |cell: usize| equation.material(mesh.cell_label(cell));
    let field = |cell: usize| &material(cell).operator.formulas_now()[9..9 + dimension];
    let domain = |cell: usize| Domain::new(material(cell).advection(dimension), mesh.simplex(cell), [0.0; 3]);
    let cells = || 0..mesh.cell_count();
    if !equation.has_advection || cells().all(|cell| field(cell) == field(0) && !domain(cell).program.has_seams()) {
        return None;
    }
    let mut continuity = checker(cells().map(domain));
    let has_seam: Vec<bool> = cells().map(|cell| continuity.touches_seam(&domain(cell))).collect();
    let within = worst(cells().filter(|&cell| has_seam[cell]).filter_map(|cell| continuity.within(&domain(cell))));
    let facet = |side: Side| Facet { domain: domain(side.cell), opposite: side.local };
    let across = mesh.faces().iter().filter_map(|face| match (face.first(), face.second()) {
        (first, Some(second))
            if has_seam[first.cell] || has_seam[second.cell] || field(first.cell) != field(second.cell) =>
        {
            continuity.between([facet(first), facet(second)])
        }
        (side, None)
            if has_seam[side.cell] && !equation.boundary(face.label, mesh.cell_label(side.cell)).is_essential() =>
        {
            continuity.towards(facet(side), field(side.cell))
        }
        _ => None,
    });
    worst(within.into_iter().chain(across))
}

/// Constant entries are compared when they are read.
fn symmetry_gap(equation: &Equation, mesh: &Mesh) -> Option<Gap> {
    let labelled = || (0..mesh.cell_count()).map(|cell| (mesh.cell_label(cell), cell as u32));
    let by_label = LazyCell::new(|| Jagged::grouped(equation.materials.len(), labelled));
    let cells_of = |label: usize| by_label[label].iter().map(|&cell| cell as usize);
    for (label, material) in
        equation.materials.iter().enumerate().filter_map(|(label, material)| Some((label, material.as_ref()?)))
    {
        let tensor = material.operator.formulas_now();
        for [upper, lower] in [[1, 3], [2, 6], [5, 7]] {
            let difference: Expr = tensor[upper].clone() - tensor[lower].clone();
            if difference.constant().is_some() || difference.cancels() {
                continue;
            }
            let (difference, entries) = (Program::new(&[difference]), Program::new(&tensor[..9]));
            let mut continuity =
                checker(cells_of(label).map(|cell| Domain::new(&entries, mesh.simplex(cell), [0.0; 3])));
            let mut gaps = cells_of(label).filter_map(|cell| {
                continuity.differs_from_zero(&Domain::new(&difference, mesh.simplex(cell), [0.0; 3]), 0.0)
            });
            if let Some(gap) = gaps.next() {
                return Some(gap);
            }
        }
    }
    None
}
