//! What a run in time stores between two steps.

use serde::{Deserialize, Serialize};

use super::curves::Round;
use super::march::{Saved, Watch};
use super::stepper::Paused;
use crate::study::Study;
use crate::support::checkpoint::State;
use crate::support::error::Result;

/// Version 1 is what a stepper stores, of a run that never started its scheme anew.
const VERSION: u32 = 2;

/// Where a run that was stopped carries on.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// Of the loop that refines for the observables.
    pub(super) round: Option<Round>,
    /// `None` before the first step.
    pub(super) march: Option<Saved>,
    pub(super) watch: Watch,
}

impl Checkpoint {
    pub(super) fn save(round: Option<&Round>, mut march: Option<Saved>, watch: &Watch) -> State {
        let parts = march.as_mut().and_then(|march| march.parts().take());
        State { parts, ..State::new(VERSION, &(round, march, watch)) }
    }

    fn decode(state: &State) -> Result<Self> {
        if state.version != 1 {
            let mut own: Self = state.open(VERSION)?;
            own.march.iter_mut().for_each(|march| march.parts().clone_from(&state.parts));
            return Ok(own);
        }
        Ok(Self {
            march: Some(Saved::Steps(Paused { stored: state.open(1)?, started: 0, damped_until: 0, parts: None })),
            ..Self::default()
        })
    }

    /// Fails unless its meshes are those of the run.
    pub fn open(state: &State, study: &Study) -> Result<Self> {
        let Self { round, march, .. } = Self::decode(state)?;
        round.iter().try_for_each(|round| round.resolution.restore(study).map(drop))?;
        if let Some(Saved::Steps(paused) | Saved::SpaceTime(paused, _)) = march {
            paused.stored.space.restore(&study.mesh)?;
        }
        Self::decode(state)
    }
}
