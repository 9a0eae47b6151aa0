//! Takes a spectrum to its curve G(τ), and measures how well that fits the data.

pub(crate) mod axis;
pub(crate) mod forward;
pub(crate) mod kernel;
pub(crate) mod likelihood;
mod nnls;
#[doc(hidden)]
pub mod positive;
mod quadrature;
#[doc(hidden)]
pub mod smooth;
