//! The default method: a transformer encoder that describes the posterior, and a small diffusion
//! transformer (DiT) that samples it. One network serves both kernels and every axis.
//!
//! `data/` reduces a curve to modes and fits three pilots to them. In `network/`, the encoder takes
//! those to the heads: the mean, the estimate and the bands. The mean lays out cells, in which the
//! denoiser draws samples.

mod data;
mod design;
mod method;
mod network;
mod nodes;

pub use design::DitDesign;
pub(crate) use method::DitMethod;
pub(crate) use nodes::{NODES, grid_of};
