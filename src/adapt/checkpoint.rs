//! What the loop stores between two cycles.

use serde::{Deserialize, Serialize};
use std::sync::Arc;

use super::layers::Layers;
use super::solving::Solving;
use crate::space::{Field, Space, StoredSpace};
use crate::study::Study;
use crate::support::checkpoint::State;
use crate::support::error::{Error, Result};

/// Version 1 is [`Stored`] alone, and in version 2 the layers follow it.
const VERSION: u32 = 2;

#[derive(Serialize, Deserialize)]
struct Stored {
    cycle: usize,
    base: StoredSpace,
    previous: Option<(StoredSpace, Vec<f64>)>,
    solving: Solving,
}

/// Where a loop begins or carries on.
pub(crate) struct Checkpoint {
    pub(super) cycle: usize,
    /// The space without its layers.
    pub(super) base: Arc<Space>,
    pub(super) layers: Option<Layers>,
    pub(super) previous: Option<Field>,
    pub(super) solving: Solving,
}

impl Checkpoint {
    pub(super) fn first(study: &Study, solving: Solving) -> Result<Self> {
        Ok(Self {
            cycle: 0,
            base: Space::uniform(&study.mesh, study.method.degree)?,
            layers: None,
            previous: None,
            solving,
        })
    }

    pub(super) fn save(
        cycle: usize,
        base: &Space,
        layers: Option<&Layers>,
        previous: Option<&Field>,
        solving: Solving,
    ) -> State {
        let previous = previous.map(|field| (StoredSpace::new(&field.space), field.coefficients.clone()));
        State::new(VERSION, &(Stored { cycle, base: StoredSpace::new(base), previous, solving }, layers))
    }

    pub fn open(state: &State, study: &Study) -> Result<Self> {
        let (stored, layers) = if state.version == 1 { (state.open(1)?, None) } else { state.open(VERSION)? };
        let Stored { cycle, base, previous, solving } = stored;
        let field = |(space, coefficients): (StoredSpace, _)| {
            Ok::<_, Error>(Field { space: space.restore(&study.mesh)?, coefficients })
        };
        Ok(Self {
            cycle,
            base: base.restore(&study.mesh)?,
            layers,
            previous: previous.map(field).transpose()?,
            solving,
        })
    }
}
