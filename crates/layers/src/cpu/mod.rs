//! Runs the layers on one core of the CPU, in f32 on row-major slices.
//!
//! Each core gets samples or examples of its own, which is quicker than splitting one product. The
//! half types are imitated, by rounding the factors of each product.

mod activation;
mod attention;
mod elementwise;
mod formula;
mod functions;
pub(crate) mod integer_linear;
mod linear;
mod norm;
pub(crate) mod operations;
mod sparse;
pub(crate) mod sums;
pub(crate) mod update;
