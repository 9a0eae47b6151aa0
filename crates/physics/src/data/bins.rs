//! Estimates the noise of a mean from the Monte Carlo bins behind it.

use faer::Mat;

use crate::Noise;
use crate::numeric::{add_scaled, dot};

/// Bins are not merged down to fewer than this.
const FEWEST_MERGED: usize = 16;
/// Cross-validation splits the bins into this many groups, and holds out each in turn.
const FOLDS: usize = 5;
/// No direction gets less than this share of a point's variance.
const LEAST_VARIANCE: f64 = 1e-6;
/// A deviation up to this share of the mean is rounding, and the point counts as constant.
const ROUNDING: f64 = 1e-12;
/// Successive bins count as correlated beyond this many standard errors of their correlation.
const SIGNIFICANT_CORRELATION: f64 = 2.0;

/// Holds Monte Carlo bins that have been merged until successive ones are independent.
pub struct Bins {
    /// This many of the raw bins make one.
    pub size: usize,
    /// This correlation r is left between successive bins, averaged over the points. It is never
    /// negative.
    pub memory: f64,
    /// The standard error of the mean at each point is s·√((1 + 2r)·size/N), where s is the
    /// deviation of the merged bins and N counts the raw ones. It is 0 where the bins do not vary.
    pub sigma: Vec<f64>,
    /// Each row holds one bin's distance from the mean at each point, in standard deviations.
    scores: Vec<Vec<f64>>,
}

/// Holds the variance of bins along directions that were found without them.
struct HeldOutVariance {
    /// There is one variance for each of the leading principal directions.
    leading: Vec<f64>,
    /// The total is the sum over all directions.
    total: f64,
}

/// Returns the mean of one or more rows of equal length, element by element.
pub fn mean_of(rows: &[Vec<f64>]) -> Vec<f64> {
    let mut sum = vec![0.0; rows[0].len()];
    for row in rows {
        add_scaled(&mut sum, 1.0, row);
    }
    sum.iter().map(|sum| sum / rows.len() as f64).collect()
}

impl Bins {
    /// With fewer bins than this, only the variances can be estimated.
    pub const FEWEST_FOR_COVARIANCE: usize = 8;

    /// Merges the `raw` bins, each of which is a curve, in the order in which they were simulated.
    ///
    /// With a `size`, that many make one, which must leave two or more. Without it, bins are merged
    /// in pairs for as long as they are correlated and 16 would remain.
    pub fn merge(raw: &[Vec<f64>], size: Option<usize>) -> Self {
        if let Some(size) = size {
            return Self::of_size(raw, size);
        }
        let mut bins = Self::of_size(raw, 1);
        while bins.are_correlated() && bins.count() >= 2 * FEWEST_MERGED {
            bins = Self::of_size(raw, 2 * bins.size);
        }
        bins
    }

    fn of_size(raw: &[Vec<f64>], size: usize) -> Self {
        let mut scores: Vec<Vec<f64>> = raw.chunks_exact(size).map(mean_of).collect();
        let deviations = standardise(&mut scores);
        let memory = successive_correlation(&scores);
        let error_per_deviation = ((1.0 + 2.0 * memory) * size as f64 / raw.len() as f64).sqrt();
        let sigma = deviations.iter().map(|deviation| deviation * error_per_deviation).collect();
        Self { size, memory, sigma, scores }
    }

    /// Returns the same bins without their last point.
    pub fn without_last_point(mut self) -> Self {
        self.sigma.pop();
        for bin in &mut self.scores {
            bin.pop();
        }
        self
    }

    /// Returns the number of merged bins.
    pub fn count(&self) -> usize {
        self.scores.len()
    }

    /// Returns whether successive bins are still significantly correlated: r·√count > 2.
    pub fn are_correlated(&self) -> bool {
        self.memory * (self.count() as f64).sqrt() > SIGNIFICANT_CORRELATION
    }

    /// Returns the noise with the deviations `sigma` and the bins' correlations between points, or
    /// `None` if a decomposition fails.
    ///
    /// A sample covariance has too large a variance along its leading directions, and too small a
    /// one, or none, along the last. So each direction's variance is measured on bins that had no
    /// part in finding it. That shrinks the eigenvalues as much as the number of bins calls for.
    pub fn noise(&self, sigma: Vec<f64>) -> Option<Noise> {
        let points = sigma.len();
        let fewest_kept = self.count() - self.count().div_ceil(FOLDS);
        let rank = points.min(fewest_kept - 1);
        let variance = self.held_out_variance(rank)?;

        // The directions beyond the rank share what the leading ones leave of the variance.
        let unexplained = variance.total - variance.leading.iter().sum::<f64>();
        let floor = (unexplained / (points - rank).max(1) as f64).max(LEAST_VARIANCE);

        let leading = closest_descending(&variance.leading);
        let directions = principal_directions(&self.scores, rank)?;
        let excess = |i, k: usize| directions[(i, k)] * (leading[k].max(floor) - floor);
        let mut correlation = Mat::from_fn(points, rank, excess) * directions.transpose();
        for i in 0..points {
            // A point at which the bins do not vary is independent of the others.
            correlation[(i, i)] += if self.sigma[i] > 0.0 { floor } else { 1.0 };
        }
        Noise::dense(sigma, correlation.as_ref())
    }

    /// Measures the variance along the `rank` leading directions by cross-validation.
    fn held_out_variance(&self, rank: usize) -> Option<HeldOutVariance> {
        let count = self.count();
        let mut leading = vec![0.0; rank];
        let mut total = 0.0;
        for fold in 0..FOLDS {
            let held_out = fold * count / FOLDS..(fold + 1) * count / FOLDS;
            let kept = [&self.scores[..held_out.start], &self.scores[held_out.end..]].concat();
            let centre = mean_of(&kept);
            let directions = principal_directions(&kept, rank)?;

            // The error of the centre adds 1/kept to the variance of a bin about it.
            let weight = 1.0 / (count as f64 * (1.0 + 1.0 / kept.len() as f64));
            for mut bin in self.scores[held_out].iter().cloned() {
                add_scaled(&mut bin, -1.0, &centre);
                total += weight * dot(&bin, &bin);
                for (k, variance) in leading.iter_mut().enumerate() {
                    *variance += weight * dot(directions.col_as_slice(k), &bin).powi(2);
                }
            }
        }
        Some(HeldOutVariance { leading, total })
    }
}

/// Replaces each value by its distance from the mean over the bins, in standard deviations, and
/// returns those deviations. Where the bins do not vary, both are 0.
fn standardise(bins: &mut [Vec<f64>]) -> Vec<f64> {
    let centre = mean_of(bins);
    for bin in bins.iter_mut() {
        add_scaled(bin, -1.0, &centre);
    }

    let count = bins.len() as f64;
    let deviation_at = |i: usize| {
        let squares: f64 = bins.iter().map(|bin| bin[i] * bin[i]).sum();
        let deviation = (squares / (count - 1.0)).sqrt();
        if deviation > ROUNDING * centre[i].abs() { deviation } else { 0.0 }
    };
    let deviations: Vec<f64> = (0..centre.len()).map(deviation_at).collect();

    for bin in bins {
        for (value, &deviation) in bin.iter_mut().zip(&deviations) {
            *value = if deviation > 0.0 { *value / deviation } else { 0.0 };
        }
    }
    deviations
}

/// Returns the correlation of each standardised bin with the next, or 0 if that is negative.
fn successive_correlation(scores: &[Vec<f64>]) -> f64 {
    let lagged: f64 = scores.array_windows().map(|[bin, next]| dot(bin, next)).sum();
    let total: f64 = scores.iter().map(|bin| dot(bin, bin)).sum();
    // Taking out the mean has lowered the estimate by 1/count.
    let bias = 1.0 / scores.len() as f64;
    (lagged / total.max(1e-300) + bias).max(0.0)
}

/// Returns the leading principal directions of the bins, as a matrix of points × rank.
fn principal_directions(bins: &[Vec<f64>], rank: usize) -> Option<Mat<f64>> {
    let centre = mean_of(bins);
    let centred = Mat::from_fn(centre.len(), bins.len(), |i, j| bins[j][i] - centre[i]);
    let svd = centred.thin_svd().ok()?;
    Some(svd.U().subcols(0, rank).to_owned())
}

/// Returns the closest sequence that never rises. Each run that does is replaced by its mean.
fn closest_descending(values: &[f64]) -> Vec<f64> {
    struct PooledValues {
        sum: f64,
        length: usize,
    }

    impl PooledValues {
        fn mean(&self) -> f64 {
            self.sum / self.length as f64
        }
    }

    let mut pools: Vec<PooledValues> = Vec::new();
    for &value in values {
        let mut pool = PooledValues { sum: value, length: 1 };
        while let Some(previous) = pools.pop_if(|previous| previous.mean() < pool.mean()) {
            pool.sum += previous.sum;
            pool.length += previous.length;
        }
        pools.push(pool);
    }
    pools.iter().flat_map(|pool| std::iter::repeat_n(pool.mean(), pool.length)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linspace;
    use crate::numeric::mean;
    use crate::random::{Purpose, normals, stream};

    const POINTS: usize = 40;
    const BURN_IN: usize = 50;

    /// Draws bins about zero that are correlated along τ. Each keeps the share `memory` of the one
    /// before.
    fn draw(count: usize, memory: f64, seed: u64) -> Vec<Vec<f64>> {
        let noise = Noise::correlated(vec![1.0; POINTS], &linspace(0.0, 1.0, POINTS), 0.3);
        let mut rng = stream(Purpose::Evaluation, seed, 0, 0);
        let mut previous = vec![0.0; POINTS];
        let mut bins = Vec::new();
        for _ in 0..BURN_IN + count {
            let mut bin = normals(&mut rng, POINTS);
            noise.colour(&mut bin);
            add_scaled(&mut bin, memory, &previous);
            previous.clone_from(&bin);
            bins.push(bin);
        }
        bins.split_off(BURN_IN)
    }

    #[test]
    fn the_true_mean_has_a_chi2_near_one_with_few_bins_many_or_correlated_ones() {
        for (count, memory) in [(12, 0.0), (40, 0.0), (400, 0.0), (2000, 0.8)] {
            let mut chi2_per_point = Vec::new();
            for seed in 0..30 {
                let raw = draw(count, memory, seed);
                let bins = Bins::merge(&raw, None);
                assert!(memory == 0.0 || bins.size >= 8);

                let mut error = mean_of(&raw);
                bins.noise(bins.sigma.clone()).unwrap().whiten(&mut error);
                chi2_per_point.push(dot(&error, &error) / POINTS as f64);
            }
            let chi2 = mean(&chi2_per_point);
            assert!((0.75..1.35).contains(&chi2), "{count} bins: {chi2}");
        }
    }
}
