//! Collects the warnings that follow from how the samples fit the curve.

mod causes;
mod contradiction;
mod parts;
mod residuals;
mod semidefinite;

use acctl_physics::numeric::short;
use acctl_physics::{Curve, Warning};

pub(crate) use self::contradiction::check_knowledge;
pub(crate) use self::parts::check_parts;
use self::residuals::{SIGNIFICANT, check_chi2, check_correlation, find_outlier};
pub(crate) use self::semidefinite::{MatrixElement, check_semidefinite};
use crate::Ensemble;

/// An error is reported as raised only if it was below this share of the floor.
const CLEARLY_BELOW_FLOOR: f64 = 0.9;
/// A curve whose errors are all within this factor of the floor has no noise but its rounding.
const NEAR_FLOOR: f64 = 2.0;

impl Ensemble {
    /// Returns the warnings about this ensemble, which must have been drawn for `curve`.
    pub fn warnings(&self, curve: &Curve) -> Vec<Warning> {
        let mut warnings = self.engine_warnings.clone();
        match &self.residual_variance {
            Some(variance) => warnings.extend(self.check_fitted(curve, variance)),
            None => warnings.extend(self.check_unfitted(curve)),
        }
        warnings.extend(self.check_sum_rule(curve));
        warnings.extend(
            self.check_error_factor().or_else(|| check_error_floor(curve, self.error_floor)),
        );
        warnings
    }

    /// Checks samples that were fitted to the data.
    fn check_fitted(&self, curve: &Curve, residual_variance: &[f64]) -> Vec<Warning> {
        // Noise whose correlation is only assumed or bounded leaves a low χ², and the user was
        // warned of that when the curve was read. So do errors that were raised, which has a
        // warning too, and those that an exact curve is given.
        let noise = curve.noise();
        let is_exact = noise.sigma().iter().all(|&sigma| sigma < NEAR_FLOOR * self.error_floor);
        let is_low_chi2_expected = self.chi2_per_point < 1.0
            && (noise.is_correlated()
                || noise.is_upper_bound()
                || self.error_factor > 1.0
                || is_exact);
        let outlier = find_outlier(curve, &self.residuals, residual_variance)
            .filter(|outlier| causes::is_outlier_confirmed(self, curve, outlier.index));
        let causes = causes::find(self, curve, outlier.as_ref().map(|outlier| outlier.index));

        let mut warnings = Vec::new();
        if !is_low_chi2_expected {
            warnings.extend(check_chi2(self.chi2_per_point, curve.g().len()));
        }
        warnings.extend(causes.bad_data);
        warnings.extend(outlier.map(|outlier| outlier.warning));
        if !is_low_chi2_expected {
            warnings.extend(check_correlation(&self.residuals));
        }
        warnings.extend(self.check_correction());
        warnings.extend(causes.weight_at_edge);
        warnings
    }

    /// Checks samples that are as the network gave them. Their residuals show the network's error
    /// and say nothing of the data, so only a high χ² is reported.
    fn check_unfitted(&self, curve: &Curve) -> Option<Warning> {
        let warning = check_chi2(self.chi2_per_point, curve.g().len())?;
        (self.chi2_per_point > 1.0).then(|| {
            let message = format!(
                "χ²/N is {}: the samples are as the network gave them, and miss the data by \
                 more than the errors; --fit true fits each one",
                short(self.chi2_per_point)
            );
            Warning::new(&warning.code, message)
        })
    }

    /// Warns if the fit moved more of the samples' weight than the model expects.
    fn check_correction(&self) -> Option<Warning> {
        (self.correction > self.largest_correction).then(|| {
            let message = format!(
                "fitting the data moved {:.0} % of each sample's weight: the curve is unlike those \
                 the model was trained on, and the bands are not calibrated for it",
                100.0 * self.correction
            );
            Warning::new("outside_prior", message)
        })
    }

    /// Warns if all errors were raised for the exact sampler.
    fn check_error_factor(&self) -> Option<Warning> {
        (self.error_factor * CLEARLY_BELOW_FLOOR > 1.0).then(|| {
            let message = format!(
                "the errors were raised {} times, to the finest that the exact sampler resolves, \
                 and χ² refers to those",
                short(self.error_factor)
            );
            Warning::new("errors_raised", message)
        })
    }

    /// Warns if the curve has both its ends, and they contradict the stated sum rule.
    fn check_sum_rule(&self, curve: &Curve) -> Option<Warning> {
        let stated = self.sum_rule?;
        let last = curve.g().len() - 1;
        let has_both_ends = matches!(curve.tau(), [0.0, .., 1.0]);
        let found = curve.g()[0] + curve.g()[last];
        let error = curve.noise().sigma()[0] + curve.noise().sigma()[last];

        (has_both_ends && (found - stated).abs() > SIGNIFICANT * error).then(|| {
            let found = found as f32;
            let error = short(error);
            let message = format!("G(0) + G(β) is {found} ± {error}, and --sum-rule says {stated}");
            Warning::new("sum_rule_broken", message)
        })
    }
}

/// Warns if some errors were raised to the `floor`.
fn check_error_floor(curve: &Curve, floor: f64) -> Option<Warning> {
    let errors = curve.noise().sigma();
    let raised = errors.iter().filter(|&&sigma| sigma < CLEARLY_BELOW_FLOOR * floor).count();
    (raised > 0).then(|| {
        let message = format!(
            "{raised} errors were raised to {floor:.2e}, the finest that the model resolves"
        );
        Warning::new("errors_raised", message)
    })
}
