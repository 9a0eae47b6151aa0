//! One curve of a file, as the file has it.

use std::sync::Arc;

use acctl_physics::{Curve, CurveError};
use serde::{Deserialize, Serialize};

use crate::container::cell_table::Header;
use crate::table::companions::MAX_COVARIANCE_POINTS;
use crate::{ColumnRole, FilePosition, Labels, ReadError, ValueSource};

/// Of a part's bytes, which the job service stores.
const FORMAT_VERSION: u8 = 1;
/// In the bins of one curve. With this many, its bytes still fit in a message.
const MAX_VALUES: usize = 3_000_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Errors {
    /// Or they follow from the bins.
    Missing,
    /// `is_guess` if only its place says that a column holds errors.
    Bars { values: Vec<f64>, source: ValueSource, is_guess: bool },
    /// Row by row, and any error bars that came with it.
    Covariance { entries: Arc<[f64]>, bars: Option<Vec<f64>> },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RawCurve {
    /// Empty if the file has no other curve.
    pub name: String,
    pub labels: Labels,
    pub(crate) columns: Arc<[ColumnRole]>,
    pub(crate) places: Arc<[FilePosition]>,
    pub(crate) tau: Option<Arc<[f64]>>,
    /// G, or each of its bins.
    pub(crate) values: Vec<Vec<f64>>,
    pub(crate) errors: Errors,
    pub(crate) header: Header,
    pub(crate) notes: Arc<[String]>,
}

impl RawCurve {
    /// Refuses one whose sizes disagree or pass a limit.
    pub(crate) fn check(&self) -> Result<(), ReadError> {
        let (points, most) = (self.places.len(), Curve::MAX_POINTS);
        let (bars, entries) = match &self.errors {
            Errors::Missing => (None, None),
            Errors::Bars { values, .. } => (Some(values), None),
            Errors::Covariance { entries, bars } => (bars.as_ref(), Some(entries.len())),
        };
        let lengths = self.values.iter().chain(bars).map(Vec::len);
        let mut lengths = lengths.chain(self.tau.as_ref().map(|tau| tau.len()));
        if let Some(&place) = self.places.get(most) {
            return Err(ReadError::at(place, format!("a curve may have at most {most} points")));
        }
        Err(ReadError::new(match entries {
            _ if points < Curve::MIN_POINTS => CurveError::Points(points).to_string(),
            _ if self.values.is_empty() || lengths.any(|length| length != points) => {
                "its times, bins and errors differ in length".into()
            }
            _ if points * self.values.len() > MAX_VALUES => {
                format!("a curve's bins may hold at most {MAX_VALUES} values; merge some")
            }
            Some(_) if points > MAX_COVARIANCE_POINTS => {
                format!("a curve with a covariance may have at most {MAX_COVARIANCE_POINTS} points")
            }
            Some(found) if found != points * points => {
                format!("the covariance has {found} entries, and not {points} × {points}")
            }
            _ => return Ok(()),
        }))
    }

    /// A byte with the format's version, and then CBOR.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![FORMAT_VERSION];
        ciborium::into_writer(self, &mut bytes).expect("a vector takes any bytes");
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ReadError> {
        match bytes {
            [FORMAT_VERSION, rest @ ..] => ciborium::from_reader(rest)
                .map_err(|cause| ReadError::new(format!("the stored curve is damaged: {cause}"))),
            _ => Err(ReadError::new("the stored curve has an unknown format; upgrade acctl")),
        }
    }
}
