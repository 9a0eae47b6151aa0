//! What a user may say about a file.

use std::str::FromStr;

use acctl_physics::Kernel;
use serde::de::IntoDeserializer;
use serde::de::value::Error;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ReadOptions {
    pub beta: Option<f64>,
    /// One absolute error for every point, in place of any error column.
    pub sigma: Option<f64>,
    /// The role of each column; empty to have them found.
    pub columns: Vec<ColumnRole>,
    /// Where evenly spaced points lie.
    pub span: Option<PeriodSpan>,
    /// Times whose points are left out.
    pub drop_tau: Vec<f64>,
    /// Points outside it are left out.
    pub tau_range: Option<[f64; 2]>,
    /// `None` is the symmetric one.
    pub kernel: Option<Kernel>,
    pub times: Option<TimeScale>,
    pub layout: Option<TableOrientation>,
    /// Whether a file's several series are bins of one curve.
    pub bins: Option<bool>,
    /// How many bins are merged into one.
    pub rebin: Option<usize>,
    /// The length in τ over which error bars are correlated; 0 for not at all.
    pub correlation: Option<f64>,
    /// Curves of a file, by name or number; empty for all.
    pub select: Vec<String>,
    /// `ROLE=NAME` for the arrays of an .npz or HDF5 file.
    pub datasets: Vec<String>,
}

impl ReadOptions {
    pub(crate) fn kernel(&self) -> Kernel {
        self.kernel.unwrap_or(Kernel::Symmetric)
    }
}

/// What a τ column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TimeScale {
    /// τ, in the unit of β.
    Values,
    /// τ/β.
    Fraction,
    /// τ/Δτ.
    Slices,
}

/// Whether a curve, or a bin, is a column of its table or a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TableOrientation {
    Columns,
    Rows,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ColumnRole {
    Tau,
    G,
    Error,
    Skip,
    /// Rows with the same value make one curve.
    Label,
    /// The roles from the last G on are repeated to the last column.
    #[serde(rename = "...")]
    Repeat,
}

/// The part of the period over which a file's points lie evenly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PeriodSpan {
    /// [0, β].
    Closed,
    /// [0, β).
    Open,
    /// [0, β/2].
    Half,
}

impl PeriodSpan {
    /// β, in steps, for this many points.
    pub(crate) fn period(self, points: usize) -> usize {
        match self {
            Self::Closed => points - 1,
            Self::Open => points,
            Self::Half => 2 * (points - 1),
        }
    }
}

macro_rules! parsed_by_name {
    ($($kind:ty),+) => {$(
        impl FromStr for $kind {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self, Error> {
                Self::deserialize(name.trim().to_lowercase().into_deserializer())
            }
        }
    )+};
}
parsed_by_name!(ColumnRole, TableOrientation, PeriodSpan, TimeScale);
