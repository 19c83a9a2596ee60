//! The two hashes that decide whether a stored file may be used: of a step's inputs, and of the program.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use crate::support::checkpoint::encode;
use crate::workflow::outcome::{Digest, Outcomes};
use crate::workflow::{Params, StepId, Workflow};

/// Files of version 1 had one key, which began with the fingerprint of the build. This is the released one.
const SALT: &str = "0.1.0-b841f21f065c0c25";

/// The source, the lock file and the compiler, as the build script saw them. An install without `--locked` may take
/// other dependencies than the lock file names, which shows in the size of the program.
pub(super) static BUILD: LazyLock<Digest> = LazyLock::new(|| {
    let size = std::env::current_exe().and_then(std::fs::metadata).map_or(0, |program| program.len());
    blake3::hash(&encode(&(env!("ESTIMARK_SOURCE_HASH"), size))).into()
});

impl Workflow {
    /// A hash of the step's options, of the params, defines, tables and files that it uses, and of the steps that it needs.
    /// Stored checkpoints are found by it, so it must stay the same for every workflow that a release accepted.
    pub(in crate::workflow) fn key(&self, step: StepId, params: &Params, outcomes: &Outcomes) -> Digest {
        let node = &self.steps[step];
        let uses = &self.steps[step].uses;
        let define = |&index: &usize| (&self.defines[index].0.text, self.defines[index].1.canonical());
        let defines: BTreeMap<_, _> = uses.defines.iter().map(define).collect();
        let params: Vec<_> = uses.params.iter().map(|name| (name, params[name])).collect();
        let keys: Vec<_> =
            uses.steps.iter().map(|(step, _)| outcomes[*step].get().map(|outcome| outcome.key)).collect();
        let result = |step: StepId, key: &str| outcomes[step].get()?.report.values.number(key);
        // A limit in seconds makes a step's results depend on more than its inputs.
        let sizes: Vec<_> = uses.steps.iter().map(|(step, _)| result(*step, "cells")).collect();
        let values: Vec<_> = uses.values.iter().map(|(step, key, _)| result(*step, key)).collect();
        let mut hasher = blake3::Hasher::new();
        hasher.update(&encode(&(SALT, &node.name.text, node.node.canonical(), defines, params, keys, sizes, values)));
        for table in uses.tables.iter().map(|&index| &self.measured.tables[index]) {
            hasher.update(&encode(&(&table.name.text, table.node.canonical())));
        }
        for file in uses.files.iter().filter_map(|path| std::fs::File::open(path).ok()) {
            let _ = hasher.update_reader(std::io::Read::take(file, 1 << 32));
        }
        hasher.finalize().into()
    }
}
