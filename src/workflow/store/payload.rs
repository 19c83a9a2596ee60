//! What stored files hold, in postcard's encoding, and how that of each older version is brought up to date.
//!
//! The encoding names no fields. A change to any type in here, or within these, needs a new version of the envelope
//! and a copy of the old type to read from.

use serde::{Deserialize, Serialize};

use super::envelope::Envelope;
use super::parts::Edition;
use crate::mesh::StoredMesh;
use crate::support::checkpoint::{State, decode};
use crate::support::error::Result;
use crate::support::key::Key;
use crate::workflow::StepReport;

#[derive(Serialize, Deserialize)]
pub(super) struct Finished {
    pub report: StepReport,
    pub mesh: Option<StoredMesh>,
}

/// A checkpoint. In every version it begins with the name of its step.
#[derive(Serialize, Deserialize)]
pub(in crate::workflow) struct Saved<S = State> {
    pub report: StepReport,
    /// The time or cycle of each file of a series, and its name.
    pub series: Vec<(f64, String)>,
    pub seconds: f64,
    pub state: S,
    /// Whether the run that saved it passed over values that are prescribed on inner faces.
    #[serde(skip)]
    pub ignored_inner_faces: bool,
}

/// The release that wrote version 1 rested its bounds on samples.
fn withdraw_guarantees(report: &mut StepReport) {
    let rows = report.history.iter_mut().chain([&mut report.values]);
    let guaranteed: Vec<_> = rows.filter(|row| row.number(Key::Guaranteed) == Some(1.0)).collect();
    if guaranteed.is_empty() {
        return;
    }
    guaranteed.into_iter().for_each(|row| row.set(Key::Guaranteed, false));
    let reason = "an older Estimark computed them, which did not prove its quadrature";
    if report.values.get(Key::Guaranteed).is_some() {
        report
            .values
            .set(Key::NotGuaranteedBecause, "an older Estimark computed it, which did not prove its quadrature");
    }
    report.notes.push(format!("the first {} rows are not guaranteed: {reason}", report.history.len()));
}

impl Finished {
    pub fn of(envelope: &Envelope) -> Result<Self> {
        let mut finished: Self = decode(envelope.payload)?;
        if envelope.version == 1 {
            withdraw_guarantees(&mut finished.report);
        }
        Ok(finished)
    }
}

impl Saved {
    /// With the edition of its parts, if it has any.
    pub(super) fn of(envelope: &Envelope) -> Result<(Self, Option<Edition>)> {
        let (mut saved, edition) = match envelope.version {
            1 => (Self::of_first_version(envelope)?, None),
            2 | 3 => (decode(envelope.payload)?, None),
            _ => decode(envelope.payload)?,
        };
        saved.state.is_foreign = envelope.is_foreign;
        Ok((saved, edition))
    }

    /// The loops' states had no versions of their own.
    fn of_first_version(envelope: &Envelope) -> Result<Self> {
        let Saved::<Vec<u8>> { mut report, series, seconds, state, .. } = decode(envelope.payload)?;
        withdraw_guarantees(&mut report);
        let state = State { version: 1, bytes: state, is_foreign: true, parts: None };
        Ok(Self { report, series, seconds, state, ignored_inner_faces: true })
    }
}
