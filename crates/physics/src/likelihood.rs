//! χ² of a curve, reduced to the few independent measurements that it amounts to.

use faer::{Col, ColRef, Mat, MatRef};

use crate::{ForwardTransform, Noise};

/// With the whitened transform written as U·s·Vᵀ,
/// χ² = ‖Uᵀy − s·Vᵀ·moments‖² + the part of y that no spectrum can produce.
#[derive(Clone, Debug)]
pub struct Likelihood {
    left: Mat<f64>,
    singular: Vec<f64>,
    right: Mat<f64>,
    data: Col<f64>,
    beyond: f64,
}

impl Likelihood {
    /// `None` if the decomposition does not converge.
    pub fn new(forward: &ForwardTransform, g: &[f64], noise: &Noise) -> Option<Self> {
        let (mut rows, mut g) = (forward.rows().clone(), g.to_vec());
        (0..rows.ncols()).for_each(|k| noise.whiten(rows.col_as_slice_mut(k)));
        noise.whiten(&mut g);
        let (svd, g) = (rows.thin_svd().ok()?, ColRef::from_slice(&g));
        let data = svd.U().transpose() * g;
        Some(Self {
            beyond: (g - svd.U() * &data).squared_norm_l2(),
            left: svd.U().to_owned(),
            singular: svd.S().column_vector().iter().copied().collect(),
            right: svd.V().to_owned(),
            data,
        })
    }

    /// U: points × measurements.
    pub fn left(&self) -> MatRef<'_, f64> {
        self.left.as_ref()
    }

    /// s, descending.
    pub fn singular(&self) -> &[f64] {
        &self.singular
    }

    /// V: moments × measurements.
    pub fn right(&self) -> MatRef<'_, f64> {
        self.right.as_ref()
    }

    /// Uᵀy. Each value has unit noise.
    pub fn data(&self) -> ColRef<'_, f64> {
        self.data.as_ref()
    }

    /// χ² of the spectrum with these [moments](crate::KernelSpan::moments).
    pub fn chi2(&self, moments: &[f64]) -> f64 {
        let along = self.right.transpose() * ColRef::from_slice(moments);
        let misfit = |(k, s): (usize, &f64)| (self.data[k] - s * along[k]).powi(2);
        self.beyond + self.singular.iter().enumerate().map(misfit).sum::<f64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::paper_grid;
    use crate::numeric::dot;
    use crate::random::{Purpose, normals, stream};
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
            crate::numeric::add_scaled(&mut g, 1.0, &exact);
            let chi2 =
                Likelihood::new(&span.at(&tau), &g, &noise).unwrap().chi2(&span.moments(&spectrum));
            assert!((chi2 / dot(&white, &white) - 1.0).abs() < 1e-4);
        }
    }
}
