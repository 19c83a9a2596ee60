//! The model's equations on one piece of a run, with their derivatives by some variables.
//!
//! A *sample* lists the observables of the solution, and then their derivatives by each variable.

use super::bracket::Bracket;
use super::model::Model;
use super::tangent::{Solved, Tangent};
use super::timing::{Stretch, Timing};
use crate::algebra::dense::dot;
use crate::evolve::{EXPECTED_SOLVES, History, Member, Operator, Stages, rate_of};
use crate::observe::Probe;
use crate::problem::Equation;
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

pub(super) fn rate(member: &Member) -> &Field {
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
        operator.solve_member(&combined[0], with_load, unknowns)?;
        drop(solving);
        let mut all = vec![unknowns.clone()];
        let _differentiating = (!tangents.is_empty()).then(|| phase!(quiet "sensitivities"));
        let mut solved = Solved { time: *time, unknowns, history: &combined[0], rate: None, with_load };
        if !tangents.iter().all(Tangent::is_plain) {
            for (tangent, own) in tangents.iter_mut().zip(&combined[1..]) {
                all.push(tangent.solve_general(operator, &solved, own)?);
            }
        } else if !tangents.is_empty() {
            let rate = || operator.system.polynomials(unknowns).map(|own| rate_of(shift, &own, combined[0].clone()));
            solved.rate = tangents.iter().any(Tangent::changes_capacity).then(rate).transpose()?;
            let pairs = tangents.iter_mut().zip(&combined[1..]);
            all.extend(self.model.study.team().map(pairs, |(tangent, own)| tangent.solve(operator, &solved, own))?);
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
        operator.system.members[0].pattern = model.pattern.clone();
        let is_plain = equation.is_plain() && brackets.iter().all(Bracket::is_plain);
        let tangent = |bracket: &Bracket| Tangent::new(bracket.on(piece), is_plain);
        let unknowns = vec![0.0; operator.system.len()];
        Ok(Self { model, operator, time: piece.from, unknowns, tangents: brackets.iter().map(tangent).collect() })
    }

    pub fn has_flux(&self) -> bool {
        !self.model.observables.iter().all(|observable| observable.is_of_field())
    }

    /// `None` unless every observable is linear in the field.
    pub fn functionals(&self) -> Option<Vec<Functional>> {
        let functional = |probe: &Probe| {
            let (density, constant) = probe.linear()?;
            Some(Functional { weights: self.operator.system.functional(density), constant })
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
        self.unknowns = self.operator.system.unknowns_near(&fields[0])?;
        let mut histories: Vec<History> = fields.drain(..).map(|field| History::new(self.time, field)).collect();
        for stage in stretch.stages(self.model.timing.scheme()) {
            self.operator.move_to(stage.time)?;
            self.time = stage.time;
            let combined: Vec<Field> = histories.iter().map(|history| history.combine(&stage)).collect();
            let solved = self.solve(stage.shift, &combined, true)?;
            let member = |(unknowns, combined): (Vec<f64>, Field)| {
                let field = self.operator.system.polynomials(&unknowns)?;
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
