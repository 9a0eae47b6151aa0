//! Frequency grids with their quadrature weights.

use crate::Kernel;

/// `count` even points from `start` to `end`, both included.
pub fn linspace(start: f64, end: f64, count: usize) -> Vec<f64> {
    let last = count.saturating_sub(1).max(1) as f64;
    (0..count).map(|i| start + (end - start) * (i as f64 / last)).collect()
}

/// Times that crowd towards 0 and β, where high frequencies show.
#[doc(hidden)]
pub fn chebyshev_times(count: usize) -> Vec<f64> {
    linspace(0.0, std::f64::consts::PI, count).iter().map(|a| (1.0 - a.cos()) / 2.0).collect()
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

    /// The kernel's frequencies up to `highest`. With a `knee` they are even in asinh(ω/knee), so
    /// that the step is constant below it and proportional to ω above.
    pub fn spanning(
        kernel: Kernel,
        highest: f64,
        knee: Option<f64>,
        points: usize,
    ) -> Option<Self> {
        let even = |end: f64| linspace(kernel.lowest(end), end, points);
        let Some(knee) = knee else { return Self::trapezoid(even(highest)) };
        Self::trapezoid(even((highest / knee).asinh()).iter().map(|u| knee * u.sinh()).collect())
    }

    /// The last frequency.
    pub fn highest(&self) -> f64 {
        self.omega[self.omega.len() - 1]
    }

    /// The step of the grid at each frequency: the weights, but not halved at the ends.
    pub fn steps(&self) -> Vec<f64> {
        let (mut steps, last) = (self.weights.clone(), self.points() - 1);
        [0, last].into_iter().for_each(|end| steps[end] *= 2.0);
        steps
    }

    /// The mean over each cell of the linear interpolant of `values`, which is zero outside their
    /// ascending frequencies. Unlike interpolation, it keeps the weight of a narrow line.
    #[doc(hidden)]
    pub fn average(&self, omega: &[f64], values: &[f64]) -> Vec<f64> {
        let (mut sums, mut cell, mut start) = (vec![0.0; self.points()], 0, self.omega[0]);
        for (&[left, right], &[low, high]) in omega.array_windows().zip(values.array_windows()) {
            while let Some(&weight) = self.weights.get(cell) {
                let (from, to) = (start.max(left), (start + weight).min(right));
                let share = ((from + to) / 2.0 - left) / (right - left);
                if to > from {
                    sums[cell] += (to - from) * (low + share * (high - low)) / weight;
                }
                if start + weight > right {
                    break;
                }
                (cell, start) = (cell + 1, start + weight);
            }
        }
        sums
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

/// Linear interpolation from one grid to other frequencies. Outside the grid it gives zero.
pub struct Resampling(Vec<(usize, [f64; 2])>);

impl Resampling {
    /// `from` has two or more ascending frequencies.
    pub fn new(from: &[f64], to: &[f64]) -> Self {
        let place = |&omega: &f64| {
            let above = from.partition_point(|&point| point < omega).clamp(1, from.len() - 1);
            let share = (omega - from[above - 1]) / (from[above] - from[above - 1]);
            let is_inside = (-1e-3..=1.0 + 1e-3).contains(&share);
            let share = share.clamp(0.0, 1.0);
            (above - 1, if is_inside { [1.0 - share, share] } else { [0.0; 2] })
        };
        Self(to.iter().map(place).collect())
    }

    pub fn apply(&self, values: &[f64]) -> Vec<f64> {
        self.0.iter().map(|&(i, [own, next])| own * values[i] + next * values[i + 1]).collect()
    }
}

/// The grid of the paper: 1024 even points on [0, 50].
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

    #[test]
    fn resampling_gives_zero_beyond_the_grid() {
        assert_eq!(
            Resampling::new(&[0.0, 2.0], &[0.5, 2.0, 2.5]).apply(&[4.0, 8.0]),
            [5.0, 8.0, 0.0]
        );
    }
}
