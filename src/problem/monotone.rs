//! Proves that the laws of a steady scalar problem do not decrease with `u`, on a range `[m, M]` that holds its solution.
//!
//! The *net loss* of a constant `v` is what the equation or a condition leaves over for it. Testing with `(u − M)₊` shows that
//! every solution lies below `M` if no constant from `M` on has a negative net loss, and Dirichlet data holds each body. The
//! same goes for `m`. But radiation and saturation only increase above some `m ≤ 0`, where a temperature or a concentration
//! lies. Then it is enough that `m` itself has no positive net loss: there is one solution above `m`, and that is meant.

use std::collections::{HashMap, HashSet};

use super::law::{over_states, slope_forms};
use super::terms::FACE_OUTPUT;
use super::{Boundary, Datum, Equation, Law, Material, Setting};
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{Point, brief};
use crate::formula::{Expansion, Expr, Extent, Interval, Program, Variable};
use crate::mesh::Mesh;
use crate::proof::{Domain, Part, Quantity, Search};
use crate::space::Place;

/// The enclosures that one end of a range may cost, and the least and the most ranges that are tried for it.
const ENCLOSURES: usize = 200_000;
const TRIES: [usize; 2] = [40, 1500];
/// Beyond this multiple of its lower end, a law shows what it does far below its range.
const FAR_BELOW: f64 = 1e6;

/// Encloses programs that have the time [in place of the state](over_states).
#[derive(Default)]
pub(crate) struct StateEnclosure {
    expansion: Expansion,
    ranges: Vec<Interval>,
}

impl StateEnclosure {
    /// The range of each output on a cell or side, for some `states`.
    pub fn ranges(&mut self, program: &Program, mesh: &Mesh, place: Place, states: Interval) -> &[Interval] {
        if program.is_same_everywhere() {
            program.ranges(&Extent { time: states, ..Extent::around([[0.0; 3]]) }, &mut self.ranges);
            return &self.ranges;
        }
        let (simplex, normal) = simplex_at(mesh, place);
        self.expansion.time = states;
        Domain::new(program, simplex, normal).expand(&Part::whole(simplex.dimension), &mut self.expansion);
        self.ranges.clear();
        self.ranges.extend(self.expansion.outputs().map(|model| model.range));
        &self.ranges
    }

    /// Of the derivative of a law's loss.
    pub fn slopes(&mut self, law: &Law, mesh: &Mesh, place: Place, states: Interval) -> Interval {
        let forms = self.ranges(law.slope_over_states(), mesh, place, states);
        forms[0].meet(forms[1])
    }
}

fn simplex_at(mesh: &Mesh, place: Place) -> (Simplex, Point) {
    let cell = mesh.simplex(place.cell());
    match place {
        Place::Cell(_) => (cell, [0.0; 3]),
        Place::Face(side) => (cell.face(side.local), cell.frame().face_normal(side.local)),
    }
}

/// A law at one place, with the program of its two slopes and its provisos.
struct Increase<'a> {
    place: Place,
    law: &'a Law,
    program: Program,
    /// The number of provisos that must be positive. They come first.
    positive: usize,
}

/// A net loss at one place.
struct Balance {
    place: Place,
    formula: Expr,
}

struct Proof<'a> {
    /// The first one.
    mesh: &'a Mesh,
    equation: &'a Equation,
    enclosure: StateEnclosure,
}

impl Setting {
    /// A range around a `seed` in which the laws increase and the solution lies, or why none is known.
    pub fn monotone_range(&self, seed: f64) -> Result<Interval, String> {
        if let Some(&range) = self.equation.monotone.get() {
            return Ok(range);
        }
        let mut proof =
            Proof { mesh: self.mesh().root(), equation: &self.equation, enclosure: StateEnclosure::default() };
        proof.range(seed).map(|range| *self.equation.monotone.get_or_init(|| range))
    }
}

impl Equation {
    /// The state above which the bound's solution lies, if its laws have been shown to increase only there.
    pub fn least_state(&self) -> Option<f64> {
        self.monotone.get().map(|range| shown(range.low)).filter(|low| low.is_finite())
    }
}

/// The end of a range, which lies just beside zero if a law changes there.
fn shown(end: f64) -> f64 {
    if end.abs() < 1e-30 { 0.0 } else { end }
}

fn subject(place: Place) -> &'static str {
    if let Place::Cell(_) = place { "the absorption" } else { "the loss through the boundary" }
}

impl<'a> Proof<'a> {
    fn range(&mut self, seed: f64) -> Result<Interval, String> {
        let laws = self.increases();
        if let Some(own) = laws.iter().find(|own| own.law.body.formulas_now()[0].switches_on(Variable::Solution)) {
            return Err(format!(
                "{} may jump with u; `min`, `max` and `abs` make kinks that do not",
                subject(own.place)
            ));
        } else if let Some(own) = laws.iter().find(|own| !self.increases_on(own, Interval::point(seed))) {
            let (what, seed) = (subject(own.place), brief(seed));
            return Err(format!("{what} may decrease with u at u = {seed}, so the problem may have several solutions"));
        }
        let mut increase = |states: Interval| laws.iter().all(|own| self.increases_on(own, states));
        let [low, high] = [-1.0, 1.0].map(|sign| reach(seed, sign * f64::INFINITY, laws.len(), &mut increase));
        let least = self.least(&laws, low, seed);
        if let Some(low) = least.filter(|_| high.is_infinite() || self.keeps_from(high, 1.0)) {
            return Ok(Interval { low, high });
        }
        let (side, end) = if least.is_none() { ("above", low) } else { ("below", high) };
        let (what, end) = (subject(laws[0].place), brief(shown(end)));
        Err(format!(
            "{what} increases with u only {side} u = {end}, and no solution could be shown to stay there; there may be several"
        ))
    }

    /// The lower end of the range, if the laws increase from `low` on.
    fn least(&mut self, laws: &[Increase], low: f64, seed: f64) -> Option<f64> {
        if low.is_infinite() || self.keeps_from(low, -1.0) {
            return Some(low);
        }
        // A law that turns and falls again has a second stable state down there, which is as good a solution.
        let far = Interval::point(-FAR_BELOW * low.abs().max(seed.abs()).max(1.0));
        let is_bistable = |own: &Increase| {
            let loss = own.law.body.derived(0, |all| vec![over_states(&all[0])]);
            !self.increases_on(own, Interval::new(f64::NEG_INFINITY, low))
                && self.enclosure.ranges(loss, self.mesh, own.place, far)[0].high < 0.0
        };
        if low > 0.0 || laws.iter().any(is_bistable) {
            return None;
        }
        let balances = self.balances()?;
        let ends = [low].into_iter().chain((seed >= 0.0).then_some(0.0));
        ends.into_iter().find(|&end| self.has_no_loss(&balances, end))
    }

    /// Each law at each of its places; only once if it is the same everywhere.
    fn increases(&self) -> Vec<Increase<'a>> {
        let Self { mesh, equation, .. } = *self;
        let in_cells = (0..mesh.cell_count()).map(|cell| (Place::Cell(cell), &equation.material(mesh, cell).law));
        let outer = mesh.faces().iter().filter(|face| face.is_boundary());
        let on_faces = outer.map(|face| (Place::Face(face.first()), &equation.boundary(mesh, face).law));
        let mut compiled = HashMap::new();
        let mut seen = HashSet::new();
        let increase = |(place, law): (Place, &'a Option<Box<Law>>)| {
            let law = law.as_deref()?;
            let (program, positive): &(Program, usize) = compiled.entry(law.body.identity()).or_insert_with(|| {
                let loss = &law.body.formulas_now()[0];
                let mut provisos = loss.provisos();
                provisos.positive.extend_from_slice(&law.margins);
                let all = provisos.positive.iter().chain(&provisos.not_negative).map(over_states);
                (Program::new(&Vec::from_iter(slope_forms(loss).into_iter().chain(all))), provisos.positive.len())
            });
            let is_new = seen.insert(law.body.identity()) || !program.is_same_everywhere();
            is_new.then(|| Increase { place, law, program: program.on(&mesh.site(place.cell())), positive: *positive })
        };
        in_cells.chain(on_faces).filter_map(increase).collect()
    }

    fn increases_on(&mut self, own: &Increase, states: Interval) -> bool {
        let (slopes, provisos) = self.enclosure.ranges(&own.program, self.mesh, own.place, states).split_at(2);
        let (positive, not_negative) = provisos.split_at(own.positive);
        slopes.iter().any(|slope| slope.low >= 0.0)
            && positive.iter().all(|range| range.low > 0.0)
            && not_negative.iter().all(|range| range.low >= 0.0)
    }

    /// All net losses. `None` if constants do not compare with the solution.
    fn balances(&self) -> Option<Vec<Balance>> {
        let Self { mesh, equation, .. } = *self;
        if equation.has_periodic_jump() || equation.has_diracs() {
            return None;
        }
        let mut formulas = HashMap::new();
        let mut balances = Vec::new();
        let mut add = |place: Place, datum: &Datum, formula: &dyn Fn() -> Expr| {
            let is_new = !formulas.contains_key(&datum.identity());
            let (formula, varies): &(Expr, bool) = formulas.entry(datum.identity()).or_insert_with(|| {
                let formula = over_states(&formula());
                (formula.clone(), !Program::new(&[formula]).is_same_everywhere())
            });
            balances.extend((is_new || *varies).then(|| Balance { place, formula: formula.clone() }));
        };
        for cell in 0..mesh.cell_count() {
            let material = equation.material(mesh, cell);
            add(Place::Cell(cell), &material.source, &|| material.net_loss());
            for (side, _, face) in mesh.sides(cell).filter(|(side, ..)| !mesh.is_on_axis(*side)) {
                let boundary = face.is_boundary().then(|| equation.boundary(mesh, face));
                boundary.inspect(|own| add(Place::Face(side), &own.value, &|| own.net_loss()));
                equation
                    .sheet(mesh, side)
                    .inspect(|own| add(Place::Face(side), own, &|| -own.formulas_now()[0].clone()));
            }
        }
        Some(balances)
    }

    /// The program of each of the `balances` after a `change`, at its site.
    fn programs(&self, balances: &[Balance], change: impl Fn(&Expr) -> Expr) -> Vec<Program> {
        let mut compiled = HashMap::new();
        let at_site = |Balance { place, formula }: &Balance| {
            let shared = compiled.entry(formula.fingerprint()).or_insert_with(|| Program::new(&[change(formula)]));
            shared.on(&self.mesh.site(place.cell()))
        };
        balances.iter().map(at_site).collect()
    }

    /// Whether no net loss of this `constant` is positive.
    fn has_no_loss(&self, balances: &[Balance], constant: f64) -> bool {
        let gains = self.programs(balances, |loss| -loss.substitute(Variable::Time, &constant.into()));
        let gain =
            Quantity { lower_bound: &|view| view.lower_bound(0), value: &|values| values[0], must_be_positive: false };
        let mut search = Search::default();
        gains.iter().zip(balances).all(|(program, balance)| {
            let (simplex, normal) = simplex_at(self.mesh, balance.place);
            search.least(&Domain::new(program, simplex, normal), &gain).bound >= 0.0
        })
    }

    /// Whether every solution keeps from the values beyond an `end`, on the side with this `sign`.
    fn keeps_from(&mut self, end: f64, sign: f64) -> bool {
        let Some(balances) = self.balances().filter(|_| self.is_held()) else { return false };
        let programs = self.programs(&balances, |loss| Expr::from(sign) * loss.clone());
        let mut has_sign = |states: Interval| {
            let mut all = programs.iter().zip(&balances);
            all.all(|(program, own)| self.enclosure.ranges(program, self.mesh, own.place, states)[0].low >= 0.0)
        };
        reach(end, sign * f64::INFINITY, programs.len(), &mut has_sign).is_infinite()
    }

    /// Whether each connected part has Dirichlet data.
    fn is_held(&self) -> bool {
        let parts = self.mesh.connected_parts();
        let outer = self.mesh.faces().iter().filter(|face| face.is_boundary());
        let held = outer.filter(|face| self.equation.boundary(self.mesh, face).is_essential());
        held.map(|face| parts.of_cells[face.first().cell]).collect::<HashSet<_>>().len() == parts.count
    }
}

impl Material {
    /// `(μ + div β) v + N(v) − f`, in the body.
    fn net_loss(&self) -> Expr {
        let linear = (self.body.damping.clone() + self.body.spreading.clone()) * Variable::species(0).into();
        self.law.iter().map(|law| law.body.formulas_now()[0].clone()).sum::<Expr>() + linear - self.body_source.clone()
    }
}

impl Boundary {
    fn net_loss(&self) -> Expr {
        let term = |output: usize| self.exchange.formulas_now()[output].clone();
        let factor = match () {
            () if self.is_essential() => 1.0.into(),
            () if self.is_open() => term(FACE_OUTPUT.robin),
            () => term(FACE_OUTPUT.robin) - Expr::from(2.0) * term(FACE_OUTPUT.half_outflow),
        };
        let of_law: Expr = self.law.iter().map(|law| law.loss.formulas_now()[0].clone()).sum();
        of_law + factor * Variable::species(0).into() - self.value.formulas_now()[0].clone()
    }
}

/// How far from a `start` towards an `end` something `holds` on ranges that follow each other, each of which has this
/// `cost` in enclosures. The steps count floating-point numbers, and so suit all sizes alike.
fn reach(start: f64, end: f64, cost: usize, holds: &mut dyn FnMut(Interval) -> bool) -> f64 {
    let number = |value: f64| i128::from(value.abs().to_bits()) * if value < 0.0 { -1 } else { 1 };
    let value = |number: i128| f64::from_bits(number.unsigned_abs() as u64) * if number < 0 { -1.0 } else { 1.0 };
    let (mut reached, last) = (number(start), number(end));
    let mut step = last - reached;
    for _ in 0..(ENCLOSURES / cost.max(1)).clamp(TRIES[0], TRIES[1]) {
        let next = (reached + step).clamp(last.min(reached), last.max(reached));
        // Many formulas change their form at zero.
        let next = if next.signum() * reached.signum() < 0 { 0 } else { next };
        if next == reached {
            break;
        } else if holds(Interval::new(value(reached), value(next))) {
            (reached, step) = (next, (2 * step).clamp(-2 * last.abs(), 2 * last.abs()));
        } else {
            step = (next - reached) / 2;
        }
    }
    value(reached)
}
