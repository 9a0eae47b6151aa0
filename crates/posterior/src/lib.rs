//! Takes a curve to a summary of its posterior: sample, fit to the data, summarise, diagnose.
//!
//! [`analyse`] does all of that, and [`Ensemble::draw`] stops at the fitted samples.
//!
//! Work is spread over rayon's threads in pieces of a fixed size, so results do not depend on the
//! number of threads.

mod analysis;
mod data;
mod diagnostics;
mod dual;
mod engines;
mod ensemble;
mod error;
mod estimate;
mod features;
mod fit;
mod forecast;
mod observables;
mod options;
mod pca;
mod presentation;
mod sample_figures;
mod statistics;
mod weight_function;

pub use acctl_model::Engine;
pub use analysis::{Analysis, analyse, analyse_unless};
pub use engines::{Reason, SampleSources};
pub use ensemble::Ensemble;
pub use error::PosteriorError;
pub use features::{Line, Peak, RealPart, RealTime, ResolvedWidth, Smearing};
pub use forecast::{Forecast, ForecastRequest, band_width};
pub use options::{AnalysisOptions, KnownMoment, MAX_SAMPLES};
pub use pca::{Pca, UPV_LAMBDA};
pub use presentation::Presentation;
pub use statistics::{Bands, Observable, quote};
pub use weight_function::WeightFunction;

/// Every result records this number, and one with another is computed again.
///
/// Raise it with any change that gives other figures or warnings, beyond rounding, for the same
/// file, model and settings. That includes a change to how files are read.
pub const ALGORITHM: u32 = 3;
