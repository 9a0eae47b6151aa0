//! Provides keyed random streams: a draw depends on its key alone, never on what ran before it.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

/// This generator is behind every stream.
pub type Stream = rand_chacha::ChaCha8Rng;

/// The purpose says what a stream is for. Streams of different purposes never overlap, whatever
/// their seeds, so validation and evaluation cannot meet a training example. The numeric values are
/// part of the key.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Purpose {
    /// Draws the spectra from which the prior's mean and a model's bases are estimated.
    Basis = 1,
    /// Draws a network's initial weights.
    Weights = 2,
    /// Draws training examples.
    Training = 3,
    /// Draws validation examples.
    Validation = 4,
    /// Draws the random numbers behind posterior samples.
    Sampling = 5,
    /// Draws the noise that is added to the data before a sample is fitted to them.
    Fitting = 6,
    /// Draws the cases on which a model is scored.
    Evaluation = 7,
    /// Draws the spectra that importance sampling weighs.
    Importance = 8,
    /// Drives the exact sampler's Markov chains.
    Chains = 9,
    /// Shuffles the samples of several chains together, and draws what goes with each sample.
    Shuffling = 10,
    /// Draws the noise of the curves that a forecast simulates.
    Forecast = 11,
}

/// Returns the stream whose 256-bit key is `(purpose, seed, step, index)`.
///
/// `step` and `index` are any two counters that tell the streams of one seed apart, such as a
/// training step and the number of an example within it.
pub fn stream(purpose: Purpose, seed: u64, step: u64, index: u64) -> Stream {
    let mut key = [0; 32];
    for (bytes, word) in key.chunks_exact_mut(8).zip([purpose as u64, seed, step, index]) {
        bytes.copy_from_slice(&word.to_le_bytes());
    }
    Stream::from_seed(key)
}

/// Draws from the normal distribution of mean 0 and variance 1.
pub fn normal(rng: &mut Stream) -> f64 {
    rng.sample(StandardNormal)
}

/// Draws `count` independent values as [`normal`] does.
pub fn normals(rng: &mut Stream, count: usize) -> Vec<f64> {
    (0..count).map(|_| normal(rng)).collect()
}

/// Draws uniformly from `[low, high)`.
pub fn uniform(rng: &mut Stream, [low, high]: [f64; 2]) -> f64 {
    low + (high - low) * rng.random::<f64>()
}

/// Draws a value whose logarithm is uniform. Both ends of `range` must be positive.
pub fn log_uniform(rng: &mut Stream, range: [f64; 2]) -> f64 {
    uniform(rng, range.map(f64::ln)).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_of_the_key_changes_the_stream() {
        let first = |purpose, seed, step, index| normal(&mut stream(purpose, seed, step, index));
        let base = first(Purpose::Training, 1, 2, 3);
        assert_eq!(base, first(Purpose::Training, 1, 2, 3));
        assert_ne!(base, first(Purpose::Validation, 1, 2, 3));
        assert_ne!(base, first(Purpose::Training, 0, 2, 3));
        assert_ne!(base, first(Purpose::Training, 1, 3, 2));
        assert_ne!(base, first(Purpose::Training, 1, 2, 4));
    }
}
