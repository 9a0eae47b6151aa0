//! Tests whether the residuals of a fit look like the stated noise.

use acctl_physics::Warning;
use acctl_physics::numeric::{dot, short};

/// Statistical tests fire this many standard deviations out: about once in 10,000 sound curves.
pub(super) const SIGNIFICANT: f64 = 3.7;

/// Returns how many standard deviations χ²/N lies above its mean, for N `points`. By Wilson and
/// Hilferty, its cube root is close to normal.
pub(super) fn chi2_significance(chi2_per_point: f64, points: usize) -> f64 {
    let variance = 2.0 / (9.0 * points as f64);
    (chi2_per_point.cbrt() - 1.0 + variance) / variance.sqrt()
}

/// Returns the correlation of each residual with the next.
pub(super) fn neighbour_correlation(residuals: &[f64]) -> f64 {
    dot(&residuals[1..], &residuals[..residuals.len() - 1]) / dot(residuals, residuals)
}

/// Warns if χ²/N is significantly above or below 1.
pub(super) fn check_chi2(chi2_per_point: f64, points: usize) -> Option<Warning> {
    let significance = chi2_significance(chi2_per_point, points);
    let shown = short(chi2_per_point);
    if significance > SIGNIFICANT {
        let message = format!(
            "χ²/N is {shown}: the spectra do not fit the data within their errors, so do not \
             trust the bands; check β and the errors"
        );
        Some(Warning::new("poor_fit", message))
    } else if significance < -SIGNIFICANT {
        let message = format!(
            "χ²/N is only {shown}: the errors are larger than the scatter, or the noise is \
             correlated from point to point, which the bands do not allow for"
        );
        Some(Warning::new("errors_too_large", message))
    } else {
        None
    }
}

/// Warns if neighbouring residuals have a significant positive correlation.
pub(super) fn check_correlation(residuals: &[f64]) -> Option<Warning> {
    let correlation = neighbour_correlation(residuals);
    let significance = correlation * (residuals.len() as f64).sqrt();
    (significance > SIGNIFICANT).then(|| {
        let message = format!(
            "neighbouring residuals have a correlation of {correlation:.2}: either the noise is \
             correlated, and the bands may be too narrow, or the fit misses the curve's shape"
        );
        Warning::new("correlated_residuals", message)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With 100 degrees of freedom, χ² has its 1e-4 tails at 55.7 and 161.3.
    #[test]
    fn the_chi2_check_fires_at_the_tabulated_tails() {
        let code = |chi2| check_chi2(chi2, 100).map(|warning| warning.code);
        assert_eq!(code(0.55).unwrap(), "errors_too_large");
        assert_eq!(code(0.57), None);
        assert_eq!(code(1.60), None);
        assert_eq!(code(1.63).unwrap(), "poor_fit");
    }
}
