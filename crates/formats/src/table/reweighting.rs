//! Turns bins that carry a sign or a weight into plain ones with the same mean and the same errors.
//!
//! The curve is the ratio R = ⟨x⟩/⟨s⟩, where x is a bin of sG and s its sign or weight. Each bin
//! becomes R + (x − R·s)/⟨s⟩. The mean of those is exactly R, and their covariance is the
//! jackknife's to first order, with the correlation of x and s in it. They can then be merged and
//! shrunk as any bins are.

use acctl_physics::Warning;
use acctl_physics::bins::{Bins, mean_of};
use acctl_physics::numeric::{mean, short};

use super::raw_curve::{MatrixPlace, StatedErrors};
use crate::{RawCurve, ReadError, ValueSource};

/// This is the code of the warning that a file has an array of signs or weights which is not used.
pub(super) const SIGNS_UNUSED: &str = "signs_unused";
/// A mean sign within this many errors of zero is refused, since the ratio then has no variance.
const LEAST_SIGN_OVER_ERROR: f64 = 3.0;
/// A mean sign within this many errors of zero gets a warning, since the first-order errors of the
/// ratio are then too rough to be trusted.
const SAFE_SIGN_OVER_ERROR: f64 = 10.0;

/// The sign or the weight of each bin.
pub(crate) struct BinWeights {
    weights: Vec<f64>,
    /// If this is set, a bin holds ⟨sG⟩. Otherwise it holds G, and is still to be multiplied by its
    /// weight.
    are_in_bins: bool,
    mean: f64,
    error_of_mean: f64,
}

impl BinWeights {
    /// Takes the mean sign ⟨s⟩ of each bin, for bins that hold ⟨sG⟩.
    pub(crate) fn of_signs(signs: Vec<f64>) -> Result<Self, ReadError> {
        Self::new(signs, true)
    }

    /// Takes the weight of each bin, for bins that hold G itself.
    pub(crate) fn of_weights(weights: Vec<f64>) -> Result<Self, ReadError> {
        Self::new(weights, false)
    }

    fn new(weights: Vec<f64>, are_in_bins: bool) -> Result<Self, ReadError> {
        if let Some(bin) = weights.iter().position(|weight| !(0.0..=1e100).contains(&weight.abs()))
        {
            return Err(ReadError::new(format!(
                "the sign or weight of bin {} is not finite",
                bin + 1
            )));
        }
        let as_bins: Vec<Vec<f64>> = weights.iter().map(|&weight| vec![weight]).collect();
        let error_of_mean =
            if weights.len() > 1 { Bins::merge(&as_bins, None).sigma[0] } else { 0.0 };
        let found = Self { mean: mean(&weights), weights, are_in_bins, error_of_mean };
        if found.mean.abs() <= LEAST_SIGN_OVER_ERROR * error_of_mean {
            let cause = format!(
                "{}, which cannot be told from zero; run the simulation for longer",
                found.describe()
            );
            return Err(ReadError::new(cause));
        }
        Ok(found)
    }

    fn describe(&self) -> String {
        let name = if self.are_in_bins { "sign" } else { "weight" };
        format!("the mean {name} is {} ± {}", short(self.mean), short(self.error_of_mean))
    }

    /// Replaces `bins[bin][point]` by plain bins. There must be one for each weight.
    pub(crate) fn reweight(&self, bins: &mut [Vec<f64>]) {
        if !self.are_in_bins {
            for (bin, weight) in bins.iter_mut().zip(&self.weights) {
                bin.iter_mut().for_each(|value| *value *= weight);
            }
        }
        let ratios: Vec<f64> = mean_of(bins).iter().map(|value| value / self.mean).collect();
        for (bin, weight) in bins.iter_mut().zip(&self.weights) {
            for (value, ratio) in bin.iter_mut().zip(&ratios) {
                *value = ratio + (*value - ratio * weight) / self.mean;
            }
        }
    }

    /// Reweights the bins of a curve, and tells the user.
    pub(crate) fn apply_to(&self, curve: &mut RawCurve) -> Result<(), ReadError> {
        let count = self.weights.len();
        let has_equal_lengths = curve.values.iter().all(|bin| bin.len() == curve.places.len());
        if curve.values.len() != count || !has_equal_lengths {
            return Err(ReadError::new(format!(
                "there are {count} signs or weights, but {} bins",
                curve.values.len()
            )));
        }
        if curve.form.statements.is_reweighted {
            return Err(ReadError::new(
                "its bins come with their own signs, so leave out --signs and --weights",
            ));
        }
        if !matches!(
            curve.errors,
            StatedErrors::Missing | StatedErrors::Bars { source: ValueSource::Column, .. }
        ) {
            return Err(ReadError::new(
                "with signs or weights the errors come from the bins, so give no others",
            ));
        }
        curve.errors = StatedErrors::Missing;
        curve.form.statements.is_reweighted = true;
        if let Some(MatrixPlace::OffDiagonal(diagonals)) = &mut curve.form.matrix_place {
            diagonals.iter_mut().try_for_each(|diagonal| self.apply_to(diagonal))?;
        }
        if self.weights.iter().all(|&weight| weight == 1.0) {
            return Ok(());
        }

        self.reweight(&mut curve.values);
        curve.form.imaginary.iter_mut().for_each(|parts| self.reweight(&mut parts.values));
        let note = format!("the bins are reweighted, and {}", self.describe());
        curve.notes = curve.notes.iter().cloned().chain([note]).collect();
        if self.mean.abs() < SAFE_SIGN_OVER_ERROR * self.error_of_mean {
            let message = format!(
                "{}, so the errors of G are themselves uncertain; run the simulation for longer",
                self.describe()
            );
            curve.form.statements.warnings.push(Warning::new("small_sign", message));
        }
        Ok(())
    }
}

/// Drops the warning about an unused array of signs from a curve that has no bins, or is reweighted
/// already.
pub(crate) fn forget_needless_signs(curve: &mut RawCurve) {
    if curve.values.len() == 1 || curve.form.statements.is_reweighted {
        curve.form.statements.warnings.retain(|warning| warning.code != SIGNS_UNUSED);
    }
}
