//! Takes a curve to a summary of its posterior: sample, fit to the data, summarise, diagnose.
//!
//! [`analyse`] does all of that, and [`Ensemble::draw`] stops at the network's fitted samples.
//!
//! Work is spread over rayon's threads in pieces of a fixed size, so results do not depend on the
//! number of threads.

mod analysis;
mod data;
mod deprecated;
mod diagnostics;
mod dual;
mod engines;
mod ensemble;
mod error;
mod features;
mod fit;
mod observables;
mod options;
mod pca;
mod presentation;
mod statistics;
mod weight_function;

pub use analysis::{Analysis, analyse, analyse_unless};
pub use deprecated::*;
pub use engines::SampleSources;
pub use ensemble::Ensemble;
pub use error::PosteriorError;
pub use features::{Line, Peak, RealPart, ResolvedWidth};
pub use options::{AnalysisOptions, Engine, KnownMoment, MAX_SAMPLES};
pub use pca::{Pca, UPV_LAMBDA};
pub use presentation::Presentation;
pub use statistics::{Bands, Observable};
pub use weight_function::WeightFunction;
