//! Holds the posterior samples of one curve, with what the diagnostics need to know of their fit.

use acctl_physics::{Kernel, OmegaGrid, Warning};

use crate::{Bands, SampleSources};

/// Holds the posterior samples of one curve, and says how well they fit it.
///
/// Frequencies are the model's βω, and spectra are C/β, on the scale of the curve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ensemble {
    /// Each sample has a value at every frequency of the `grid`.
    pub spectra: Vec<Vec<f64>>,
    /// This is the mean of the samples at each frequency.
    pub mean: Vec<f64>,
    /// This is the spectrum that is expected to have the least relative error.
    pub estimate: Vec<f64>,
    /// If no samples were wanted, a network's heads give these, and there are no `spectra`.
    pub(crate) bands: Option<Bands>,
    /// This says which engine drew the samples, and why.
    pub sources: SampleSources,
    /// This is the curve of the mean spectrum, at the points of the data and in their unit.
    pub fit: Vec<f64>,
    /// This is the median over samples of χ²/N, for a curve of N points.
    pub chi2_per_point: f64,
    /// This is that median before the samples were fitted to the data.
    pub unfitted_chi2_per_point: f64,
    /// This is the median share of a sample's weight that the fit moved: ∫|C − C₀| / ∫(C + C₀),
    /// where C₀ is the sample before the fit.
    pub correction: f64,
    /// The residuals are the data minus `fit`, whitened.
    pub(crate) residuals: Vec<f64>,
    /// This is not set if the samples are as a network gave them.
    pub(crate) is_fitted: bool,
    pub(crate) kernel: Kernel,
    /// This is the model's grid, unless the exact sampler needed another.
    pub grid: OmegaGrid,
    /// This is the weight in the outermost step of the grid, as a share of that in the fullest.
    /// With exact samples, it is raised if much of the weight lies in the outer part of the window.
    pub(crate) edge_share: f64,
    /// A `correction` above this means that the curve lies outside the model's prior.
    pub(crate) largest_correction: f64,
    /// This value of ∫A dω was imposed, in the unit of G.
    pub(crate) sum_rule: Option<f64>,
    /// The errors were multiplied by this, which is 1 unless they are too small to be used.
    pub(crate) error_factor: f64,
    /// Errors below this, in the curve's unit, were raised to it.
    pub(crate) error_floor: f64,
    /// The engines raised these warnings while they prepared the curve and drew the samples.
    pub(crate) engine_warnings: Vec<Warning>,
}
