//! The discrete equations of all species, `(A + σM) u + N(u) = b + M h`. A steady problem has neither `σ` nor `h`, and a
//! linear scalar one no laws `N`. The unknowns are listed species after species.

mod blocks;
mod continuation;
mod correction;
mod drift;
mod failure;
mod losses;
mod member;
mod newton;
mod tangent;
mod whole;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::{Discretisation, Solution};
use crate::algebra::dense::add_scaled;
use crate::linear::{Solver, SolverKind, Tolerance};
use crate::problem::{Rules, Setting, State};
use crate::ranks::Team;
use crate::space::{Field, Space};
use crate::support::error::Result;
use crate::support::parallel;
use blocks::Preconditioner;
use correction::{Aim, Coupling};
use member::Member;
use tangent::Tangent;

/// How the linear systems are solved.
#[derive(Clone, Copy)]
pub(crate) struct Solving {
    pub kind: Option<SolverKind>,
    /// How often a matrix is likely to be solved with.
    pub expected_solves: usize,
}

/// What a stage in time has of the past.
#[derive(Clone, Copy)]
pub(crate) struct Past<'a> {
    /// `σ` and `h`
    pub shift: f64,
    pub history: Option<&'a Field>,
}

impl Past<'_> {
    pub const NONE: Past<'static> = Past { shift: 0.0, history: None };
}

/// What a solve has taken.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Effort {
    pub iterations: usize,
    pub newton_iterations: usize,
}

impl std::ops::AddAssign for Effort {
    fn add_assign(&mut self, other: Self) {
        self.iterations += other.iterations;
        self.newton_iterations += other.newton_iterations;
    }
}

pub(crate) struct System {
    pub members: Vec<Member>,
    pub solving: Solving,
    /// Whether the next solve starts from no more than a guess.
    pub is_cold: bool,
    /// Whether a failure of Newton's method is followed by continuation.
    pub may_continue: bool,
    /// In a dual problem: the solution that it is linearised at, and what is taken from its sources.
    given: Option<Field>,
    sink: Option<Field>,
    is_linear: bool,
    /// The latest `σ`.
    shift: f64,
    rules: Arc<Rules>,
    /// Of the latest defect, and the laws' derivative there.
    state: Option<Arc<State>>,
    tangent: Option<Tangent>,
    preconditioner: Option<Preconditioner>,
    coupling: Coupling,
}

impl System {
    /// With a discretisation for each species.
    pub fn new(all: Vec<Discretisation>, solving: Solving) -> Result<Self> {
        let mut system = Self {
            is_linear: all.iter().all(|own| own.setting.equation.is_linear()),
            members: all.into_iter().map(Member::new).collect::<Result<_>>()?,
            solving,
            is_cold: false,
            may_continue: true,
            given: None,
            sink: None,
            shift: 0.0,
            rules: Arc::default(),
            state: None,
            tangent: None,
            preconditioner: None,
            coupling: Coupling::default(),
        };
        system.find_rules().map(|()| system)
    }

    /// As the dual problem at the `given` fields, with a `sink`.
    pub fn with_given(self, given: Field, sink: Field) -> Self {
        Self { given: Some(given), sink: Some(sink), ..self }
    }

    fn find_rules(&mut self) -> Result<()> {
        if !self.is_plain() {
            self.rules = Arc::new(Rules::new(&Vec::from_iter(self.settings()))?);
        }
        Ok(())
    }

    pub fn settings(&self) -> impl Iterator<Item = &Setting> {
        self.members.iter().map(|member| &member.discretisation.setting)
    }

    /// Of the first species.
    pub fn setting(&self) -> &Setting {
        &self.members[0].discretisation.setting
    }

    pub fn space(&self) -> &Arc<Space> {
        &self.setting().space
    }

    fn team(&self) -> &Team {
        self.space().mesh().team()
    }

    /// Whether it is linear and scalar, so that its one matrix is all of it.
    pub fn is_plain(&self) -> bool {
        self.setting().equation.is_plain()
    }

    pub fn is_linear(&self) -> bool {
        self.is_linear
    }

    pub fn shift(&self) -> f64 {
        self.shift
    }

    /// This rank's unknowns, the fixed ones too.
    pub fn len(&self) -> usize {
        self.members.iter().map(|member| member.load.len()).sum()
    }

    pub fn total_len(&self) -> usize {
        self.members.iter().map(|member| member.discretisation.total_len()).sum()
    }

    /// Each member, with its number and the range of its unknowns.
    fn parts(&self) -> impl Iterator<Item = (usize, &Member, Range<usize>)> {
        self.members.iter().enumerate().scan(0, |end, (index, member)| {
            let start = std::mem::replace(end, *end + member.load.len());
            Some((index, member, start..*end))
        })
    }

    /// Does some `work` for the species side by side, each on its own `rows`. It must not call on other ranks.
    fn for_each_part(
        &self,
        mut rows: &mut [f64],
        work: impl Fn(usize, &Member, Range<usize>, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<()> {
        let parts = self.parts().map(|part| (rows.split_off_mut(..part.2.len()).unwrap_or_default(), part));
        let done = parallel::map(parts, |(rows, (index, member, range))| work(index, member, range, rows));
        done.into_iter().collect()
    }

    pub fn polynomials(&self, unknowns: &[f64]) -> Result<Field> {
        let of_part =
            |(_, member, range): (usize, &Member, Range<usize>)| member.discretisation.polynomials(&unknowns[range]);
        let fields = match self.team().is_alone() {
            true => parallel::map(self.parts(), of_part),
            false => self.parts().map(of_part).collect(),
        };
        fields.into_iter().collect::<Result<Vec<_>>>().map(Field::stacked)
    }

    pub fn unknowns_near(&self, fields: &Field) -> Result<Vec<f64>> {
        let near = self.parts().map(|(index, member, _)| member.discretisation.unknowns_near(&fields.only(index)));
        Ok(near.collect::<Result<Vec<_>>>()?.concat())
    }

    /// With the capacities of the linear parts.
    pub fn times_capacity<'a>(&self, fields: &'a Field) -> Result<Cow<'a, Field>> {
        if !self.settings().any(Setting::has_capacity) {
            return Ok(Cow::Borrowed(fields));
        }
        let of = |index: usize| {
            Ok(self.members[index].discretisation.setting.times_capacity(&fields.only(index))?.into_owned())
        };
        Field::of_each(fields.species, of).map(Cow::Owned)
    }

    /// Adds `∫ density · v` to the rows of the free unknowns.
    pub fn add_density(&self, density: &Field, load: &mut [f64]) {
        self.parts().for_each(|(index, member, range)| member.add_density(density.of(index), &mut load[range]));
    }

    /// The weights whose products with the unknowns add up to `∫ density · u`, over the ranks too.
    pub fn functional(&self, density: &Field) -> Vec<f64> {
        let mut weights = vec![0.0; self.len()];
        for (index, Member { discretisation, .. }, range) in self.parts() {
            discretisation.add_cell_load(|cell| (1.0, density.cell_of(index, cell)), &mut weights[range.clone()]);
            discretisation.keep_own(&mut weights[range]);
        }
        weights
    }

    pub fn move_to(&mut self, time: f64) -> Result<()> {
        let mut has_changed = false;
        for member in &mut self.members {
            has_changed |= member.move_to(time)?;
        }
        if self.settings().any(|setting| setting.equation.laws_use_time()) {
            self.find_rules()?;
            has_changed = true;
        }
        if has_changed {
            self.tangent = None;
        }
        Ok(())
    }

    /// Makes ready for solves with this `shift`. A plain system is factorised.
    pub fn prepare(&mut self, shift: f64) -> Result<()> {
        self.shift = shift;
        let is_plain = self.is_plain();
        let member = &mut self.members[0];
        if is_plain && (member.solver.is_none() || !member.has_matrix(shift)) {
            let matrix = member.matrix(shift)?.clone();
            member.solver = Some(member.solver_of(matrix, self.solving)?);
        }
        Ok(())
    }

    pub fn solver_kind(&self) -> SolverKind {
        let of_plain = self.members[0].solver.as_ref().map(Solver::kind);
        of_plain.or(self.preconditioner.as_ref().map(Preconditioner::kind)).unwrap_or(SolverKind::Direct)
    }

    /// Improves the `unknowns` of a stage, or of a steady problem.
    pub fn solve(&mut self, past: Past, unknowns: &mut [f64], tolerance: Tolerance) -> Result<Effort> {
        self.prepare(past.shift)?;
        if self.is_plain() {
            let mut load = self.members[0].load.clone();
            if let Some(history) = past.history {
                self.add_density(&*self.times_capacity(history)?, &mut load);
            }
            return self.solve_tangent(&load, unknowns, tolerance);
        }
        self.fix(&Vec::from_iter(self.members.iter().map(|member| &member.load[..])).concat(), unknowns);
        if !self.is_linear {
            return self.solve_nonlinear(past, unknowns, tolerance);
        }
        let defect = self.defect(past, unknowns)?;
        self.check_determined(past)?;
        self.correct(&defect, &self.sizes(), unknowns, tolerance)
    }

    /// Gives the fixed `unknowns` their values in a `load`.
    fn fix(&self, load: &[f64], unknowns: &mut [f64]) {
        for (_, member, range) in self.parts() {
            let fixed = range.start + member.free()..range.end;
            unknowns[fixed.clone()].copy_from_slice(&load[fixed]);
            member.discretisation.halo().inspect(|halo| halo.update(&mut unknowns[range]));
        }
    }

    fn correct(&mut self, defect: &[f64], sizes: &[f64], unknowns: &mut [f64], tolerance: Tolerance) -> Result<Effort> {
        let correction = self.correction(defect, sizes, Aim::Solution(tolerance))?;
        add_scaled(unknowns, 1.0, &correction.change);
        Ok(Effort { iterations: correction.iterations, newton_iterations: 0 })
    }

    /// Improves the `unknowns` for a `load`, with the derivative of the system at its latest state and shift.
    pub fn solve_tangent(&mut self, load: &[f64], unknowns: &mut [f64], tolerance: Tolerance) -> Result<Effort> {
        let member = &self.members[0];
        if let Some(solver) = &member.solver {
            return Ok(Effort { iterations: member.solve(solver, load, unknowns, tolerance)?, newton_iterations: 0 });
        }
        self.linearise()?;
        self.fix(load, unknowns);
        let fields = self.polynomials(unknowns)?;
        let mut defect = load.to_vec();
        if self.team().any(unknowns.iter().any(|&entry| entry != 0.0)) {
            self.subtract_tangent(unknowns, &fields, &mut defect)?;
        }
        self.correct(&defect, &fields.sizes(), unknowns, tolerance)
    }

    /// With these `unknowns`, and in time with this `∂u/∂t`.
    pub fn solution(&self, unknowns: Vec<f64>, rate: Option<&Field>) -> Result<Solution> {
        let stored = rate.map(|rate| self.times_capacity(rate)).transpose()?;
        let sink = stored.as_deref().or(self.sink.as_ref());
        let finish = |index: usize, own: Solution| Solution {
            sink: sink.map(|sink| sink.only(index).into_owned()),
            solver: self.solver_kind(),
            ..own
        };
        if self.is_plain() {
            return Ok(finish(0, Solution::new(self.members[0].discretisation.clone(), unknowns, None)?));
        }
        let state = self.state_of(self.polynomials(&unknowns)?, rate.cloned());
        let given = state.fields.species - self.members.len();
        let of_member = |(index, member, range): (usize, &Member, Range<usize>)| {
            let discretisation = member.discretisation.with_state(&state).map_err(|error| member.about(error))?;
            let polynomials = state.fields.of(given + index);
            Ok(finish(index, Solution::new(discretisation, unknowns[range].to_vec(), Some(polynomials))?))
        };
        self.parts().map(of_member).collect::<Result<_>>().map(Solution::joined)
    }
}
