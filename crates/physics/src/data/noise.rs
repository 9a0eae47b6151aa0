//! Describes Gaussian noise on a curve, and the transform that makes it white.

use std::sync::Arc;

use faer::{MatRef, Side};

use crate::numeric::{add_scaled, dot};

/// Describes Gaussian noise with the covariance Σᵢⱼ = σᵢ·σⱼ·Rᵢⱼ.
///
/// Each point has a standard deviation σ, in the unit of G. The correlation R is the identity, or
/// exp(−|Δτ|/length), or a whole matrix.
#[derive(Clone, Debug, PartialEq)]
pub struct Noise {
    sigma: Vec<f64>,
    inverse_sigma: Vec<f64>,
    /// An exponential correlation has one entry for each point. Otherwise this is empty.
    neighbours: Vec<NeighbourCorrelation>,
    /// A whole matrix R has the rows of its Cholesky factor here, each up to the diagonal.
    /// Otherwise this is empty.
    cholesky_rows: Arc<[Vec<f64>]>,
    /// Any multiple of this vector may have been added to the curve. Usually it is empty.
    offset_shape: Vec<f64>,
    /// This is that vector, whitened.
    white_offset: Vec<f64>,
    is_upper_bound: bool,
}

/// Says how the noise at a point depends on that at the point before.
#[derive(Clone, Copy, Debug, PartialEq)]
struct NeighbourCorrelation {
    /// This is the correlation r between the two.
    correlation: f64,
    /// The factor 1/√(1 − r²) gives unit variance to the part that is independent.
    gain: f64,
}

impl NeighbourCorrelation {
    fn new(correlation: f64) -> Self {
        Self { correlation, gain: 1.0 / (1.0 - correlation * correlation).sqrt() }
    }
}

impl Noise {
    /// No error below this share of the largest |G| is believed. Below it, the quadrature over ω
    /// and the modes left out of the conditioning would show as misfit.
    pub const FLOOR: f64 = 1e-9;

    /// Makes uncorrelated noise with the standard deviation `sigma` at each point.
    pub fn independent(sigma: Vec<f64>) -> Self {
        let inverse_sigma = sigma.iter().map(|sigma| 1.0 / sigma).collect();
        Self {
            sigma,
            inverse_sigma,
            neighbours: Vec::new(),
            cholesky_rows: Arc::default(),
            offset_shape: Vec::new(),
            white_offset: Vec::new(),
            is_upper_bound: false,
        }
    }

    /// Makes noise with the covariance σᵢ·σⱼ·exp(−|τᵢ − τⱼ|/length).
    ///
    /// `tau` must ascend, and `length` is in its unit.
    pub fn correlated(sigma: Vec<f64>, tau: &[f64], length: f64) -> Self {
        let with_previous = tau.windows(2).map(|pair| ((pair[0] - pair[1]) / length).exp());
        // The first point has none before it.
        let correlations = std::iter::once(0.0).chain(with_previous);
        let neighbours = correlations.map(NeighbourCorrelation::new).collect();
        Self { neighbours, ..Self::independent(sigma) }
    }

    /// Makes noise with a whole correlation matrix. Returns `None` unless it is positive definite.
    pub(crate) fn dense(sigma: Vec<f64>, correlation: MatRef<f64>) -> Option<Self> {
        let cholesky = correlation.llt(Side::Lower).ok()?;
        let row = |i: usize| (0..=i).map(|j| cholesky.L()[(i, j)]).collect();
        let cholesky_rows = (0..sigma.len()).map(row).collect();
        Some(Self { cholesky_rows, ..Self::independent(sigma) })
    }

    /// Returns whether the noise was given a correlation between its points.
    pub fn is_correlated(&self) -> bool {
        !self.neighbours.is_empty() || !self.cholesky_rows.is_empty()
    }

    /// Returns the numbers from which [`Self::with_correlation`] makes this correlation again.
    ///
    /// There are none for independent noise. An exponential correlation gives that of each point
    /// with the one before, and a whole matrix the rows of its Cholesky factor, up to the diagonal.
    pub fn correlation(&self) -> Vec<f64> {
        let of_neighbours = self.neighbours.iter().map(|neighbour| neighbour.correlation);
        of_neighbours.chain(self.cholesky_rows.iter().flatten().copied()).collect()
    }

    /// Makes noise from its deviations and its [`Self::correlation`], if their lengths agree.
    pub fn with_correlation(sigma: Vec<f64>, correlation: &[f64]) -> Option<Self> {
        let points = sigma.len();
        let independent = Self::independent(sigma);
        if correlation.is_empty() || correlation.len() == points {
            let neighbours = correlation.iter().copied().map(NeighbourCorrelation::new).collect();
            return Some(Self { neighbours, ..independent });
        }
        let row = |i: usize| correlation[i * (i + 1) / 2..][..=i].to_vec();
        (correlation.len() == points * (points + 1) / 2)
            .then(|| Self { cholesky_rows: (0..points).map(row).collect(), ..independent })
    }

    /// States that the true noise is nowhere larger than this, and in most directions smaller. A
    /// low χ² and smooth residuals are then expected.
    #[doc(hidden)]
    pub fn into_upper_bound(self) -> Self {
        Self { is_upper_bound: true, ..self }
    }

    /// Returns whether this is only an [upper bound](Self::into_upper_bound) on the noise.
    #[doc(hidden)]
    pub fn is_upper_bound(&self) -> bool {
        self.is_upper_bound
    }

    /// Returns the standard deviation at each point, in the unit of G.
    pub fn sigma(&self) -> &[f64] {
        &self.sigma
    }

    /// Returns the logarithm of the covariance's determinant.
    pub(crate) fn log_determinant(&self) -> f64 {
        let of_neighbours = self.neighbours.iter().map(|neighbour| neighbour.gain.recip());
        let of_matrix = self.cholesky_rows.iter().enumerate().map(|(i, row)| row[i]);
        let diagonal = self.sigma.iter().copied().chain(of_neighbours).chain(of_matrix);
        2.0 * diagonal.map(f64::ln).sum::<f64>()
    }

    /// Returns the noise on the curve once that is divided by `unit`, its largest |G|.
    ///
    /// Each error becomes σ/unit, or [`Noise::FLOOR`] if that is more. The correlation stays.
    pub fn relative_to(&self, unit: f64) -> Self {
        self.with_changed_sigma(|sigma| (sigma / unit).max(Self::FLOOR))
    }

    /// Returns the noise with `change` applied to each standard deviation. The correlation stays.
    #[doc(hidden)]
    pub fn with_changed_sigma(&self, change: impl Fn(f64) -> f64) -> Self {
        Self {
            neighbours: self.neighbours.clone(),
            cholesky_rows: self.cholesky_rows.clone(),
            is_upper_bound: self.is_upper_bound,
            ..Self::independent(self.sigma.iter().map(|&sigma| change(sigma)).collect())
        }
        .with_free_offset(self.offset_shape.clone())
    }

    /// Lets the noise include an unknown multiple of `shape`, such as a self-energy's constant.
    /// [Whitening](Self::whiten) then removes all that this could explain.
    #[doc(hidden)]
    pub fn with_free_offset(self, shape: Vec<f64>) -> Self {
        let mut white_offset = shape.clone();
        if !shape.is_empty() {
            self.decorrelate(&mut white_offset);
        }
        Self { offset_shape: shape, white_offset, ..self }
    }

    /// Returns the multiple of the free offset that best explains `values`, and its standard
    /// deviation. Returns `None` if there is no free offset.
    #[doc(hidden)]
    pub fn offset_in(&self, mut values: Vec<f64>) -> Option<(f64, f64)> {
        if self.white_offset.is_empty() {
            return None;
        }
        self.decorrelate(&mut values);
        let precision = dot(&self.white_offset, &self.white_offset);
        Some((dot(&values, &self.white_offset) / precision, precision.sqrt().recip()))
    }

    /// Appends a point with the standard deviation `sigma`, which is independent of the others.
    #[doc(hidden)]
    pub fn with_point(mut self, sigma: f64) -> Self {
        self.sigma.push(sigma);
        self.inverse_sigma.push(1.0 / sigma);
        self
    }

    /// Appends a point whose noise is the opposite of the first point's, but for an independent
    /// part of the deviation `error`. This noise must have a whole correlation matrix.
    #[doc(hidden)]
    pub fn with_opposite_of_first(self, error: f64) -> Self {
        let sigma = self.sigma[0].hypot(error);
        let mut row = vec![0.0; self.sigma.len() + 1];
        row[0] = -self.sigma[0] * self.cholesky_rows[0][0] / sigma;
        row[self.sigma.len()] = error / sigma;
        let cholesky_rows = self.cholesky_rows.iter().cloned().chain([row]).collect();
        Self { cholesky_rows, ..self.with_point(sigma) }
    }

    /// Multiplies `values`, one for each point, by L⁻¹, where Σ = L·Lᵀ is the covariance's Cholesky
    /// decomposition. This noise then becomes white, with unit variance.
    pub fn whiten(&self, values: &mut [f64]) {
        self.decorrelate(values);
        let offset = &self.white_offset;
        if !offset.is_empty() {
            add_scaled(values, -dot(values, offset) / dot(offset, offset), offset);
        }
    }

    fn decorrelate(&self, values: &mut [f64]) {
        for (value, inverse_sigma) in values.iter_mut().zip(&self.inverse_sigma) {
            *value *= inverse_sigma;
        }

        let mut previous = 0.0;
        for (value, neighbour) in values.iter_mut().zip(&self.neighbours) {
            let current = *value;
            *value = (current - neighbour.correlation * previous) * neighbour.gain;
            previous = current;
        }

        for (i, row) in self.cholesky_rows.iter().enumerate() {
            values[i] = (values[i] - dot(&row[..i], &values[..i])) / row[i];
        }
    }

    /// Multiplies `values` by L, which undoes [`Noise::whiten`]. White noise of unit variance then
    /// becomes a draw of this noise.
    pub fn colour(&self, values: &mut [f64]) {
        let mut previous = 0.0;
        for (value, neighbour) in values.iter_mut().zip(&self.neighbours) {
            *value = neighbour.correlation * previous + *value / neighbour.gain;
            previous = *value;
        }

        for (i, row) in self.cholesky_rows.iter().enumerate().rev() {
            values[i] = dot(row, &values[..=i]);
        }

        for (value, sigma) in values.iter_mut().zip(&self.sigma) {
            *value *= sigma;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn colouring_gives_the_stated_covariance_and_whitening_undoes_it() {
        let tau = [0.0, 0.1, 0.15, 0.6];
        let sigma = [1.0, 2.0, 0.5, 3.0];
        let noise = Noise::correlated(sigma.to_vec(), &tau, 0.3);
        let mut factor = [[0.0; 4]; 4];
        for (k, column) in factor.iter_mut().enumerate() {
            column[k] = 1.0;
            noise.colour(column);
            let mut back = *column;
            noise.whiten(&mut back);
            assert!(back.iter().enumerate().all(|(i, v)| (v - f64::from(i == k)).abs() < 1e-12));
        }
        for i in 0..4 {
            for j in 0..4 {
                let covariance: f64 = factor.iter().map(|column| column[i] * column[j]).sum();
                let exact = sigma[i] * sigma[j] * (-(tau[i] - tau[j]).abs() / 0.3_f64).exp();
                assert!((covariance - exact).abs() < 1e-12);
            }
        }
    }
}
