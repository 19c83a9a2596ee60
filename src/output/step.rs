//! All that is told of a step.

use serde::{Deserialize, Serialize};

use super::picture::Frame;
use crate::support::error::ErrorKind;
use crate::support::key::Key;
use crate::support::record::Row;

/// In the rows of a profile, the name of its line.
pub(crate) const PROFILE_KEY: &str = "line";

/// How a step or a whole run ended. A run has the gravest status of its steps; they are in ascending order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Status {
    /// Done.
    #[default]
    Ok,
    /// Not run, because a step that it needs failed.
    Skipped,
    /// A limit ended a loop before its goal, or a fit did not converge.
    Limit,
    /// A condition of a `Check` does not hold.
    CheckFailed,
    /// The computation or its output failed.
    Failed,
    /// The input proved wrong while the step ran.
    BadInput,
    /// The user stopped the run.
    Interrupted,
}

impl Status {
    const ALL: [(Self, &str, u8); 7] = [
        (Self::Ok, "ok", 0),
        (Self::Skipped, "skipped", 1),
        (Self::Limit, "limit", 3),
        (Self::CheckFailed, "check_failed", 4),
        (Self::Failed, "failed", 1),
        (Self::BadInput, "bad_input", 2),
        (Self::Interrupted, "interrupted", 130),
    ];

    /// The exit status of `estimark run`.
    pub fn exit_code(self) -> u8 {
        Self::ALL[self as usize].2
    }

    pub(crate) fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    /// What it means for a whole run.
    pub(crate) fn summary(self) -> &'static str {
        match self {
            Self::Ok | Self::Skipped => "done",
            Self::Limit => "a limit came before the goal",
            Self::CheckFailed => "a check failed",
            Self::Failed | Self::BadInput => "a step failed",
            Self::Interrupted => "interrupted; run the same command to carry on",
        }
    }

    pub(crate) fn of_error(kind: ErrorKind) -> Self {
        match kind {
            ErrorKind::Input => Self::BadInput,
            ErrorKind::Failed => Self::Failed,
            ErrorKind::Limit => Self::Limit,
            ErrorKind::Interrupted => Self::Interrupted,
        }
    }
}

/// A status is stored by its name, which stays the same when others are added.
mod by_name {
    use super::Status;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub fn serialize<S: Serializer>(status: &Status, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(status.name())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Status, D::Error> {
        let name = String::deserialize(deserializer)?;
        Status::ALL
            .iter()
            .find(|entry| entry.1 == name)
            .map(|entry| entry.0)
            .ok_or_else(|| D::Error::custom("unknown status"))
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct StepReport {
    pub name: String,
    pub kind: String,
    #[serde(with = "by_name")]
    pub status: Status,
    pub cached: bool,
    pub values: Row,
    pub history: Vec<Row>,
    /// A fit's model and data, time by time; or a run's profiles, point by point.
    pub curves: Vec<Row>,
    pub notes: Vec<String>,
    /// What went wrong, with its place in the workflow.
    pub error: Option<String>,
    /// Seconds by phase.
    pub phases: Vec<(String, f64)>,
    /// What the step wrote, relative to the output folder, with the sizes.
    pub files: Vec<(String, u64)>,
    /// Of its mesh.
    pub dimension: Option<usize>,
    pub observables: Vec<String>,
    /// The params that a sweep varies.
    pub swept: Vec<String>,
    pub frames: Vec<Frame>,
}

impl StepReport {
    /// The keys of the orders that are worth showing: a slope across runs of different degrees is no order.
    pub fn orders(&self) -> &'static [&'static str] {
        let mixes_degrees =
            self.history.windows(2).any(|rows| rows[0].number(Key::Degree) != rows[1].number(Key::Degree));
        if self.kind == "Sweep" && mixes_degrees { &[] } else { &["energy_order", "l2_order", "estimate_order"] }
    }
}
