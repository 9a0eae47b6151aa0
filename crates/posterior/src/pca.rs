//! Principal components of an ensemble, and its uncertainty pseudo-volume (UPV).

use acctl_physics::numeric::{add_scaled, mean, norm, peak, quantile, sorted};
use faer::{Mat, Side};

/// The λ of the paper's figures. Keeping it fixed lets values be compared across jobs.
pub const UPV_LAMBDA: f64 = 0.345_898_467_302_322_43;
/// How many components are kept as spectra.
const KEPT: usize = 10;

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

impl Pca {
    /// `None` if there are no samples or the decomposition does not converge.
    pub fn of(spectra: &[Vec<f64>]) -> Option<Self> {
        Self::on(spectra, &vec![1.0; spectra.first()?.len()])
    }

    /// On a grid with these steps. Lengths are those of functions of ω, so that the many points of
    /// a fine part count for no more than its width.
    pub(crate) fn on(spectra: &[Vec<f64>], steps: &[f64]) -> Option<Self> {
        let (samples, points, usual) = (spectra.len(), steps.len(), mean(steps));
        let roots: Vec<f64> = steps.iter().map(|step| (step / usual).sqrt()).collect();
        let length = |spectrum: &Vec<f64>| {
            norm(&spectrum.iter().zip(&roots).map(|(value, root)| value * root).collect::<Vec<_>>())
        };
        let mut mean = vec![0.0; points];
        spectra.iter().for_each(|spectrum| add_scaled(&mut mean, 1.0 / samples as f64, spectrum));
        let length = spectra.iter().map(length).sum::<f64>() / samples as f64;
        let centred =
            Mat::from_fn(points, samples, |i, j| (spectra[j][i] - mean[i]) * roots[i] / length);

        // Decompose whichever product is smaller. Each column of `scores` is one component's.
        let scores = if samples <= points {
            let eigen = (centred.transpose() * &centred).self_adjoint_eigen(Side::Lower).ok()?;
            let (vectors, values) = (eigen.U().reverse_cols(), eigen.S().column_vector());
            let lengths: Vec<f64> = values.iter().rev().map(|v| v.max(0.0).sqrt()).collect();
            Mat::from_fn(samples, samples, |j, k| vectors[(j, k)] * lengths[k])
        } else {
            let eigen = (&centred * centred.transpose()).self_adjoint_eigen(Side::Lower).ok()?;
            centred.transpose() * eigen.U().reverse_cols()
        };

        let total = scores.squared_norm_l2().max(f64::MIN_POSITIVE);
        let axis = |k| {
            let scores = sorted(scores.col_as_slice(k).iter().copied());
            quantile(&scores, 0.95) - quantile(&scores, 0.05)
        };
        let leading = &centred * scores.subcols(0, KEPT.min(samples - 1).min(points));
        let component = |k| {
            let scaled = leading.col_as_slice(k);
            let values: Vec<f64> =
                scaled.iter().zip(&roots).map(|(value, root)| value / root).collect();
            let sign = if values.contains(&peak(&values)) { 1.0 } else { -1.0 };
            let scale = sign / norm(scaled).max(f64::MIN_POSITIVE);
            values.iter().map(|value| value * scale).collect()
        };
        Some(Self {
            components: (0..leading.ncols()).map(component).collect(),
            explained_variance: scores.col_iter().map(|c| c.squared_norm_l2() / total).collect(),
            axes: (0..scores.ncols()).map(axis).collect(),
        })
    }

    /// ∏(1 + axis/λ) − 1.
    pub fn upv(&self, lambda: f64) -> f64 {
        self.axes.iter().map(|axis| (axis / lambda).ln_1p()).sum::<f64>().exp_m1().min(f64::MAX)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
