//! From a curve to a summary of its posterior: sample, fit to the data, summarise, diagnose.
//!
//! Work is spread over rayon's threads in pieces of a fixed size, so results depend on the curve,
//! the model and the seed alone.

mod analysis;
mod deprecated;
mod diagnostics;
mod dual;
mod ensemble;
mod fit;
mod observables;
mod pca;
mod presentation;
mod statistics;

pub use analysis::{Analysis, AnalysisOptions, analyse, analyse_unless};
pub use deprecated::*;
pub use ensemble::{Ensemble, MAX_SAMPLES, PosteriorError};
pub use observables::Peak;
pub use pca::{Pca, UPV_LAMBDA};
pub use presentation::Presentation;
pub use statistics::{Bands, Observable};
