//! Defines priors over spectra, and draws from them.

mod bumps;
mod family;
mod mixture;
mod physical;
mod sampler;
mod shapes;

pub use family::Prior;
pub use mixture::MixturePrior;
pub use sampler::PriorSampler;
