//! Principal components of an ensemble, and its uncertainty pseudo-volume (UPV).

use acctl_physics::numeric::{add_scaled, dot, mean, norm, peak, quantile, sorted};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use rayon::prelude::*;

/// The λ of the paper's figures. Keeping it fixed lets values be compared across jobs.
pub const UPV_LAMBDA: f64 = 0.345_898_467_302_322_43;
/// How many components are kept as spectra.
const KEPT: usize = 10;
/// The last components, which together have less than this share of the variance, count as zero.
/// That is about half of them and most of the work, and it moves the UPV by about 1e-5.
const NEGLIGIBLE: f64 = 1e-12;
/// Columns of a product that one thread computes together.
const BLOCK: usize = 64;

/// Of samples divided by their mean Euclidean length, so that none of it depends on their scale.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pca {
    /// The leading components, of unit length and with their largest value positive.
    pub components: Vec<Vec<f64>>,
    /// For every component, its share of the variance.
    pub explained_variance: Vec<f64>,
    /// For every component, the 5–95 % range of the samples along it.
    pub axes: Vec<f64>,
}

/// `left · right`, column-major. If it `is_symmetric`, only the lower triangle is filled.
fn product(left: MatRef<f64>, right: MatRef<f64>, is_symmetric: bool) -> Vec<f64> {
    let (rows, mut values) = (left.nrows(), vec![0.0; left.nrows() * right.ncols()]);
    values.par_chunks_mut(BLOCK * rows).enumerate().for_each(|(block, values)| {
        let right = right.subcols(block * BLOCK, values.len() / rows);
        let out = MatMut::from_column_major_slice_mut(values, rows, right.ncols());
        let start = if is_symmetric { block * BLOCK } else { 0 };
        matmul(
            out.get_mut(start.., ..),
            Accum::Replace,
            left.get(start.., ..),
            right,
            1.0,
            Par::Seq,
        );
    });
    values
}

/// The left singular vectors of `x` times their singular values, largest first, but for those that
/// are negligible. A pivoted Cholesky factor of x·xᵀ finds their span.
fn principal(x: MatRef<f64>) -> Option<Mat<f64>> {
    let (size, gram) = (x.nrows(), product(x, x.transpose(), true));
    let entry = |i: usize, j: usize| gram[i.min(j) * size + i.max(j)];
    let mut left: Vec<f64> = (0..size).map(|i| entry(i, i)).collect();
    let (least, mut factor) = (NEGLIGIBLE * left.iter().sum::<f64>(), Vec::new());
    while left.iter().sum::<f64>() > least.max(f64::MIN_POSITIVE) && factor.len() < size * size {
        let pivot = (0..size).max_by(|&a, &b| left[a].total_cmp(&left[b]))?;
        let mut column: Vec<f64> = (0..size).map(|i| entry(i, pivot)).collect();
        factor.chunks(size).for_each(|done: &[f64]| add_scaled(&mut column, -done[pivot], done));
        let scale = left[pivot].sqrt().recip();
        for (value, left) in column.iter_mut().zip(&mut left) {
            *value *= scale;
            *left -= *value * *value;
        }
        factor.extend(column);
    }
    let factor = MatRef::from_column_major_slice(&factor, size, factor.len() / size);
    if factor.ncols() == 0 {
        return Some(factor.to_owned());
    }
    let eigen = (factor.transpose() * factor).self_adjoint_eigen(Side::Lower).ok()?;
    Some(factor * eigen.U().reverse_cols())
}

impl Pca {
    /// `None` if there are no samples, all are zero, or the decomposition does not converge.
    pub fn of(spectra: &[Vec<f64>]) -> Option<Self> {
        Self::on(spectra, &vec![1.0; spectra.first()?.len()])
    }

    /// On a grid with these steps. Lengths are those of functions of ω, so that the many points of
    /// a fine part count for no more than its width.
    pub(crate) fn on(spectra: &[Vec<f64>], steps: &[f64]) -> Option<Self> {
        let (samples, points, usual) = (spectra.len(), steps.len(), mean(steps));
        let roots: Vec<f64> = steps.iter().map(|step| (step / usual).sqrt()).collect();
        let mut mean = vec![0.0; points];
        spectra.iter().for_each(|spectrum| add_scaled(&mut mean, 1.0 / samples as f64, spectrum));
        let weigh = |spectrum: &[f64]| -> Vec<f64> {
            spectrum.iter().zip(&roots).map(|(value, root)| value * root).collect()
        };
        let length = spectra.iter().map(|c| norm(&weigh(c))).sum::<f64>() / samples as f64;
        if !length.is_normal() {
            return None;
        }
        let (mean, mut centred) = (weigh(&mean), vec![0.0; points * samples]);
        centred.par_chunks_mut(points).zip(spectra).for_each(|(column, spectrum)| {
            add_scaled(column, 1.0 / length, &weigh(spectrum));
            add_scaled(column, -1.0 / length, &mean);
        });
        let centred = MatRef::from_column_major_slice(&centred, points, samples);

        // Decompose whichever product is smaller. Each column of `scores` is one component's.
        let mut scores = if samples <= points {
            principal(centred.transpose())?.col_iter().flat_map(|c| c.iter().copied()).collect()
        } else {
            let mut axes = principal(centred)?;
            axes.col_iter_mut().for_each(|mut axis| axis /= axis.norm_l2());
            product(centred.transpose(), axes.as_ref(), false)
        };
        let kept = KEPT.min(samples - 1).min(points);
        scores.resize(scores.len().max(kept * samples), 0.0);

        let total = dot(&scores, &scores).max(f64::MIN_POSITIVE);
        let describe = |scores: &[f64]| {
            let ascending = sorted(scores.iter().copied());
            (dot(scores, scores) / total, quantile(&ascending, 0.95) - quantile(&ascending, 0.05))
        };
        let (mut explained_variance, mut axes): (Vec<f64>, Vec<f64>) =
            scores.par_chunks(samples).map(describe).collect();
        explained_variance.resize(samples.min(points), 0.0);
        axes.resize(samples.min(points), 0.0);
        let leading =
            centred * MatRef::from_column_major_slice(&scores[..kept * samples], samples, kept);
        let component = |k| {
            let scaled = leading.col_as_slice(k);
            let values: Vec<f64> =
                scaled.iter().zip(&roots).map(|(value, root)| value / root).collect();
            let sign = if values.contains(&peak(&values)) { 1.0 } else { -1.0 };
            let scale = sign / norm(scaled).max(f64::MIN_POSITIVE);
            values.iter().map(|value| value * scale).collect()
        };
        Some(Self { components: (0..kept).map(component).collect(), explained_variance, axes })
    }

    /// ∏(1 + axis/λ) − 1.
    pub fn upv(&self, lambda: f64) -> f64 {
        self.axes.iter().map(|axis| (axis / lambda).ln_1p()).sum::<f64>().exp_m1().min(f64::MAX)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each principal axis is 0.7 times the last, so most of them are negligible.
    #[test]
    fn leaving_out_the_negligible_components_keeps_the_upv_of_a_full_decomposition() {
        use acctl_physics::random::{Purpose, normal, stream};
        for (samples, points) in [(90, 150), (150, 90)] {
            let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
            let value = |i: usize| 0.1 + 0.7_f64.powi(i as i32 * 7 % points as i32) * normal(rng);
            let values: Vec<f64> = (0..samples * points).map(|i| i % points).map(value).collect();
            let spectra: Vec<Vec<f64>> = values.chunks(points).map(Vec::from).collect();
            let centre = acctl_physics::bins::mean_of(&spectra);
            let length = mean(&spectra.iter().map(|c| norm(c)).collect::<Vec<_>>());
            let centred =
                Mat::from_fn(samples, points, |j, i| (spectra[j][i] - centre[i]) / length);
            let scores = &centred * centred.thin_svd().unwrap().V();
            let ascending = scores.col_iter().map(|scores| sorted(scores.iter().copied()));
            let axes = ascending.map(|all| quantile(&all, 0.95) - quantile(&all, 0.05)).collect();

            let pca = Pca::of(&spectra).unwrap();
            assert!(pca.axes.len() == 90 && pca.axes[50] == 0.0);
            let (own, full) = (pca.upv(UPV_LAMBDA), Pca { axes, ..pca }.upv(UPV_LAMBDA));
            assert!((own / full - 1.0).abs() < 1e-4, "{own} against {full}");
        }
    }

    #[test]
    fn equal_samples_have_no_volume_and_empty_ones_no_components() {
        for samples in [4, 64] {
            let pca = Pca::of(&vec![vec![0.5; 16]; samples]).unwrap();
            assert_eq!((pca.upv(UPV_LAMBDA), pca.axes.len()), (0.0, samples.min(16)));
            assert!(pca.components.iter().flatten().all(|value| value.is_finite()));
            assert!(Pca::of(&vec![vec![0.0; 16]; samples]).is_none());
        }
    }

    /// Samples at the corners of a rectangle, with fewer and with more samples than frequencies.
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
