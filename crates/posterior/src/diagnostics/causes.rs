//! Finds out why the samples fit badly, from the best fits that have no prior.
//!
//! One such fit keeps to the model's window, and one has a far wider window. If the wide one is
//! much better, weight lies beyond the model's window. If even that one fails, the fault is in the
//! data or their errors.

use acctl_physics::numeric::{dot, peak, short};
use acctl_physics::{Curve, Kernel, Noise, Warning, positive};

use super::residuals::{SIGNIFICANT, chi2_significance, neighbour_correlation};
use crate::Ensemble;

/// Any positive spectrum is tried up to this βω.
const WIDE_WINDOW: f64 = 1e4;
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

/// Looks for the causes of a misfit. `outlier` is the index of a point that stands out, if any.
pub(super) fn find(ensemble: &Ensemble, curve: &Curve, outlier: Option<usize>) -> MisfitCauses {
    let mut causes = MisfitCauses { weight_at_edge: None, bad_data: None };
    if ensemble.edge_share > HIGH_EDGE {
        causes.weight_at_edge =
            Some(edge_warning("the spectrum is still high at", ensemble, curve));
    }

    // The fits with no prior are made only when the samples' own fit is in doubt.
    let significance = chi2_significance(ensemble.chi2_per_point, curve.g().len());
    if significance < SIGNIFICANT / 2.0 && ensemble.correction < ensemble.largest_correction / 2.0 {
        return causes;
    }
    let fitter = PriorFreeFitter::new(ensemble.kernel, curve);
    let narrow = fitter.residuals(ensemble.window);
    let wide = fitter.residuals(WIDE_WINDOW);

    let gain = dot(&narrow, &narrow) - dot(&wide, &wide);
    if gain > CLEAR_GAIN * chi2_per_point(&wide).max(1.0) {
        causes.weight_at_edge = Some(edge_warning("the data need weight beyond", ensemble, curve));
    }

    let is_explained = significance < SIGNIFICANT
        || is_acceptable(chi2_per_point(&wide), wide.len())
        || outlier.is_some_and(|point| fitter.fits_without(point, &wide));
    if !is_explained {
        causes.bad_data = Some(bad_data_warning(&wide, &fitter.noise));
    }
    causes
}

/// Fits positive spectra of any shape to a curve that has been divided by its largest |G|.
struct PriorFreeFitter<'a> {
    kernel: Kernel,
    tau: &'a [f64],
    g: Vec<f64>,
    noise: Noise,
}

impl<'a> PriorFreeFitter<'a> {
    fn new(kernel: Kernel, curve: &'a Curve) -> Self {
        let unit = peak(curve.g());
        let g = curve.g().iter().map(|g| g / unit).collect();
        Self { kernel, tau: curve.tau(), g, noise: curve.noise().relative_to(unit) }
    }

    /// Returns the whitened residuals of the best fit with |βω| up to `window`.
    fn residuals(&self, window: f64) -> Vec<f64> {
        positive::residuals(self.kernel, self.tau, &self.g, &self.noise, window)
    }

    /// Returns whether one point is all that is wrong. `wide` holds the residuals of the fit to all
    /// points in the wide window.
    fn fits_without(&self, point: usize, wide: &[f64]) -> bool {
        // A point cannot be cut out of correlated noise, so the largest residual is left out.
        if self.noise.is_correlated() {
            let largest_term = peak(wide).powi(2) / wide.len() as f64;
            return is_acceptable(chi2_per_point(wide) - largest_term, wide.len());
        }

        let without = |values: &[f64]| [&values[..point], &values[point + 1..]].concat();
        let tau = without(self.tau);
        let g = without(&self.g);
        let noise = Noise::independent(without(self.noise.sigma()));
        let residuals = positive::residuals(self.kernel, &tau, &g, &noise, WIDE_WINDOW);
        is_acceptable(chi2_per_point(&residuals), residuals.len())
    }
}

fn chi2_per_point(residuals: &[f64]) -> f64 {
    dot(residuals, residuals) / residuals.len() as f64
}

fn is_acceptable(chi2_per_point: f64, points: usize) -> bool {
    chi2_significance(chi2_per_point, points) < SIGNIFICANT
}

/// Words the warning about the window's edge. `finding` is the start of its first sentence.
fn edge_warning(finding: &str, ensemble: &Ensemble, curve: &Curve) -> Warning {
    let window = short(ensemble.window);
    let omega = short(ensemble.window / curve.beta());
    let message = format!(
        "{finding} βω = {window} (ω = {omega} in the inverse unit of τ), where the model's \
         window ends; weight from beyond distorts the rest"
    );
    Warning::new("weight_at_edge", message)
}

/// Words the warning about data that even the best fit misses by these `residuals`. If they are
/// rough and the noise is independent, the errors are to blame, and otherwise the curve.
fn bad_data_warning(residuals: &[f64], noise: &Noise) -> Warning {
    let best = chi2_per_point(residuals);
    if neighbour_correlation(residuals) < RANDOM_CORRELATION && !noise.is_correlated() {
        let message = format!(
            "no smooth curve comes closer to the points than {} times their errors, and they \
             scatter about it at random: the errors are too small",
            short(best.sqrt())
        );
        Warning::new("errors_too_small", message)
    } else {
        let message = format!(
            "no positive spectrum, of any shape or width, gives these data: the best has \
             χ²/N = {}; check β, the kernel, the errors, and whether G is off-diagonal or has \
             contact terms (--tau-range leaves those out)",
            short(best)
        );
        Warning::new("no_positive_spectrum", message)
    }
}
