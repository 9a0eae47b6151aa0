//! Reduces the χ² of a curve to the few independent measurements that it amounts to.

use faer::{Col, ColRef, Mat, MatRef};

use crate::{ForwardTransform, Noise};

/// Gives the χ² of any spectrum against one curve, at a cost that does not grow with its length.
///
/// Let y be the whitened curve, and U·s·Vᵀ the singular value decomposition of the whitened
/// transform. Then
///
/// χ² = ‖Uᵀy − s·Vᵀ·moments‖² + ‖y − U·Uᵀy‖²,
///
/// where the last term is the part of y that no spectrum can produce. Each value of Uᵀy is one
/// independent measurement.
#[derive(Clone, Debug)]
pub struct Likelihood {
    singular: Vec<f64>,
    right: Mat<f64>,
    data: Col<f64>,
    /// This is the part of χ² that no spectrum can remove, ‖y − U·Uᵀy‖².
    irreducible_chi2: f64,
}

impl Likelihood {
    /// Reduces the curve `g`, which has a value at each time of `forward` and is in the same unit
    /// as `noise`. Returns `None` if the decomposition does not converge.
    pub fn new(forward: &ForwardTransform, g: &[f64], noise: &Noise) -> Option<Self> {
        let mut rows = forward.rows().clone();
        for k in 0..rows.ncols() {
            noise.whiten(rows.col_as_slice_mut(k));
        }
        let mut g = g.to_vec();
        noise.whiten(&mut g);
        let g = ColRef::from_slice(&g);

        let svd = rows.thin_svd().ok()?;
        let data = svd.U().transpose() * g;
        Some(Self {
            irreducible_chi2: (g - svd.U() * &data).squared_norm_l2(),
            singular: svd.S().column_vector().iter().copied().collect(),
            right: svd.V().to_owned(),
            data,
        })
    }

    /// Returns the singular values s, in descending order.
    pub fn singular(&self) -> &[f64] {
        &self.singular
    }

    /// Returns V, a matrix of moments × measurements.
    pub fn right(&self) -> MatRef<'_, f64> {
        self.right.as_ref()
    }

    /// Returns the measurements Uᵀy. Each has noise of unit variance.
    pub fn data(&self) -> ColRef<'_, f64> {
        self.data.as_ref()
    }

    /// Returns the χ² of a spectrum that meets the first `count` measurements, and gives nothing in
    /// the others.
    pub fn chi2_beyond(&self, count: usize) -> f64 {
        self.irreducible_chi2 + self.data.iter().skip(count).map(|value| value * value).sum::<f64>()
    }

    /// Returns the χ² of the spectrum with these [moments](crate::KernelSpan::moments). It is not
    /// divided by the number of points.
    pub fn chi2(&self, moments: &[f64]) -> f64 {
        let along = self.right.transpose() * ColRef::from_slice(moments);
        let misfit = |(k, s): (usize, &f64)| (self.data[k] - s * along[k]).powi(2);
        self.irreducible_chi2 + self.singular.iter().enumerate().map(misfit).sum::<f64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{add_scaled, dot};
    use crate::random::{Purpose, normals, stream};
    use crate::spectrum::grid::paper_grid;
    use crate::{Kernel, KernelSpan, linspace};

    #[test]
    fn chi2_of_the_true_spectrum_is_the_squared_length_of_the_white_noise() {
        let span = KernelSpan::new(Kernel::Symmetric, paper_grid()).unwrap();
        let spectrum: Vec<f64> = span.grid().omega().iter().map(|x| (-x / 9.0).exp()).collect();
        for (points, sigma) in [(6, 1e-2), (300, 1e-8)] {
            let tau = linspace(0.0, 0.9, points);
            let noise = Noise::correlated(vec![sigma; points], &tau, 0.05);
            let white = normals(&mut stream(Purpose::Evaluation, 0, 0, 0), points);
            let mut g = white.clone();
            noise.colour(&mut g);
            let exact = Kernel::Symmetric.transform(&tau, span.grid(), &spectrum);
            add_scaled(&mut g, 1.0, &exact);
            let likelihood = Likelihood::new(&span.at(&tau), &g, &noise).unwrap();
            let chi2 = likelihood.chi2(&span.moments(&spectrum));
            assert!((chi2 / dot(&white, &white) - 1.0).abs() < 1e-4);
        }
    }
}
