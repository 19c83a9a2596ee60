//! What the equations leave over for some unknowns.

use std::sync::Arc;

use super::{Member, Past, System};
use crate::algebra::dense::add_scaled;
use crate::problem::{CellState, Law, State};
use crate::space::{Field, Place, Samples};
use crate::support::error::Result;

#[derive(Default)]
struct Scratch {
    samples: Samples,
    slots: Vec<f64>,
    values: Vec<f64>,
}

impl System {
    pub(super) fn state_of(&self, fields: Field, rate: Option<Field>) -> Arc<State> {
        let fields = Field::stacked(self.given.clone().into_iter().chain([fields]));
        Arc::new(State { fields, rate, rules: self.rules.clone() })
    }

    /// The [sizes](Field::sizes) of the unknown species in the latest state.
    pub(super) fn sizes(&self) -> Vec<f64> {
        let of_unknown = |state: &Arc<State>| state.fields.sizes().split_off(state.fields.species - self.members.len());
        self.state.as_ref().map(of_unknown).unwrap_or_default()
    }

    /// Makes these `fields` the latest state, and assembles the linear parts for it.
    pub fn set_state(&mut self, past: Past, fields: Field) -> Result<Arc<State>> {
        let has_capacity = || self.settings().any(|setting| setting.equation.laws().any(Law::has_capacity));
        let history = past.history.filter(|_| !self.is_linear && has_capacity());
        let rate = history.map(|history| Field::combination(&[(past.shift, &fields), (-1.0, history)]));
        let state = self.state_of(fields, rate);
        self.shift = past.shift;
        self.state = Some(state.clone());
        self.tangent.take_if(|_| !self.is_linear);
        for member in &mut self.members {
            member.follow(&state)?;
            member.matrix(past.shift)?;
        }
        Ok(state)
    }

    /// `b + M h − (A + σM) u − N(u)`; for a fixed unknown, its prescribed value. These `unknowns` become the latest state.
    pub fn defect(&mut self, past: Past, unknowns: &[f64]) -> Result<Vec<f64>> {
        let state = self.set_state(past, self.polynomials(unknowns)?)?;
        let mut density = self.stored(past)?;
        self.sink.iter().for_each(|sink| density.add_scaled(-1.0, sink));
        let mut defect = vec![0.0; unknowns.len()];
        self.for_each_part(&mut defect, |index, member, range, defect| {
            let mut density = density.of(index).to_vec();
            subtract_losses(member, &state, &mut density).map_err(|error| member.about(error))?;
            defect.copy_from_slice(&member.load);
            member.add_density(&density, defect);
            member.assembled().add_product(-1.0, &unknowns[range], defect);
            Ok(())
        })?;
        Ok(defect)
    }

    /// The same without any data, for a linear system.
    pub fn defect_without_data(&mut self, past: Past, unknowns: &[f64]) -> Result<Vec<f64>> {
        self.shift = past.shift;
        self.linearise()?;
        let mut defect = vec![0.0; unknowns.len()];
        self.add_density(&self.stored(past)?, &mut defect);
        self.subtract_tangent(unknowns, &self.polynomials(unknowns)?, &mut defect).map(|()| defect)
    }

    /// `c h`
    fn stored(&self, past: Past) -> Result<Field> {
        let none = || Ok(Field::zeros(self.space(), self.members.len()));
        past.history.map_or_else(none, |history| Ok(self.times_capacity(history)?.into_owned()))
    }
}

/// From a `density`, as the polynomials that have their loads.
fn subtract_losses(member: &Member, state: &State, density: &mut [f64]) -> Result<()> {
    let setting = &member.discretisation.setting;
    let space = &setting.space;
    space.fill(density, |Scratch { samples, slots, values }, cell, density| {
        for (place, law) in setting.laws_at(cell) {
            if matches!(place, Place::Cell(_)) && law.is_uniform() {
                let slopes = law.slopes.constants().iter().flatten();
                law.reads
                    .iter()
                    .zip(slopes.clone())
                    .for_each(|(&read, slope)| add_scaled(density, -slope, state.fields.cell_of(read, cell)));
                density[0] -= slopes.last().unwrap_or(&0.0);
                continue;
            }
            state.rules.take(space, place, &space.basis(cell), samples);
            let own = CellState { state, cell, species: &setting.equation.species, reads: &law.reads };
            own.evaluate(law, samples, slots, values)?;
            samples.add_moments(-space.measures()[cell].recip(), |point| values[point], density);
        }
        Ok(())
    })
}
