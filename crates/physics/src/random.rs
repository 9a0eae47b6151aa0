//! Counter-based random streams: a draw depends on its key alone, never on what ran before it.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

/// The generator behind every stream.
pub type Stream = rand_chacha::ChaCha8Rng;

/// What a stream is for. Streams of different purposes never overlap, whatever their seeds, so
/// validation and evaluation cannot meet a training example. The values are part of the key.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Purpose {
    Basis = 1,
    Weights = 2,
    Training = 3,
    Validation = 4,
    Sampling = 5,
    Fitting = 6,
    Evaluation = 7,
    Importance = 8,
}

/// The stream keyed by `(seed, step, index)`.
pub fn stream(purpose: Purpose, seed: u64, step: u64, index: u64) -> Stream {
    let mut key = [0; 32];
    for (bytes, word) in key.chunks_exact_mut(8).zip([purpose as u64, seed, step, index]) {
        bytes.copy_from_slice(&word.to_le_bytes());
    }
    Stream::from_seed(key)
}

/// A standard normal draw.
pub fn normal(rng: &mut Stream) -> f64 {
    rng.sample(StandardNormal)
}

/// `count` standard normal draws.
pub fn normals(rng: &mut Stream, count: usize) -> Vec<f64> {
    (0..count).map(|_| normal(rng)).collect()
}

/// A uniform draw from `[low, high)`.
pub fn uniform(rng: &mut Stream, [low, high]: [f64; 2]) -> f64 {
    low + (high - low) * rng.random::<f64>()
}

/// A draw whose logarithm is uniform.
pub(crate) fn log_uniform(rng: &mut Stream, range: [f64; 2]) -> f64 {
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
