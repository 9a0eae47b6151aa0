//! Defines one curve as its file has it, before β, its points and its noise are settled.
//!
//! The job service stores raw curves as bytes. The names and the order of the fields and variants
//! here are part of that format, and must not change within one [`FORMAT_VERSION`].

use std::sync::Arc;

use acctl_physics::{Curve, CurveError, Warning};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::container::cell_table::FileHeader;
use crate::{ColumnRole, FilePosition, Labels, ReadError, TimeScale, ValueSource};

/// This is the first byte of a stored raw curve. Version 1 lacks [`CurveForm`], and version 2 its
/// [`CodeStatements`].
const FORMAT_VERSION: u8 = 3;
/// The bins of one curve may hold this many values. With that, its bytes still fit in a message.
const MAX_BIN_VALUES: usize = 3_000_000;
/// A curve with a covariance may have this many points, since the work grows as their cube.
pub(crate) const MAX_COVARIANCE_POINTS: usize = 1500;

/// The errors of a curve, as its file states them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum StatedErrors {
    /// The file states none, though they may follow from its bins.
    Missing,
    /// The file has an error bar for each point.
    Bars {
        values: Vec<f64>,
        source: ValueSource,
        /// Whether only the column's position says that it holds errors.
        is_guess: bool,
    },
    /// The file has a covariance matrix.
    Covariance {
        /// The matrix in row-major order.
        entries: Arc<[f64]>,
        /// Any error bars that came with it.
        bars: Option<Vec<f64>>,
    },
}

/// What a curve's positions are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum PointKind {
    #[default]
    Times,
    Frequencies,
    /// The positions are whole numbers that count Matsubara frequencies.
    Indices,
    /// The positions are the orders of Legendre coefficients.
    Orders,
}

/// The imaginary parts that go with a curve's real ones.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ImaginaryParts {
    /// The values, as `values[bin][point]`.
    pub(crate) values: Vec<Vec<f64>>,
    /// Their error bars, if they differ from those of the real parts.
    pub(crate) bars: Option<Vec<f64>>,
}

/// What a curve is in a matrix.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum MatrixPlace {
    Diagonal,
    /// The curve lies off the diagonal. The two curves are the diagonal elements of its row and its
    /// column.
    OffDiagonal(Box<[RawCurve; 2]>),
}

/// What the format of a simulation code says about a curve, beyond its [`FileHeader`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CodeStatements {
    pub(crate) is_axis_stated: bool,
    /// If this is set, the times are what it says, whatever the curve's shape suggests.
    pub(crate) time_scale: Option<TimeScale>,
    pub(crate) is_self_energy: bool,
    /// The spectrum may be negative, and G(τ) has the sign that the kernel gives it.
    pub(crate) is_signed: bool,
    /// The curve could be a fermion's or a boson's, and the file does not say which.
    pub(crate) is_kernel_in_doubt: bool,
    /// The bins have been divided by their signs or weights.
    pub(crate) is_reweighted: bool,
    pub(crate) warnings: Vec<Warning>,
}

/// All that sets a curve apart from a lone real one in time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct CurveForm {
    pub(crate) point_kind: PointKind,
    /// Whether the curve's own values are imaginary parts.
    pub(crate) is_imaginary: bool,
    pub(crate) imaginary: Option<ImaginaryParts>,
    pub(crate) matrix_place: Option<MatrixPlace>,
    #[serde(default)]
    pub(crate) statements: CodeStatements,
}

/// One curve of a file, as the file has it. [`RawCurve::read`] makes a valid curve of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RawCurve {
    /// The name that tells it from the file's other curves. It is empty if there are none.
    pub name: String,
    /// The labels, such as q, that tell it from the file's other curves.
    pub labels: Labels,
    /// The roles of the file's columns, as `--columns` would give them.
    pub(crate) columns: Arc<[ColumnRole]>,
    /// The position of each point in the file.
    pub(crate) places: Arc<[FilePosition]>,
    /// The times, or other positions, in the file's own unit and order, if it gives any.
    pub(crate) tau: Option<Arc<[f64]>>,
    /// The values of G, as `values[bin][point]`. A curve without bins has one entry.
    pub(crate) values: Vec<Vec<f64>>,
    pub(crate) errors: StatedErrors,
    pub(crate) header: FileHeader,
    /// What was decided about the file's layout, to be shown to the user.
    pub(crate) notes: Arc<[String]>,
    #[serde(default)]
    pub(crate) form: CurveForm,
}

impl RawCurve {
    /// Encodes the curve as one byte with the format's version, followed by CBOR.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![FORMAT_VERSION];
        ciborium::into_writer(self, &mut bytes).expect("a vector takes any bytes");
        bytes
    }

    /// Decodes what [`Self::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ReadError> {
        let [1..=FORMAT_VERSION, cbor @ ..] = bytes else {
            return Err(ReadError::new("the stored curve has an unknown format; upgrade acctl"));
        };
        ciborium::from_reader(cbor)
            .map_err(|cause| ReadError::new(format!("the stored curve is damaged: {cause}")))
    }

    /// Returns the SHA-256 of the curve's times and values, whatever file and format they are in.
    pub fn values_sha256(&self) -> String {
        let mut hash = Sha256::new();
        let imaginary = self.form.imaginary.iter().flat_map(|parts| &parts.values);
        let series = self.values.iter().chain(imaginary).map(Vec::as_slice);
        for values in self.tau.as_deref().into_iter().chain(series) {
            hash.update((values.len() as u64).to_le_bytes());
            values.iter().for_each(|value| hash.update(value.to_le_bytes()));
        }
        hex::encode(hash.finalize())
    }

    /// Returns whether the file says that the curve is a self-energy.
    pub fn is_self_energy(&self) -> bool {
        self.form.statements.is_self_energy
    }

    /// Refuses a curve whose sizes disagree with each other or pass a limit.
    pub(crate) fn check_sizes(&self) -> Result<(), ReadError> {
        let points = self.places.len();
        if let Some(&first_extra) = self.places.get(Curve::MAX_POINTS) {
            let cause = format!("a curve may have at most {} points", Curve::MAX_POINTS);
            return Err(ReadError::at(first_extra, cause));
        }
        if points < Curve::MIN_POINTS {
            return Err(ReadError::new(CurveError::Points(points)));
        }

        let bars = match &self.errors {
            StatedErrors::Missing => None,
            StatedErrors::Bars { values, .. } => Some(values),
            StatedErrors::Covariance { bars, .. } => bars.as_ref(),
        };
        if self.values.is_empty()
            || self.values.iter().any(|bin| bin.len() != points)
            || bars.is_some_and(|bars| bars.len() != points)
            || self.form.imaginary.as_ref().is_some_and(|parts| {
                parts.values.len() != self.values.len()
                    || parts.values.iter().chain(&parts.bars).any(|values| values.len() != points)
            })
            || self.tau.as_ref().is_some_and(|tau| tau.len() != points)
        {
            return Err(ReadError::new("its times, bins and errors differ in length"));
        }
        let parts = if self.form.imaginary.is_some() { 2 } else { 1 };
        if parts * points * self.values.len() > MAX_BIN_VALUES {
            return Err(ReadError::new(format!(
                "a curve's bins may hold at most {MAX_BIN_VALUES} values; merge some"
            )));
        }

        if let StatedErrors::Covariance { entries, .. } = &self.errors {
            if parts * points > MAX_COVARIANCE_POINTS {
                return Err(ReadError::new(format!(
                    "a curve with a covariance may have at most {MAX_COVARIANCE_POINTS} points"
                )));
            }
            let found = entries.len();
            if found != points * points && found != (parts * points).pow(2) {
                return Err(ReadError::new(format!(
                    "the covariance has {found} entries, and not {points} × {points}"
                )));
            }
        }
        Ok(())
    }

    /// Refuses the first of `rows` at which `values` is not finite or is too large. `name` says in
    /// the error what the values are.
    pub(crate) fn check_values(
        &self,
        name: &str,
        values: &[f64],
        rows: impl Iterator<Item = usize>,
    ) -> Result<(), ReadError> {
        for row in rows {
            let value = values[row];
            if !(0.0..=Curve::LARGEST).contains(&value.abs()) {
                let cause = format!("{name} is {value:e}, but must be a finite number below 1e100");
                return Err(ReadError::at(self.places[row], cause));
            }
        }
        Ok(())
    }
}
