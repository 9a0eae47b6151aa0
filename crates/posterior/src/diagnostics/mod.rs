//! Collects the warnings that follow from how the samples fit the curve.

mod causes;
mod contradiction;
mod outlier;
mod parts;
mod residuals;
mod semidefinite;

use acctl_physics::numeric::short;
use acctl_physics::{Curve, Warning};
use tracing::debug_span;

pub(crate) use self::contradiction::check_knowledge;
use self::outlier::{Outlier, find_outlier};
pub(crate) use self::parts::check_parts;
use self::residuals::{SIGNIFICANT, check_chi2, check_correlation};
pub(crate) use self::semidefinite::{MatrixElement, check_semidefinite};
use crate::Ensemble;
use crate::data::{PointwiseFit, PriorFreeFitter, ScaledData};

/// An error is reported as raised only if it was below this share of the floor.
const CLEARLY_BELOW_FLOOR: f64 = 0.9;
/// A curve whose errors are all within this factor of the floor has no noise but its rounding.
const NEAR_FLOOR: f64 = 2.0;
/// A curve has a signal if its best fit lowers χ² by this much more than one for each parameter.
const CLEAR_SIGNAL: f64 = 20.0;
/// This is the code of the warning that a curve is only noise.
pub(crate) const NO_SIGNAL: &str = "no_signal";

impl Ensemble {
    /// Returns the warnings about this ensemble, which must have been drawn for `curve`.
    pub fn warnings(&self, curve: &Curve) -> Vec<Warning> {
        let mut warnings = self.engine_warnings.clone();
        let data = ScaledData::new(self.kernel, curve, None);
        let highest = self.grid.highest().max(data.reach());
        let range = [self.kernel.lowest(highest), highest];
        let best_fit = debug_span!("best_fit").in_scope(|| {
            let fitter = PriorFreeFitter::new(&data);
            fitter.pointwise(&fitter.good_lines(range))
        });
        warnings.extend(check_signal(&best_fit));
        if self.is_fitted {
            warnings.extend(self.check_fitted(curve, find_outlier(&data, &best_fit, range)));
        } else {
            warnings.extend(self.check_unfitted(curve));
        }
        warnings.extend(self.check_sum_rule(curve));
        warnings.extend(
            self.check_error_factor().or_else(|| check_error_floor(curve, self.error_floor)),
        );
        warnings
    }

    /// Checks samples that were fitted to the data.
    fn check_fitted(&self, curve: &Curve, outlier: Option<Outlier>) -> Vec<Warning> {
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

/// Warns if a spectrum of zero fits about as well as the best one.
fn check_signal(best_fit: &PointwiseFit) -> Option<Warning> {
    let gain = best_fit.chi2_of_zero - best_fit.chi2;
    (gain < best_fit.parameters + CLEAR_SIGNAL).then(|| {
        let message = "the curve has no signal: it is zero within its errors, so the spectrum's \
                       shape is only the prior's; run the simulation for longer";
        Warning::new(NO_SIGNAL, message.into())
    })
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
