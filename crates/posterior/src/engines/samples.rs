//! Holds the samples of an engine, and makes an ensemble of them.

use acctl_model::SamplingPlan;
use acctl_physics::numeric::{add_scaled, dot, median, norm, peak};
use acctl_physics::{ForwardTransform, Noise, OmegaGrid, Warning};

use super::sources::SampleSources;
use crate::data::ScaledData;
use crate::estimate::estimate_of;
use crate::{Bands, Ensemble};

/// The data do not notice a change of the fit that raises χ² by less than this.
const UNNOTICED_CHI2: f64 = 4.0;
/// The exact sampler's spectra fade out towards the ends of the window, so their last step does not
/// show a cut. Their weight beyond this share of the window is looked at too.
const OUTER_FREQUENCY: f64 = 0.75;
/// That weight is multiplied by this, to be comparable with the [`edge_share`].
const OUTER_WEIGHT_FACTOR: f64 = 2.0;

/// Says how well one sample fits, before and after it was fitted.
#[derive(Clone, Copy)]
pub(super) struct FitQuality {
    pub(super) unfitted_chi2: f64,
    pub(super) chi2: f64,
    pub(super) correction: f64,
}

impl FitQuality {
    pub(super) fn is_finite(&self) -> bool {
        self.unfitted_chi2.is_finite() && self.chi2.is_finite() && self.correction.is_finite()
    }
}

/// Holds samples on one grid, on the scale of the [`ScaledData`].
#[derive(Clone, Default)]
pub(super) struct Samples {
    pub(super) spectra: Vec<Vec<f64>>,
    /// A network's heads give this. Otherwise it is found from the spectra.
    pub(super) estimate: Option<Vec<f64>>,
    /// If there are no spectra, the heads' bands stand for them.
    pub(super) bands: Option<Bands>,
    /// There is one for each spectrum, or else one for the mean of the bands.
    pub(super) qualities: Vec<FitQuality>,
    /// This is the curve of the mean spectrum. For the exact sampler it owes nothing to the grid.
    pub(super) fit: Vec<f64>,
    pub(super) warnings: Vec<Warning>,
}

impl Samples {
    pub(super) fn median_of(&self, value: impl Fn(&FitQuality) -> f64) -> f64 {
        median(self.qualities.iter().map(value))
    }

    pub(super) fn chi2(&self) -> f64 {
        self.median_of(|sample| sample.chi2)
    }

    pub(super) fn mean(&self) -> Vec<f64> {
        if let Some(bands) = &self.bands {
            return bands.mean.clone();
        }
        let mut mean = vec![0.0; self.spectra[0].len()];
        for spectrum in &self.spectra {
            add_scaled(&mut mean, 1.0 / self.spectra.len() as f64, spectrum);
        }
        mean
    }

    /// Makes the ensemble, on the curve's own scale. `forward` is there if `grid` is the model's.
    pub(super) fn into_ensemble(
        self,
        data: &ScaledData,
        grid: OmegaGrid,
        forward: Option<&ForwardTransform>,
        sampling: &SamplingPlan,
        sources: SampleSources,
    ) -> Ensemble {
        let mut mean = self.mean();
        let sizes: Vec<f64> = if data.curve.is_signed() {
            mean.iter().map(|value| value.abs()).collect()
        } else {
            mean.clone()
        };
        let mut edge_share = edge_share(&grid, &sizes);
        let has_exact_samples = sources.has_exact_samples();
        if has_exact_samples {
            edge_share = edge_share.max(
                OUTER_WEIGHT_FACTOR * share_beyond(&grid, &sizes, OUTER_FREQUENCY * grid.highest()),
            );
        }
        let points = data.curve.g().len() as f64;
        let chi2_per_point = self.chi2() / points;
        let unfitted_chi2_per_point = self.median_of(|sample| sample.unfitted_chi2) / points;
        let correction = self.median_of(|sample| sample.correction);
        let Self { mut spectra, estimate, mut bands, mut fit, warnings, .. } = self;
        let mut estimate = estimate.unwrap_or_else(|| estimate_of(&spectra, data.kernel, &grid));

        // A grid holds a line's curve to only about 1e-5. Unless the data would notice that, the
        // fit is the curve of the mean as it is stored.
        let chi2_of = |fit: &[f64]| norm(&data.whitened_residuals(fit)).powi(2);
        if let Some(on_grid) = forward.map(|forward| forward.apply(&mean))
            && chi2_of(&on_grid) <= chi2_of(&fit) + UNNOTICED_CHI2
        {
            fit = on_grid;
        }
        let mut residuals = data.whitened_residuals(&fit);
        data.add_constant(&mut fit);

        // The result has no point for the sum rule.
        fit.truncate(data.curve.g().len());
        residuals.truncate(fit.len());
        for value in spectra.iter_mut().chain([&mut mean, &mut estimate]).flatten() {
            *value *= data.unit;
        }
        if let Some(bands) = &mut bands {
            bands.multiply(&vec![data.unit; grid.points()]);
        }
        for value in &mut fit {
            *value *= data.curve_unit;
        }
        Ensemble {
            spectra,
            mean,
            estimate,
            bands,
            sources,
            fit,
            chi2_per_point,
            unfitted_chi2_per_point,
            correction,
            residuals,
            is_fitted: has_exact_samples || sampling.slack().is_some(),
            kernel: data.kernel,
            grid,
            edge_share,
            largest_correction: sampling.largest_correction(),
            sum_rule: data.sum_rule,
            error_factor: data.error_factor,
            error_floor: Noise::FLOOR * data.curve_unit,
            engine_warnings: warnings,
        }
    }
}

/// Returns the weight in the outermost step of the grid, as a share of that in the fullest step.
fn edge_share(grid: &OmegaGrid, spectrum: &[f64]) -> f64 {
    let masses: Vec<f64> =
        spectrum.iter().zip(grid.steps()).map(|(value, step)| value * step).collect();
    // Where a grid starts at ω = 0, nothing is cut off.
    let at_lower_edge = if grid.omega()[0] < 0.0 { masses[0] } else { 0.0 };
    let at_upper_edge = masses[masses.len() - 1];
    at_upper_edge.max(at_lower_edge) / peak(&masses)
}

/// Returns the share of the weight that lies beyond this |βω|.
pub(super) fn share_beyond(grid: &OmegaGrid, spectrum: &[f64], frequency: f64) -> f64 {
    let is_outer = |i: &usize| grid.omega()[*i].abs() > frequency;
    let outer: f64 =
        (0..grid.points()).filter(is_outer).map(|i| spectrum[i] * grid.weights()[i]).sum();
    outer / dot(spectrum, grid.weights())
}
