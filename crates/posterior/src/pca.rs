//! Finds the principal components of an ensemble, and its uncertainty pseudo-volume (UPV).

use std::ops::Range;

use acctl_physics::numeric::{add_scaled, dot, mean, norm, peak, quantiles};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use rayon::prelude::*;

/// The paper's figures use this λ in [`Pca::upv`].
pub const UPV_LAMBDA: f64 = 0.345_898_467_302_322_43;
/// At most this many components are kept as spectra.
const KEPT_COMPONENTS: usize = 10;
/// In an analysis, the last components, which together have less than this share of the variance,
/// count as zero. That saves most of the work, and lowers the UPV by about 0.2 %, which is far less
/// than another seed changes it.
const NEGLIGIBLE: f64 = 1e-8;
/// [`Pca::of`] leaves out only this share, which moves the UPV by about 1e-5.
const BARELY_ABOVE_ROUNDING: f64 = 1e-12;
/// One thread computes this many columns of a product together.
const COLUMNS_PER_BLOCK: usize = 64;

/// Holds the principal components of samples, in descending order of variance.
///
/// The samples are first divided by their mean Euclidean length, so that nothing here depends on
/// their scale.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pca {
    /// Up to ten leading components are kept as spectra. Each has unit length, and its value of
    /// the largest size is positive.
    pub components: Vec<Vec<f64>>,
    /// For every component, this holds its share of the variance.
    pub explained_variance: Vec<f64>,
    /// For every component, this holds the 5–95 % range of the samples along it.
    pub axes: Vec<f64>,
    /// The UPV that is reported has this λ. It is fixed, so that values compare across jobs.
    pub lambda: f64,
}

impl Pca {
    /// Decomposes `spectra`, which are samples of equal length, with every frequency counting
    /// alike.
    ///
    /// Returns `None` if there are no samples, all are zero, or the decomposition does not
    /// converge.
    pub fn of(spectra: &[Vec<f64>]) -> Option<Self> {
        let points = spectra.first()?.len();
        Self::decompose(spectra, &vec![1.0; points], BARELY_ABOVE_ROUNDING)
    }

    /// Decomposes samples on a grid with these steps. Lengths are those of functions of ω, so that
    /// the many points of a fine part count for no more than its width.
    pub(crate) fn with_steps(spectra: &[Vec<f64>], steps: &[f64]) -> Option<Self> {
        Self::decompose(spectra, steps, NEGLIGIBLE)
    }

    /// Does as [`Self::with_steps`], and leaves out this `negligible` share of the variance.
    fn decompose(spectra: &[Vec<f64>], steps: &[f64], negligible: f64) -> Option<Self> {
        let samples = spectra.len();
        let points = steps.len();
        let mean_step = mean(steps);
        let root_steps: Vec<f64> = steps.iter().map(|step| (step / mean_step).sqrt()).collect();
        let centred = centre_and_scale(spectra, &root_steps)?;
        let varying = varying_points(&centred, points, negligible);
        let centred = MatRef::from_column_major_slice(&centred, points, samples);

        let kept = KEPT_COMPONENTS.min(samples - 1).min(points);
        let mut scores = component_scores(centred.get(varying, ..), negligible)?;
        scores.resize(scores.len().max(kept * samples), 0.0);

        let total = dot(&scores, &scores).max(f64::MIN_POSITIVE);
        let (mut explained_variance, mut axes): (Vec<f64>, Vec<f64>) = scores
            .par_chunks(samples)
            .map(|scores| (dot(scores, scores) / total, central_range(scores)))
            .collect();
        explained_variance.resize(samples.min(points), 0.0);
        axes.resize(samples.min(points), 0.0);

        let kept_scores = MatRef::from_column_major_slice(&scores[..kept * samples], samples, kept);
        let directions = centred * kept_scores;
        let components =
            (0..kept).map(|k| as_spectrum(directions.col_as_slice(k), &root_steps)).collect();
        Some(Self { components, explained_variance, axes, lambda: UPV_LAMBDA })
    }

    /// Returns the uncertainty pseudo-volume ∏(1 + zᵢ/λ) − 1, where the zᵢ are the
    /// [`axes`](Pca::axes). It has no unit, and is capped at [`f64::MAX`].
    ///
    /// `lambda` is the length below which an axis adds little, and is usually [`Self::lambda`].
    pub fn upv(&self, lambda: f64) -> f64 {
        let log_product: f64 = self.axes.iter().map(|axis| (axis / lambda).ln_1p()).sum();
        log_product.exp_m1().min(f64::MAX)
    }
}

/// Returns the samples minus their mean, as a column-major matrix of points × samples.
///
/// Each point is multiplied by the root of its step, and all are divided by the samples' mean
/// length. The result is `None` if that length is zero, subnormal or not finite.
fn centre_and_scale(spectra: &[Vec<f64>], root_steps: &[f64]) -> Option<Vec<f64>> {
    let samples = spectra.len();
    let points = root_steps.len();
    let mut mean = vec![0.0; points];
    let mut total_length = 0.0;
    let mut weighted = Vec::with_capacity(points * samples);
    for spectrum in spectra {
        let start = weighted.len();
        weighted.extend(spectrum.iter().zip(root_steps).map(|(value, root)| value * root));
        add_scaled(&mut mean, 1.0 / samples as f64, &weighted[start..]);
        total_length += norm(&weighted[start..]);
    }
    let mean_length = total_length / samples as f64;
    if !mean_length.is_normal() {
        return None;
    }

    let scale = mean_length.recip();
    weighted.par_chunks_mut(points).for_each(|column| {
        for (value, mean) in column.iter_mut().zip(&mean) {
            *value = (*value - mean) * scale;
        }
    });
    Some(weighted)
}

/// Returns the points that are left when each end of the grid is cut off as far as it holds a tenth
/// of the `negligible` share of the variance. A grid usually reaches far beyond the spectrum.
fn varying_points(centred: &[f64], points: usize, negligible: f64) -> Range<usize> {
    let mut variance = vec![0.0; points];
    for column in centred.chunks(points) {
        for (sum, value) in variance.iter_mut().zip(column) {
            *sum += value * value;
        }
    }
    let limit = 0.1 * negligible * variance.iter().sum::<f64>();
    let count_quiet = |from_end: &mut dyn Iterator<Item = &f64>| {
        let mut sum = 0.0;
        let is_quiet = |&variance: &&f64| {
            sum += variance;
            sum < limit
        };
        from_end.take_while(is_quiet).count()
    };
    count_quiet(&mut variance.iter())..points - count_quiet(&mut variance.iter().rev())
}

/// Returns each sample's coordinate along each component that is not negligible, as a column-major
/// matrix of samples × components. `centred` is points × samples.
fn component_scores(centred: MatRef<f64>, negligible: f64) -> Option<Vec<f64>> {
    // Of the two products of the matrix with its transpose, the smaller is decomposed.
    if centred.ncols() <= centred.nrows() {
        let scores = scaled_singular_vectors(centred.transpose(), negligible)?;
        return Some(scores.col_iter().flat_map(|column| column.iter().copied()).collect());
    }
    let mut directions = scaled_singular_vectors(centred, negligible)?;
    for mut direction in directions.col_iter_mut() {
        direction /= direction.norm_l2();
    }
    Some(parallel_product(centred.transpose(), directions.as_ref(), Entries::All))
}

/// Returns the distance from the 5 % quantile to the 95 % one.
fn central_range(values: &[f64]) -> f64 {
    let [low, high] = quantiles(values, [0.05, 0.95]);
    high - low
}

/// Scales a direction to unit length, takes the steps' weighting out again, and fixes its sign.
fn as_spectrum(direction: &[f64], root_steps: &[f64]) -> Vec<f64> {
    let values: Vec<f64> =
        direction.iter().zip(root_steps).map(|(value, root)| value / root).collect();
    let sign = if values.contains(&peak(&values)) { 1.0 } else { -1.0 };
    let scale = sign / norm(direction).max(f64::MIN_POSITIVE);
    values.iter().map(|value| value * scale).collect()
}

/// Returns the left singular vectors of `x` times their singular values, largest first. Those that
/// are negligible are left out.
fn scaled_singular_vectors(x: MatRef<f64>, negligible: f64) -> Option<Mat<f64>> {
    // A pivoted Cholesky factor of x·xᵀ spans them with few columns.
    let size = x.nrows();
    let gram = parallel_product(x, x.transpose(), Entries::LowerTriangle);
    let factor = pivoted_cholesky(&gram, size, negligible)?;
    let factor = MatRef::from_column_major_slice(&factor, size, factor.len() / size);
    if factor.ncols() == 0 {
        return Some(factor.to_owned());
    }
    let eigen = (factor.transpose() * factor).self_adjoint_eigen(Side::Lower).ok()?;
    Some(factor * eigen.U().reverse_cols())
}

/// Returns the columns of an L for which L·Lᵀ is `gram`, but for a `negligible` share of its
/// trace. `gram` is column-major and `size` × `size`, and only its lower triangle is read.
fn pivoted_cholesky(gram: &[f64], size: usize, negligible: f64) -> Option<Vec<f64>> {
    let entry = |i: usize, j: usize| gram[i.min(j) * size + i.max(j)];
    // This is the diagonal of gram − L·Lᵀ.
    let mut remaining: Vec<f64> = (0..size).map(|i| entry(i, i)).collect();
    let tolerance = (negligible * remaining.iter().sum::<f64>()).max(f64::MIN_POSITIVE);

    let mut factor: Vec<f64> = Vec::new();
    while remaining.iter().sum::<f64>() > tolerance && factor.len() < size * size {
        let pivot = (0..size).max_by(|&a, &b| remaining[a].total_cmp(&remaining[b]))?;
        let mut column: Vec<f64> = (0..size).map(|i| entry(i, pivot)).collect();
        for earlier in factor.chunks(size) {
            add_scaled(&mut column, -earlier[pivot], earlier);
        }
        let scale = remaining[pivot].sqrt().recip();
        for (value, remaining) in column.iter_mut().zip(&mut remaining) {
            *value *= scale;
            *remaining -= *value * *value;
        }
        factor.extend(column);
    }
    Some(factor)
}

/// Says which entries of a product are needed.
#[derive(Clone, Copy)]
enum Entries {
    All,
    LowerTriangle,
}

/// Returns `left · right`, column-major. Entries that are not `needed` may be left at zero.
fn parallel_product(left: MatRef<f64>, right: MatRef<f64>, needed: Entries) -> Vec<f64> {
    let rows = left.nrows();
    let mut values = vec![0.0; rows * right.ncols()];
    values.par_chunks_mut(COLUMNS_PER_BLOCK * rows).enumerate().for_each(|(block, values)| {
        let first_column = block * COLUMNS_PER_BLOCK;
        let first_row = match needed {
            Entries::All => 0,
            Entries::LowerTriangle => first_column,
        };
        let right = right.subcols(first_column, values.len() / rows);
        let left = left.get(first_row.., ..);
        let out = MatMut::from_column_major_slice_mut(values, rows, right.ncols());
        matmul(out.get_mut(first_row.., ..), Accum::Replace, left, right, 1.0, Par::Seq);
    });
    values
}

#[cfg(test)]
mod tests {
    use acctl_physics::bins::mean_of;
    use acctl_physics::numeric::{quantile, sorted};
    use acctl_physics::random::{Purpose, normal, stream};

    use super::*;

    /// Each principal axis is 0.7 times the last, so most of them are negligible.
    #[test]
    fn leaving_out_the_negligible_components_keeps_the_upv_of_a_full_decomposition() {
        for (samples, points) in [(90, 150), (150, 90)] {
            let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
            let value = |i: usize| 0.1 + 0.7_f64.powi(i as i32 * 7 % points as i32) * normal(rng);
            let values: Vec<f64> = (0..samples * points).map(|i| i % points).map(value).collect();
            let spectra: Vec<Vec<f64>> = values.chunks(points).map(Vec::from).collect();
            let centre = mean_of(&spectra);
            let length = mean(&spectra.iter().map(|c| norm(c)).collect::<Vec<_>>());
            let centred =
                Mat::from_fn(samples, points, |j, i| (spectra[j][i] - centre[i]) / length);
            let scores = &centred * centred.thin_svd().unwrap().V();
            let ascending = scores.col_iter().map(|scores| sorted(scores.iter().copied()));
            let axes = ascending.map(|all| quantile(&all, 0.95) - quantile(&all, 0.05)).collect();

            let pca = Pca::of(&spectra).unwrap();
            assert!(pca.axes.len() == 90 && pca.axes[50] == 0.0);
            let truncated = pca.upv(UPV_LAMBDA);
            let full = Pca { axes, ..pca }.upv(UPV_LAMBDA);
            let quick = Pca::with_steps(&spectra, &vec![1.0; points]).unwrap().upv(UPV_LAMBDA);
            assert!((quick / full - 1.0).abs() < 3e-3, "{quick} against {full}");
            assert!((truncated / full - 1.0).abs() < 1e-4, "{truncated} against {full}");
        }
    }

    #[test]
    fn equal_samples_have_no_volume_and_empty_ones_no_components() {
        for samples in [4, 64] {
            let pca = Pca::of(&vec![vec![0.5; 16]; samples]).unwrap();
            assert_eq!(pca.upv(UPV_LAMBDA), 0.0);
            assert_eq!(pca.axes.len(), samples.min(16));
            assert!(pca.components.iter().flatten().all(|value| value.is_finite()));
            assert!(Pca::of(&vec![vec![0.0; 16]; samples]).is_none());
        }
    }

    /// The samples lie at the corners of a rectangle. They outnumber the frequencies in one case.
    #[test]
    fn a_rectangle_has_its_sides_as_axes() {
        for points in [3, 60] {
            let corner = |i: usize| {
                let mut spectrum = vec![0.0; points];
                spectrum[..3].copy_from_slice(&[12.0, [4.0, -4.0][i % 2], [3.0, -3.0][i / 2 % 2]]);
                spectrum
            };
            let pca = Pca::of(&(0..40).map(corner).collect::<Vec<_>>()).unwrap();
            let close = |a: f64, b: f64| (a - b).abs() < 1e-5;
            assert!(close(pca.axes[0], 8.0 / 13.0) && close(pca.axes[1], 6.0 / 13.0));
            assert!(close(pca.explained_variance[0], 0.64) && close(pca.components[0][1], 1.0));
            assert!(close(pca.upv(2.0 / 13.0), 5.0 * 4.0 - 1.0), "{}", pca.upv(2.0 / 13.0));
        }
    }
}
