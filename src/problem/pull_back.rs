//! Turns the problem on a body into one on the straight cells of a mesh, by changing its coefficients.
//!
//! The weak form keeps its value if, with the weight `w`, the Jacobian `F`, `J = det F` and `C = J F⁻ᵀ`,
//!
//! | on the body | on the mesh |
//! |---|---|
//! | `κ` | `w Cᵀ κ C / J` |
//! | `β` | `w Cᵀ β` |
//! | `μ`, `f`, the capacity | times `w J` |
//! | `div β` | `J div(wβ)`, by Piola's identity |
//! | `γ`, a flux `g` | times `w ‖C n‖` |
//! | the normal | `C n / ‖C n‖` |
//!
//! So do the energy norm and every flux through a face.

use super::law::LawFormulas;
use super::material::{Boundary, BoundaryFormulas, Material, Medium};
use super::terms::{Terms, tensor, vector};
use super::{ConditionKind, Datum, Law, Species, Varying};
use crate::formula::{Expr, Variable};
use crate::mesh::{Jacobian, Mesh, Symmetry};

/// A problem's formulas in one region of the body.
pub(super) struct RegionFormulas {
    pub label: usize,
    pub terms: Terms<Expr>,
    pub source: Expr,
    pub capacity: Expr,
    pub exact: Option<Expr>,
    /// `div κ∇u` of that, in a fourth-order problem.
    pub exact_diffused: Option<Expr>,
    pub initial: Option<Expr>,
    pub law: LawFormulas,
}

/// For the cells of a mesh that have a chart, or for the others.
#[derive(Clone, Copy)]
pub(crate) struct PullBack<'a> {
    pub mesh: &'a Mesh,
    pub has_chart: bool,
}

impl PullBack<'_> {
    fn jacobian(self) -> Option<Jacobian> {
        self.has_chart.then_some(Jacobian { dimension: self.mesh.dimension() })
    }

    pub(super) fn material(self, region: &RegionFormulas, species: &Species) -> Material {
        let symmetry = self.mesh.symmetry();
        let density = |formula: &Expr| self.mesh.density(formula.clone(), self.has_chart);
        let media = |terms: &Terms<Expr>| {
            (self.medium(self.weighted(terms)), (symmetry != Symmetry::None).then(|| self.medium(terms.clone())))
        };
        let diffusion =
            region.terms.diffusion.each_ref().map(|row| row.each_ref().map(|entry| species.stand_in(entry)));
        let varying = (diffusion != region.terms.diffusion).then(|| media(&region.terms));
        let (medium, unweighted) = media(&Terms { diffusion, ..region.terms.clone() });
        Material {
            label: region.label,
            body: region.terms.clone().into(),
            body_source: region.source.clone(),
            body_capacity: region.capacity.clone(),
            border: None,
            medium,
            unweighted,
            varying: varying.map(|(medium, unweighted)| Varying::new(medium, unweighted)),
            law: Law::new(&[region.law.key], species, &region.law, density(&region.law.loss)),
            source: Datum::scalar(&["source"], density(&region.source)),
            singular_source: None,
            capacity: Datum::scalar(&["capacity"], density(&region.capacity)),
            exact: region.exact.as_ref().map(|u| self.exact(u, region.exact_diffused.clone())),
            initial: region.initial.clone().map(|initial| Datum::scalar(&["initial"], initial)),
        }
    }

    pub fn exact(self, u: &Expr, diffused: Option<Expr>) -> Datum {
        Datum::new(&["exact"], [u.clone()].into_iter().chain(self.gradient(u)).chain(diffused).collect(), 0.0)
    }

    /// Of something that has the weight in it already.
    pub fn in_cell(self, weighted: Expr) -> Expr {
        self.jacobian().map_or(weighted.clone(), |jacobian| weighted * jacobian.determinant())
    }

    /// The same for the normal component of a field.
    pub fn through_face(self, weighted: &[Expr]) -> Expr {
        let axes = 0..self.mesh.dimension();
        let normal = |axis: usize| Expr::from(Variable::NORMAL[axis]);
        let mapped = |row: usize| match self.jacobian() {
            Some(jacobian) => axes.clone().map(|column| jacobian.cofactor(row, column) * normal(column)).sum(),
            None => normal(row),
        };
        axes.clone().map(|row| weighted[row].clone() * mapped(row)).sum()
    }

    /// With the slopes of the solution in the body, `C ∇u / J`, in terms of those on the straight cell.
    pub fn slopes_in(self, formula: &Expr) -> Expr {
        let axes = 0..self.mesh.dimension();
        let slope = |row: usize| match self.jacobian() {
            _ if !axes.contains(&row) => 0.0.into(),
            None => Variable::SLOPE[row].into(),
            Some(jacobian) => {
                let terms = axes.clone().map(|column| jacobian.cofactor(row, column) * Variable::SLOPE[column].into());
                terms.sum::<Expr>() / jacobian.determinant()
            }
        };
        formula.substitute_all(&[0, 1, 2].map(|row| (Variable::SLOPE[row], slope(row))))
    }

    /// A formula on the body's surface, with the normal there.
    pub fn at_face(self, formula: &Expr) -> Expr {
        self.jacobian().map_or(formula.clone(), |jacobian| MappedNormal::new(jacobian).put_into(formula))
    }

    /// Of a quantity for each unit of the body's surface.
    pub fn on_face(self, formula: &Expr) -> Expr {
        let stretch = self.jacobian().map_or(1.0.into(), |jacobian| MappedNormal::new(jacobian).stretch);
        self.mesh.symmetry().weighted(self.at_face(formula)) * stretch
    }

    fn gradient(self, formula: &Expr) -> Vec<Expr> {
        match self.has_chart {
            true => (0..self.mesh.dimension()).map(|axis| formula.derivative_on_chart(axis)).collect(),
            false => formula.gradient(self.mesh.dimension()),
        }
    }

    fn weighted(self, terms: &Terms<Expr>) -> Terms<Expr> {
        let symmetry = self.mesh.symmetry();
        if symmetry == Symmetry::None {
            return terms.clone();
        }
        let weighted = |term: Expr| symmetry.weighted(term);
        let Terms { diffusion, advection, reaction, .. } = terms.clone();
        let diffusion = diffusion.map(|row| row.map(weighted));
        Terms::new(diffusion, advection.map(weighted), weighted(reaction), self.mesh.dimension())
    }

    fn medium(self, terms: Terms<Expr>) -> Medium {
        let dimension = self.mesh.dimension();
        let inverse = terms.inverse_diffusion(dimension);
        let Some(jacobian) = self.jacobian() else { return Medium::new(terms, inverse) };
        let determinant = jacobian.determinant();
        let cofactor = |row: usize, column: usize| jacobian.cofactor(row, column);
        let carried = |axis: usize| (0..dimension).map(|i| cofactor(i, axis) * terms.advection[i].clone()).sum();
        let mapped = Terms {
            diffusion: congruent(jacobian, &terms.diffusion),
            advection: vector(dimension, carried),
            reaction: terms.reaction.clone() * determinant.clone(),
            damping: terms.damping.clone() * determinant.clone(),
            spreading: terms.spreading.clone() * determinant,
        };
        Medium::with_factors(mapped, flux_factors(jacobian, &terms, &inverse))
    }

    /// For a natural condition with this `loss`.
    pub(super) fn law_on_faces(self, name: &str, loss: &Expr, species: &Species) -> Option<Box<Law>> {
        let body = LawFormulas { key: "boundary", loss: self.at_face(loss), capacity: None };
        Law::new(&[body.key, name], species, &body, self.on_face(loss))
    }

    /// `medium` is that of the cells at the boundary.
    pub(super) fn boundary(self, name: &str, given: &BoundaryFormulas, medium: &Medium) -> Boundary {
        let subject = ["boundary", name];
        let outflow = medium.formulas().outflow();
        let formulas = BoundaryFormulas {
            value: if given.kind.is_essential() { self.at_face(&given.value) } else { self.on_face(&given.value) },
            robin: self.on_face(&given.robin),
            ..given.clone()
        };
        let closed = BoundaryFormulas { kind: ConditionKind::TotalFlux, ..BoundaryFormulas::insulated() };
        match given.kind {
            ConditionKind::Contact => {
                let contact = Boundary::new(&subject, BoundaryFormulas { kind: closed.kind, ..formulas }, 0.0.into());
                Boundary { contact: Some(Box::new(contact)), ..Boundary::new(&subject, closed, outflow) }
            }
            // The sides are yet to be glued.
            ConditionKind::Periodic => Boundary::new(&subject, closed, outflow),
            _ => Boundary::new(&subject, formulas, outflow),
        }
    }
}

/// With `G = F`, and since `F Cᵀ = J`: `W = κ⁻¹ / J`, `G`, `Gκ = κC` and `Gβ = Jβ` in the body's own `terms`.
fn flux_factors(jacobian: Jacobian, terms: &Terms<Expr>, inverse: &[[Expr; 3]; 3]) -> impl Iterator<Item = Expr> {
    let dimension = jacobian.dimension;
    let product = |row: usize, column: usize| {
        (0..dimension).map(|i| terms.diffusion[row][i].clone() * jacobian.cofactor(i, column)).sum()
    };
    let weight = tensor(dimension, |row, column| inverse[row][column].clone() / jacobian.determinant());
    let map = tensor(dimension, |row, column| jacobian.entry(row, column));
    let advection = vector(dimension, |axis| terms.advection[axis].clone() * jacobian.determinant());
    [weight, map, tensor(dimension, product)].into_iter().flatten().flatten().chain(advection)
}

/// `Cᵀ T C / J`. It is symmetric by its form if `T` is.
fn congruent(jacobian: Jacobian, middle: &[[Expr; 3]; 3]) -> [[Expr; 3]; 3] {
    let outer = |row: usize, column: usize| jacobian.cofactor(row, column);
    let axes = 0..jacobian.dimension;
    let is_symmetric = (0..3).all(|row| (0..row).all(|column| middle[row][column] == middle[column][row]));
    let is_isotropic =
        tensor(jacobian.dimension, |i, j| if i == j { middle[0][0].clone() } else { 0.0.into() }) == *middle;
    let scale = if is_isotropic { middle[0][0].clone() } else { 1.0.into() } / jacobian.determinant();
    let term = |[i, j]: [usize; 2], [row, column]: [usize; 2]| match is_isotropic {
        true => outer(i, row) * outer(j, column) * f64::from(i == j).into(),
        false => outer(i, row) * outer(j, column) * middle[i][j].clone(),
    };
    tensor(jacobian.dimension, |row, column| {
        let place = if is_symmetric { [row.min(column), row.max(column)] } else { [row, column] };
        let pairs = axes.clone().flat_map(|i| axes.clone().map(move |j| [i, j]));
        scale.clone() * pairs.map(|pair| term(pair, place)).sum()
    })
}

/// The normal of a face's image.
struct MappedNormal {
    components: [(Variable, Expr); 3],
    /// `‖C n‖`, by which the map multiplies the face's measure.
    stretch: Expr,
}

impl MappedNormal {
    fn new(jacobian: Jacobian) -> Self {
        let term = |row: usize, column: usize| jacobian.cofactor(row, column) * Variable::NORMAL[column].into();
        let area = vector(jacobian.dimension, |row| (0..jacobian.dimension).map(|column| term(row, column)).sum());
        let stretch = area.iter().map(|entry| entry.clone() * entry.clone()).sum::<Expr>().sqrt();
        let components = [0, 1, 2].map(|axis| (Variable::NORMAL[axis], area[axis].clone() / stretch.clone()));
        Self { components, stretch }
    }

    fn put_into(&self, formula: &Expr) -> Expr {
        formula.substitute_all(&self.components)
    }
}
