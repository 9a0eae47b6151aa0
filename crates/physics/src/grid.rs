//! Frequency grids with their quadrature weights.

/// `count` even points from `start` to `end`, both included.
pub fn linspace(start: f64, end: f64, count: usize) -> Vec<f64> {
    let last = count.saturating_sub(1).max(1) as f64;
    (0..count).map(|i| start + (end - start) * (i as f64 / last)).collect()
}

/// Ascending frequencies βω, and weights such that ∫f dω ≈ Σ weightᵢ f(ωᵢ).
#[derive(Clone, Debug, PartialEq)]
pub struct OmegaGrid {
    omega: Vec<f64>,
    weights: Vec<f64>,
}

impl OmegaGrid {
    /// `None` unless there are two or more finite, ascending frequencies with positive weights.
    pub fn new(omega: Vec<f64>, weights: Vec<f64>) -> Option<Self> {
        let valid = omega.len() >= 2
            && omega.len() == weights.len()
            && omega.iter().chain(&weights).all(|value| value.is_finite())
            && omega.is_sorted_by(|a, b| a < b)
            && weights.iter().all(|&weight| weight > 0.0);
        valid.then_some(Self { omega, weights })
    }

    /// The trapezoid rule on these frequencies.
    pub fn trapezoid(omega: Vec<f64>) -> Option<Self> {
        let last = omega.len().checked_sub(1)?;
        let weight = |i: usize| (omega[(i + 1).min(last)] - omega[i.saturating_sub(1)]) / 2.0;
        let weights = (0..=last).map(weight).collect();
        Self::new(omega, weights)
    }

    pub fn omega(&self) -> &[f64] {
        &self.omega
    }

    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The number of frequencies.
    pub fn points(&self) -> usize {
        self.omega.len()
    }
}

/// The grid of the paper: 1024 even points on [0, 50].
#[cfg(test)]
pub(crate) fn paper_grid() -> OmegaGrid {
    OmegaGrid::trapezoid(linspace(0.0, 50.0, 1024)).unwrap()
}
