//! The physics of analytic continuation, with no I/O and no neural network.
//!
//! Everything here is in reduced units: times are τ/β, in [0, 1], and frequencies are βω.

#[doc(hidden)]
pub mod bins;
#[doc(hidden)]
pub mod covariance;
mod curve;
mod deprecated;
mod forward;
mod gram;
mod grid;
mod kernel;
mod likelihood;
mod measurement;
mod noise;
pub mod numeric;
pub mod observables;
#[doc(hidden)]
pub mod peaks;
#[doc(hidden)]
pub mod positive;
mod prior;
pub mod random;
mod rules;
mod scatter;
mod units;
mod warning;

pub use curve::{Curve, CurveError};
pub use deprecated::*;
pub use forward::{ForwardTransform, KernelSpan};
pub use grid::{OmegaGrid, linspace};
#[doc(hidden)]
pub use grid::{Resampling, chebyshev_times};
pub use kernel::Kernel;
pub use likelihood::Likelihood;
pub use measurement::{Measurement, MeasurementRanges, NoiseKind};
pub use noise::Noise;
pub use prior::{MixturePrior, Prior, PriorSampler};
#[doc(hidden)]
pub use rules::first_broken;
pub use scatter::estimate_sigma;
#[doc(hidden)]
pub use scatter::roughness;
pub use units::{FrequencyUnit, SpectrumConvention};
pub use warning::{Verdict, Warning};
