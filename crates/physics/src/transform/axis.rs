//! Says where a curve is measured, and gives the values that a spectral line has there.

use std::f64::consts::{PI, TAU};
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Kernel;

/// Says what a curve's points are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Axis {
    /// They are values G(τ) at imaginary times.
    #[default]
    Time,
    /// They are G(iωₙ) = ∫ A(ω)/(iωₙ − ω) dω for fermions, and ∫₀^β G(τ)·e^(iνₙτ) dτ for bosons.
    Matsubara,
    /// They are the coefficients Gₗ = √(2l + 1) ∫₀^β Pₗ(2τ/β − 1)·G(τ) dτ.
    Legendre,
}

impl FromStr for Axis {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.trim().to_lowercase().as_str() {
            "time" => Ok(Self::Time),
            "matsubara" => Ok(Self::Matsubara),
            "legendre" => Ok(Self::Legendre),
            _ => Err("expected time, matsubara or legendre"),
        }
    }
}

/// Says where each of a curve's real values is measured.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AxisPoints {
    /// This says what the positions are.
    pub axis: Axis,
    /// Each value has its τ/β, its βωₙ or its order l here.
    pub positions: Vec<f64>,
    /// The first so many values are real parts, and the others imaginary parts.
    pub real_count: usize,
}

impl AxisPoints {
    /// Makes points at these `positions`, of which the first `real_count` are real parts.
    pub fn new(axis: Axis, positions: Vec<f64>, real_count: usize) -> Self {
        Self { axis, positions, real_count }
    }

    /// Returns the indices of the real parts, and those of the imaginary parts.
    pub fn parts(&self) -> [Range<usize>; 2] {
        [0..self.real_count, self.real_count..self.positions.len()]
    }

    /// Returns the values of the real constant 1.
    #[doc(hidden)]
    pub fn constant(&self) -> Vec<f64> {
        (0..self.positions.len()).map(|index| f64::from(index < self.real_count)).collect()
    }

    /// Returns the points that have these ascending indices.
    pub(crate) fn select(&self, indices: &[usize]) -> Self {
        let positions = indices.iter().map(|&index| self.positions[index]).collect();
        let real_count = indices.partition_point(|&index| index < self.real_count);
        Self { axis: self.axis, positions, real_count }
    }

    /// Returns the largest |βω| that the points can tell from a still higher one.
    #[doc(hidden)]
    pub fn reach(&self, kernel: Kernel) -> f64 {
        let highest = crate::numeric::peak(&self.positions);
        match self.axis {
            Axis::Time => {
                let before_end = 1.0 - self.positions[self.positions.len() - 2];
                let sees_end = kernel != Kernel::ZeroTemperature;
                // The second point from an end must still see e⁻⁵ of the line.
                5.0 / self.positions[1].min(if sees_end { before_end } else { 1.0 })
            }
            Axis::Matsubara => 2.0 * highest,
            Axis::Legendre => highest * highest,
        }
    }

    /// Returns the values of a line at the frequency βω, whose weight under the
    /// [sampled](Kernel::sampled) kernel is one. Off the axis of time they are divided by β.
    pub fn line(&self, kernel: Kernel, omega: f64) -> Vec<f64> {
        match self.axis {
            Axis::Time => {
                self.positions.iter().map(|&tau| kernel.sampled().value(tau, omega)).collect()
            }
            Axis::Matsubara => self.matsubara_line(kernel, omega),
            Axis::Legendre => self.legendre_line(kernel.sampled(), omega),
        }
    }

    /// Returns a line's values at Matsubara frequencies ν. Each kernel's transform is a factor
    /// times (ω + iν)/(ω² + ν²), or the real part of that.
    fn matsubara_line(&self, kernel: Kernel, omega: f64) -> Vec<f64> {
        let (omega, factor) = match kernel {
            Kernel::Symmetric => (omega.abs(), -(-omega.abs()).exp_m1() / PI),
            Kernel::Fermionic => (omega, -1.0),
            _ => (omega, (omega / 2.0).tanh()),
        };
        let [real, imaginary] = self.parts().map(|part| &self.positions[part]);
        let mut values = Vec::with_capacity(self.positions.len());
        values.extend(real.iter().map(|nu| factor * omega / (omega * omega + nu * nu)));
        let odd_factor = if kernel == Kernel::Symmetric { 0.0 } else { factor };
        values.extend(imaginary.iter().map(|nu| odd_factor * nu / (omega * omega + nu * nu)));

        // At ν = 0 the quotient may be 0/0.
        let at_zero = real.partition_point(|&nu| nu == 0.0);
        values[..at_zero].fill(kernel.sampled().area(omega));
        values
    }

    fn legendre_line(&self, kernel: Kernel, omega: f64) -> Vec<f64> {
        let highest = crate::numeric::peak(&self.positions) as usize;
        let integrals = legendre_integrals(omega.abs(), highest);
        let value = |&order: &f64| {
            // A decay from τ = 0 is the mirror image of one from β, and so has the parity of Pₗ.
            let parity = if (order as usize).is_multiple_of(2) { 1.0 } else { -1.0 };
            let factor = match kernel {
                Kernel::Symmetric => (1.0 + parity) / TAU,
                _ if omega < 0.0 => 1.0 / (1.0 + omega.exp()),
                _ => parity / (1.0 + (-omega).exp()),
            };
            (2.0 * order + 1.0).sqrt() * factor * integrals[order as usize]
        };
        self.positions.iter().map(value).collect()
    }
}

/// Returns ∫₀¹ Pₗ(2t − 1)·e^(−rate·(1 − t)) dt for each order l up to `highest`.
///
/// That is e^(−z)·iₗ(z) with z = rate/2, where iₗ is a modified spherical Bessel function. The
/// ratios iₗ/iₗ₋₁ follow from a recurrence that is stable downwards, and forgets where it started.
fn legendre_integrals(rate: f64, highest: usize) -> Vec<f64> {
    let z = rate / 2.0;
    let start = highest + 20 + (40.0 * z).sqrt() as usize;
    let mut values = vec![0.0; highest + 1];
    let mut ratio = 0.0;
    for order in (1..=start).rev() {
        ratio = z / ((2 * order + 1) as f64 + z * ratio);
        if order <= highest {
            values[order] = ratio;
        }
    }
    values[0] = if rate == 0.0 { 1.0 } else { -(-rate).exp_m1() / rate };
    for order in 1..=highest {
        values[order] *= values[order - 1];
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    const KERNELS: [Kernel; 3] = [Kernel::Symmetric, Kernel::Fermionic, Kernel::Bose];
    const FREQUENCIES: [f64; 5] = [-90.0, -0.5, 0.0, 3.0, 200.0];

    /// Returns ∫₀¹ weight(t)·K(t, ω) dt by the midpoint rule.
    fn integral(kernel: Kernel, omega: f64, weight: impl Fn(f64) -> f64) -> f64 {
        let times = (0..100_000).map(|i| (f64::from(i) + 0.5) / 1e5);
        times.map(|t| weight(t) * kernel.sampled().value(t, omega) / 1e5).sum()
    }

    #[test]
    fn a_matsubara_line_is_the_fourier_transform_of_the_kernel() {
        for kernel in KERNELS {
            // A fermion's G(iω) is the transform of −|G(τ)|.
            let (first, sign) = if kernel == Kernel::Fermionic { (PI, -1.0) } else { (0.0, 1.0) };
            let positions = vec![first, first + 3.0 * TAU, first + TAU];
            let points = AxisPoints { axis: Axis::Matsubara, positions, real_count: 2 };
            for omega in FREQUENCIES {
                for (index, value) in points.line(kernel, omega).into_iter().enumerate() {
                    let wave = if index < 2 { f64::cos } else { f64::sin };
                    let exact = integral(kernel, omega, |t| wave(points.positions[index] * t));
                    assert!((value - sign * exact).abs() < 1e-8, "{kernel:?} {omega} {index}");
                }
            }
        }
    }

    #[test]
    fn a_legendre_line_is_the_projection_of_the_kernel() {
        let polynomial = |order: f64, x: f64| {
            let next = |(before, last): (f64, f64), l: u32| {
                let l = f64::from(l);
                (last, ((2.0 * l + 1.0) * x * last - l * before) / (l + 1.0))
            };
            (0..order as u32).fold((0.0, 1.0), next).1
        };
        let points = AxisPoints {
            axis: Axis::Legendre,
            positions: vec![0.0, 1.0, 6.0, 15.0],
            real_count: 4,
        };
        for kernel in KERNELS {
            for omega in FREQUENCIES {
                for (value, &order) in points.line(kernel, omega).iter().zip(&points.positions) {
                    let exact = integral(kernel, omega, |t| polynomial(order, 2.0 * t - 1.0));
                    let exact = (2.0 * order + 1.0).sqrt() * exact;
                    assert!((value - exact).abs() < 1e-7, "{kernel:?} {omega} {order}");
                }
            }
        }
    }
}
