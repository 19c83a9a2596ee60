//! Points, simplices and their quadrature rules; dense and jagged arrays.

pub(crate) mod dense;
pub(crate) mod envelope;
pub(crate) mod jagged;
pub(crate) mod lanes;
pub(crate) mod quadrature;
pub(crate) mod simplex;
pub(crate) mod vector;
