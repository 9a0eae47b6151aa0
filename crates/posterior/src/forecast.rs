//! Says how far more Monte Carlo would narrow a result, by simulating from its posterior.
//!
//! Each of a few samples is taken as the truth, measured with the curve's noise and with less, and
//! continued again. Only the ratios of those widths are kept, since a sample is rougher than most
//! true spectra, and has wider bands at any noise.

use std::collections::{BTreeMap, BTreeSet};

use acctl_model::Model;
use acctl_physics::numeric::{add_scaled, dot, mean, median};
use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Axis, Curve, Kernel};
use rayon::prelude::*;

use crate::engines::model_and_kernel;
use crate::{Analysis, AnalysisOptions, PosteriorError, Presentation, analyse_unless};

/// Each simulated curve gets this many samples.
const SAMPLES: usize = 300;

/// Holds what a forecast starts from: a curve, how it was analysed, and a few of its samples.
pub struct ForecastRequest<'a> {
    /// The curve gives the points and the noise.
    pub curve: &'a Curve,
    /// The samples were drawn with these options.
    pub options: &'a AnalysisOptions,
    /// They are in this convention and these units.
    pub presentation: &'a Presentation,
    /// This is in kelvin.
    pub temperature: Option<f64>,
    /// The samples are given at these frequencies.
    pub omega: &'a [f64],
    /// These are the frequencies' quadrature weights.
    pub weights: &'a [f64],
    /// Each of these is taken as the truth in turn.
    pub samples: &'a [Vec<f64>],
}

/// Holds the factors by which 90 % intervals would narrow, for each of [`Forecast::STATISTICS`].
#[non_exhaustive]
pub struct Forecast {
    /// These are for the [band's width](band_width).
    pub band: [f64; 3],
    /// These are for each observable that has a width in the simulations.
    pub observables: BTreeMap<String, [f64; 3]>,
}

/// Returns the area of the 90 % band over that of the mean spectrum's size.
pub fn band_width(weights: &[f64], mean: &[f64], widths: &[f64]) -> f64 {
    let sizes: Vec<f64> = mean.iter().map(|value| value.abs()).collect();
    dot(weights, widths) / dot(weights, &sizes)
}

impl Forecast {
    /// The forecast is for so many times the statistics, which divide the errors by their roots.
    pub const STATISTICS: [u32; 3] = [4, 16, 100];

    /// Simulates and continues four curves for each of the request's samples.
    pub fn new(model: &Model, request: &ForecastRequest) -> Result<Self, PosteriorError> {
        let (_, kernel) = model_and_kernel(model, request.curve)?;
        let analyses_of = |truth: usize| {
            let exact = request.exact_curve(kernel, &request.samples[truth])?;
            let levels = [1].into_par_iter().chain(Self::STATISTICS);
            levels.map(|statistics| request.simulate(model, &exact, truth, statistics)).collect()
        };
        let by_truth: Result<Vec<Vec<Analysis>>, _> =
            (0..request.samples.len()).into_par_iter().map(analyses_of).collect();
        let by_truth = by_truth?;

        let narrowing = |width_of: &dyn Fn(&Analysis) -> Option<f64>| {
            let at_level = |level: usize| {
                let log_ratio = |analyses: &Vec<Analysis>| {
                    Some((width_of(&analyses[level])? / width_of(&analyses[0])?).ln())
                };
                let logs: Vec<f64> =
                    by_truth.iter().filter_map(log_ratio).filter(|log| log.is_finite()).collect();
                // So few are noisy, and one may be far off. This lies between mean and median.
                (!logs.is_empty()).then(|| mean(&logs).midpoint(median(logs)).exp())
            };
            // More data do not widen an interval on average, though they may in so few trials.
            let first = at_level(1)?.min(1.0);
            let second = at_level(2)?.min(first);
            Some([first, second, at_level(3)?.min(second)])
        };
        let of_band = narrowing(&|Analysis { weights, bands, .. }| {
            let widths: Vec<f64> =
                bands.quantiles.iter().map(|[low, .., high]| high - low).collect();
            Some(band_width(weights, &bands.mean, &widths))
        });
        let of_observable = |name: &String| {
            let width_of = |one: &Analysis| one.observables.get(name).map(|o| o.q95 - o.q05);
            Some((name.clone(), narrowing(&width_of)?))
        };
        let names: BTreeSet<&String> =
            by_truth.iter().flat_map(|analyses| analyses[0].observables.keys()).collect();
        Ok(Self {
            band: of_band.ok_or(PosteriorError::Numerical("no simulated curve has a band"))?,
            observables: names.into_iter().filter_map(of_observable).collect(),
        })
    }
}

impl ForecastRequest<'_> {
    /// Analyses the `exact` curve of the sample `truth`, as measured with so many times the
    /// `statistics`.
    fn simulate(
        &self,
        model: &Model,
        exact: &[f64],
        truth: usize,
        statistics: u32,
    ) -> Result<Analysis, PosteriorError> {
        let Self { curve, options, presentation, temperature, .. } = *self;
        let mut g = exact.to_vec();

        // All levels share one draw of the noise, which steadies their ratios.
        let noise = curve.noise().with_changed_sigma(|sigma| sigma / f64::from(statistics).sqrt());
        let mut errors =
            normals(&mut stream(Purpose::Forecast, options.seed, 0, truth as u64), g.len());
        noise.colour(&mut errors);
        add_scaled(&mut g, 1.0, &errors);
        let simulated = curve
            .measured_again(g, noise)
            .map_err(|_| PosteriorError::Numerical("a sample gives no valid curve"))?;

        let options = AnalysisOptions {
            samples: SAMPLES,
            keep_samples: false,
            resolution: None,
            real_time: None,
            ..options.clone()
        };
        analyse_unless(model, &simulated, &options, presentation, temperature, &|| false)
    }

    /// Returns the curve of a `spectrum`.
    fn exact_curve(&self, kernel: Kernel, spectrum: &[f64]) -> Result<Vec<f64>, PosteriorError> {
        let Self { curve, presentation, omega, weights, .. } = *self;
        let beta = presentation.beta(curve.beta(), self.temperature)?;
        let scale = if curve.axis() == Axis::Time { 1.0 } else { curve.beta() };
        let mut g = vec![0.0; curve.g().len()];
        if curve.axis() == Axis::Matsubara {
            add_scaled(&mut g, curve.sigma_infinity().unwrap_or(0.0), &curve.points().constant());
        }

        let mut density = 0.0;
        for i in (0..omega.len()).rev() {
            // Where the convention's factor vanishes, the density is taken from the next frequency.
            let factor = presentation.factor(kernel, beta * omega[i], beta);
            density = if factor.is_normal() { spectrum[i] / factor } else { density };
            let mass = density * weights[i];
            add_scaled(&mut g, scale * mass, &curve.points().line(kernel, beta * omega[i]));
        }
        Ok(g)
    }
}
