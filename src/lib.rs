//! Adaptive finite elements with guaranteed error bounds.
//!
//! Most work is a [`Workflow`]: a RON file that is loaded, checked and run.
//!
//! ```no_run
//! let workflow = estimark::Workflow::load("workflows/lshape.ron", &[("k", 2.0)])?;
//! let results = workflow.run(&estimark::RunOptions::new("out/lshape"))?;
//! println!("the error is at most {:?}", results.value("adaptive", "estimate"));
//! # Ok::<(), estimark::Error>(())
//! ```
//!
//! An adaptive loop can also be written by hand, from [`solve()`], [`estimate()`], [`mark`] and [`refine`]:
//!
//! ```
#![doc = include_str!("../examples/adaptive_loop.rs")]
//! ```

#![cfg_attr(not(feature = "mpi"), forbid(unsafe_code))]
#![deny(unsafe_code)]
#![warn(missing_docs)]

mod adapt;
mod algebra;
mod cli;
mod estimate;
mod evolve;
mod fit;
mod formula;
#[cfg(fuzzing)]
pub mod fuzzing;
mod linear;
mod mesh;
mod method;
mod observe;
mod output;
mod problem;
mod proof;
mod ranks;
mod space;
mod study;
mod support;
mod workflow;

pub use adapt::{Marking, Marks, mark, refine};
#[doc(hidden)]
pub use cli::command_line;
pub use estimate::{Estimate, Estimator, Verdict, estimate};
pub use mesh::Mesh;
pub use method::{Method, Solution, solve};
pub use problem::Problem;
pub use space::Field;
pub use support::error::{Error, ErrorKind, Result};
pub use workflow::{Results, RunOptions, Status, Workflow};
