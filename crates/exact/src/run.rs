//! Takes samples from the chains of one prior, in a run that can be made longer.

use acctl_physics::numeric::{clear_vector_registers, median};
use rayon::prelude::*;

use crate::chains::{Chain, Manifold, Population, has_lost_the_data};
use crate::convergence::{Probes, effective_samples};
use crate::lanes::{dot, element};
use crate::model::{ForwardModel, Measurements};
use crate::{ExactError, PeakMixture};

/// A chain takes at most this many steps between two samples.
const MAX_THINNING: usize = 256;

/// One spectrum, with its measurements.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// This is the spectrum.
    pub mixture: PeakMixture,
    /// [`Problem::data_of`] turns these into the spectrum's curve.
    pub measurements: Vec<f64>,
    /// This is the spectrum's χ² against all the data.
    pub chi2: f64,
}

impl Sample {
    fn new(model: &ForwardModel, mut mixture: PeakMixture, measurements: Measurements) -> Self {
        for gaussian in &mut mixture.gaussians {
            gaussian.weight *= model.problem.typical_weight();
        }
        let noise = Manifold::new(model, 1.0).noise_of(measurements);
        let count = model.problem.measurement_count();
        Self {
            mixture,
            measurements: (0..count).map(|k| element(&measurements, k)).collect(),
            chi2: dot(&noise, &noise) + model.problem.irreducible_chi2(),
        }
    }
}

/// Holds one chain, with its samples in the order in which it drew them.
struct SampledChain {
    chain: Chain,
    /// This is the chain's share of the run's samples.
    count: usize,
    samples: Vec<Sample>,
    /// These are the samples' values at the probes.
    probed: Vec<Vec<f64>>,
}

/// Holds a fixed number of samples of one prior, which are evenly spread over its chains' steps.
pub(crate) struct PriorRun<'a> {
    manifold: Manifold<'a>,
    chains: Vec<SampledChain>,
    /// The samples are this many steps apart.
    thinning: usize,
    effective_samples: f64,
}

impl<'a> PriorRun<'a> {
    /// Shares out `count` samples among the chains, and draws none yet.
    pub(crate) fn new(
        model: &'a ForwardModel<'a>,
        population: Population,
        count: usize,
        thinning: usize,
    ) -> Self {
        let chain_count = population.chains.len();
        let with_share = |(index, chain)| SampledChain {
            chain,
            count: (index..count).step_by(chain_count).len(),
            samples: Vec::new(),
            probed: Vec::new(),
        };
        Self {
            manifold: Manifold::new(model, population.precision),
            chains: population.chains.into_iter().take(count).enumerate().map(with_share).collect(),
            thinning,
            effective_samples: count.max(1) as f64,
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.chains.iter().map(|chain| chain.count).sum()
    }

    /// Returns about how many steps the chains have taken in all, which is what doubling costs.
    pub(crate) fn steps(&self) -> f64 {
        (self.count() * self.thinning) as f64
    }

    /// Returns how many independent samples these are worth.
    pub(crate) fn effective_samples(&self) -> f64 {
        self.effective_samples
    }

    /// Returns whether the chains' samples are worth no more than if no chain had moved. They may
    /// then be worth far less, since annealing copies chains from each other.
    pub(crate) fn is_stuck(&self) -> bool {
        self.count() >= 2 * self.chains.len() && self.effective_samples <= self.chains.len() as f64
    }

    pub(crate) fn can_double(&self) -> bool {
        self.count() > self.chains.len() && 2 * self.thinning <= MAX_THINNING
    }

    /// Doubles the run's length. Every second sample is dropped, and as many are drawn at the end.
    pub(crate) fn double(
        &mut self,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<(), ExactError> {
        self.thinning *= 2;
        for chain in &mut self.chains {
            keep_every_second(&mut chain.samples);
            keep_every_second(&mut chain.probed);
        }
        self.draw(is_stopped)
    }

    /// Draws the samples that are missing, and finds what all are worth.
    pub(crate) fn draw(
        &mut self,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<(), ExactError> {
        self.draw_missing(is_stopped)?;
        self.restart_lost_chains();
        self.draw_missing(is_stopped)?;

        // With one sample from each chain, there is nothing to compare.
        if self.count() > self.chains.len() {
            let probed: Vec<_> = self.chains.iter().map(|chain| chain.probed.clone()).collect();
            self.effective_samples = effective_samples(&probed);
        }
        Ok(())
    }

    /// Drops the samples of each chain whose latest one does not fit, and makes it a copy of a
    /// sound chain. For about one precise curve in a hundred, a chain would otherwise repeat one
    /// sample with a huge χ².
    fn restart_lost_chains(&mut self) {
        let irreducible = self.manifold.model.problem.irreducible_chi2();
        let latest_chi2 =
            |chain: &SampledChain| chain.samples.last().map_or(0.0, |last| last.chi2 - irreducible);
        if self.chains.is_empty() {
            return;
        }
        let typical_chi2 = median(self.chains.iter().map(latest_chi2));
        let (lost, sound): (Vec<_>, Vec<_>) = self
            .chains
            .iter_mut()
            .partition(|chain| has_lost_the_data(latest_chi2(chain), typical_chi2));
        for (lost, sound) in lost.into_iter().zip(sound) {
            lost.chain.copy_from(&sound.chain);
            lost.samples.clear();
            lost.probed.clear();
        }
    }

    fn draw_missing(&mut self, is_stopped: &(dyn Fn() -> bool + Sync)) -> Result<(), ExactError> {
        let Self { manifold, thinning, .. } = *self;
        let probes = Probes::new(manifold.model.problem.window().range());
        self.chains.par_iter_mut().try_for_each(|SampledChain { chain, count, samples, probed }| {
            clear_vector_registers();
            while samples.len() < *count {
                if is_stopped() {
                    return Err(ExactError::Stopped);
                }
                chain.advance(manifold, thinning);
                let (mixture, measurements) = chain.spectrum(manifold);
                probed.push(probes.values(&mixture));
                samples.push(Sample::new(manifold.model, mixture, measurements));
            }
            Ok(())
        })
    }

    /// Returns the samples. Those of one chain come together.
    pub(crate) fn into_samples(self) -> impl Iterator<Item = Sample> {
        self.chains.into_iter().flat_map(|chain| chain.samples)
    }
}

/// Keeps the second item, the fourth, and so on.
fn keep_every_second<T>(items: &mut Vec<T>) {
    *items = std::mem::take(items).into_iter().skip(1).step_by(2).collect();
}
