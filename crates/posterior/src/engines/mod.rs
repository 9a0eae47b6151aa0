//! Draws a curve's samples with the network, the exact sampler or both.

mod draw;
mod exact;
mod network;
mod pool;
mod samples;
mod sources;

pub(crate) use draw::{DrawRequest, kernel_of};
pub use sources::SampleSources;
