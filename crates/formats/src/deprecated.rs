//! Keeps released names working after they have been replaced. Nothing in acctl uses them.

#![allow(deprecated, reason = "the deprecated items are defined here")]

use std::collections::BTreeMap;
use std::path::Path;

use acctl_pytorch::PytorchCheckpoint;

#[deprecated(note = "renamed to `ColumnRole`")]
pub use crate::ColumnRole as Column;
#[deprecated(note = "renamed to `CurveReading`")]
pub use crate::CurveReading as Reading;
#[deprecated(note = "renamed to `FilePosition`")]
pub use crate::FilePosition as Place;
#[deprecated(note = "renamed to `PeriodSpan`")]
pub use crate::PeriodSpan as Span;
#[deprecated(note = "renamed to `TableOrientation`")]
pub use crate::TableOrientation as Layout;
#[deprecated(note = "renamed to `ValueSource`")]
pub use crate::ValueSource as Source;
use crate::{Array, ReadError};

/// The state of a network in a PyTorch checkpoint.
#[deprecated(note = "`acctl model import` reads checkpoints; this crate is for curves")]
#[derive(Debug)]
#[non_exhaustive]
pub struct Checkpoint {
    /// The weights, by their names in the checkpoint.
    pub tensors: BTreeMap<String, Array>,
    /// The training step, if the checkpoint records it.
    pub step: Option<u64>,
}

impl Checkpoint {
    /// Reads the bytes of a `.pt` file. `path` only names the file in errors.
    pub fn parse(path: &Path, bytes: &[u8]) -> Result<Self, ReadError> {
        let PytorchCheckpoint { tensors, step } =
            PytorchCheckpoint::parse(bytes).map_err(|cause| ReadError::new(cause).in_file(path))?;
        let tensors =
            tensors.into_iter().map(|(name, (shape, values))| (name, Array { shape, values }));
        Ok(Self { tensors: tensors.collect(), step })
    }
}
