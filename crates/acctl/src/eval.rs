//! `acctl eval`.

use std::path::PathBuf;
use std::process::ExitCode;

use acctl_eval::{Agreement, Cases, Estimate, Parsimony, Scores, agreement, score};
use acctl_physics::numeric::short;
use serde::Serialize;

use crate::flags::{self, SamplingFlags};
use crate::terminal::{self, Progress};

/// Score a model on spectra of known truth
#[derive(clap::Args)]
pub(crate) struct Eval {
    /// An .npz file with omega, tau, spectrum, g, and perhaps sigma and beta [default: fresh draws
    /// from the model's prior]
    file: Option<PathBuf>,
    /// How many fresh cases to draw
    #[arg(long, value_name = "N", default_value_t = 100, conflicts_with = "file",
        value_parser = flags::count::<1, 100_000>)]
    cases: usize,
    /// Fresh cases get this white noise on 99 points, in place of the model's own. For a file
    /// with no sigma, it is the error of its curves [default: they are exact]
    #[arg(long, value_name = "S", value_parser = flags::positive)]
    sigma: Option<f64>,
    /// Also compare with the exact posterior, by importance sampling of this many prior draws
    #[arg(long, value_name = "DRAWS", value_parser = flags::count::<1, 1_000_000_000>)]
    exact: Option<usize>,
    /// Also give what is left of the error after k principal components, or after the k worst
    /// frequencies
    #[arg(long)]
    parsimony: bool,
    #[command(flatten)]
    sampling: SamplingFlags,
    #[command(flatten)]
    devices: crate::flags::DeviceFlag,
}

#[derive(Serialize)]
struct Set {
    #[serde(flatten)]
    scores: Scores,
    exact: Option<Agreement>,
}

#[derive(Serialize)]
struct Outcome<'a> {
    model: &'a str,
    model_sha256: &'a str,
    samples: usize,
    seed: u64,
    sets: Vec<Set>,
}

impl Eval {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let (model, request) = (self.sampling.model(None, &self.devices)?, self.sampling.request());
        let (samples, seed) = (request.samples, request.seed);
        let all = match &self.file {
            Some(file) => Cases::read(file, self.sigma)?,
            None => vec![Cases::fresh(&model, self.cases, self.sigma, seed)],
        };
        let progress = Progress::new("cases", 0, all.iter().map(|c| c.count() as u64).sum());
        let mut sets = Vec::new();
        for cases in &all {
            let scores =
                score(&model, cases, &request, self.parsimony, || progress.advance(String::new()))?;
            let exact = self.exact.map(|draws| agreement(&model, cases, &request, draws));
            sets.push(Set { scores, exact: exact.transpose()? });
        }
        drop(progress);
        let (name, model_sha256) = (&model.card().name, model.sha256());
        let outcome = Outcome { model: name, model_sha256, samples, seed, sets };
        let noise = if self.file.is_none() && model.card().design.measurements().is_some() {
            "mixed grids and noise"
        } else {
            "exact curves"
        };
        terminal::outcome(json, &outcome, || {
            let sets: Vec<String> = outcome.sets.iter().map(|set| describe(set, noise)).collect();
            format!("{name}, {samples} samples a case\n\n{}", sets.join("\n"))
        })?;
        Ok(ExitCode::SUCCESS)
    }
}

fn estimate(estimate: &Estimate) -> String {
    format!("{:.3} ± {:.3}", estimate.mean, estimate.standard_error)
}

/// `noise` describes a set that has no one level.
fn describe(Set { scores, exact }: &Set, noise: &str) -> String {
    let mut rows = Vec::new();
    let mut row = |label: &str, text: String| rows.push(vec![label.into(), text]);
    let noise = scores.sigma.map_or(noise.into(), |sigma| format!("σ = {sigma:e}"));
    row("cases", format!("{}, {noise}", scores.cases));
    row("error", estimate(&scores.error));
    row("of the prior's mean", estimate(&scores.prior_mean_error));
    for coverage in &scores.coverage {
        row(&format!("{:.0} % band covers", 100.0 * coverage.level), estimate(&coverage.covered));
    }
    row(
        "rank histogram",
        scores.rank_histogram.iter().map(|share| format!("{share:.3} ")).collect(),
    );
    let (after, before) = (short(scores.chi2_per_point), short(scores.unfitted_chi2_per_point));
    row("median χ²/N", format!("{after} ({before} before the fit)"));
    row("weight moved", format!("{:.4}", scores.correction));
    for (code, share) in &scores.warnings {
        row(code, format!("{:.1} % of cases", 100.0 * share));
    }
    if let Some(exact) = exact {
        let (cases, draws) = (exact.cases, exact.effective_draws);
        row(
            "exact posterior",
            format!("{cases} cases, with a median of {draws:.0} effective draws"),
        );
        let (distance, floor) = (estimate(&exact.mean_distance), exact.sampling_error);
        row("distance of means", format!("{distance} (sampling error alone: {floor:.3})"));
        row("ratio of widths", estimate(&exact.width_ratio));
        row("distance of widths", estimate(&exact.width_distance));
    }
    for Parsimony { k, correlated, uncorrelated, .. } in &scores.parsimony {
        let (correlated, uncorrelated) = (estimate(correlated), estimate(uncorrelated));
        row(
            &format!("residual at k = {k}"),
            format!("{correlated} correlated, {uncorrelated} uncorrelated"),
        );
    }
    terminal::table(&rows)
}
