//! The results of a run.

use serde_json::json;

use super::{Params, Status, StepReport};
use crate::output::row_json;
use crate::support::record::Value;

/// Of `results.json`.
const VERSION: u32 = 1;

/// What a run found. The same is in `results.json`.
#[derive(Debug, Clone)]
pub struct Results {
    pub(super) params: Params,
    pub(crate) steps: Vec<StepReport>,
}

impl Results {
    /// The gravest status of any step.
    pub fn status(&self) -> Status {
        self.steps.iter().map(|step| step.status).filter(|&status| status != Status::Skipped).max().unwrap_or_default()
    }

    fn step(&self, name: &str) -> Option<&StepReport> {
        self.steps.iter().find(|step| step.name == name)
    }

    /// What a workflow reads as `step.key`. A flag is 1 or 0.
    pub fn value(&self, step: &str, key: &str) -> Option<f64> {
        self.step(step)?.values.number(key)
    }

    /// A result that is a text, such as `method` or `not_guaranteed_because`.
    pub fn text(&self, step: &str, key: &str) -> Option<&str> {
        if let Value::Text(text) = self.step(step)?.values.get(key)? { Some(text) } else { None }
    }

    /// The value in each row of a step's history that has it.
    pub fn history(&self, step: &str, key: &str) -> Vec<f64> {
        self.step(step).into_iter().flat_map(|step| &step.history).filter_map(|row| row.number(key)).collect()
    }

    /// What went wrong in each step that failed.
    pub fn errors(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().filter_map(|step| step.error.as_deref())
    }

    pub(super) fn json(&self, status: &str) -> serde_json::Value {
        let step = |step: &StepReport| {
            let mut entry = json!({
                "kind": step.kind,
                "status": step.status.name(),
                "cached": step.cached,
                "values": row_json(&step.values),
                "history": step.history.iter().map(row_json).collect::<Vec<_>>(),
                "notes": step.notes,
                "phases": step.phases.iter().map(|(name, seconds)| (name.clone(), json!(seconds))).collect::<serde_json::Map<_, _>>(),
            });
            step.error.iter().for_each(|error| entry["error"] = json!(error));
            (step.name.clone(), entry)
        };
        json!({
            "version": VERSION,
            "estimark": env!("CARGO_PKG_VERSION"),
            "status": status,
            "params": self.params,
            "steps": self.steps.iter().map(step).collect::<serde_json::Map<_, _>>(),
        })
    }
}
