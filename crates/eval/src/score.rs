//! Error, coverage, ranks and χ² over a set of cases.

use std::collections::BTreeMap;

use acctl_model::Model;
use acctl_physics::numeric::{add_scaled, deviation, mean, median, peak, quantile, sorted};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{Curve, Resampling, Warning};
use acctl_posterior::{AnalysisOptions, Ensemble, PosteriorError};
use serde::Serialize;

use crate::{Cases, EvalError, Parsimony, for_each_case, parsimony};

/// The central bands whose coverage is measured.
const LEVELS: [f64; 5] = [0.5, 0.68, 0.8, 0.9, 0.95];
const PRIOR_DRAWS: u64 = 4000;
const RANK_BINS: usize = 10;
/// Calibration is judged where the posterior mean exceeds this share of its peak.
const RELEVANT: f64 = 0.05;

/// A mean over cases.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    pub mean: f64,
    pub standard_error: f64,
}

impl Estimate {
    pub(crate) fn of(values: impl Iterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.collect();
        Self {
            mean: mean(&values),
            standard_error: deviation(&values) / (values.len() as f64).sqrt(),
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Coverage {
    pub level: f64,
    #[serde(flatten)]
    pub covered: Estimate,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Scores {
    pub cases: usize,
    pub sigma: Option<f64>,
    /// ‖posterior mean − truth‖ / ‖truth‖.
    pub error: Estimate,
    /// The same for the prior's mean, scaled to each curve: what ignoring its shape would score.
    pub prior_mean_error: Estimate,
    pub coverage: Vec<Coverage>,
    /// The share of truths in each tenth of the samples' ranks; flat for a calibrated model.
    pub rank_histogram: Vec<f64>,
    /// Medians over cases.
    pub chi2_per_point: f64,
    pub unfitted_chi2_per_point: f64,
    pub correction: f64,
    /// The share of cases that raised each warning.
    pub warnings: BTreeMap<String, f64>,
    /// Empty unless asked for.
    pub parsimony: Vec<Parsimony>,
}

/// How one ensemble stands to its truth.
struct Comparison {
    error: f64,
    covered: [f64; LEVELS.len()],
    ranks: [f64; RANK_BINS],
}

/// All that is kept of one case.
struct Outcome {
    comparison: Comparison,
    prior_mean_error: f64,
    fit: [f64; 3],
    warnings: Vec<Warning>,
    residuals: Vec<[f64; 2]>,
}

/// Scores `model`, and calls `tick` after each case.
pub fn score(
    model: &Model,
    cases: &Cases,
    request: &AnalysisOptions,
    with_parsimony: bool,
    tick: impl Fn() + Sync,
) -> Result<Scores, EvalError> {
    let resampling = Resampling::new(model.span().grid().omega(), cases.grid.omega());
    let (resample, steps) = (|spectrum: &Vec<f64>| resampling.apply(spectrum), cases.grid.steps());
    let prior_mean = prior_mean(model);
    let each = for_each_case(cases.count(), |index| {
        let (case, failed) = (cases.case(index)?, |cause| EvalError::Posterior(index, cause));
        let ensemble = Ensemble::draw(model, &case.curve, request).map_err(failed)?;
        let spectra: Vec<Vec<f64>> = ensemble.spectra.iter().map(resample).collect();
        let at = |i: usize| sorted(spectra.iter().map(|spectrum| spectrum[i]));
        let comparison =
            compare(&(0..case.truth.len()).map(at).collect::<Vec<_>>(), &case.truth, &steps);
        let miss = |mut spectrum: Vec<f64>| {
            add_scaled(&mut spectrum, -1.0, &case.truth);
            spectrum
        };
        let blind = miss(resample(&scaled_to(model, &prior_mean, &case.curve)));
        let residuals = if with_parsimony {
            let diverged = PosteriorError::Numerical("the principal components did not converge");
            parsimony::residuals(&spectra, &miss(resample(&ensemble.mean)), &case.truth)
                .ok_or(failed(diverged))?
        } else {
            Vec::new()
        };
        tick();
        Ok(Outcome {
            comparison,
            prior_mean_error: length(&blind, &steps) / length(&case.truth, &steps),
            fit: [ensemble.chi2_per_point, ensemble.unfitted_chi2_per_point, ensemble.correction],
            warnings: ensemble.warnings(&case.curve),
            residuals,
        })
    })?;

    let share = 1.0 / each.len() as f64;
    let (mut rank_histogram, mut warnings) = (vec![0.0; RANK_BINS], BTreeMap::new());
    for Outcome { comparison, warnings: raised, .. } in &each {
        add_scaled(&mut rank_histogram, share, &comparison.ranks);
        raised.iter().for_each(|w| *warnings.entry(w.code.clone()).or_default() += share);
    }
    let coverage = |(k, level): (usize, f64)| Coverage {
        level,
        covered: Estimate::of(each.iter().map(|case| case.comparison.covered[k])),
    };
    let [chi2_per_point, unfitted_chi2_per_point, correction] =
        [0, 1, 2].map(|k| median(each.iter().map(|case| case.fit[k])));
    Ok(Scores {
        cases: each.len(),
        sigma: cases.sigma(),
        error: Estimate::of(each.iter().map(|case| case.comparison.error)),
        prior_mean_error: Estimate::of(each.iter().map(|case| case.prior_mean_error)),
        coverage: LEVELS.into_iter().enumerate().map(coverage).collect(),
        rank_histogram,
        chi2_per_point,
        unfitted_chi2_per_point,
        correction,
        warnings,
        parsimony: parsimony::over_cases(
            &each.iter().map(|case| &case.residuals).collect::<Vec<_>>(),
        ),
    })
}

fn prior_mean(model: &Model) -> Vec<f64> {
    let (prior, mut mean) = (model.network().prior(), vec![0.0; model.span().grid().points()]);
    for index in 0..PRIOR_DRAWS {
        let draw = prior.draw(&mut stream(Purpose::Basis, 0, 0, index));
        add_scaled(&mut mean, 1.0 / PRIOR_DRAWS as f64, &draw);
    }
    mean
}

/// The multiple of `spectrum` whose curve has the area of `curve`.
fn scaled_to(model: &Model, spectrum: &[f64], curve: &Curve) -> Vec<f64> {
    let area = |g: &[f64]| -> f64 {
        curve.tau().windows(2).zip(g.windows(2)).map(|(t, g)| (t[1] - t[0]) * (g[0] + g[1])).sum()
    };
    let scale = area(curve.g()) / area(&model.span().at(curve.tau()).apply(spectrum));
    spectrum.iter().map(|value| scale * value).collect()
}

/// The root of the integral of the square.
fn length(values: &[f64], steps: &[f64]) -> f64 {
    values.iter().zip(steps).map(|(value, step)| step * value * value).sum::<f64>().sqrt()
}

/// `values` holds, for each frequency, the samples in ascending order. Each frequency counts by
/// its step, so the scores do not depend on the grid.
fn compare(values: &[Vec<f64>], truth: &[f64], steps: &[f64]) -> Comparison {
    let mut means: Vec<f64> = values.iter().map(|values| mean(values)).collect();
    let threshold = RELEVANT * peak(&means);
    let relevant: Vec<usize> = (0..truth.len()).filter(|&i| means[i] > threshold).collect();
    let range: f64 = relevant.iter().map(|&i| steps[i]).sum();
    let (mut covered, mut ranks) = ([0.0; LEVELS.len()], [0.0; RANK_BINS]);
    for (values, truth, share) in
        relevant.into_iter().map(|i| (&values[i], truth[i], steps[i] / range))
    {
        for (covered, level) in covered.iter_mut().zip(LEVELS) {
            let [low, high] = [-0.5, 0.5].map(|side| quantile(values, 0.5 + side * level));
            *covered += share * f64::from((low..=high).contains(&truth));
        }
        // The truth takes one of samples + 1 ranks, or is spread evenly over those it ties with.
        let width = RANK_BINS as f64 / (values.len() + 1) as f64;
        let low = width * values.partition_point(|&value| value < truth) as f64;
        let high = width * (values.partition_point(|&value| value <= truth) + 1) as f64;
        for (bin, rank) in (0..).map(f64::from).zip(&mut ranks) {
            *rank += share * (high.min(bin + 1.0) - low.max(bin)).max(0.0) / (high - low);
        }
    }
    add_scaled(&mut means, -1.0, truth);
    Comparison { error: length(&means, steps) / length(truth, steps), covered, ranks }
}

#[cfg(test)]
mod tests {
    use acctl_physics::random::normal;

    use super::*;

    /// Samples from N(10, width²) at many frequencies, against truths from N(10, 1).
    fn gaussian(width: f64) -> Comparison {
        let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
        let truth: Vec<f64> = (0..4000).map(|_| 10.0 + normal(rng)).collect();
        let samples = |_| sorted((0..400).map(|_| 10.0 + width * normal(rng)));
        compare(&(0..4000).map(samples).collect::<Vec<_>>(), &truth, &[1.0; 4000])
    }

    #[test]
    fn an_exact_posterior_is_calibrated() {
        let exact = gaussian(1.0);
        assert!(exact.covered.iter().zip(LEVELS).all(|(c, level)| (c - level).abs() < 0.025));
        assert!(exact.ranks.iter().all(|rank| (rank - 0.1).abs() < 0.02));
        assert!((exact.error - 0.1).abs() < 0.005);
    }

    /// At half the width, the 90 % band is ±0.82σ, which holds 59 %; the lowest decile ends at
    /// −0.64σ, below which lie 26 %.
    #[test]
    fn a_narrow_posterior_is_caught() {
        let narrow = gaussian(0.5);
        assert!((narrow.covered[3] - 0.59).abs() < 0.025 && (narrow.ranks[0] - 0.26).abs() < 0.025);
    }

    #[test]
    fn a_frequency_counts_by_its_step() {
        let found = compare(&[vec![1.0, 3.0], vec![1.0, 3.0]], &[2.0, 4.0], &[3.0, 1.0]);
        assert_eq!((found.covered[3], found.error), (0.75, 2.0 / 28_f64.sqrt()));
    }
}
