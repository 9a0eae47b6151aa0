//! Users' files in, as curves. Bytes become a table of numbers, the table is cut into parts, and
//! each part becomes a curve. Nothing is guessed in silence; where a file is ambiguous, the error
//! names the flag to use.

mod attached;
mod bins;
mod blocks;
mod bytes;
mod columns;
mod deprecated;
mod error;
mod hdf5;
mod labels;
mod layout;
mod manifest;
mod mirror;
mod named;
mod names;
mod npy;
mod npz;
mod options;
mod order;
mod part;
mod points;
mod reading;
mod spectra;
mod split;
mod table;
mod text;
mod times;
mod uncertainty;

pub use bytes::{read_at_most, read_bytes};
pub use deprecated::*;
pub use error::{FilePosition, ReadError};
pub use labels::{Label, Labels};
pub use npy::Array;
pub use npz::{Npz, write_npz};
pub use options::{ColumnRole, PeriodSpan, ReadOptions, TableOrientation, TimeScale};
pub use reading::{CurveReading, ValueSource, read_curve};
// For the other crates of acctl only.
#[doc(hidden)]
pub use {
    attached::CompanionRole,
    manifest::{ManifestEntry, read_manifest},
    npz::array_of,
    part::RawCurve,
    spectra::KnownSpectra,
    split::{CompanionFiles, choose, split},
};
