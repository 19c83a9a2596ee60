//! Tests of runs under `mpirun`. The ranks talk through shared memory and loopback, or through network namespaces that a
//! test has made.

mod agreement;
mod bounds;
mod failures;
mod hosts;
mod job;
#[allow(dead_code, reason = "the main suite uses the rest")]
#[path = "../suite/random.rs"]
mod random;
mod resume;
#[allow(dead_code, reason = "the main suite uses the rest")]
#[path = "../suite/support.rs"]
mod support;
