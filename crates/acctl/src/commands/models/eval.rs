//! `acctl eval` scores a model on curves whose true spectra are known.

use std::path::PathBuf;
use std::process::ExitCode;

use acctl_eval::{Agreement, Cases, Estimate, Parsimony, Scores, agreement, score};
use acctl_model::Engine;
use acctl_physics::numeric::short;
use serde::Serialize;

use crate::flags::{DeviceFlag, SamplingFlags, UsageError, parse};
use crate::output::{ProgressDisplay, print_result, text};

/// Score a model on spectra of known truth
#[derive(clap::Args)]
pub(crate) struct EvalCommand {
    /// An .npz file with omega, tau, spectrum, g, and perhaps sigma and beta [default: fresh draws
    /// from the model's prior]
    file: Option<PathBuf>,
    /// How many fresh cases to draw
    #[arg(long, value_name = "N", default_value_t = 100, conflicts_with = "file",
        value_parser = parse::count::<1, 100_000>)]
    cases: usize,
    /// Fresh cases get this white noise on 99 points, in place of the model's own. For a file
    /// with no sigma, it is the error of its curves [default: they are exact]
    #[arg(long, value_name = "S", value_parser = parse::positive)]
    sigma: Option<f64>,
    /// Also compare with the exact posterior, by importance sampling of this many prior draws
    #[arg(long, value_name = "DRAWS", value_parser = parse::count::<1, 1_000_000_000>)]
    exact: Option<usize>,
    /// Also give what is left of the error after k principal components, or after the k worst
    /// frequencies
    #[arg(long)]
    parsimony: bool,
    /// What draws the samples, as for `run` [default: the model's]
    #[arg(long, value_name = "both|network|exact")]
    engine: Option<Engine>,
    #[command(flatten)]
    sampling: SamplingFlags,
    #[command(flatten)]
    devices: DeviceFlag,
}

/// This is what `--json` prints.
#[derive(Serialize)]
struct EvalReport<'a> {
    model: &'a str,
    model_sha256: &'a str,
    samples: usize,
    seed: u64,
    sets: Vec<CaseSetReport>,
}

/// This holds the scores on one set of cases, and the comparison that `--exact` asks for.
#[derive(Serialize)]
struct CaseSetReport {
    #[serde(flatten)]
    scores: Scores,
    exact: Option<Agreement>,
}

impl EvalCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let mut options = self.sampling.analysis_options();
        options.engine = self.engine;
        if options.samples == 0 {
            return Err(UsageError::new("eval scores samples; give --samples 2 or more").into());
        }
        let model = self.sampling.open_model_on(None, &self.devices)?;
        let case_sets = match &self.file {
            Some(file) => Cases::read(file, self.sigma)?,
            None => vec![Cases::fresh(&model, self.cases, self.sigma, options.seed)],
        };

        let total = case_sets.iter().map(|cases| cases.count() as u64).sum();
        let progress = ProgressDisplay::new("cases", 0, total);
        let mut sets = Vec::new();
        for cases in &case_sets {
            let scores = score(&model, cases, &options, self.parsimony, || progress.advance())?;
            let exact = match self.exact {
                Some(draws) => Some(agreement(&model, cases, &options, draws)?),
                None => None,
            };
            sets.push(CaseSetReport { scores, exact });
        }
        drop(progress);

        let report = EvalReport {
            model: &model.card().name,
            model_sha256: model.sha256(),
            samples: options.samples,
            seed: options.seed,
            sets,
        };
        let has_mixed_noise = self.file.is_none() && model.card().design.measurements().is_some();
        let default_noise = if has_mixed_noise { "mixed grids and noise" } else { "exact curves" };
        print_result(json, &report, || {
            let tables: Vec<String> =
                report.sets.iter().map(|set| score_table(set, default_noise)).collect();
            format!("{}, {} samples a case\n\n{}", report.model, report.samples, tables.join("\n"))
        })?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Returns the table for one set. `default_noise` describes a set that has no single noise level.
fn score_table(set: &CaseSetReport, default_noise: &str) -> String {
    let mut rows = score_rows(&set.scores, default_noise);
    if let Some(exact) = &set.exact {
        rows.extend(agreement_rows(exact));
    }
    for Parsimony { k, correlated, uncorrelated, .. } in &set.scores.parsimony {
        let correlated = with_error(correlated);
        let uncorrelated = with_error(uncorrelated);
        let residuals = format!("{correlated} correlated, {uncorrelated} uncorrelated");
        rows.push(row(&format!("residual at k = {k}"), residuals));
    }
    text::table(&rows)
}

fn score_rows(scores: &Scores, default_noise: &str) -> Vec<Vec<String>> {
    let noise = match scores.sigma {
        Some(sigma) => format!("σ = {sigma:e}"),
        None => default_noise.into(),
    };
    let mut rows = vec![
        row("cases", format!("{}, {noise}", scores.cases)),
        row("error", with_error(&scores.error)),
        row("of the estimate", with_error(&scores.estimate_error)),
        row("of the prior's mean", with_error(&scores.prior_mean_error)),
    ];

    for (coverage, smeared) in scores.coverage.iter().zip(&scores.smeared_coverage) {
        let label = format!("{:.0} % band covers", 100.0 * coverage.level);
        let [plain, smeared] = [coverage, smeared].map(|one| with_error(&one.covered));
        rows.push(row(&label, format!("{plain}; {smeared} at 10 % resolution")));
    }
    let histogram = scores.rank_histogram.iter().map(|share| format!("{share:.3} ")).collect();
    rows.push(row("rank histogram", histogram));

    let after_fit = short(scores.chi2_per_point);
    let before_fit = short(scores.unfitted_chi2_per_point);
    rows.push(row("median χ²/N", format!("{after_fit} ({before_fit} before the fit)")));
    rows.push(row(
        "drawn by the network",
        format!("{:.1} % of cases", 100.0 * scores.network_share),
    ));
    rows.push(row("weight moved", format!("{:.4}", scores.correction)));
    for (code, share) in &scores.warnings {
        rows.push(row(code, format!("{:.1} % of cases", 100.0 * share)));
    }
    rows
}

fn agreement_rows(exact: &Agreement) -> Vec<Vec<String>> {
    let Agreement { cases, effective_draws, sampling_error, .. } = exact;
    let extent = format!("{cases} cases, with a median of {effective_draws:.0} effective draws");
    let distance = with_error(&exact.mean_distance);
    vec![
        row("exact posterior", extent),
        row("distance of means", format!("{distance} (sampling error alone: {sampling_error:.3})")),
        row("ratio of widths", with_error(&exact.width_ratio)),
        row("distance of widths", with_error(&exact.width_distance)),
    ]
}

fn row(label: &str, value: String) -> Vec<String> {
    vec![label.into(), value]
}

fn with_error(estimate: &Estimate) -> String {
    format!("{:.3} ± {:.3}", estimate.mean, estimate.standard_error)
}
