//! Finds out why the samples fit badly, from the best fits that have no prior.
//!
//! One such fit keeps to the result's window, and one has a far wider window. If the wide one is
//! much better, weight lies beyond the result's window. If even that one fails, the fault is in the
//! data or their errors.

use acctl_physics::numeric::{dot, short};
use acctl_physics::{Curve, Warning};

use super::residuals::{SIGNIFICANT, chi2_significance, neighbour_correlation};
use crate::Ensemble;
use crate::data::{PriorFreeFitter, ScaledData};

/// The wide fit reaches at least this βω.
const WIDE_WINDOW: f64 = 1e4;
/// It also reaches at least this many times as far as the result's window.
const WIDE_FACTOR: f64 = 5.0;
/// Chance does not lower χ² by this much for the few lines that a wider window adds.
const CLEAR_GAIN: f64 = 30.0;
/// A mean spectrum that ends above this share of its peak has been cut off.
const HIGH_EDGE: f64 = 0.2;
/// Residuals scatter at random if the correlation of neighbours is below this.
const RANDOM_CORRELATION: f64 = 0.3;

/// Holds the warnings that name what keeps the samples from fitting.
pub(super) struct MisfitCauses {
    /// Weight lies at or past the edge of the model's window.
    pub(super) weight_at_edge: Option<Warning>,
    /// The errors are too small, or no positive spectrum gives the data.
    pub(super) bad_data: Option<Warning>,
}

impl Ensemble {
    /// Returns whether the mean spectrum is still high where its window ends.
    pub(crate) fn is_cut_off(&self) -> bool {
        self.edge_share > HIGH_EDGE
    }
}

/// Looks for the causes of a misfit. `outlier` is the index of a point that stands out, if any.
pub(super) fn find(ensemble: &Ensemble, curve: &Curve, outlier: Option<usize>) -> MisfitCauses {
    let mut causes = MisfitCauses { weight_at_edge: None, bad_data: None };
    if ensemble.is_cut_off() {
        causes.weight_at_edge =
            Some(edge_warning("the spectrum is still high at", ensemble, curve));
    }

    // The fits with no prior are made only when the samples' own fit is in doubt.
    let significance = chi2_significance(ensemble.chi2_per_point, curve.g().len());
    if significance < SIGNIFICANT / 2.0 && ensemble.correction < ensemble.largest_correction / 2.0 {
        return causes;
    }
    let data = ScaledData::new(ensemble.kernel, curve, None);
    let fitter = PriorFreeFitter::new(&data);
    let highest = ensemble.grid.highest();
    let widest = WIDE_WINDOW.max(WIDE_FACTOR * highest);
    let wide_range = [ensemble.kernel.lowest(widest), widest];
    let narrow = fitter.residuals([ensemble.kernel.lowest(highest), highest]);
    let wide = fitter.residuals(wide_range);

    let gain = dot(&narrow, &narrow) - dot(&wide, &wide);
    if gain > CLEAR_GAIN * chi2_per_point(&wide).max(1.0) {
        causes.weight_at_edge = Some(edge_warning("the data need weight beyond", ensemble, curve));
    }

    let fits_without = |point: usize| {
        let residuals = PriorFreeFitter::without(&data, point).residuals(wide_range);
        is_acceptable(chi2_per_point(&residuals), residuals.len())
    };
    let is_explained = significance < SIGNIFICANT
        || is_acceptable(chi2_per_point(&wide), wide.len())
        || outlier.is_some_and(fits_without);
    if !is_explained {
        causes.bad_data = bad_data_warning(&wide, curve);
    }
    causes
}

fn chi2_per_point(residuals: &[f64]) -> f64 {
    dot(residuals, residuals) / residuals.len() as f64
}

fn is_acceptable(chi2_per_point: f64, points: usize) -> bool {
    chi2_significance(chi2_per_point, points) < SIGNIFICANT
}

/// Words the warning about the window's edge. `finding` is the start of its first sentence.
fn edge_warning(finding: &str, ensemble: &Ensemble, curve: &Curve) -> Warning {
    let window = short(ensemble.grid.highest());
    let omega = short(ensemble.grid.highest() / curve.beta());
    let message = format!(
        "{finding} βω = {window} (ω = {omega} in the inverse unit of τ), where the \
         window ends; weight from beyond distorts the rest"
    );
    Warning::new("weight_at_edge", message)
}

/// Words the warning about data that even the best fit misses by these `residuals`. If they are
/// rough and the noise is independent, the errors are to blame, and otherwise the curve.
fn bad_data_warning(residuals: &[f64], curve: &Curve) -> Option<Warning> {
    let best = chi2_per_point(residuals);
    if neighbour_correlation(residuals) < RANDOM_CORRELATION && !curve.noise().is_correlated() {
        let message = format!(
            "no smooth curve comes closer to the points than {} times their errors, and they \
             scatter about it at random: the errors are too small",
            short(best.sqrt())
        );
        return Some(Warning::new("errors_too_small", message));
    }
    if curve.is_signed() {
        return None;
    }
    let subject = if curve.is_self_energy() { "causal self-energy" } else { "positive spectrum" };
    let message = format!(
        "no {subject}, of any shape or width, gives these data: the best has χ²/N = {}; check β, \
         the kernel, the errors, and whether G is off-diagonal (--signed) or has contact terms \
         (--tau-range leaves those out)",
        short(best)
    );
    Some(Warning::new("no_positive_spectrum", message))
}
