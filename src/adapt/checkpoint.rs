//! What the loop stores between two cycles.

use serde::{Deserialize, Serialize};
use std::sync::Arc;

use super::layers::Layers;
use super::solving::Solving;
use crate::space::{Field, Space, StoredSpace};
use crate::study::{Study, parts_of};
use crate::support::checkpoint::State;
use crate::support::error::{Error, Result};

/// Version 1 is [`Stored`] alone, and in version 2 the layers follow it. On several ranks, the parts have the spaces
/// and the field.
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
        Ok(Self { cycle: 0, base: study.first_space()?, layers: None, previous: None, solving })
    }

    pub(super) fn save(
        cycle: usize,
        base: &Space,
        layers: Option<&Layers>,
        previous: Option<&Field>,
        solving: Solving,
    ) -> State {
        if base.mesh().is_shared() {
            let stand_in = || StoredSpace::without_cells(base.mesh());
            let stored =
                Stored { cycle, base: stand_in(), previous: previous.map(|_| (stand_in(), Vec::new())), solving };
            let fields = Vec::from_iter(previous);
            let contents = [(base, &[][..])].into_iter().chain(previous.map(|field| (&*field.space, &fields[..])));
            return State {
                parts: Some(parts_of(&Vec::from_iter(contents))),
                ..State::new(VERSION, &(stored, layers))
            };
        }
        let previous = previous.map(|field| (StoredSpace::new(&field.space), field.coefficients.clone()));
        State::new(VERSION, &(Stored { cycle, base: StoredSpace::new(base), previous, solving }, layers))
    }

    pub fn open(state: &State, study: &Study) -> Result<Self> {
        let (stored, layers) = if state.version == 1 { (state.open(1)?, None) } else { state.open(VERSION)? };
        let Stored { cycle, base, previous, solving } = stored;
        let whole = base.restore(&study.mesh)?;
        let base = state.parts.as_ref().map_or(Ok(whole), |parts| Ok::<_, Error>(study.open_sheets(parts, 0, 0)?.0))?;
        let field = |(space, coefficients): (StoredSpace, _)| match &state.parts {
            Some(parts) => Ok::<_, Error>(study.open_sheets(parts, 1, 1)?.1.swap_remove(0)),
            None => study.stored_field(space.restore(&study.mesh)?, coefficients),
        };
        Ok(Self { cycle, base: study.adopt(&base)?, layers, previous: previous.map(field).transpose()?, solving })
    }
}
