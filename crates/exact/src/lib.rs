//! Samples the posterior of a spectrum under explicit priors of peaks.
//!
//! It needs no training and no grid of frequencies, so it serves any linear kernel and any window,
//! and a line stays a line. Frequencies are in units in which the kernel is smooth on a scale of
//! one, such as βω.
//!
//! 1. A [`Problem`] reduces the data to the few measurements that they amount to.
//! 2. [`Sampler::anneal`] brings Markov chains from each [`PriorKind`] to the posterior, and
//!    estimates how well each prior explains the data.
//! 3. [`Sampler::draw`] takes samples from the priors in that proportion.
//! 4. A [`GridProjection`] puts a sample on a grid.
//!
//! Chains run on rayon's threads. Each has its own random stream, so the result does not depend on
//! the number of threads. docs/engines.md explains the method.

mod chains;
mod convergence;
mod error;
mod lanes;
mod model;
mod problem;
mod projection;
mod run;
mod sampler;
#[cfg(test)]
mod tests;
mod window;

pub use error::ExactError;
pub use model::{PeakMixture, PriorKind};
pub use problem::Problem;
pub use projection::GridProjection;
pub use run::Sample;
pub use sampler::{Draws, Sampler};
pub use window::Window;
