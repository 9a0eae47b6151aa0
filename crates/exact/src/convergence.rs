//! Measures how many independent samples the chains' samples are worth.

use acctl_physics::bins::mean_of;
use acctl_physics::linspace;
use acctl_physics::numeric::{add_scaled, dot, vectorised};

use crate::PeakMixture;
use crate::lanes::{LANES, Lanes, element, keep_blocks_whole, to_blocks};

/// Spectra are compared at this many positions, which are even in asinh x.
const PROBES: usize = 12 * LANES;
/// Before they are compared, spectra are smeared by this share of the frequency, and by at least 1.
const RESOLUTION: f64 = 0.1;

/// Reduces a spectrum to its smeared values at a few positions.
pub(crate) struct Probes {
    positions: Vec<Lanes>,
    /// Each value is multiplied by the root of the step at its position, so that sums of squares
    /// are integrals.
    root_steps: Vec<Lanes>,
}

impl Probes {
    /// Spreads the probes over the positions from `lowest` to `highest`.
    pub(crate) fn new([lowest, highest]: [f64; 2]) -> Self {
        let warp = |x: f64| (RESOLUTION * x).asinh();
        let nodes = linspace(warp(lowest), warp(highest), PROBES);
        let positions: Vec<f64> = nodes.iter().map(|node| node.sinh() / RESOLUTION).collect();
        let root_steps: Vec<f64> = nodes.iter().map(|node| node.cosh().sqrt()).collect();
        Self { positions: to_blocks(&positions), root_steps: to_blocks(&root_steps) }
    }

    /// Returns the spectrum's value at each probe. Peaks below a one-sided window are reflected.
    pub(crate) fn values(&self, mixture: &PeakMixture) -> Vec<f64> {
        let is_one_sided = element(&self.positions, 0) >= 0.0;
        let mut sums = [Lanes::ZERO; PROBES / LANES];
        vectorised(
            #[inline(always)]
            || {
                for gaussian in &mixture.gaussians {
                    let centre = if is_one_sided { gaussian.centre.abs() } else { gaussian.centre };
                    let variance = gaussian.width.powi(2) + 1.0 + (RESOLUTION * centre).powi(2);
                    let height = gaussian.weight / variance.sqrt();
                    for (block, sum) in sums.iter_mut().enumerate() {
                        let offsets = self.positions[block] - centre;
                        let shape = (offsets * offsets * (-0.5 / variance)).exp();
                        *sum = *sum + shape * self.root_steps[block] * height;
                        keep_blocks_whole();
                    }
                }
            },
        );
        sums.iter().flat_map(|block| block.0).collect()
    }
}

/// Returns the variance among all samples, over the variance of their mean as the chains' own means
/// show it. `chains` holds each chain's samples, as their values at the probes.
///
/// It is the number of samples if they are independent, and the number of chains if none moves.
pub(crate) fn effective_samples(chains: &[Vec<Vec<f64>>]) -> f64 {
    let samples: Vec<Vec<f64>> = chains.concat();
    let means: Vec<Vec<f64>> = chains.iter().map(|chain| mean_of(chain)).collect();
    let ratio = total_variance(&samples) / total_variance(&means);
    // The maximum also replaces the NaN that samples which are all equal would give.
    (chains.len() as f64 * ratio).max(1.0).min(samples.len() as f64)
}

/// Returns the sample variance, summed over the vectors' entries.
fn total_variance(vectors: &[Vec<f64>]) -> f64 {
    let mean = mean_of(vectors);
    let squared_distance = |vector: &Vec<f64>| {
        let mut difference = vector.clone();
        add_scaled(&mut difference, -1.0, &mean);
        dot(&difference, &difference)
    };
    vectors.iter().map(squared_distance).sum::<f64>() / (vectors.len() - 1) as f64
}

#[cfg(test)]
mod tests {
    use acctl_physics::random::{Purpose, normals, stream};

    use super::*;

    #[test]
    fn a_sample_that_is_repeated_counts_once() {
        let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
        for repeats in [1, 5, 40] {
            let mut chain = || -> Vec<Vec<f64>> {
                (0..40 / repeats).flat_map(|_| vec![normals(rng, 50); repeats]).collect()
            };
            let chains: Vec<_> = (0..24).map(|_| chain()).collect();
            let independent = 24.0 * 40.0 / repeats as f64;
            assert!((effective_samples(&chains) / independent - 1.0).abs() < 0.15, "{repeats}");
        }
    }
}
