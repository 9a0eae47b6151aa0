//! Defines the options with which a user says how a file is to be read.

use std::str::FromStr;

use acctl_physics::{Axis, Kernel};
use serde::de::IntoDeserializer;
use serde::de::value::Error;
use serde::{Deserialize, Serialize};

/// How a file is to be read. What is left unset is worked out from the file, where that is evident.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The inverse temperature β, which is the length of the period in τ.
    pub beta: Option<f64>,
    /// One absolute error for every point, in place of any error column.
    pub sigma: Option<f64>,
    /// The role of each column. If this is empty, the roles are found from the file.
    pub columns: Vec<ColumnRole>,
    /// The part of the period that evenly spaced points cover.
    pub span: Option<PeriodSpan>,
    /// The points at these times, in the unit of β, are left out. On another axis these are
    /// frequencies or orders.
    pub drop_tau: Vec<f64>,
    /// The points outside this range are left out. Its ends have the same unit as `drop_tau`.
    pub tau_range: Option<[f64; 2]>,
    /// The kernel that relates G to its spectrum. `None` means the one that the file makes
    /// evident, or else the symmetric one.
    pub kernel: Option<Kernel>,
    /// What the τ column holds.
    pub times: Option<TimeScale>,
    /// Whether each curve or bin is a column of the table or a row.
    pub layout: Option<TableOrientation>,
    /// Whether a file's several series are bins of one curve.
    pub bins: Option<bool>,
    /// How many bins are merged into one.
    pub rebin: Option<usize>,
    /// The length in τ over which error bars are correlated. With 0 they are independent.
    pub correlation: Option<f64>,
    /// The curves to read, by name, by number from 1, or by the start of their names. If this is
    /// empty, all are read.
    pub select: Vec<String>,
    /// The arrays to use in an .npz or HDF5 file, each as `ROLE=NAME`, or the groups to read in
    /// the archive of a simulation code.
    pub datasets: Vec<String>,
    /// Whether the points are times, Matsubara frequencies or Legendre orders.
    pub axis: Option<Axis>,
    /// Whether the spectrum may be negative.
    pub signed: bool,
    /// Whether the values have the opposite of the usual sign.
    pub negate: bool,
    /// Whether the curve is a self-energy.
    pub self_energy: bool,
    /// The constant of a self-energy, if it is known.
    pub sigma_infinity: Option<f64>,
}

impl ReadOptions {
    /// Returns the kernel that was given, or that a self-energy has.
    #[doc(hidden)]
    pub fn stated_kernel(&self) -> Option<Kernel> {
        self.kernel.or(self.self_energy.then_some(Kernel::Fermionic))
    }

    /// Returns the kernel that was stated, or else the symmetric one.
    #[doc(hidden)]
    pub fn kernel(&self) -> Kernel {
        self.stated_kernel().unwrap_or(Kernel::Symmetric)
    }
}

/// What a τ column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TimeScale {
    /// It holds τ, in the same unit as β.
    Values,
    /// It holds τ/β.
    Fraction,
    /// It holds τ/Δτ, the number of the time slice.
    Slices,
}

/// Whether a curve, or a bin, is a column of its table or a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TableOrientation {
    /// Each curve is a column, so τ runs down the table.
    Columns,
    /// Each curve is a row, so τ runs across the table.
    Rows,
}

/// What a column of a table holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ColumnRole {
    /// The column holds the imaginary times.
    Tau,
    /// The column holds the values of a curve, or of one of its bins.
    G,
    /// The column holds error bars. The nth such column belongs to the nth column of G.
    Error,
    /// The column is not used.
    Skip,
    /// Rows with the same value make one curve.
    Label,
    /// The roles from the last G on are repeated to the last column.
    #[serde(rename = "...")]
    Repeat,
    /// The column holds Matsubara frequencies.
    Omega,
    /// The column holds the numbers n of Matsubara frequencies, or the Legendre orders l.
    Index,
    /// The column holds real parts.
    Re,
    /// The column holds imaginary parts. The nth such column belongs to the nth of real parts.
    Im,
    /// The column holds the errors of real parts.
    #[serde(rename = "error_re")]
    ErrorRe,
    /// The column holds the errors of imaginary parts.
    #[serde(rename = "error_im")]
    ErrorIm,
}

impl ColumnRole {
    /// Returns whether the column says where the points lie.
    pub(crate) fn is_position(self) -> bool {
        matches!(self, Self::Tau | Self::Omega | Self::Index)
    }

    /// Returns whether the column holds values of a curve.
    pub(crate) fn is_value(self) -> bool {
        matches!(self, Self::G | Self::Re | Self::Im)
    }
}

/// The part of the period over which a file's points lie evenly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PeriodSpan {
    /// The points cover [0, β], with both ends.
    Closed,
    /// The points cover [0, β), and stop one step short of β.
    Open,
    /// The points cover [0, β/2], with both ends.
    Half,
}

impl PeriodSpan {
    /// Returns β/Δτ, the number of steps in the period, if this many points cover the span.
    pub(crate) fn steps_in_period(self, points: usize) -> usize {
        match self {
            Self::Closed => points - 1,
            Self::Open => points,
            Self::Half => 2 * (points - 1),
        }
    }
}

/// Implements `FromStr` by the names that serde gives the variants, in upper or lower case.
macro_rules! impl_from_str {
    ($($name:ty),+) => {$(
        impl FromStr for $name {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self, Error> {
                Self::deserialize(name.trim().to_lowercase().into_deserializer())
            }
        }
    )+};
}
impl_from_str!(ColumnRole, TableOrientation, PeriodSpan, TimeScale);
