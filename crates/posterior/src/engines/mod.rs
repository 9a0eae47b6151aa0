//! Draws a curve's samples with the network or the exact sampler.

mod draw;
mod exact;
mod matching;
mod network;
mod plan;
mod samples;
mod sources;

pub(crate) use draw::{DrawRequest, model_and_kernel};
pub use plan::Reason;
pub use sources::SampleSources;
