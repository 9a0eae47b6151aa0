//! Gaussian noise on a curve, and the transform that makes it white.

use std::sync::Arc;

use faer::{MatRef, Side};

use crate::numeric::dot;

/// A deviation at each point, and optionally a correlation between points: exp(−|Δτ|/length), or
/// a whole matrix.
#[derive(Clone, Debug, PartialEq)]
pub struct Noise {
    sigma: Vec<f64>,
    inverse: Vec<f64>,
    /// For each point, its correlation r with the one before, and 1/√(1 − r²). Empty for
    /// independent points.
    memory: Vec<[f64; 2]>,
    /// The rows of a matrix's Cholesky factor, up to the diagonal. Empty if there is no matrix.
    factor: Arc<[Vec<f64>]>,
}

impl Noise {
    /// The smallest error that is believed, as a share of the largest |G|. Below it, the
    /// quadrature over ω and the modes left out of the conditioning would show as misfit.
    pub const FLOOR: f64 = 1e-9;

    pub fn independent(sigma: Vec<f64>) -> Self {
        let inverse = sigma.iter().map(|s| 1.0 / s).collect();
        Self { inverse, sigma, memory: Vec::new(), factor: Arc::default() }
    }

    /// `tau` is ascending, and `length` is in its units.
    pub fn correlated(sigma: Vec<f64>, tau: &[f64], length: f64) -> Self {
        let between = tau.windows(2).map(|pair| ((pair[0] - pair[1]) / length).exp());
        let memory = std::iter::once(0.0).chain(between).map(|r| [r, 1.0 / (1.0 - r * r).sqrt()]);
        Self { memory: memory.collect(), ..Self::independent(sigma) }
    }

    /// `None` unless `correlation` is positive definite.
    pub(crate) fn dense(sigma: Vec<f64>, correlation: MatRef<f64>) -> Option<Self> {
        let factor = correlation.llt(Side::Lower).ok()?;
        let row = |i: usize| (0..=i).map(|j| factor.L()[(i, j)]).collect();
        Some(Self { factor: (0..sigma.len()).map(row).collect(), ..Self::independent(sigma) })
    }

    pub fn is_correlated(&self) -> bool {
        !self.memory.is_empty() || !self.factor.is_empty()
    }

    pub fn sigma(&self) -> &[f64] {
        &self.sigma
    }

    /// This noise on a curve divided by `unit`, its largest |G|, with no error below the floor.
    pub fn relative_to(&self, unit: f64) -> Self {
        let sigma = self.sigma.iter().map(|s| (s / unit).max(Self::FLOOR)).collect();
        Self {
            memory: self.memory.clone(),
            factor: self.factor.clone(),
            ..Self::independent(sigma)
        }
    }

    /// With one more point at the end, which is independent of the others.
    #[doc(hidden)]
    pub fn with_point(mut self, sigma: f64) -> Self {
        self.sigma.push(sigma);
        self.inverse.push(1.0 / sigma);
        self
    }

    /// Multiplies by Σ^(−½), the inverse of the covariance's Cholesky factor.
    pub fn whiten(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.inverse).for_each(|(value, inverse)| *value *= inverse);
        let mut before = 0.0;
        for (value, [memory, gain]) in values.iter_mut().zip(&self.memory) {
            (*value, before) = ((*value - memory * before) * gain, *value);
        }
        for (i, row) in self.factor.iter().enumerate() {
            values[i] = (values[i] - dot(&row[..i], &values[..i])) / row[i];
        }
    }

    /// Multiplies by Σ^½: white noise becomes a draw of this noise.
    pub fn colour(&self, values: &mut [f64]) {
        let mut before = 0.0;
        for (value, [memory, gain]) in values.iter_mut().zip(&self.memory) {
            *value = memory * before + *value / gain;
            before = *value;
        }
        for (i, row) in self.factor.iter().enumerate().rev() {
            values[i] = dot(row, &values[..=i]);
        }
        values.iter_mut().zip(&self.sigma).for_each(|(value, sigma)| *value *= sigma);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn colouring_gives_the_stated_covariance_and_whitening_undoes_it() {
        let (tau, sigma) = ([0.0, 0.1, 0.15, 0.6], [1.0, 2.0, 0.5, 3.0]);
        let noise = Noise::correlated(sigma.to_vec(), &tau, 0.3);
        let mut factor = [[0.0; 4]; 4];
        for (k, column) in factor.iter_mut().enumerate() {
            column[k] = 1.0;
            noise.colour(column);
            let mut back = *column;
            noise.whiten(&mut back);
            assert!(back.iter().enumerate().all(|(i, v)| (v - f64::from(i == k)).abs() < 1e-12));
        }
        for (i, j) in (0..4).flat_map(|i| (0..4).map(move |j| (i, j))) {
            let covariance: f64 = factor.iter().map(|column| column[i] * column[j]).sum();
            let exact = sigma[i] * sigma[j] * (-(tau[i] - tau[j]).abs() / 0.3_f64).exp();
            assert!((covariance - exact).abs() < 1e-12);
        }
    }
}
