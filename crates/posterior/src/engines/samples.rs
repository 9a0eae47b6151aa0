//! Holds the samples of an engine, and makes an ensemble of them.

use acctl_physics::numeric::{add_scaled, median, peak};
use acctl_physics::{Kernel, KernelSpan, Warning};

use crate::Ensemble;
use crate::fit::SampleFitter;
use crate::scaled_data::ScaledData;

/// Says how well one sample fits, before and after it was fitted.
#[derive(Clone, Copy)]
pub(super) struct FitQuality {
    pub(super) unfitted_chi2_per_point: f64,
    pub(super) chi2_per_point: f64,
    pub(super) correction: f64,
}

impl FitQuality {
    pub(super) fn is_finite(&self) -> bool {
        self.unfitted_chi2_per_point.is_finite()
            && self.chi2_per_point.is_finite()
            && self.correction.is_finite()
    }
}

/// Holds samples on the model's grid, on the scale of the [`ScaledData`].
#[derive(Default)]
pub(super) struct Samples {
    pub(super) spectra: Vec<Vec<f64>>,
    pub(super) qualities: Vec<FitQuality>,
    /// This is the curve of the mean spectrum. For the exact sampler it owes nothing to the grid.
    pub(super) fit: Vec<f64>,
    pub(super) warnings: Vec<Warning>,
}

impl Samples {
    pub(super) fn median_of(&self, value: impl Fn(&FitQuality) -> f64) -> f64 {
        median(self.qualities.iter().map(value))
    }

    pub(super) fn mean(&self) -> Vec<f64> {
        let mut mean = vec![0.0; self.spectra[0].len()];
        for spectrum in &self.spectra {
            add_scaled(&mut mean, 1.0 / self.spectra.len() as f64, spectrum);
        }
        mean
    }

    /// Makes the ensemble, on the curve's own scale. `fitter` is `None` for unfitted samples.
    pub(super) fn into_ensemble(
        self,
        data: &ScaledData,
        fitter: Option<&SampleFitter>,
        largest_correction: f64,
    ) -> Ensemble {
        let span = data.forward.span();
        let mut mean = self.mean();
        let edge_share = edge_share(span, &mean);
        let residual_variance = fitter.map(|fitter| {
            fitter.residual_variance(&mean).unwrap_or_else(|| vec![1.0; data.g.len()])
        });
        let chi2_per_point = self.median_of(|sample| sample.chi2_per_point);
        let unfitted_chi2_per_point = self.median_of(|sample| sample.unfitted_chi2_per_point);
        let correction = self.median_of(|sample| sample.correction);
        let Self { mut spectra, mut fit, warnings, .. } = self;
        let mut residuals = data.whitened_residuals(&fit);

        // The result has no point for the sum rule.
        fit.truncate(data.curve.g().len());
        residuals.truncate(fit.len());
        for values in spectra.iter_mut().chain([&mut mean, &mut fit]) {
            for value in values {
                *value *= data.unit;
            }
        }
        Ensemble {
            spectra,
            mean,
            fit,
            chi2_per_point,
            unfitted_chi2_per_point,
            correction,
            residuals,
            residual_variance,
            kernel: span.kernel(),
            window: span.grid().highest(),
            edge_share,
            largest_correction,
            sum_rule: data.sum_rule,
            error_factor: data.error_factor,
            adaptations: warnings,
        }
    }
}

/// Returns the weight in the outermost step of the grid, as a share of that in the fullest step.
fn edge_share(span: &KernelSpan, spectrum: &[f64]) -> f64 {
    let masses: Vec<f64> =
        spectrum.iter().zip(span.grid().steps()).map(|(value, step)| value * step).collect();
    // A symmetric kernel's grid starts at ω = 0, where nothing is cut off.
    let at_lower_edge = if span.kernel() == Kernel::Fermionic { masses[0] } else { 0.0 };
    let at_upper_edge = masses[masses.len() - 1];
    at_upper_edge.max(at_lower_edge) / peak(&masses)
}
