//! Whether a step in time has taken the solution over a narrow peak of a law, such as a latent heat in the capacity. Neither
//! end of the step shows that, and so no estimate of its error does.

use super::floors::range;
use super::law::{LawFormulas, over_states};
use super::{Setting, Species};
use crate::formula::{Expr, Interval, Program, Variable};
use crate::space::Field;

/// A peak is so many times higher than both ends. In the capacity its flank counts too, as a step has only one value of that.
const HEIGHT: f64 = 1.5;
/// Of a species' size. A smaller change passes nothing that counts.
const LEAST_CHANGE: f64 = 1e-6;

/// The most that an error is weighed by, lest a capacity that nearly vanishes somewhere stop the run.
const MOST_WEIGHT: f64 = 1e3;

/// A part of a law that depends on one species alone.
#[derive(Debug, Clone)]
pub(super) struct Profile {
    species: usize,
    program: Program,
    /// If it is the capacity: the least that it gets, or else its typical value.
    least_capacity: Option<f64>,
}

/// The capacity, and each nonlinear function and each bounded product of switches in the loss.
pub(super) fn profiles(law: &LawFormulas, all: &Species) -> Vec<Profile> {
    let of_species = |species: usize| {
        let meanings = [(Variable::Time, Variable::X.into()), (Variable::species(species), Variable::Time.into())];
        let atoms = law.loss.substitute_all(&meanings).atoms().into_iter().map(|atom| atom.formula);
        let own = atoms.filter(|atom| atom.uses_only(Variable::Time)).map(|atom| Program::new(&[atom]));
        let switches = law.loss.switching_parts(species).into_iter().map(|part| Program::new(&[over_states(part)]));
        let bounded = switches.filter(|program| range(program, Interval::WHOLE).is_bounded());
        own.chain(bounded).map(move |program| Profile { species, program, least_capacity: None })
    };
    let of_capacity = |capacity: &Expr| {
        let (true, &[species]) = (capacity.uses_only(Variable::Solution), &capacity.species()[..]) else { return None };
        let program = Program::new(&[over_states(capacity)]);
        let least = [Interval::WHOLE, Interval::point(all.typical[species])].map(|states| range(&program, states).low);
        Some(Profile { species, program, least_capacity: least.into_iter().find(|&own| own > 0.0) })
    };
    law.loss.species().into_iter().flat_map(of_species).chain(law.capacity.as_ref().and_then(of_capacity)).collect()
}

impl Profile {
    fn has_peak_between(&self, from: f64, to: f64) -> bool {
        let end = |state: f64| range(&self.program, Interval::point(state)).greatest();
        let between = range(&self.program, Interval::point(from).hull(Interval::point(to)));
        let base = if self.least_capacity.is_some() { between.low } else { end(from).max(end(to)) };
        between.is_bounded() && between.greatest() > HEIGHT * base + f64::MIN_POSITIVE
    }
}

impl Setting {
    pub fn may_have_peaks(&self) -> bool {
        self.equation.laws().any(|law| !law.profiles.is_empty())
    }

    /// Weighs this species' `error` by its capacity at a `state`. What is stored on a peak moves the solution so much more later.
    pub fn weigh_by_capacity(&self, state: &Field, error: &mut [f64]) {
        for cell in 0..self.mesh().cell_count() {
            let profiles = self.material(cell).law.iter().flat_map(|law| law.profiles.iter());
            for (profile, least) in profiles.filter_map(|own| Some((own, own.least_capacity?))) {
                let capacity = range(&profile.program, Interval::point(state.cell_of(profile.species, cell)[0])).low;
                let weight = if capacity > least { (capacity / least).min(MOST_WEIGHT) } else { 1.0 };
                error[self.space.range(cell)].iter_mut().for_each(|entry| *entry *= weight);
            }
        }
    }

    /// Whether the mean of some cell has passed over one.
    pub fn passes_peak(&self, before: &Field, after: &Field) -> bool {
        let sizes = after.sizes();
        let passes = |cell: usize| {
            self.laws_at(cell).flat_map(|(_, law)| law.profiles.iter()).any(|profile| {
                let [from, to] = [before, after].map(|fields| fields.cell_of(profile.species, cell)[0]);
                (to - from).abs() > LEAST_CHANGE * sizes[profile.species] && profile.has_peak_between(from, to)
            })
        };
        self.mesh().team().any(self.mesh().own_cells().any(passes))
    }
}
