//! Compares the chains with importance sampling, which is slow but needs no convergence.

use acctl_physics::Kernel;
use acctl_physics::numeric::{add_scaled, mean, norm};
use acctl_physics::random::{Purpose, normal, normals, stream};
use rayon::prelude::*;

use super::Experiment;
use crate::chains::{Manifold, Population};
use crate::convergence::Probes;
use crate::lanes::{LANES, dot, to_blocks};
use crate::model::{ForwardModel, LOG_TOTAL_DEVIATION, ResponseTables};
use crate::{PriorKind, Sampler};

const BATCHES: u64 = 40;
const DRAWS_PER_BATCH: usize = 60_000;

/// Holds weighted values of spectra at the probes.
struct WeightedSpectra {
    /// Each entry is a spectrum's weight and its values.
    entries: Vec<(f64, Vec<f64>)>,
}

impl WeightedSpectra {
    fn total(&self) -> f64 {
        self.entries.iter().map(|(weight, _)| weight).sum()
    }

    fn effective_count(&self) -> f64 {
        self.total().powi(2) / self.entries.iter().map(|(weight, _)| weight * weight).sum::<f64>()
    }

    /// Returns the mean at each probe, and the root of the variance summed over all.
    fn mean_and_spread(&self) -> (Vec<f64>, f64) {
        let total = self.total();
        let (_, first_values) = &self.entries[0];
        let mut mean = vec![0.0; first_values.len()];
        let mut mean_square = 0.0;
        for (weight, values) in &self.entries {
            add_scaled(&mut mean, weight / total, values);
            mean_square += weight / total * norm(values).powi(2);
        }
        let spread = (mean_square - norm(&mean).powi(2)).sqrt();
        (mean, spread)
    }
}

/// Weighs draws from the prior by their likelihood.
///
/// Hardly any draw would have the right total weight. The measurements are proportional to it, so
/// it is drawn from its likelihood instead, and weighed by its prior.
fn importance_sample(model: &ForwardModel, probes: &Probes) -> WeightedSpectra {
    let measured = model.problem.measured();
    let blocks = model.prior.variable_blocks();
    let batch = |index: u64| {
        let rng = &mut stream(Purpose::Importance, 0, 0, index);
        let mut kept = Vec::new();
        for _ in 0..DRAWS_PER_BATCH {
            let mut variables = to_blocks(&normals(rng, blocks * LANES));
            variables[blocks - 1].0[0] = 0.0;
            let unit = model.measurements(&variables, model.problem.blocks());
            let length = dot(&unit, &unit).sqrt();
            let along = dot(&unit, measured) / length;
            let chi2 = dot(measured, measured) - along * along;
            let total = (along + normal(rng)) / length;
            if chi2 < 60.0 && total > 0.0 {
                let z_total = total.ln() / LOG_TOTAL_DEVIATION;
                variables[blocks - 1].0[0] = z_total;
                let weight = (-(chi2 + z_total * z_total) / 2.0).exp()
                    / (total * length * LOG_TOTAL_DEVIATION);
                kept.push((weight, probes.values(&model.prior.mixture(&variables))));
            }
        }
        kept
    };
    WeightedSpectra { entries: (0..BATCHES).into_par_iter().flat_map_iter(batch).collect() }
}

fn sample_by_chains(model: &ForwardModel, probes: &Probes) -> (WeightedSpectra, f64) {
    let mut population = Population::anneal(model, 24, 1.0, [0, 0, 0], &|| false).unwrap();
    let manifold = Manifold::new(model, population.precision);
    let mut spectra = Vec::new();
    for chain in &mut population.chains {
        for _ in 0..150 {
            chain.advance(manifold, 32);
            let (mixture, _) = chain.spectrum(manifold);
            spectra.push((1.0, probes.values(&mixture)));
        }
    }
    (WeightedSpectra { entries: spectra }, population.log_evidence)
}

/// Returns a noisy curve of two peaks, each drawn as three lines.
fn noisy_curve(experiment: &Experiment) -> Vec<f64> {
    let omega = [-6.0, -4.0, -2.0, 6.0, 9.0, 12.0];
    let mut curve = experiment.curve(&omega, &[0.1, 0.15, 0.1, 0.15, 0.3, 0.2]);
    let noise = normals(&mut stream(Purpose::Evaluation, 0, 0, 0), curve.len());
    add_scaled(&mut curve, 1.0, &noise);
    curve
}

/// Each side is worth some hundreds of samples, so the means may differ by about a tenth of the
/// posterior's spread, and the spreads by a few per cent.
#[test]
fn the_chains_agree_with_importance_sampling() {
    // With more points, too few draws from the prior would fit.
    for (kernel, points) in [(Kernel::Symmetric, 21), (Kernel::Fermionic, 4)] {
        let experiment = Experiment::new(kernel, points, 1e-2);
        let problem = experiment.problem(&noisy_curve(&experiment));
        let tables = ResponseTables::new(&problem);
        let probes = Probes::new(experiment.window.range());
        let mut evidence_errors = Vec::new();
        for kind in PriorKind::ALL {
            let model = ForwardModel::new(&problem, &tables, kind);
            let reference = importance_sample(&model, &probes);
            let (chains, log_evidence) = sample_by_chains(&model, &probes);

            let (mut difference, spread) = chains.mean_and_spread();
            let (reference_mean, reference_spread) = reference.mean_and_spread();
            add_scaled(&mut difference, -1.0, &reference_mean);
            let distance = norm(&difference) / reference_spread;
            let spread_ratio = spread / reference_spread;
            let evidence_error =
                log_evidence - (reference.total() / (BATCHES as f64 * DRAWS_PER_BATCH as f64)).ln();
            let count = reference.effective_count();
            println!(
                "{kernel:?}, {kind:?}: {count:.0} draws; distance {distance:.3}, \
                 ratio of spreads {spread_ratio:.3}, error of ln evidence {evidence_error:.2}"
            );
            assert!(count > 100.0 && distance < 0.2 && (spread_ratio - 1.0).abs() < 0.1);
            evidence_errors.push(evidence_error);
        }
        // An error that all priors have in common cancels in their shares. One of 1 beyond that
        // would put a prior's share out by a factor of e.
        let common_error = mean(&evidence_errors);
        assert!(common_error.abs() < 1.0);
        assert!(evidence_errors.iter().all(|error| (error - common_error).abs() < 1.0));
    }
}

#[test]
fn the_samples_do_not_depend_on_the_number_of_threads() {
    let experiment = Experiment::new(Kernel::Fermionic, 41, 1e-4);
    let problem = experiment.problem(&noisy_curve(&experiment));
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let draws =
            pool.install(|| Sampler::anneal(&problem, 60, [1, 2], &|| false)?.draw(60, &|| false));
        draws.unwrap().samples.into_iter().map(|sample| sample.mixture).collect::<Vec<_>>()
    });
    assert_eq!(one.len(), 60);
    assert_eq!(one, three);
}

#[test]
fn a_stopped_sampler_gives_up() {
    let experiment = Experiment::new(Kernel::Symmetric, 41, 1e-4);
    let problem = experiment.problem(&noisy_curve(&experiment));
    let stopped = Some(crate::ExactError::Stopped);
    assert_eq!(Sampler::anneal(&problem, 60, [0, 0], &|| true).err(), stopped);
    let sampler = Sampler::anneal(&problem, 60, [0, 0], &|| false).unwrap();
    assert_eq!(sampler.draw(60, &|| true).err(), stopped);
}
