//! The time-dependent run as a function of the params.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::Measurements;
use super::bracket::Bracket;
use super::system::{System, sample_of_unknowns};
use super::timing::{Stretch, Timing};
use crate::algebra::dense::add_scaled;
use crate::evolve::{Flight, Resolution, Schedule, Tails, Timeline};
use crate::linear::LatestPattern;
use crate::method::Discretisation;
use crate::observe::{Observable, Probe};
use crate::problem::{Equation, Problem};
use crate::space::{Field, Space};
use crate::study::Study;
use crate::support::error::Result;

/// For `Exponential`, as shares of the solution's change: the tightest, which data with breaks or without error bars
/// gets, and the loosest. Between them it is this share of the data's precision; means are far more accurate still.
const TOLERANCES: RangeInclusive<f64> = 1e-7..=1e-4;
const SHARE_OF_PRECISION: f64 = 1e-2;

/// A run, and what it is fitted to.
#[derive(Clone, Copy)]
pub(crate) struct Fitting<'a> {
    pub study: &'a Study,
    pub schedule: &'a Schedule,
    pub data: &'a Measurements,
    /// See [`FitPlan::precision`](super::FitPlan::precision).
    pub precision: f64,
    /// For values of the unknowns.
    pub problem_of: &'a (dyn Fn(&[f64]) -> Result<Problem> + Sync),
}

/// The same at one resolution. Its *curves* are listed time by time, and within a time curve by curve.
pub(super) struct Model<'a> {
    pub fitting: Fitting<'a>,
    pub study: Study,
    pub timing: Timing,
    pub space: Arc<Space>,
    /// One for each measured curve.
    pub observables: Vec<&'a Observable>,
    pub probes: Vec<Probe>,
    /// Those of the measurements, ascending.
    pub times: Vec<f64>,
    pub pattern: LatestPattern,
}

impl Fitting<'_> {
    pub(super) fn equation(&self, params: &[f64]) -> Result<Equation> {
        Equation::bind(&(self.problem_of)(params)?, &self.study.mesh, true).map_err(|error| error.about("problem"))
    }

    /// Whether the problem is linear and scalar at these `params` and beside them: one that is zero may switch a law off.
    pub(super) fn is_plain(&self, params: &[f64]) -> bool {
        let beside: Vec<f64> = params.iter().map(|&value| if value == 0.0 { f64::EPSILON } else { value }).collect();
        self.study.equation.is_plain() && (self.problem_of)(&beside).is_ok_and(|problem| problem.is_plain())
    }

    pub(super) fn timeline(&self, equation: &Equation, end: f64) -> Timeline {
        Timeline::new(equation, &self.study.mesh, end)
    }

    pub(super) fn times(&self) -> Vec<f64> {
        let mut times: Vec<f64> = self.data.curves.iter().flat_map(|curve| &curve.points).map(|own| own.time).collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        times
    }
}

impl<'a> Model<'a> {
    /// `timing` is that before the resolution's halvings.
    pub fn new(fitting: Fitting<'a>, resolution: &Resolution, timing: Timing) -> Result<Self> {
        let study = resolution.study(fitting.study);
        let space = study.first_space()?;
        let named = |name: &str| fitting.study.observables.iter().find(|(own, _)| own == name).map(|(_, own)| own);
        let observables: Vec<_> = fitting.data.curves.iter().filter_map(|curve| named(&curve.name)).collect();
        let probes = observables
            .iter()
            .map(|observable| Probe::new(observable, &space, study.equation.species_count()))
            .collect::<Result<_>>()?;
        let timing = timing.halved(resolution.halvings);
        Ok(Self {
            fitting,
            study,
            timing,
            space,
            observables,
            probes,
            times: fitting.times(),
            pattern: LatestPattern::default(),
        })
    }

    pub fn unknown_count(&self, params: &[f64]) -> Result<usize> {
        let equation = Arc::new(self.fitting.equation(params)?);
        let all = Discretisation::of_species(&self.space, equation.shared().cloned(), self.study.method, &None, &[])?;
        Ok(all.iter().map(Discretisation::total_len).sum())
    }

    pub fn stretches(&self, equation: &Equation, like: &[Stretch]) -> Result<Vec<Stretch>> {
        let [last, end] = [self.times[self.times.len() - 1], self.fitting.schedule.end];
        if self.timing == Timing::Exponential {
            self.fitting.timeline(equation, end).check_constant()?;
        }
        Ok(self.timing.stretches(last, end, |end| self.fitting.timeline(equation, end), like))
    }

    pub fn curves(&self, params: &[f64], like: &[Stretch], tails: Option<&mut Tails>) -> Result<Vec<f64>> {
        let equation = self.fitting.equation(params)?;
        Ok(self.simulate(&equation, &self.stretches(&equation, like)?, &[], tails)?.swap_remove(0))
    }

    /// The curves, and then their derivatives by the variable of each of the `brackets`. `tails` get the solution at or just
    /// after each measured time.
    pub fn simulate(
        &self,
        equation: &Equation,
        stretches: &[Stretch],
        brackets: &[Bracket],
        tails: Option<&mut Tails>,
    ) -> Result<Vec<Vec<f64>>> {
        // A search takes a failure for a step too far, and goes on.
        self.study.team().agreed(|| self.sweep(equation, stretches, brackets, tails))
    }

    fn sweep(
        &self,
        equation: &Equation,
        stretches: &[Stretch],
        brackets: &[Bracket],
        mut tails: Option<&mut Tails>,
    ) -> Result<Vec<Vec<f64>>> {
        let changes = brackets.iter().map(|bracket| bracket.initial(self));
        let mut fields = [equation.start(&self.space)].into_iter().chain(changes).collect::<Result<Vec<_>>>()?;
        let mut curves = vec![Vec::new(); fields.len()];
        let mut times = &self.times[..];
        let wanted = if stretches.len() == 1 { SHARE_OF_PRECISION * self.fitting.precision } else { 0.0 };
        let tolerance = wanted.clamp(*TOLERANCES.start(), *TOLERANCES.end());
        for (index, stretch) in stretches.iter().enumerate() {
            let is_last = index + 1 == stretches.len();
            let count = if is_last { times.len() } else { times.partition_point(|&time| time <= stretch.piece.to) };
            let own = times.split_off(..count).unwrap_or_default();
            let mut system = System::new(self, equation, stretch, brackets)?;
            let samples = match self.timing {
                Timing::Exponential => fly(&mut system, stretch, own, &mut fields, tolerance, tails.as_deref_mut())?,
                _ => self.step(&mut system, stretch, own, &mut fields, tails.as_deref_mut())?,
            };
            for sample in samples {
                curves.iter_mut().zip(sample.chunks(self.probes.len())).for_each(|(curves, own)| curves.extend(own));
            }
        }
        Ok(curves)
    }

    /// A sample for each of the `times`. The `fields` move on to the stretch's end.
    fn step(
        &self,
        system: &mut System,
        stretch: &Stretch,
        times: &[f64],
        fields: &mut Vec<Field>,
        mut tails: Option<&mut Tails>,
    ) -> Result<Vec<Vec<f64>>> {
        let mut ahead = times;
        let nodes = system.step_through(stretch, fields, &mut |time, member| {
            let passed = ahead.partition_point(|&own| own <= time);
            if !ahead.split_off(..passed).unwrap_or_default().is_empty() {
                tails.iter_mut().for_each(|tails| tails.add(&member.field));
            }
        })?;
        Ok(times.iter().map(|&time| interpolated(stretch, &nodes, time)).collect())
    }
}

pub(super) fn interpolated(stretch: &Stretch, nodes: &[Vec<f64>], time: f64) -> Vec<f64> {
    let mut sample = vec![0.0; nodes[0].len()];
    stretch.interpolation(time).for_each(|(node, weight)| add_scaled(&mut sample, weight, &nodes[node]));
    sample
}

/// As [`Model::step`], by `Exponential`.
fn fly(
    system: &mut System,
    stretch: &Stretch,
    times: &[f64],
    fields: &mut Vec<Field>,
    tolerance: f64,
    mut tails: Option<&mut Tails>,
) -> Result<Vec<Vec<f64>>> {
    let (at_start, later) = times.split_at(times.partition_point(|&time| time <= stretch.piece.from));
    let mut samples = at_start.iter().map(|&time| system.sample_of_fields(fields, time)).collect::<Result<Vec<_>>>()?;
    let mut wanted = later.to_vec();
    wanted.extend((later.last() != Some(&stretch.piece.to)).then_some(stretch.piece.to));
    let mut flight = Flight::new(stretch.piece.from, std::mem::take(fields), tolerance);
    let has_flux = system.has_flux();
    let functionals = tails.is_none().then(|| system.functionals()).flatten();
    for &time in later {
        if let Some(functionals) = &functionals {
            let members = flight.unknowns_at(system, &wanted, time)?;
            samples.push(sample_of_unknowns(system.operator.space().mesh().team(), functionals, &members));
            continue;
        }
        let members = flight.at(system, &wanted, time, has_flux)?;
        tails.iter_mut().for_each(|tails| tails.add(&members[0].field));
        samples.push(system.sample(&members, time)?);
    }
    let last = flight.at(system, &wanted, wanted[wanted.len() - 1], false)?;
    *fields = last.into_iter().map(|member| member.field).collect();
    Ok(samples)
}
