//! The model's equations on one piece of a run, with their derivatives by some variables.
//!
//! A *sample* lists the observables of the solution, and then their derivatives by each variable.

use super::bracket::{Bracket, SystemChange};
use super::model::Model;
use super::timing::{Stretch, Timing};
use crate::algebra::dense::{add_scaled, dot};
use crate::evolve::{EXPECTED_SOLVES, History, Member, Operator, Stages, rate_of};
use crate::method::Discretisation;
use crate::observe::{Observable, Probe};
use crate::problem::{Equation, Setting};
use crate::ranks::Team;
use crate::space::Field;
use crate::support::error::Result;
use crate::support::phase::phase;

pub(super) struct System<'a> {
    model: &'a Model<'a>,
    pub operator: Operator,
    time: f64,
    /// Of the latest stage, from which an iteration starts.
    unknowns: Vec<f64>,
    tangents: Vec<Tangent>,
}

/// An observable in terms of the unknowns, which are far fewer than a field's coefficients.
pub(super) struct Functional {
    weights: Vec<f64>,
    constant: f64,
}

pub(super) fn sample_of_unknowns(team: &Team, functionals: &[Functional], members: &[Vec<f64>]) -> Vec<f64> {
    let products = members.iter().flat_map(|member| functionals.iter().map(|own| dot(&own.weights, member)));
    let mut sample = team.sums(products.collect());
    sample.iter_mut().zip(functionals).for_each(|(value, own)| *value += own.constant);
    sample
}

/// One variable's part.
struct Tangent {
    bracket: Bracket,
    change: SystemChange,
    settings: Option<[Setting; 2]>,
    /// On both sides of the bracket, once a flux has needed them.
    sides: Option<[Discretisation; 2]>,
    unknowns: Vec<f64>,
}

/// What a stage has given for the solution itself.
struct Solved<'a> {
    operator: &'a Operator,
    time: f64,
    unknowns: &'a [f64],
    /// If some variable changes the capacity.
    rate: Option<Field>,
    with_load: bool,
}

impl Tangent {
    /// Assembles what is new at this time.
    fn update(&mut self, operator: &Operator, time: f64) -> Result<()> {
        let is_first = self.change.load.is_empty();
        if is_first || self.bracket.varies() {
            let _assembling = phase!(quiet "assemble");
            let with_matrix = is_first || self.bracket.operator_uses_time();
            let SystemChange { load, matrix } = self.bracket.system(&operator.discretisation, time, with_matrix)?;
            self.change = SystemChange { load, matrix: matrix.or(self.change.matrix.take()) };
            self.unknowns.resize(operator.discretisation.len(), 0.0);
            self.sides = None;
        }
        Ok(())
    }

    fn solve(&mut self, solved: &Solved, combined: &Field) -> Result<Vec<f64>> {
        let Solved { operator, time, unknowns, .. } = *solved;
        let mut load = if solved.with_load { self.change.load.clone() } else { vec![0.0; unknowns.len()] };
        self.change.matrix.iter().for_each(|matrix| matrix.add_product(-1.0, unknowns, &mut load));
        let mut density = operator.setting().times_capacity(combined)?;
        if let Some(rate) = solved.rate.as_ref().filter(|_| self.bracket.changes_capacity()) {
            let change = self.bracket.mass_change(&mut self.settings, operator.setting(), time, rate)?;
            density.to_mut().add_scaled(-1.0, &change);
        }
        operator.solve(None, load, &density, &mut self.unknowns)?;
        Ok(self.unknowns.clone())
    }

    /// A flux depends on the params directly too, so it is taken on both sides of the bracket, and is linear in the rest.
    fn flux_change(
        &mut self,
        flux: &Observable,
        operator: &Operator,
        time: f64,
        [own, change]: [&Member; 2],
    ) -> Result<f64> {
        let sides = self.sides.take().map_or_else(|| self.bracket.sides(&operator.discretisation, time), Ok)?;
        let mut difference = 0.0;
        for (side, sign) in self.sides.insert(sides).iter().zip([-1.0, 1.0]) {
            let shift = sign * self.bracket.width / 2.0;
            let mut unknowns = own.unknowns.clone();
            add_scaled(&mut unknowns, shift, &change.unknowns);
            let rate = Field::combination(&[(1.0, rate(own)), (shift, rate(change))]);
            difference += sign * flux.value(&side.solution_in_time(unknowns, &rate)?, None, time)?;
        }
        Ok(difference / self.bracket.width)
    }
}

fn rate(member: &Member) -> &Field {
    member.rate.as_ref().expect("a flux has asked for the rates")
}

impl Stages for System<'_> {
    fn operator(&self) -> &Operator {
        &self.operator
    }

    fn solve(&mut self, shift: f64, combined: &[Field], with_load: bool) -> Result<Vec<Vec<f64>>> {
        let Self { operator, time, unknowns, tangents, .. } = self;
        operator.prepare(shift)?;
        tangents.iter_mut().try_for_each(|tangent| tangent.update(operator, *time))?;
        let solving = phase!(quiet "forward");
        let load = if with_load { operator.load().to_vec() } else { vec![0.0; unknowns.len()] };
        Operator::solve(operator, None, load, &*operator.setting().times_capacity(&combined[0])?, unknowns)?;
        drop(solving);
        let mut all = vec![unknowns.clone()];
        if !tangents.is_empty() {
            let _differentiating = phase!(quiet "sensitivities");
            let rate =
                || operator.discretisation.polynomials(unknowns).map(|own| rate_of(shift, &own, combined[0].clone()));
            let rate = tangents.iter().any(|tangent| tangent.bracket.changes_capacity()).then(rate).transpose()?;
            let solved = Solved { operator, time: *time, unknowns, rate, with_load };
            let pairs = tangents.iter_mut().zip(&combined[1..]);
            all.extend(self.model.study.team().map(pairs, |(tangent, own)| tangent.solve(&solved, own))?);
        }
        Ok(all)
    }
}

impl<'a> System<'a> {
    pub fn new(model: &'a Model, equation: &Equation, stretch: &Stretch, brackets: &[Bracket]) -> Result<Self> {
        let Stretch { piece, steps, .. } = *stretch;
        let solves = if model.timing == Timing::Exponential { EXPECTED_SOLVES } else { 2 * steps };
        let study = &model.study;
        let mut operator = Operator::new(
            model.space.clone(),
            &piece.equation(equation),
            study.method,
            piece.from,
            &study.solver,
            solves,
        )?;
        operator.pattern = model.pattern.clone();
        let tangent = |bracket: &Bracket| Tangent {
            bracket: bracket.on(piece),
            change: SystemChange::default(),
            settings: None,
            sides: None,
            unknowns: Vec::new(),
        };
        let unknowns = vec![0.0; operator.discretisation.len()];
        Ok(Self { model, operator, time: piece.from, unknowns, tangents: brackets.iter().map(tangent).collect() })
    }

    pub fn has_flux(&self) -> bool {
        !self.model.observables.iter().all(|observable| observable.is_of_field())
    }

    /// `None` unless every observable is linear in the field.
    pub fn functionals(&self) -> Option<Vec<Functional>> {
        let functional = |probe: &Probe| {
            let (density, constant) = probe.linear()?;
            let mut weights = vec![0.0; self.unknowns.len()];
            self.operator.discretisation.add_cell_load(|cell| (1.0, density.cell(cell)), &mut weights);
            self.operator.discretisation.keep_own(&mut weights);
            Some(Functional { weights, constant })
        };
        self.model.probes.iter().map(functional).collect::<Option<_>>().filter(|_| !self.has_flux())
    }

    /// With NaN for a flux.
    pub fn sample_of_fields<F: std::borrow::Borrow<Field>>(&self, fields: &[F], time: f64) -> Result<Vec<f64>> {
        let own = fields[0].borrow();
        let probes = || self.model.probes.iter().zip(&self.model.observables);
        let mut sample = probes().map(|(probe, _)| probe.of_field(own, time)).collect::<Result<Vec<_>>>()?;
        sample.resize(sample.len() * fields.len(), f64::NAN);
        for (curve, (probe, _)) in probes().enumerate().filter(|(_, (_, own))| own.is_of_field() && fields.len() > 1) {
            let density = probe.derivative(own, time)?;
            let changes = sample.iter_mut().skip(curve).step_by(self.model.probes.len()).zip(fields).skip(1);
            changes.for_each(|(entry, change)| *entry = density.inner(change.borrow()));
        }
        Ok(sample)
    }

    pub fn sample(&mut self, members: &[Member], time: f64) -> Result<Vec<f64>> {
        let _observing = phase!(quiet "observe");
        let mut sample = self.sample_of_fields(&Vec::from_iter(members.iter().map(|member| &member.field)), time)?;
        let curves = self.model.observables.len();
        for (curve, flux) in self.model.observables.iter().enumerate().filter(|(_, own)| !own.is_of_field()) {
            let own = &members[0];
            sample[curve] = flux.value(&self.operator.solution(own.unknowns.clone(), rate(own))?, None, time)?;
            for (index, (tangent, change)) in self.tangents.iter_mut().zip(&members[1..]).enumerate() {
                sample[(index + 1) * curves + curve] =
                    tangent.flux_change(flux, &self.operator, time, [own, change])?;
            }
        }
        Ok(sample)
    }

    /// A sample at the stretch's start and after each step. The `fields` move on to its end, and `see` gets the solution of
    /// each stage, with its time.
    pub fn step_through(
        &mut self,
        stretch: &Stretch,
        fields: &mut Vec<Field>,
        see: &mut dyn FnMut(f64, &Member),
    ) -> Result<Vec<Vec<f64>>> {
        let mut nodes = vec![self.sample_of_fields(fields, self.time)?];
        self.unknowns = self.operator.discretisation.unknowns_near(&fields[0])?;
        let mut histories: Vec<History> = fields.drain(..).map(|field| History::new(self.time, field)).collect();
        for stage in stretch.stages(self.model.timing.scheme()) {
            self.operator.move_to(stage.time)?;
            self.time = stage.time;
            let combined: Vec<Field> = histories.iter().map(|history| history.combine(&stage)).collect();
            let solved = self.solve(stage.shift, &combined, true)?;
            let member = |(unknowns, combined): (Vec<f64>, Field)| {
                let field = self.operator.discretisation.polynomials(&unknowns)?;
                Ok(Member { unknowns, rate: Some(rate_of(stage.shift, &field, combined)), field })
            };
            let members = solved.into_iter().zip(combined).map(member).collect::<Result<Vec<_>>>()?;
            nodes.extend(stage.ends_step.then(|| self.sample(&members, stage.time)).transpose()?);
            see(stage.time, &members[0]);
            for (history, Member { field, rate, .. }) in histories.iter_mut().zip(members) {
                rate.into_iter().zip([field]).for_each(|(rate, field)| history.push(stage.time, field, rate));
            }
        }
        // A field alone has no flux, so the first step's stands in for it.
        nodes[0] = nodes[0].iter().zip(&nodes[1]).map(|(&own, &next)| if own.is_nan() { next } else { own }).collect();
        *fields = histories.iter().map(|history| history.latest().clone()).collect();
        Ok(nodes)
    }
}
