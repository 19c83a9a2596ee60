//! Formulas: parsed to an [`Expr`], differentiated exactly, and compiled to a [`Program`] that evaluates many points
//! at a time. An [`Expansion`] proves what a program does on a simplex: its range, and how close polynomials come.

mod approximation;
mod cancel;
mod chart;
mod derive;
mod expand;
mod expr;
mod forks;
mod growth;
mod interval;
mod model;
mod monomials;
mod motion;
mod operations;
mod outline;
mod parse;
mod program;
mod ranges;
mod round_off;
mod series;
mod site;
mod state;
mod switches;
mod table;
#[cfg(test)]
pub(crate) mod tests;
mod trace;
mod variable;

pub(crate) use approximation::Approximation;
pub(crate) use chart::{Chart, Map, cofactor};
pub(crate) use expand::{Expansion, Region};
pub(crate) use expr::Expr;
pub(crate) use forks::Fork;
pub(crate) use growth::Growth;
pub(crate) use interval::Interval;
pub(crate) use model::{Corners, Model, Polynomial};
pub(crate) use monomials::Monomials;
pub(crate) use motion::{Change, Motion};
pub(crate) use parse::{FormulaError, is_reserved, parse, parse_with_tables};
pub(crate) use program::{Inputs, Program};
pub(crate) use ranges::Extent;
pub(crate) use site::{ArrayId, Local, Site};
pub(crate) use state::Split;
pub(crate) use switches::{Cut, Fact};
pub(crate) use table::Table;
pub(crate) use variable::Variable;
