//! Users' files in, as curves: bytes become a table of numbers, and the table becomes a curve.
//! Nothing is guessed in silence; where a file is ambiguous, the error names the flag to use.

mod columns;
mod error;
mod mirror;
mod npy;
mod npz;
mod options;
mod pickle;
mod reading;
mod table;
mod text;
mod times;
mod torch;

pub use error::{Place, ReadError};
pub use npy::Array;
pub use npz::{Npz, write_npz};
pub use options::{Column, ReadOptions, Span};
pub use reading::{Reading, Source, read_at_most, read_bytes, read_curve};
pub use torch::Checkpoint;
