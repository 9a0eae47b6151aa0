//! Averages spectra under one Gaussian.

use std::ops::Range;

use acctl_physics::numeric::dot;

/// Averages functions on one grid under a Gaussian.
pub(super) struct GaussianAverage {
    /// The Gaussian reaches these points, and has a factor for each.
    points: Range<usize>,
    factors: Vec<f64>,
}

impl GaussianAverage {
    /// Makes the average on a grid of frequencies and weights. The Gaussian has this `centre` and
    /// `deviation`, and is zero beyond `tail` deviations.
    pub(super) fn new(
        [omega, weights]: [&[f64]; 2],
        centre: f64,
        deviation: f64,
        tail: f64,
    ) -> Self {
        let first = omega.partition_point(|&x| x < centre - tail * deviation);
        let end = omega.partition_point(|&x| x <= centre + tail * deviation);
        let weigh =
            |i: usize| weights[i] * (-0.5 * ((omega[i] - centre) / deviation).powi(2)).exp();
        let row: Vec<f64> = (first..end).map(weigh).collect();
        let norm: f64 = row.iter().sum();
        Self { points: first..end, factors: row.iter().map(|value| value / norm).collect() }
    }

    /// Makes this the average of a function over `divisor`, which takes the index of a point.
    pub(super) fn dividing_by(mut self, divisor: impl Fn(usize) -> f64) -> Self {
        for (factor, point) in self.factors.iter_mut().zip(self.points.clone()) {
            *factor /= divisor(point);
        }
        self
    }

    pub(super) fn of(&self, values: &[f64]) -> f64 {
        dot(&self.factors, &values[self.points.clone()])
    }
}
