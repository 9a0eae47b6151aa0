//! Brings a population of chains from a prior to its posterior, by sequential Monte Carlo.
//!
//! The errors start out so large that the data say almost nothing, and fall to the true ones in
//! stages. Each chain has a weight, which falls the faster the worse it follows the data. When the
//! weights have grown uneven, chains are copied and dropped in proportion to them. The weights also
//! give the evidence: how probable the data are under the prior.

use acctl_physics::numeric::{clear_vector_registers, median};
use acctl_physics::random::{Purpose, Stream, stream, uniform};
use rayon::prelude::*;

use super::chain::{Chain, draw_normal};
use super::manifold::Manifold;
use crate::ExactError;
use crate::lanes::{LANES, dot};
use crate::model::ForwardModel;

/// Annealing starts where the data's length is this many standard deviations.
const INITIAL_SIGNAL: f64 = 3.0;
/// The starting points are chosen among draws from the prior, of which there are this many for
/// each chain.
const DRAWS_PER_CHAIN: usize = 100;
/// In one stage the logarithm of the errors falls by at most this.
const STAGE_LENGTH: f64 = 0.24;
/// After each stage, the chains walk a path of about this length.
const STAGE_PATH: f64 = 1.0;
/// These are the fewest and the most steps that they take for it.
const STAGE_STEPS: [usize; 2] = [4, 8];
/// After the last stage, the chains walk this far, so that copies made in resampling move apart.
const SETTLING_PATH: f64 = 8.0;
const SETTLING_STEPS: [usize; 2] = [30, 60];
/// The step adapts at these rates while annealing, and while settling.
const ANNEALING_RATE: f64 = 0.15;
const SETTLING_RATE: f64 = 0.08;
/// Chains are resampled when their effective number, (Σw)²/Σw², is below this share of their
/// number.
const RESAMPLING_SHARE: f64 = 0.5;
/// Annealing ends early at this χ², since the prior then cannot follow the data any further.
const HOPELESS_CHI2: f64 = 200.0;

/// Chains that sample the posterior under one prior.
pub(crate) struct Population {
    pub(crate) chains: Vec<Chain>,
    /// This is the [precision](Manifold::precision) reached. It is 1 unless annealing ended early.
    pub(crate) precision: f64,
    /// This is the logarithm of the evidence, up to a constant that all priors share.
    pub(crate) log_evidence: f64,
    /// This is the chains' median χ² of the measurements, with the true errors.
    pub(crate) chi2: f64,
}

impl Population {
    /// Anneals `count` chains, taking `slowness` times the usual number of stages.
    ///
    /// `key` selects the random streams. Chain i has the one with the index `key[2] + i`, and the
    /// population's own draws come from the one with the index `key[2] + count`.
    pub(crate) fn anneal(
        model: &ForwardModel,
        count: usize,
        slowness: f64,
        key: [u64; 3],
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Self, ExactError> {
        let stream_of =
            |index: usize| stream(Purpose::Chains, key[0], key[1], key[2] + index as u64);
        let mut rng = stream_of(count);
        let signal = dot(model.problem.measured(), model.problem.measured()).sqrt();
        let mut manifold = Manifold::new(model, (INITIAL_SIGNAL / signal).min(1.0));
        let (mut chains, mut log_evidence) = start(manifold, (0..count).map(stream_of), &mut rng)?;

        let log_start = manifold.precision.ln();
        let stages = (-log_start * slowness / STAGE_LENGTH).ceil() as usize;
        let mut log_weights = vec![0.0; count];
        for stage in 1..=stages {
            if is_stopped() {
                return Err(ExactError::Stopped);
            }
            let precision = (log_start * (1.0 - stage as f64 / stages as f64)).exp();
            let next = Manifold::new(model, precision);
            let steps = steps_for(&chains, STAGE_PATH, STAGE_STEPS);
            chains.par_iter_mut().zip(&mut log_weights).for_each(|(chain, log_weight)| {
                clear_vector_registers();
                *log_weight += chain.tighten(manifold, next);
                chain.adapt(next, steps, ANNEALING_RATE);
            });
            manifold = next;

            let typical_chi2 = median_chi2(&chains, manifold);
            let is_last = stage == stages || typical_chi2 > HOPELESS_CHI2;
            for (chain, log_weight) in chains.iter().zip(&mut log_weights) {
                if is_last && has_lost_the_data(chain.chi2(manifold), typical_chi2) {
                    *log_weight = f64::NEG_INFINITY;
                }
            }
            let weights = ImportanceWeights::of(&log_weights)?;
            if is_last || weights.effective_count() < RESAMPLING_SHARE * count as f64 {
                log_evidence += weights.log_mean;
                resample(&mut chains, &weights, &mut rng);
                log_weights.fill(0.0);
            }
            if is_last {
                break;
            }
        }
        settle(&mut chains, manifold);

        // If annealing ended early, the rest of the way is taken without moving the chains.
        let reached_chi2 = median_chi2(&chains, manifold);
        let chi2 = chi2_with_true_errors(&chains, manifold);
        log_evidence -= (chi2 - reached_chi2) / 2.0;
        Ok(Self { chains, precision: manifold.precision, log_evidence, chi2 })
    }

    /// Lets the chains settle for as long again, at the precision that they have reached.
    pub(crate) fn settle_again(&mut self, model: &ForwardModel) {
        let manifold = Manifold::new(model, self.precision);
        settle(&mut self.chains, manifold);
        self.chi2 = chi2_with_true_errors(&self.chains, manifold);
    }
}

/// Returns whether a chain's χ² of the measurements is beyond chance, beside the median of all
/// chains. Such a chain does not come back by itself, and is replaced.
pub(crate) fn has_lost_the_data(chi2: f64, typical_chi2: f64) -> bool {
    const MARGIN: f64 = 40.0;
    chi2 > 2.0 * typical_chi2 + MARGIN
}

/// Starts a chain for each of the `streams`, by importance sampling from the prior. Also returns
/// the logarithm of the evidence at the manifold's precision.
fn start(
    manifold: Manifold,
    streams: impl ExactSizeIterator<Item = Stream>,
    rng: &mut Stream,
) -> Result<(Vec<Chain>, f64), ExactError> {
    let variables = manifold.variable_blocks() * LANES;
    let draws: Vec<_> =
        (0..DRAWS_PER_CHAIN * streams.len()).map(|_| draw_normal(rng, variables)).collect();
    let log_likelihood = |draw: &_| {
        let noise = manifold.noise_at(draw);
        -dot(&noise, &noise) / 2.0
    };
    let log_weights: Vec<f64> = draws.iter().map(|draw| log_likelihood(&draw[..])).collect();
    let weights = ImportanceWeights::of(&log_weights)?;
    let chosen = weights.choose(streams.len(), rng);
    let chains =
        chosen.into_iter().zip(streams).map(|(index, rng)| Chain::new(manifold, draws[index], rng));
    Ok((chains.collect(), weights.log_mean))
}

/// Replaces the chains by copies in proportion to their weights. Each keeps its own random stream.
fn resample(chains: &mut [Chain], weights: &ImportanceWeights, rng: &mut Stream) {
    let parents = chains.to_vec();
    for (chain, parent) in chains.iter_mut().zip(weights.choose(parents.len(), rng)) {
        chain.copy_from(&parents[parent]);
    }
}

/// Runs the chains until copies have moved apart. Each chain's step is then fixed at the geometric
/// mean of its own and the population's median.
fn settle(chains: &mut [Chain], manifold: Manifold) {
    let steps = steps_for(chains, SETTLING_PATH, SETTLING_STEPS);
    chains.par_iter_mut().for_each(|chain| chain.adapt(manifold, steps, SETTLING_RATE));
    let typical_step = median_step(chains);
    for chain in chains {
        chain.step = (chain.step * typical_step).sqrt();
    }
}

/// Returns the number of steps in which a typical chain walks a `path`, held within a range.
fn steps_for(chains: &[Chain], path: f64, [fewest, most]: [usize; 2]) -> usize {
    ((path / median_step(chains)).round() as usize).clamp(fewest, most)
}

fn median_step(chains: &[Chain]) -> f64 {
    median(chains.iter().map(|chain| chain.step))
}

fn median_chi2(chains: &[Chain], manifold: Manifold) -> f64 {
    median(chains.iter().map(|chain| chain.chi2(manifold)))
}

/// Returns the chains' median χ² of all measurements, as it is at a precision of 1.
fn chi2_with_true_errors(chains: &[Chain], manifold: Manifold) -> f64 {
    let unseen_chi2 = median(chains.iter().map(|chain| chain.unseen_chi2(manifold)));
    median_chi2(chains, manifold) / manifold.precision.powi(2) + unseen_chi2
}

/// Holds weights that add up to one.
struct ImportanceWeights {
    shares: Vec<f64>,
    /// This is the logarithm of their mean before they were normalised.
    log_mean: f64,
}

impl ImportanceWeights {
    /// Normalises weights from their logarithms. One that is not a number counts as zero.
    fn of(log_weights: &[f64]) -> Result<Self, ExactError> {
        let largest = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if !largest.is_finite() {
            return Err(ExactError::Overflow);
        }
        let weights: Vec<f64> =
            log_weights.iter().map(|log| (log - largest).exp().max(0.0)).collect();
        let total: f64 = weights.iter().sum();
        let shares = weights.iter().map(|weight| weight / total).collect();
        Ok(Self { shares, log_mean: largest + (total / weights.len() as f64).ln() })
    }

    fn effective_count(&self) -> f64 {
        self.shares.iter().map(|share| share * share).sum::<f64>().recip()
    }

    /// Chooses `count` indices in proportion to the weights, at even steps from a random start.
    fn choose(&self, count: usize, rng: &mut Stream) -> Vec<usize> {
        let mut cumulative = self.shares.clone();
        for index in 1..cumulative.len() {
            cumulative[index] += cumulative[index - 1];
        }
        let offset = uniform(rng, [0.0, 1.0]);
        let index_of = |draw: usize| {
            let level = (draw as f64 + offset) / count as f64;
            cumulative.partition_point(|&sum| sum <= level).min(cumulative.len() - 1)
        };
        (0..count).map(index_of).collect()
    }
}
