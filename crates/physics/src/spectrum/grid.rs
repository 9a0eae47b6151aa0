//! Builds grids of frequencies, with their quadrature weights, and grids of times.

use crate::Kernel;

/// Returns `count` even points from `start` to `end`, both included. A single point is `start`.
pub fn linspace(start: f64, end: f64, count: usize) -> Vec<f64> {
    let last = count.saturating_sub(1).max(1) as f64;
    (0..count).map(|i| start + (end - start) * (i as f64 / last)).collect()
}

/// Returns the times τᵢ/β = (1 − cos(πi/(`count` − 1)))/2 for i from 0 to `count` − 1.
///
/// They crowd towards 0 and β, where high frequencies show.
#[doc(hidden)]
pub fn chebyshev_times(count: usize) -> Vec<f64> {
    let angles = linspace(0.0, std::f64::consts::PI, count);
    angles.iter().map(|angle| (1.0 - angle.cos()) / 2.0).collect()
}

/// Holds ascending frequencies βω, and weights such that ∫f dω ≈ Σ weightᵢ f(ωᵢ).
#[derive(Clone, Debug, PartialEq)]
pub struct OmegaGrid {
    omega: Vec<f64>,
    weights: Vec<f64>,
}

impl OmegaGrid {
    /// Makes a grid from frequencies βω and their quadrature weights.
    ///
    /// Returns `None` unless there are two or more finite, ascending frequencies, each with a
    /// finite, positive weight.
    pub fn new(omega: Vec<f64>, weights: Vec<f64>) -> Option<Self> {
        let is_valid = omega.len() >= 2
            && omega.len() == weights.len()
            && omega.iter().chain(&weights).all(|value| value.is_finite())
            && omega.is_sorted_by(|a, b| a < b)
            && weights.iter().all(|&weight| weight > 0.0);
        is_valid.then_some(Self { omega, weights })
    }

    /// Makes a grid with the trapezoid rule's weights (ωᵢ₊₁ − ωᵢ₋₁)/2, which are half a step at the
    /// ends. Returns `None` where [`OmegaGrid::new`] does.
    pub fn trapezoid(omega: Vec<f64>) -> Option<Self> {
        let last = omega.len().checked_sub(1)?;
        let weight = |i: usize| (omega[(i + 1).min(last)] - omega[i.saturating_sub(1)]) / 2.0;
        let weights = (0..=last).map(weight).collect();
        Self::new(omega, weights)
    }

    /// Makes a trapezoid grid of `points` frequencies up to βω = `highest`. It starts at 0 for the
    /// symmetric kernel, and at −`highest` for the fermionic one.
    ///
    /// Without a `knee` the frequencies are even. With one they are even in asinh(βω/knee), so that
    /// the step is constant below the knee and proportional to ω above it.
    pub fn spanning(
        kernel: Kernel,
        highest: f64,
        knee: Option<f64>,
        points: usize,
    ) -> Option<Self> {
        let even = |end: f64| linspace(kernel.lowest(end), end, points);
        let Some(knee) = knee else { return Self::trapezoid(even(highest)) };
        let nodes = even((highest / knee).asinh());
        Self::trapezoid(nodes.iter().map(|node| knee * node.sinh()).collect())
    }

    /// Returns the last frequency βω.
    pub fn highest(&self) -> f64 {
        self.omega[self.omega.len() - 1]
    }

    /// Returns the step of the grid at each frequency: the weights, but not halved at the ends.
    pub fn steps(&self) -> Vec<f64> {
        let mut steps = self.weights.clone();
        steps[0] *= 2.0;
        steps[self.points() - 1] *= 2.0;
        steps
    }

    /// Brings a spectrum onto this grid by averaging. Unlike interpolation, this keeps the weight
    /// of a narrow line.
    ///
    /// The spectrum is linear between its `values` at the ascending frequencies `omega`, and zero
    /// outside them. The result is its mean over each cell. The cells lie side by side from the
    /// grid's first frequency, and each is as wide as its weight.
    #[doc(hidden)]
    pub fn average(&self, omega: &[f64], values: &[f64]) -> Vec<f64> {
        let mut means = vec![0.0; self.points()];
        let mut cell = 0;
        let mut cell_start = self.omega[0];
        for (&[left, right], &[left_value, right_value]) in
            omega.array_windows().zip(values.array_windows())
        {
            // This linear piece adds to every cell that it overlaps.
            while let Some(&cell_width) = self.weights.get(cell) {
                let cell_end = cell_start + cell_width;
                let from = cell_start.max(left);
                let to = cell_end.min(right);
                if to > from {
                    let share = ((from + to) / 2.0 - left) / (right - left);
                    let midpoint_value = left_value + share * (right_value - left_value);
                    means[cell] += (to - from) * midpoint_value / cell_width;
                }
                if cell_end > right {
                    break;
                }
                cell += 1;
                cell_start = cell_end;
            }
        }
        means
    }

    /// Returns the frequencies βω, ascending.
    pub fn omega(&self) -> &[f64] {
        &self.omega
    }

    /// Returns the quadrature weight of each frequency, in units of βω.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// Returns the number of frequencies.
    pub fn points(&self) -> usize {
        self.omega.len()
    }
}

/// Returns the grid of the paper, which has 1024 even points on [0, 50].
#[cfg(test)]
pub(crate) fn paper_grid() -> OmegaGrid {
    OmegaGrid::trapezoid(linspace(0.0, 50.0, 1024)).unwrap()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_with_a_knee_is_fine_at_zero_and_integrates_across_scales() {
        let grid = OmegaGrid::spanning(Kernel::Fermionic, 600.0, Some(3.0), 512).unwrap();
        assert!((grid.omega()[0] + 600.0).abs() < 1e-9 && grid.omega()[256] < 0.04);
        for width in [0.2, 100.0] {
            let values = grid.omega().iter().map(|x| (-(x / width).powi(2)).exp() / width);
            let area = crate::numeric::dot(&values.collect::<Vec<_>>(), grid.weights());
            assert!((area / std::f64::consts::PI.sqrt() - 1.0).abs() < 2e-4, "{area}");
        }
    }

    #[test]
    fn averaging_keeps_a_line_between_two_points_and_a_slope_across_many() {
        let grid = OmegaGrid::trapezoid(linspace(0.0, 4.0, 5)).unwrap();
        assert_eq!(grid.average(&[1.0, 1.125, 1.25], &[0.0, 8.0, 0.0]), [0.0, 1.0, 0.0, 0.0, 0.0]);
        assert_eq!(grid.average(&[-4.0, 4.0], &[0.0, 8.0]), [4.25, 5.0, 6.0, 7.0, 7.75]);
    }
}
