//! The assumptions of the bound that concern how the data fit together. They are properties of the problem, so they
//! are settled on the mesh that all others are refined from.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::terms::OUTPUT;
use super::{Boundary, Equation, Setting, Steps};
use crate::algebra::jagged::Jagged;
use crate::algebra::quadrature;
use crate::formula::{Expr, Program};
use crate::mesh::{Corner, Face, Mesh, Side};
use crate::proof::{Continuity, Domain, Facet, Gap};

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Joints {
    pub dirichlet: Option<Gap>,
    /// Where prescribed jumps do not fit together.
    pub steps: Option<Gap>,
    /// In `β·n`.
    pub advection: Option<Gap>,
    /// Between the entries `(i, j)` and `(j, i)` of the diffusion.
    pub symmetry: Option<Gap>,
}

impl Setting {
    /// For a mesh of straight simplices.
    pub fn joints(&self) -> &Joints {
        self.equation.joints.get_or_init(|| {
            let equation = &*self.equation;
            let mesh = self.mesh().root();
            let steps = Steps::new(equation, mesh);
            Joints {
                dirichlet: dirichlet_gap(equation, mesh, &steps),
                // On a line there is no way around a node; a first mesh of one periodic cell only seems to have one.
                steps: steps.gap.filter(|_| mesh.dimension() > 1),
                advection: advection_gap(equation, mesh),
                symmetry: symmetry_gap(equation, mesh),
            }
        })
    }
}

/// A proved jump if there is one, or else the first undecided gap. The search ends once those pile up, as each is dear.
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
    let mut values = Vec::new();
    let mut sum = 0.0;
    let mut total = f64::MIN_POSITIVE;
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
    corners: Vec<FaceCorner>,
}

#[derive(Clone, Copy)]
struct FaceCorner {
    /// Of the vertex itself, and of the edge opposite it in 3D.
    keys: [[u32; 2]; 2],
    vertex: u32,
    step: f64,
}

impl FaceCorner {
    fn of(mesh: &Mesh, side: Side, steps: &Steps) -> Vec<Self> {
        let corners: Vec<Corner> = mesh.face_corners(side).collect();
        let corner = |&corner: &Corner| {
            let others: Vec<usize> =
                corners.iter().filter(|&&other| other != corner).map(|other| other.local).collect();
            let edge = others.try_into().map_or([0; 2], |ends| mesh.edge_key(side.cell, ends));
            let keys = [[mesh.nodes_of(side.cell)[corner.local], 0], edge];
            Self { keys, vertex: mesh.cell(side.cell)[corner.local], step: steps.height(corner) }
        };
        corners.iter().map(corner).collect()
    }
}

impl DirichletFace<'_> {
    /// Whether the two have one formula that knows nothing of their direction or their cells.
    fn shares_formula(&self, other: &Self) -> bool {
        let formula = &self.boundary.value.formulas_now()[0];
        *formula == other.boundary.value.formulas_now()[0] && !formula.uses_normal() && !formula.uses_arrays()
    }

    /// Of a vertex, or of the edge opposite it, which has `size` corners.
    fn ends(&self, corner: usize, size: usize) -> impl Iterator<Item = &FaceCorner> {
        self.corners.iter().enumerate().filter(move |&(own, _)| (own == corner) == (size == 1)).map(|(_, own)| own)
    }
}

fn dirichlet_gap(equation: &Equation, mesh: &Mesh, steps: &Steps) -> Option<Gap> {
    if mesh.dimension() == 1 || equation.has_one_dirichlet_constant() && steps.heights.is_empty() {
        return None;
    }
    let of_face = |face: &Face| {
        let boundary = Some(equation.boundary(mesh, face)).filter(|boundary| boundary.is_essential())?;
        let side = face.first();
        let simplex = mesh.simplex(side.cell).face(side.local);
        let normal = mesh.frame(side.cell).face_normal(side.local);
        let corners = FaceCorner::of(mesh, side, steps);
        Some(DirichletFace { domain: Domain::new(&boundary.value.program, simplex, normal), boundary, corners })
    };
    let on_boundary = mesh.faces().iter().filter(|face| face.is_boundary());
    let faces: Vec<DirichletFace> = on_boundary.filter_map(of_face).collect();
    let mut continuity = checker(faces.iter().map(|face| face.domain));
    let within = worst(faces.iter().filter_map(|face| continuity.within(&face.domain)));
    let joints =
        [1, 2].into_iter().take(mesh.dimension() - 1).filter_map(|size| joint_gap(&faces, size, &mut continuity));
    worst(within.into_iter().chain(joints))
}

/// Compares the faces at each vertex or edge, which has `size` corners, with the first face there.
fn joint_gap(faces: &[DirichletFace], size: usize, continuity: &mut Continuity) -> Option<Gap> {
    let has_seam: Vec<bool> = faces.iter().map(|face| continuity.touches_seam(&face.domain)).collect();
    let mut firsts: HashMap<[u32; 2], (usize, usize)> = HashMap::new();
    let places =
        faces.iter().enumerate().flat_map(|(index, face)| (0..face.corners.len()).map(move |corner| (index, corner)));
    // A vertex is named by its corner, an edge by the corner opposite.
    worst(places.filter_map(|(index, corner)| {
        let face = &faces[index];
        let (first, first_corner) = match firsts.entry(face.corners[corner].keys[size - 1]) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => *entry.insert((index, corner)),
        };
        let ends = || faces[first].ends(first_corner, size).zip(face.ends(corner, size));
        let rise = ends().next().map_or(0.0, |(first, own)| first.step - own.step);
        let is_one_place = rise == 0.0 && ends().all(|(first, own)| first.vertex == own.vertex);
        if first == index || is_one_place && face.shares_formula(&faces[first]) && !has_seam[index] && !has_seam[first]
        {
            return None;
        }
        let sides = [(&faces[first], first_corner), (face, corner)];
        let facets = sides.map(|(face, opposite)| Facet { domain: face.domain, opposite });
        match size {
            1 => continuity.at_vertex(sides.map(|(face, corner)| (face.domain, corner)), rise),
            _ if is_one_place => continuity.between(facets),
            _ => continuity.between_apart(facets, rise),
        }
    }))
}

/// The bound integrates the advection by parts, so `β·n` must not jump, nor differ on the boundary from its limit.
fn advection_gap(equation: &Equation, mesh: &Mesh) -> Option<Gap> {
    let dimension = mesh.dimension();
    if !equation.has_advection || equation.has_smooth_advection && !mesh.is_periodic() {
        return None;
    }
    let medium = |cell: usize| &equation.material(mesh, cell).medium;
    let field = |cell: usize| &medium(cell).terms.formulas_now()[OUTPUT.advection[0]..][..dimension];
    let domain = |cell: usize| Domain::new(medium(cell).advection(dimension), mesh.simplex(cell), [0.0; 3]);
    let cells = || 0..mesh.cell_count();
    let mut continuity = checker(cells().map(domain));
    let has_seam: Vec<bool> = cells().map(|cell| continuity.touches_seam(&domain(cell))).collect();
    let within = worst(cells().filter(|&cell| has_seam[cell]).filter_map(|cell| continuity.within(&domain(cell))));
    let facet = |side: Side| Facet { domain: domain(side.cell), opposite: side.local };
    let may_differ = |a: usize, b: usize| field(a) != field(b) || field(a).iter().any(Expr::uses_arrays);
    let across = mesh.faces().iter().filter_map(|face| match (face.first(), face.second()) {
        (first, Some(second)) if face.is_glued => continuity.between_apart([facet(first), facet(second)], 0.0),
        (first, Some(second))
            if has_seam[first.cell] || has_seam[second.cell] || may_differ(first.cell, second.cell) =>
        {
            continuity.between([facet(first), facet(second)])
        }
        (side, None) if has_seam[side.cell] && !equation.boundary(mesh, face).is_essential() => {
            continuity.towards(facet(side), field(side.cell))
        }
        _ => None,
    });
    worst(within.into_iter().chain(across))
}

/// Constant entries are compared when they are read.
fn symmetry_gap(equation: &Equation, mesh: &Mesh) -> Option<Gap> {
    let zoned = || (0..mesh.cell_count()).map(|cell| (mesh.zone(cell), cell as u32));
    let by_zone = LazyCell::new(|| Jagged::grouped(equation.zones.len(), zoned));
    let zones = equation.zones.iter().enumerate().filter_map(|(index, zone)| Some((index, zone.as_ref()?)));
    for (index, zone) in zones {
        let tensor = zone.material.medium.formulas_now().diffusion;
        for [row, column] in [[0, 1], [0, 2], [1, 2]].into_iter().filter(|&[i, j]| tensor[i][j] != tensor[j][i]) {
            let difference: Expr = tensor[row][column].clone() - tensor[column][row].clone();
            if difference.constant().is_some() || difference.cancels() {
                continue;
            }
            let [difference, entries] =
                [&[difference], tensor.as_flattened()].map(|formulas| Program::new(formulas).on(&zone.site));
            let simplices = || by_zone[index].iter().map(|&cell| mesh.simplex(cell as usize));
            let mut continuity = checker(simplices().map(|simplex| Domain::new(&entries, simplex, [0.0; 3])));
            let differs = |simplex| continuity.differs_from_zero(&Domain::new(&difference, simplex, [0.0; 3]), 0.0);
            if let Some(gap) = simplices().find_map(differs) {
                return Some(gap);
            }
        }
    }
    None
}
