//! The physics of analytic continuation, with no I/O and no neural network.
//!
//! Everything here is in reduced units: times are τ/β, in [0, 1], and frequencies are βω.
//!
//! A spectrum is a slice of values on an [`OmegaGrid`], and a [`Prior`] says which spectra are
//! expected. A [`Kernel`] takes a spectrum to its curve G(τ). A measured [`Curve`] lies on an
//! [`Axis`] and comes with its [`Noise`], and its [`Likelihood`] gives the χ² of any spectrum.

mod data;
pub mod numeric;
mod prior;
pub mod random;
mod rules;
mod spectrum;
mod transform;
mod warning;

pub use data::curve::{Curve, CurveError};
pub use data::measurement::{Measurement, MeasurementRanges, NoiseKind};
pub use data::noise::Noise;
pub use data::scatter::estimate_sigma;
#[doc(hidden)]
pub use data::time_noise::{NoiseForm, TimeNoise, fitting_correlation_length};
#[doc(hidden)]
pub use data::transformed_noise::estimate_transformed_noise;
#[doc(hidden)]
pub use data::{bins, covariance, noise_profile::estimate_noise_profile, scatter::roughness};
pub use prior::{MixturePrior, Prior, PriorSampler};
#[doc(hidden)]
pub use rules::first_broken;
pub use spectrum::grid::{OmegaGrid, linspace};
pub use spectrum::observables;
pub use spectrum::units::{FrequencyUnit, SpectrumConvention};
#[doc(hidden)]
pub use spectrum::{grid::chebyshev_times, peaks, resampling::Resampling};
pub use transform::axis::{Axis, AxisPoints};
pub use transform::forward::{ForwardTransform, KernelSpan};
pub use transform::kernel::Kernel;
pub use transform::likelihood::Likelihood;
#[doc(hidden)]
pub use transform::{positive, smooth};
pub use warning::{Verdict, Warning};
