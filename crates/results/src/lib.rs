//! Writes and reads the files of acctl's results.
//!
//! A [`ResultTree`] has a directory for each curve, and two files that cover all the curves:
//!
//! ```text
//! index.csv               a row for each curve (see IndexRow)
//! report.html             the plots, which acctl-report draws
//! <name>/spectrum.csv     the mean spectrum and its bands
//! <name>/posterior.npz    the principal components, the fit, and any samples
//! <name>/summary.json     the figures, the warnings, and what reproduces them (see Summary)
//! ```

mod complex_samples;
mod files;
mod index_csv;
mod index_row;
mod overview;
mod provenance;
mod summary;
mod tree;

pub use index_row::{HeadlineFigures, IndexRow};
pub use provenance::{InputFile, JobSettings, ModelId, Provenance};
pub use summary::{Summary, UnitScales};
pub use tree::{ResultTree, is_reserved};
// These are for the other crates of acctl only.
#[doc(hidden)]
pub use {
    complex_samples::ComplexSamples,
    files::ResultFiles,
    overview::{SpectrumOverview, typical_height, visible},
    tree::{INDEX, REPORT},
};
