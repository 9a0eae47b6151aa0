//! Reads users' files as curves.
//!
//! [`read_curve`] is the way in. Nothing is guessed in silence: each guess is noted in the
//! [`CurveReading`], and where a file is ambiguous, the error names the flag to use.
//!
//! A file passes through four folders, each of which imports only from those before it:
//!
//! 1. `container` turns bytes (text, .npy, .npz, HDF5 or gzip) into tables of cells.
//! 2. `table` gives the cells their roles (τ, G, errors, labels) and cuts them into raw curves.
//! 3. `codes` makes raw curves of what a particular simulation code writes, with one file for each
//!    code.
//! 4. `curve` finds β, the points to use and the noise, and so makes each raw curve a valid one.
//!
//! `read.rs` calls them, and tries the readers in `codes` before the general ones in `table`.
//! `manifest.rs` and `known_spectra.rs` read two kinds of file that hold no curves. `axis` and the
//! other files at the top hold what the folders share.

mod axis;
mod codes;
mod container;
mod curve;
mod error;
mod known_spectra;
mod labels;
mod manifest;
mod manifest_labels;
mod number;
mod options;
mod read;
mod selection;
mod table;
mod value_source;

pub use container::array::Array;
pub use container::bytes::{read_at_most, read_bytes};
pub use container::npz::{Npz, write_npz};
pub use curve::reading::CurveReading;
pub use error::{FilePosition, ReadError};
pub use labels::{Label, Labels};
pub use options::{ColumnRole, PeriodSpan, ReadOptions, TableOrientation, TimeScale};
pub use read::read_curve;
pub use value_source::ValueSource;
// These are exported only for the other crates of acctl.
#[doc(hidden)]
pub use {
    container::large_archive::LargeArchive,
    container::npz::array_of,
    known_spectra::KnownSpectra,
    labels::MAX_LABELS,
    manifest::{ManifestEntry, read_manifest},
    read::{CompanionFiles, only_curve, read_two_columns, split, split_large},
    selection::{choose, choose_one},
    table::companions::CompanionRole,
    table::raw_curve::RawCurve,
};
