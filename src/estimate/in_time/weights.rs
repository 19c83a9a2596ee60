//! The constants of one mesh that the bound in time needs: enclosures of the capacity and of the energy's coefficients.

use std::collections::HashMap;
use std::f64::consts::PI;
use std::sync::Arc;

use super::Squares;
use crate::algebra::dense::{Matrix, dot, zeroed};
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point};
use crate::formula::{Expansion, Interval, Program, Variable};
use crate::mesh::{Mesh, Side};
use crate::problem::{Datum, PullBack, Setting};
use crate::proof::{Domain, Part, Upper};
use crate::space::{Field, Reference, size};
use crate::support::error::Result;
use crate::support::parallel;

/// A component of a unit normal below this is the round-off of a zero.
const FLAT: f64 = 1e-14;

pub(crate) struct Weights {
    pub mesh: Arc<Mesh>,
    pub(super) cells: Vec<CellWeights>,
    /// The sides with a Robin term or a contact.
    pub(super) sides: Vec<SideWeight>,
    /// The capacity as the source of a setting, if it varies within a cell.
    pub(super) capacity: Option<Setting>,
    /// A number `λ` with `λ ‖v‖² ≤ |||v|||²` if `v` has no Dirichlet data. It may be zero.
    pub decay: f64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct CellWeights {
    /// Upper bounds on the capacity, on the eigenvalues of the diffusion and on the reaction, all with the body's density.
    pub capacity: f64,
    pub diffusion: f64,
    pub reaction: f64,
    /// A lower bound on the capacity in the body itself.
    pub body_capacity: f64,
    /// `|mean v| ≤ by_capacity · ‖v‖ + by_energy · |||v|||` on the cell.
    pub by_capacity: f64,
    pub by_energy: f64,
}

/// Upper bounds on `γ` and on a contact's `h`.
pub(super) struct SideWeight {
    pub side: Side,
    pub robin: f64,
    pub contact: f64,
}

/// Of each output of a program on a simplex.
pub(super) fn enclose(program: &Program, simplex: Simplex, normal: Point, expansion: &mut Expansion) -> Vec<Interval> {
    Domain::new(program, simplex, normal).expand(&Part::whole(simplex.dimension), expansion);
    expansion.outputs().map(|model| model.range).collect()
}

impl CellWeights {
    /// The outputs of `capacities` are that with the density, that in the body, and that times the map's determinant.
    fn new(setting: &Setting, cell: usize, capacities: &Program, expansion: &mut Expansion) -> Self {
        let mesh = setting.mesh();
        let simplex = mesh.simplex(cell);
        let coefficients = setting.coefficients(cell);
        let [dense, body, unweighted] = enclose(&capacities.on(&mesh.site(cell)), simplex, [0.0; 3], expansion)[..]
        else {
            unreachable!("the program has three outputs")
        };
        let measure = setting.space.measures()[cell];
        let (storage, by_energy) = match coefficients.axis() {
            None => (dense.low, 0.0),
            Some(axis) => {
                let by_diffusion = (simplex.diameter() / PI).powi(2) / coefficients.least_diffusion;
                (unweighted.low * axis.least_outer_weight(mesh, cell) / 3.0, (3.0 * by_diffusion / measure).sqrt())
            }
        };
        let (diffusion, reaction) = if coefficients.is_uniform {
            (
                vector::eigenvalue_range(&coefficients.mean.diffusion, mesh.dimension()).greatest,
                coefficients.mean.damping,
            )
        } else {
            let medium = &setting.material(cell).medium;
            let terms = medium.by_name(&enclose(&medium.terms.program, simplex, [0.0; 3], expansion));
            // Gershgorin's circles.
            let rows = terms.diffusion.map(|row| row.iter().map(|entry| entry.greatest()).sum::<f64>());
            (rows.into_iter().fold(0.0, f64::max), terms.damping.high)
        };
        Self {
            capacity: dense.high,
            diffusion,
            reaction: reaction.max(0.0),
            body_capacity: body.low.max(0.0),
            by_capacity: (storage.max(0.0) * measure).sqrt().recip(),
            by_energy,
        }
    }
}

impl Weights {
    pub fn new(setting: &Setting) -> Result<Self> {
        let mesh = setting.mesh();
        let kind = |cell: usize| (setting.material(cell).label, mesh.chart(cell).is_some());
        let mut programs = HashMap::new();
        for cell in 0..mesh.cell_count() {
            programs.entry(kind(cell)).or_insert_with(|| {
                let material = setting.material(cell);
                let body = material.body_capacity.substitute(Variable::Time, &0.0.into());
                let unweighted = PullBack { mesh, has_chart: kind(cell).1 }.in_cell(body.clone());
                Program::new(&[material.capacity.formulas_now()[0].clone(), body, unweighted])
            });
        }
        let cells = parallel::map_items(mesh.cell_count(), |expansion: &mut Expansion, cell| {
            Ok(CellWeights::new(setting, cell, &programs[&kind(cell)], expansion))
        })?;
        let varies = setting.equation.materials().any(|material| material.capacity.constant().is_none());
        let capacity = || setting.of_dual(setting.equation.with_source(|material| &material.capacity).into());
        Ok(Self {
            mesh: mesh.clone(),
            sides: sides(setting),
            capacity: varies.then(capacity).transpose()?,
            decay: decay(setting, &cells),
            cells,
        })
    }

    /// Of the norm weighted by the capacity.
    pub fn squares(&self, field: &Field) -> Squares {
        let measures = field.space.measures();
        let square = |cell: usize| self.cells[cell].capacity * measures[cell] * dot(field.cell(cell), field.cell(cell));
        Squares((0..self.cells.len()).map(square).map(Upper::proved).collect())
    }

    /// The same for a function with these plain L2 `norms` on the cells.
    pub(super) fn of_norms(&self, norms: impl Iterator<Item = Upper>) -> Squares {
        Squares(norms.zip(&self.cells).map(|(norm, own)| Upper::proved(own.capacity) * norm.squared()).collect())
    }

    /// `|||field|||`, cell by cell.
    pub(super) fn energy(&self, setting: &Setting, field: &Field) -> Result<Upper> {
        let mesh = setting.mesh();
        let in_cells = parallel::map_items(self.cells.len(), |gradient: &mut Matrix, cell| {
            let coefficients = setting.coefficients(cell);
            let own = self.cells[cell];
            let tensor =
                if coefficients.is_uniform { coefficients.mean.diffusion } else { vector::scalar(own.diffusion) };
            let (basis, polynomial) = (field.space.basis(cell), field.cell(cell));
            Ok(basis.energy(&tensor, polynomial, gradient)
                + own.reaction * basis.measure() * dot(polynomial, polynomial))
        })?;
        let mut trace = Vec::new();
        let mut squared_trace = |side: Side, polynomial: &[f64], degree: usize| {
            let trace = zeroed(&mut trace, size(mesh.dimension() - 1, degree));
            Reference::get(mesh.dimension(), degree).traces[side.local].view().apply(1.0, polynomial, trace);
            mesh.simplex_face_measure(side) * dot(trace, trace)
        };
        let on_side = |&SideWeight { side, robin, contact }: &SideWeight| {
            let jump = mesh.in_contact_with(side).map(|other| field.jump(side, other)).unwrap_or_default();
            let own = squared_trace(side, field.cell(side.cell), field.space.degree(side.cell));
            robin * own + contact / 2.0 * squared_trace(side, &jump.polynomial, jump.degree)
        };
        Ok(in_cells.into_iter().chain(self.sides.iter().map(on_side)).map(Upper::proved).sum::<Upper>().sqrt())
    }

    /// The time in which diffusion crosses a cell.
    pub(super) fn crossing_time(&self, setting: &Setting, cell: usize) -> f64 {
        let length = setting.mesh().diameter(cell) / (1 + setting.space.degree(cell)).pow(2) as f64;
        self.cells[cell].capacity * length * length / self.cells[cell].diffusion
    }
}

fn sides(setting: &Setting) -> Vec<SideWeight> {
    let mesh = setting.mesh();
    let mut expansion = Expansion::default();
    let mut greatest = |side: Side, datum: &Datum| {
        let enclosed = || {
            let simplex = mesh.simplex(side.cell);
            enclose(&datum.program, simplex.face(side.local), simplex.frame().face_normal(side.local), &mut expansion)
                [0]
            .high
        };
        datum.constant().unwrap_or_else(enclosed).max(0.0)
    };
    let natural = setting.boundary_faces().filter(|(.., boundary)| !boundary.is_essential());
    let weights = natural.map(|(_, side, boundary)| SideWeight {
        side,
        robin: greatest(side, &boundary.robin),
        contact: setting.contact(side).map_or(0.0, |contact| greatest(side, &contact.condition.robin)),
    });
    weights.filter(|own| own.robin > 0.0 || own.contact > 0.0).collect()
}

/// If no natural face looks along an axis, every chord in that direction has Dirichlet data at both ends, and its lowest
/// eigenvalue is at least `(π/L)²`. If all such faces look one way, it has that at one end, and a quarter of it.
fn decay(setting: &Setting, cells: &[CellWeights]) -> f64 {
    let mesh = setting.mesh();
    let least = |ratio: &dyn Fn(usize) -> f64| (0..cells.len()).map(ratio).fold(f64::INFINITY, f64::min).max(0.0);
    let by_reaction = least(&|cell| setting.coefficients(cell).least_damping / cells[cell].capacity);
    if mesh.is_periodic() || setting.all_coefficients().any(|coefficients| coefficients.axis().is_some()) {
        return by_reaction;
    }
    let mut looks = [[false; 2]; 3];
    for (_, side, _) in setting.boundary_faces().filter(|(.., boundary)| !boundary.is_essential()) {
        for (own, component) in looks.iter_mut().zip(mesh.frame(side.cell).face_normal(side.local)) {
            own[usize::from(component > 0.0)] |= component.abs() > FLAT;
        }
    }
    let [low, high] = vector::bounding_box(mesh.vertices().iter().copied());
    let along = |axis: usize| {
        let share = [1.0, 0.25, 0.0][looks[axis].iter().filter(|&&does| does).count()];
        share * (PI / (high[axis] - low[axis])).powi(2)
    };
    let diffusivity =
        least(&|cell| setting.coefficients(cell).least_diffusion) * least(&|cell| cells[cell].capacity.recip());
    by_reaction + diffusivity * (0..mesh.dimension()).map(along).sum::<f64>()
}
