//! Records where a curve's β and its errors came from.

use serde::{Deserialize, Serialize};

/// Where β or the errors came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ValueSource {
    /// The user gave the value with `--beta` or `--sigma`.
    Flag,
    /// The errors are a column or an array of the curve's own file.
    Column,
    /// The value was inferred from the curve itself.
    Data,
    /// β is not known, so it serves as the unit of time.
    Unit,
    /// β is stated in the file, or the errors in a second one.
    File,
    /// The errors come from a covariance matrix.
    Covariance,
    /// The errors come from the spread of Monte Carlo bins.
    Bins,
}
