//! Collects what the user is told about a curve while it is read.

use acctl_physics::{Curve, Warning};

use crate::ValueSource;

/// A curve as the steps of its axis leave it, with where its β and its errors came from.
pub(super) struct ReadCurve {
    pub(super) curve: Curve,
    pub(super) beta_source: ValueSource,
    pub(super) noise_source: ValueSource,
}

/// The notes and warnings about one curve, in the order in which they arose.
pub(super) struct ReadingRemarks {
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<Warning>,
}

impl ReadingRemarks {
    /// Records a guess, or a point that is left out.
    pub(super) fn note(&mut self, note: impl Into<String>) {
        self.notes.push(note.into());
    }

    /// Records something that may make the result wrong. Programs tell warnings apart by `code`.
    pub(super) fn warn(&mut self, code: &str, message: String) {
        self.warnings.push(Warning::new(code, message));
    }
}
