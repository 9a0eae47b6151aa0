//! Users' files in, as curves. Bytes become a table of numbers, the table is cut into parts, and
//! each part becomes a curve. Nothing is guessed in silence; where a file is ambiguous, the error
//! names the flag to use.

mod codes;
mod container;
mod curve;
mod deprecated;
mod error;
mod known_spectra;
mod labels;
mod manifest;
mod options;
mod table;

pub use container::bytes::{read_at_most, read_bytes};
pub use container::npy::Array;
pub use container::npz::{Npz, write_npz};
pub use curve::reading::{CurveReading, ValueSource, read_curve};
pub use deprecated::*;
pub use error::{FilePosition, ReadError};
pub use labels::{Label, Labels};
pub use options::{ColumnRole, PeriodSpan, ReadOptions, TableOrientation, TimeScale};
// For the other crates of acctl only.
#[doc(hidden)]
pub use {
    container::npz::array_of,
    known_spectra::KnownSpectra,
    manifest::{ManifestEntry, read_manifest},
    table::companions::CompanionRole,
    table::cut::{CompanionFiles, choose, split},
    table::raw_curve::RawCurve,
};
