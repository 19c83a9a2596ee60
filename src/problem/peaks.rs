//! Whether a step in time has taken the solution over a narrow peak of a law, such as a latent heat in the capacity. Neither
//! end of the step shows that, and so no estimate of its error does.

use super::Setting;
use super::floors::range;
use super::law::{LawFormulas, over_states};
use crate::formula::{Expr, Interval, Program, Variable};
use crate::space::Field;

/// A peak is so many times higher than both ends.
const HEIGHT: f64 = 1.5;
/// Of a species' size. A smaller change passes nothing that counts.
const LEAST_CHANGE: f64 = 1e-6;

/// A part of a law that depends on one species alone.
#[derive(Debug, Clone)]
pub(super) struct Profile {
    species: usize,
    program: Program,
}

/// The capacity, and each nonlinear function in the loss.
pub(super) fn profiles(law: &LawFormulas) -> Vec<Profile> {
    let of_species = |species: usize| {
        let meanings = [(Variable::Time, Variable::X.into()), (Variable::species(species), Variable::Time.into())];
        let atoms = law.loss.substitute_all(&meanings).atoms().into_iter().map(|atom| atom.formula);
        let is_own = |capacity: &&Expr| capacity.uses_only(Variable::Solution) && capacity.species() == [species];
        let all = atoms.chain(law.capacity.as_ref().filter(is_own).map(over_states));
        all.filter(|own| own.uses_only(Variable::Time))
            .map(move |own| Profile { species, program: Program::new(&[own]) })
    };
    law.loss.species().into_iter().flat_map(of_species).collect()
}

impl Profile {
    fn has_peak_between(&self, from: f64, to: f64) -> bool {
        let end = |state: f64| range(&self.program, Interval::point(state)).greatest();
        let between = range(&self.program, Interval::point(from).hull(Interval::point(to)));
        between.is_bounded() && between.greatest() > HEIGHT * end(from).max(end(to)) + f64::MIN_POSITIVE
    }
}

impl Setting {
    pub fn may_have_peaks(&self) -> bool {
        self.equation.laws().any(|law| !law.profiles.is_empty())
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
