//! Measures error, coverage, ranks and χ² over a set of cases.

use std::collections::{BTreeMap, BTreeSet};

use acctl_model::Model;
use acctl_physics::numeric::{add_scaled, median, sorted};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{Curve, Resampling, Warning};
use acctl_posterior::{AnalysisOptions, Ensemble, PosteriorError, Smearing};
use serde::Serialize;

use crate::cases::Case;
use crate::comparison::{LEVELS, RANK_BINS, TruthComparison, compare, relative_error};
use crate::parallel::map_cases;
use crate::parsimony::{self, RemainingError};
use crate::{Cases, Estimate, EvalError, Parsimony};

/// The prior's mean is estimated from this many draws.
const PRIOR_DRAWS: u64 = 4000;
/// Smeared spectra have this resolution, as a share of the frequency.
const RESOLUTION: f64 = 0.1;

/// Says how often one central band holds the truth.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Coverage {
    /// The band holds this share of the samples.
    pub level: f64,
    /// It holds the truth in this share of the range of ω where the mean exceeds 5 % of its peak.
    #[serde(flatten)]
    pub covered: Estimate,
}

/// Holds a model's scores on one set of cases.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Scores {
    /// This many cases were scored.
    pub cases: usize,
    /// This is the noise level, if all cases share one.
    pub sigma: Option<f64>,
    /// The error is ‖posterior mean − truth‖ / ‖truth‖, where ‖f‖² is ∫f² dω.
    pub error: Estimate,
    /// This is the same error of the [estimate](Ensemble::estimate).
    pub estimate_error: Estimate,
    /// The network drew for this share of the cases, and the exact sampler for the rest.
    pub network_share: f64,
    /// This is the error of the prior's mean, scaled to each curve's area. It is what a method that
    /// ignores the curve's shape would score.
    pub prior_mean_error: Estimate,
    /// Coverage is given for the central 50, 68, 80, 90 and 95 % bands.
    pub coverage: Vec<Coverage>,
    /// These are the same, once the samples and the truth are smeared by 10 % of the frequency.
    pub smeared_coverage: Vec<Coverage>,
    /// This share of the truths lies in each tenth of the samples' ranks. The histogram is flat for
    /// a calibrated model.
    pub rank_histogram: Vec<f64>,
    /// This is the median over cases of [`Ensemble::chi2_per_point`].
    pub chi2_per_point: f64,
    /// This is the median over cases of [`Ensemble::unfitted_chi2_per_point`].
    pub unfitted_chi2_per_point: f64,
    /// This is the median over cases of [`Ensemble::correction`].
    pub correction: f64,
    /// For each warning's code, this gives the share of cases that raised it.
    pub warnings: BTreeMap<String, f64>,
    /// The parsimony analysis has an entry for each k from 0. It is empty unless it was asked for.
    pub parsimony: Vec<Parsimony>,
}

/// Holds all that is kept of one case once its samples are dropped.
struct CaseScores {
    comparison: TruthComparison,
    smeared: TruthComparison,
    estimate_error: f64,
    network_share: f64,
    prior_mean_error: f64,
    chi2_per_point: f64,
    unfitted_chi2_per_point: f64,
    correction: f64,
    warnings: Vec<Warning>,
    remaining_errors: Vec<RemainingError>,
}

/// Holds what is the same for scoring every case of a set.
struct CaseScorer<'a> {
    model: &'a Model,
    options: &'a AnalysisOptions,
    with_parsimony: bool,
    /// These are the frequencies and the steps of the true spectra's grid.
    omega: &'a [f64],
    steps: Vec<f64>,
    smearing: Smearing,
    /// This is the mean of the prior's spectra, on the model's grid.
    prior_mean: Vec<f64>,
}

/// Scores `model` on `cases`, with the samples that `options` asks for.
///
/// `with_parsimony` adds the [`Parsimony`] analysis. `tick` is called after each case, from any
/// thread.
pub fn score(
    model: &Model,
    cases: &Cases,
    options: &AnalysisOptions,
    with_parsimony: bool,
    tick: impl Fn() + Sync,
) -> Result<Scores, EvalError> {
    let scorer = CaseScorer {
        model,
        options,
        with_parsimony,
        omega: cases.grid.omega(),
        steps: cases.grid.steps(),
        smearing: Smearing::new(model.span().kernel(), &cases.grid, RESOLUTION),
        prior_mean: prior_mean(model),
    };
    let scored = map_cases(cases.count(), |index| {
        let case = cases.case(index)?;
        let scores = scorer.score(&case).map_err(|cause| EvalError::Posterior(index, cause))?;
        tick();
        Ok(scores)
    })?;
    Ok(summarise(&scored, cases.sigma()))
}

impl CaseScorer<'_> {
    fn score(&self, case: &Case) -> Result<CaseScores, PosteriorError> {
        let Case { curve, truth } = case;
        let ensemble = Ensemble::draw(self.model, curve, self.options)?;
        let resampling = Resampling::new(ensemble.grid.omega(), self.omega);
        let spectra: Vec<Vec<f64>> =
            ensemble.spectra.iter().map(|spectrum| resampling.apply(spectrum)).collect();
        let compare_with = |spectra: &[Vec<f64>], truth: &[f64]| {
            let values_at = |i: usize| sorted(spectra.iter().map(|spectrum| spectrum[i]));
            compare(&(0..truth.len()).map(values_at).collect::<Vec<_>>(), truth, &self.steps)
        };
        let comparison = compare_with(&spectra, truth);
        let smeared =
            compare_with(&self.smearing.apply(&spectra), &self.smearing.apply_to_one(truth));

        let prior_guess = Resampling::new(self.model.span().grid().omega(), self.omega)
            .apply(&scaled_to(self.model, &self.prior_mean, curve));
        let remaining_errors = if self.with_parsimony {
            let mut error = resampling.apply(&ensemble.mean);
            add_scaled(&mut error, -1.0, truth);
            parsimony::remaining_errors(&spectra, &error, truth)
                .ok_or(PosteriorError::Numerical("the principal components did not converge"))?
        } else {
            Vec::new()
        };
        Ok(CaseScores {
            comparison,
            smeared,
            estimate_error: relative_error(
                resampling.apply(&ensemble.estimate),
                truth,
                &self.steps,
            ),
            network_share: ensemble.sources.engine_shares["network"],
            prior_mean_error: relative_error(prior_guess, truth, &self.steps),
            chi2_per_point: ensemble.chi2_per_point,
            unfitted_chi2_per_point: ensemble.unfitted_chi2_per_point,
            correction: ensemble.correction,
            warnings: ensemble.warnings(curve),
            remaining_errors,
        })
    }
}

fn summarise(cases: &[CaseScores], sigma: Option<f64>) -> Scores {
    let share = 1.0 / cases.len() as f64;
    let mut rank_histogram = vec![0.0; RANK_BINS];
    let mut warnings = BTreeMap::new();
    for case in cases {
        add_scaled(&mut rank_histogram, share, &case.comparison.ranks);
        let codes: BTreeSet<&String> = case.warnings.iter().map(|warning| &warning.code).collect();
        for code in codes {
            *warnings.entry(code.clone()).or_default() += share;
        }
    }

    let coverage_of = |comparison: fn(&CaseScores) -> &TruthComparison| {
        let at_level = |(k, level): (usize, f64)| {
            let covered = Estimate::of(cases.iter().map(|case| comparison(case).covered[k]));
            Coverage { level, covered }
        };
        LEVELS.into_iter().enumerate().map(at_level).collect()
    };

    let remaining_errors: Vec<&[RemainingError]> =
        cases.iter().map(|case| case.remaining_errors.as_slice()).collect();
    Scores {
        cases: cases.len(),
        sigma,
        error: Estimate::of(cases.iter().map(|case| case.comparison.error)),
        estimate_error: Estimate::of(cases.iter().map(|case| case.estimate_error)),
        network_share: cases.iter().map(|case| share * case.network_share).sum(),
        prior_mean_error: Estimate::of(cases.iter().map(|case| case.prior_mean_error)),
        coverage: coverage_of(|case| &case.comparison),
        smeared_coverage: coverage_of(|case| &case.smeared),
        rank_histogram,
        chi2_per_point: median(cases.iter().map(|case| case.chi2_per_point)),
        unfitted_chi2_per_point: median(cases.iter().map(|case| case.unfitted_chi2_per_point)),
        correction: median(cases.iter().map(|case| case.correction)),
        warnings,
        parsimony: parsimony::over_cases(&remaining_errors),
    }
}

fn prior_mean(model: &Model) -> Vec<f64> {
    let prior = model.network().prior();
    let mut mean = vec![0.0; model.span().grid().points()];
    for index in 0..PRIOR_DRAWS {
        let draw = prior.draw(&mut stream(Purpose::Basis, 0, 0, index));
        add_scaled(&mut mean, 1.0 / PRIOR_DRAWS as f64, &draw);
    }
    mean
}

/// Returns the multiple of `spectrum` whose curve has the area of `curve`, by the trapezoid rule.
fn scaled_to(model: &Model, spectrum: &[f64], curve: &Curve) -> Vec<f64> {
    let twice_area = |g: &[f64]| -> f64 {
        let intervals = curve.tau().windows(2).zip(g.windows(2));
        intervals.map(|(tau, g)| (tau[1] - tau[0]) * (g[0] + g[1])).sum()
    };
    let unscaled_curve = model.span().at(curve.tau()).apply(spectrum);
    let scale = twice_area(curve.g()) / twice_area(&unscaled_curve);
    spectrum.iter().map(|value| scale * value).collect()
}
