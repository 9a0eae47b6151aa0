//! Writes and reads the files of acctl's results.
//!
//! A tree of results has a directory for each curve, and two files that cover all the curves:
//!
//! ```text
//! index.csv               a row for each curve (see IndexRow)
//! report.html             the plots, which acctl-report draws
//! <name>/spectrum.csv     the estimate, the mean and the bands
//! <name>/posterior.npz    the principal components, the fit, and any samples
//! <name>/correlation.csv  the function in real time, if it was asked for
//! <name>/summary.json     the figures, the warnings, and what reproduces them (see Summary)
//! ```
//!
//! A [`ResultDirectory`] is such a tree where a user has asked for it, and a [`ResultTree`] is that
//! of one job in the job service's store.

mod complex_samples;
mod directory;
mod encoding;
mod files;
mod identity;
mod index_csv;
mod index_row;
mod overview;
mod provenance;
mod quoted;
mod stored_curve;
mod summary;
mod tree;

pub use index_row::{HeadlineFigures, IndexRow};
pub use provenance::{InputFile, JobSettings, ModelId, Provenance};
pub use quoted::QuotedFigure;
pub use summary::{Summary, UnitScales};
// These are for the other crates of acctl only.
#[doc(hidden)]
pub use {
    complex_samples::{ComplexSamples, EvenGrid},
    directory::{
        FileStamp, Occupant, Placement, REPORT_TITLE, ResultDirectory, is_free_or_own,
        may_write_report,
    },
    files::{Columns, INDEX, REPORT, ResultFiles},
    identity::{CurveIdentity, NAMED_ARRAY, PIPE, UNNAMED_ARRAY},
    index_csv::{encode_index, without_controls},
    overview::{SpectrumOverview, typical_height, visible},
    tree::{ResultTree, is_reserved},
};
