//! Compares the samples of one case with its true spectrum.
//!
//! Each frequency counts by its step in the grid, so the scores do not depend on the grid.

use acctl_physics::numeric::{add_scaled, mean, peak, quantile};

/// Coverage is measured for the central bands that hold these shares of the samples.
pub(crate) const LEVELS: [f64; 5] = [0.5, 0.68, 0.8, 0.9, 0.95];
/// The histogram of the truth's ranks among the samples has this many bins.
pub(crate) const RANK_BINS: usize = 10;
/// Calibration is judged where the posterior mean exceeds this share of its peak.
const RELEVANT: f64 = 0.05;

/// Says how one ensemble stands to its truth.
pub(crate) struct TruthComparison {
    /// The error is ‖mean − truth‖ / ‖truth‖.
    pub(crate) error: f64,
    /// For each of the [`LEVELS`], the band holds the truth in this share of the relevant range.
    pub(crate) covered: [f64; LEVELS.len()],
    /// For each bin of ranks, the truth falls into it in this share of the relevant range.
    pub(crate) ranks: [f64; RANK_BINS],
}

/// Compares samples with the truth. For each frequency, `samples` holds their values in ascending
/// order, and `steps` holds the step of the grid.
pub(crate) fn compare(samples: &[Vec<f64>], truth: &[f64], steps: &[f64]) -> TruthComparison {
    let means: Vec<f64> = samples.iter().map(|values| mean(values)).collect();
    let threshold = RELEVANT * peak(&means);
    let relevant: Vec<usize> = (0..truth.len()).filter(|&i| means[i] > threshold).collect();
    let relevant_range: f64 = relevant.iter().map(|&i| steps[i]).sum();

    let mut covered = [0.0; LEVELS.len()];
    let mut ranks = [0.0; RANK_BINS];
    for i in relevant {
        let share = steps[i] / relevant_range;
        for (covered, level) in covered.iter_mut().zip(LEVELS) {
            *covered += share * f64::from(is_in_band(&samples[i], level, truth[i]));
        }
        add_rank(&mut ranks, share, &samples[i], truth[i]);
    }
    TruthComparison { error: relative_error(means, truth, steps), covered, ranks }
}

/// Returns whether `truth` lies in the central band that holds the share `level` of the samples.
fn is_in_band(ascending: &[f64], level: f64, truth: f64) -> bool {
    let low = quantile(ascending, 0.5 - 0.5 * level);
    let high = quantile(ascending, 0.5 + 0.5 * level);
    (low..=high).contains(&truth)
}

/// Adds `share` to the histogram at the rank of `truth` among the samples.
///
/// The truth takes one of samples + 1 ranks, or is spread evenly over those that it ties with.
fn add_rank(histogram: &mut [f64; RANK_BINS], share: f64, ascending: &[f64], truth: f64) {
    let bins_per_rank = RANK_BINS as f64 / (ascending.len() + 1) as f64;
    let low = bins_per_rank * ascending.partition_point(|&value| value < truth) as f64;
    let high = bins_per_rank * (ascending.partition_point(|&value| value <= truth) + 1) as f64;
    for (bin, total) in histogram.iter_mut().enumerate() {
        let bin_start = bin as f64;
        let overlap = (high.min(bin_start + 1.0) - low.max(bin_start)).max(0.0);
        *total += share * overlap / (high - low);
    }
}

/// Returns ‖spectrum − truth‖ / ‖truth‖, where ‖f‖² is ∫f² dω on a grid with these steps.
pub(crate) fn relative_error(mut spectrum: Vec<f64>, truth: &[f64], steps: &[f64]) -> f64 {
    add_scaled(&mut spectrum, -1.0, truth);
    integral_norm(&spectrum, steps) / integral_norm(truth, steps)
}

fn integral_norm(values: &[f64], steps: &[f64]) -> f64 {
    values.iter().zip(steps).map(|(value, step)| step * value * value).sum::<f64>().sqrt()
}

#[cfg(test)]
mod tests {
    use acctl_physics::numeric::sorted;
    use acctl_physics::random::{Purpose, normal, stream};

    use super::*;

    /// Compares samples from N(10, width²) at many frequencies with truths from N(10, 1).
    fn gaussian(width: f64) -> TruthComparison {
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
        assert!((narrow.covered[3] - 0.59).abs() < 0.025);
        assert!((narrow.ranks[0] - 0.26).abs() < 0.025);
    }

    #[test]
    fn a_frequency_counts_by_its_step() {
        let found = compare(&[vec![1.0, 3.0], vec![1.0, 3.0]], &[2.0, 4.0], &[3.0, 1.0]);
        assert_eq!(found.covered[3], 0.75);
        assert_eq!(found.error, 2.0 / 28_f64.sqrt());
    }
}
