//! Formulas: parsed to an [`Expr`], differentiated exactly, and compiled to a [`Program`] that evaluates many points
//! at a time or encloses its values over a cell.

mod derive;
mod enclose;
mod expr;
mod parse;
mod program;
#[cfg(test)]
mod tests;

pub(crate) use enclose::{Enclosure, Region, VISIBLE, unseen_share};
pub(crate) use expr::{Expr, Variable};
pub(crate) use parse::{FormulaError, is_reserved, parse};
pub(crate) use program::{Inputs, Program};
