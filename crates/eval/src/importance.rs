//! Finds the exact posterior by weighting draws of the prior with their likelihood.
//!
//! That is within reach only for noisy curves. It checks the network and the fit against an
//! independent answer.

use acctl_model::{Engine, Model};
use acctl_physics::Likelihood;
use acctl_physics::numeric::{add_scaled, deviation, dot, median, norm};
use acctl_physics::random::{Purpose, stream};
use acctl_posterior::{AnalysisOptions, Ensemble, PosteriorError};
use faer::Mat;
use rayon::prelude::*;
use serde::Serialize;

use crate::parallel::map_cases;
use crate::{Cases, Estimate, EvalError};

/// One thread draws this many spectra from one random stream, and weighs them together.
const DRAWS_PER_BLOCK: usize = 2000;
/// Blocks are summed in groups of this many, so the order is the same on any number of threads.
const BLOCKS_PER_GROUP: usize = 16;
/// A case with fewer effective draws has no reliable exact answer, and is left out.
const MIN_EFFECTIVE_DRAWS: f64 = 100.0;
/// A draw is passed over when its χ² over the likelihood's measurements exceeds their number by
/// this much.
const MAX_EXCESS_CHI2: f64 = 70.0;

/// Says how far a model's posterior is from the exact one.
///
/// Means and standard deviations are taken at each frequency, and norms are Euclidean.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Agreement {
    /// This many cases had enough effective draws, and only they count.
    pub cases: usize,
    /// This is their median number of effective draws, (Σw)²/Σw² for the weights w.
    pub effective_draws: f64,
    /// This is ‖mean − exact mean‖ / ‖exact mean‖.
    pub mean_distance: Estimate,
    /// This is the `mean_distance` that the sampling errors of the two means would give on their
    /// own.
    pub sampling_error: f64,
    /// This is ‖deviation‖ / ‖exact deviation‖.
    pub width_ratio: Estimate,
    /// This is ‖deviation − exact deviation‖ / ‖exact deviation‖.
    pub width_distance: Estimate,
}

/// Holds one case's part of an [`Agreement`].
struct CaseAgreement {
    effective_draws: f64,
    mean_distance: f64,
    sampling_error: f64,
    width_ratio: f64,
    width_distance: f64,
}

/// Holds weighted sums over draws, for one case. The vectors stay empty until a draw counts.
#[derive(Clone, Default)]
struct WeightedSums {
    weight: f64,
    squared_weight: f64,
    /// At each frequency, this is Σ w·⟨a⟩·C, for draws C with the weight w and the scale a.
    first_moment: Vec<f64>,
    /// At each frequency, this is Σ w·⟨a²⟩·C².
    second_moment: Vec<f64>,
}

impl WeightedSums {
    /// Adds a draw whose scale has the mean `scale` and the variance `scale_variance`.
    fn add_draw(&mut self, spectrum: &[f64], weight: f64, scale: f64, scale_variance: f64) {
        let squares: Vec<f64> = spectrum.iter().map(|value| value * value).collect();
        self.weight += weight;
        self.squared_weight += weight * weight;
        accumulate(&mut self.first_moment, weight * scale, spectrum);
        accumulate(&mut self.second_moment, weight * (scale * scale + scale_variance), &squares);
    }

    /// Adds the sums over other draws, if any of those counted.
    fn merge(&mut self, other: &Self) {
        if other.weight > 0.0 {
            self.weight += other.weight;
            self.squared_weight += other.squared_weight;
            accumulate(&mut self.first_moment, 1.0, &other.first_moment);
            accumulate(&mut self.second_moment, 1.0, &other.second_moment);
        }
    }

    fn effective_draws(&self) -> f64 {
        self.weight * self.weight / self.squared_weight.max(f64::MIN_POSITIVE)
    }

    fn mean(&self) -> Vec<f64> {
        self.first_moment.iter().map(|sum| sum / self.weight).collect()
    }

    fn deviation(&self) -> Vec<f64> {
        let moments = self.second_moment.iter().zip(self.mean());
        moments.map(|(sum, mean)| (sum / self.weight - mean * mean).max(0.0).sqrt()).collect()
    }
}

/// Adds `factor` times `values` to a sum that may still be empty.
fn accumulate(sum: &mut Vec<f64>, factor: f64, values: &[f64]) {
    sum.resize(values.len(), 0.0);
    add_scaled(sum, factor, values);
}

/// Weighs a block of draws for one case. Each column of `moments` belongs to one of the `spectra`.
///
/// Like the model, this does not know the curve's scale a. The prior of a is log-uniform, and the
/// likelihood is Gaussian in it, so it is integrated out.
fn weigh_block(likelihood: &Likelihood, spectra: &[Vec<f64>], moments: &Mat<f64>) -> WeightedSums {
    let data: Vec<f64> = likelihood.data().iter().copied().collect();
    let data_square = dot(&data, &data);
    let mut predictions = likelihood.right().transpose() * moments;

    let mut sums = WeightedSums::default();
    for (j, spectrum) in spectra.iter().enumerate() {
        let prediction = predictions.col_as_slice_mut(j);
        for (value, singular) in prediction.iter_mut().zip(likelihood.singular()) {
            *value *= singular;
        }

        // As a function of a, the χ² is chi2 + precision·(a − scale)².
        let precision = dot(prediction, prediction);
        let overlap = dot(prediction, &data);
        let scale = overlap / precision;
        let chi2 = data_square - scale * overlap;
        if scale > 0.0 && chi2 < data.len() as f64 + MAX_EXCESS_CHI2 {
            let weight = (-chi2 / 2.0).exp() / (scale * precision.sqrt());
            sums.add_draw(spectrum, weight, scale, 1.0 / precision);
        }
    }
    sums
}

/// Returns the sums for each of the likelihoods, all over the same draws of the prior.
fn weigh_prior_draws(
    model: &Model,
    likelihoods: &[Likelihood],
    draws: usize,
    seed: u64,
) -> Vec<WeightedSums> {
    let prior = model.network().prior();
    let span = model.span();
    let draw_and_weigh = |&block: &usize| -> Vec<WeightedSums> {
        let rng = &mut stream(Purpose::Importance, seed, 0, block as u64);
        let spectra: Vec<Vec<f64>> = (0..DRAWS_PER_BLOCK).map(|_| prior.draw(rng)).collect();
        let moments: Vec<Vec<f64>> =
            spectra.iter().map(|spectrum| span.moments(spectrum)).collect();
        let moments = Mat::from_fn(span.basis().ncols(), DRAWS_PER_BLOCK, |k, j| moments[j][k]);
        likelihoods.iter().map(|likelihood| weigh_block(likelihood, &spectra, &moments)).collect()
    };

    let blocks: Vec<usize> = (0..draws.div_ceil(DRAWS_PER_BLOCK)).collect();
    let mut totals = vec![WeightedSums::default(); likelihoods.len()];
    for group in blocks.chunks(BLOCKS_PER_GROUP) {
        let sums_by_block: Vec<_> = group.par_iter().map(draw_and_weigh).collect();
        for sums_by_case in sums_by_block {
            for (total, sums) in totals.iter_mut().zip(&sums_by_case) {
                total.merge(sums);
            }
        }
    }
    totals
}

/// Returns ‖values − exact‖ / ‖exact‖.
fn relative_distance(values: &[f64], exact: &[f64]) -> f64 {
    let squares: f64 = values.iter().zip(exact).map(|(value, exact)| (value - exact).powi(2)).sum();
    squares.sqrt() / norm(exact)
}

fn compare_with_exact(ensemble: &Ensemble, exact: &WeightedSums, samples: usize) -> CaseAgreement {
    let exact_mean = exact.mean();
    let exact_width = exact.deviation();
    let width_at = |i: usize| {
        let values: Vec<f64> = ensemble.spectra.iter().map(|spectrum| spectrum[i]).collect();
        deviation(&values)
    };
    let width: Vec<f64> = (0..exact_mean.len()).map(width_at).collect();

    let effective_draws = exact.effective_draws();
    let relative_width = norm(&exact_width) / norm(&exact_mean);
    CaseAgreement {
        effective_draws,
        mean_distance: relative_distance(&ensemble.mean, &exact_mean),
        sampling_error: relative_width * (1.0 / effective_draws + 1.0 / samples as f64).sqrt(),
        width_ratio: norm(&width) / norm(&exact_width),
        width_distance: relative_distance(&width, &exact_width),
    }
}

/// Compares the model's samples for each case with the exact posterior of that case.
///
/// The exact one comes from `draws` draws of the model's prior, rounded up to a multiple of 2000.
/// Cases with under 100 effective draws are left out, and it is an error if none remains.
pub fn agreement(
    model: &Model,
    cases: &Cases,
    options: &AnalysisOptions,
    draws: usize,
) -> Result<Agreement, EvalError> {
    let likelihoods = map_cases(cases.count(), |index| {
        let curve = cases.case(index)?.curve;
        let forward = model.span().at(curve.tau());
        let cause = PosteriorError::Numerical("the kernel's decomposition did not converge");
        Likelihood::new(&forward, curve.g(), curve.noise())
            .ok_or(EvalError::Posterior(index, cause))
    })?;
    let sums = weigh_prior_draws(model, &likelihoods, draws, options.seed);

    // Only the network has the prior that is weighed.
    let mut options = options.clone();
    options.engine = Some(Engine::Network);
    let compared = map_cases(cases.count(), |index| {
        let exact = &sums[index];
        if exact.effective_draws() < MIN_EFFECTIVE_DRAWS {
            return Ok(None);
        }
        let curve = cases.case(index)?.curve;
        let ensemble = Ensemble::draw(model, &curve, &options)
            .map_err(|cause| EvalError::Posterior(index, cause))?;
        Ok(Some(compare_with_exact(&ensemble, exact, options.samples)))
    })?;
    let compared: Vec<CaseAgreement> = compared.into_iter().flatten().collect();
    if compared.is_empty() {
        return Err(EvalError::TooFewDraws);
    }

    Ok(Agreement {
        cases: compared.len(),
        effective_draws: median(compared.iter().map(|case| case.effective_draws)),
        mean_distance: Estimate::of(compared.iter().map(|case| case.mean_distance)),
        sampling_error: Estimate::of(compared.iter().map(|case| case.sampling_error)).mean,
        width_ratio: Estimate::of(compared.iter().map(|case| case.width_ratio)),
        width_distance: Estimate::of(compared.iter().map(|case| case.width_distance)),
    })
}
