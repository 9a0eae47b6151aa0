//! Defines a measured curve, which is checked when it is made, so that one that exists is valid.

use std::f64::consts::PI;

use crate::numeric::peak;
use crate::{Axis, AxisPoints, Kernel, Noise};

/// Says why values do not make a curve. Points count from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum CurveError {
    #[error("a curve needs {min} to {max} distinct points, and this one has {0}",
        min = Curve::MIN_POINTS, max = Curve::MAX_POINTS)]
    Points(usize),
    #[error("τ, G and the errors differ in length")]
    Lengths,
    #[error("β is {0}, but must lie between 1e-100 and 1e100")]
    Beta(f64),
    #[error("τ must ascend within [0, β], which point {0} does not")]
    Tau(usize),
    #[error("G at point {0} is not a number below 1e100 in size")]
    Value(usize),
    #[error("the error at point {0} is not a positive number below 1e100")]
    Sigma(usize),
    #[error("G is zero at every point (or below 1e-100)")]
    Zero,
    #[error("the indices must not descend, and orders must ascend up to {max}, \
        which point {0} does not",
        max = Curve::MAX_ORDER)]
    Index(usize),
    #[error("the zero-temperature kernel is for curves in time")]
    NoPeriod,
}

/// Holds G and its noise, at imaginary times, at Matsubara frequencies or as Legendre coefficients.
#[derive(Clone, Debug, PartialEq)]
pub struct Curve {
    beta: f64,
    points: AxisPoints,
    g: Vec<f64>,
    noise: Noise,
    kernel: Option<Kernel>,
    is_signed: bool,
    is_self_energy: bool,
    sigma_infinity: Option<f64>,
    diagonals: Option<Box<[Curve; 2]>>,
}

impl Curve {
    /// A curve has at least this many points.
    pub const MIN_POINTS: usize = 4;
    /// A curve has at most this many points.
    pub const MAX_POINTS: usize = 100_000;
    /// β and the largest |G| stay between 1/LARGEST and LARGEST, and no error exceeds LARGEST, so
    /// that squares and products stay finite.
    pub const LARGEST: f64 = 1e100;
    /// No Legendre order exceeds this.
    pub const MAX_ORDER: u32 = 2000;
    /// A sum rule is taken as a measurement with this relative error.
    pub const SUM_RULE_ERROR: f64 = 1e-5;

    /// Checks the values and makes a curve in imaginary time of them.
    ///
    /// `tau` is τ/β, and must ascend strictly within [0, 1]. `beta`, `g` and `noise` are in the
    /// user's units. G may be negative, but every error must be positive.
    pub fn new(beta: f64, tau: Vec<f64>, g: Vec<f64>, noise: Noise) -> Result<Self, CurveError> {
        let real_count = tau.len();
        Self::checked(beta, AxisPoints { axis: Axis::Time, positions: tau, real_count }, g, noise)
    }

    /// Makes a curve at the Matsubara frequencies (2n + 1)π/β for the fermionic `kernel`, and 2nπ/β
    /// for the others.
    ///
    /// `indices` holds the n of the real parts, and then those of the imaginary parts. Either list
    /// may be empty, and an n may be repeated. `g` and `noise` have the values in that order, with
    /// the signs that [`Axis::Matsubara`] defines.
    pub fn matsubara(
        beta: f64,
        kernel: Kernel,
        indices: [&[u32]; 2],
        g: Vec<f64>,
        noise: Noise,
    ) -> Result<Self, CurveError> {
        let shift = f64::from(kernel == Kernel::Fermionic);
        let positions =
            indices.concat().iter().map(|&n| (2.0 * f64::from(n) + shift) * PI).collect();
        let points = AxisPoints { axis: Axis::Matsubara, positions, real_count: indices[0].len() };
        Self::checked(beta, points, g, noise)?.with_kernel(kernel)
    }

    /// Makes a curve of the Legendre coefficients of these ascending `orders`. They are those of
    /// the positive G(τ) that [`Kernel`] defines.
    pub fn legendre(
        beta: f64,
        orders: &[u32],
        g: Vec<f64>,
        noise: Noise,
    ) -> Result<Self, CurveError> {
        let positions = orders.iter().copied().map(f64::from).collect();
        let points = AxisPoints { axis: Axis::Legendre, positions, real_count: orders.len() };
        Self::checked(beta, points, g, noise)
    }

    fn checked(
        beta: f64,
        points: AxisPoints,
        g: Vec<f64>,
        noise: Noise,
    ) -> Result<Self, CurveError> {
        let positions = &points.positions;
        if positions.len() != g.len() || noise.sigma().len() != g.len() {
            return Err(CurveError::Lengths);
        }
        let count = points.real_count.max(g.len() - points.real_count);
        if !(Self::MIN_POINTS..=Self::MAX_POINTS).contains(&count) {
            return Err(CurveError::Points(count));
        }
        if !(1.0 / Self::LARGEST..=Self::LARGEST).contains(&beta) {
            return Err(CurveError::Beta(beta));
        }
        for (i, &sigma) in noise.sigma().iter().enumerate() {
            let starts_part = i == 0 || i == points.real_count;
            let rise = if starts_part { 1.0 } else { positions[i] - positions[i - 1] };
            match points.axis {
                Axis::Time if !(0.0..=1.0).contains(&positions[i]) || rise <= 0.0 => {
                    return Err(CurveError::Tau(i));
                }
                Axis::Matsubara if rise < 0.0 => return Err(CurveError::Index(i)),
                Axis::Legendre if rise <= 0.0 || positions[i] > Self::MAX_ORDER.into() => {
                    return Err(CurveError::Index(i));
                }
                _ => {}
            }
            if !(0.0..=Self::LARGEST).contains(&g[i].abs()) {
                return Err(CurveError::Value(i));
            }
            if sigma == 0.0 || !(0.0..=Self::LARGEST).contains(&sigma) {
                return Err(CurveError::Sigma(i));
            }
        }
        if peak(&g) < 1.0 / Self::LARGEST {
            return Err(CurveError::Zero);
        }
        Ok(Self {
            beta,
            points,
            g,
            noise,
            kernel: None,
            is_signed: false,
            is_self_energy: false,
            sigma_infinity: None,
            diagonals: None,
        })
    }

    /// Returns a curve of the same kind and at the same points, with other values and noise.
    pub fn measured_again(&self, g: Vec<f64>, noise: Noise) -> Result<Self, CurveError> {
        let Self { g, noise, .. } = Self::checked(self.beta, self.points.clone(), g, noise)?;
        Ok(Self { g, noise, ..self.clone() })
    }

    /// States the curve's kernel, which is otherwise that of the model that analyses it. A curve at
    /// Matsubara frequencies keeps the kernel that it was made with.
    pub fn with_kernel(self, kernel: Kernel) -> Result<Self, CurveError> {
        if kernel == Kernel::ZeroTemperature && self.axis() != Axis::Time {
            return Err(CurveError::NoPeriod);
        }
        let fixed = self.kernel.filter(|_| self.axis() == Axis::Matsubara);
        Ok(Self { kernel: fixed.or(Some(kernel)), ..self })
    }

    /// States that the spectrum may be negative.
    pub fn signed(self) -> Self {
        Self { is_signed: true, ..self }
    }

    /// States that the curve is a self-energy Σ, whose spectrum is −Im Σ/π. Unless its constant is
    /// given as `sigma_infinity`, that is inferred from any real parts.
    pub fn of_self_energy(self, sigma_infinity: Option<f64>) -> Self {
        Self { is_self_energy: true, sigma_infinity, ..self }
    }

    /// States that the curve is the element ij of a matrix whose elements ii and jj are
    /// `diagonals`. Its spectrum may then be negative, and is checked against theirs.
    pub fn off_diagonal(self, diagonals: [Self; 2]) -> Self {
        Self { diagonals: Some(Box::new(diagonals)), ..self.signed() }
    }

    /// Returns the kernel, if one was stated.
    pub fn kernel(&self) -> Option<Kernel> {
        self.kernel
    }

    /// Returns whether the spectrum may be negative.
    pub fn is_signed(&self) -> bool {
        self.is_signed
    }

    /// Returns whether the curve is a self-energy.
    pub fn is_self_energy(&self) -> bool {
        self.is_self_energy
    }

    /// Returns a self-energy's constant, if it was given.
    pub fn sigma_infinity(&self) -> Option<f64> {
        self.sigma_infinity
    }

    /// Returns the two diagonal elements that go with an off-diagonal one.
    pub fn diagonals(&self) -> Option<&[Self; 2]> {
        self.diagonals.as_deref()
    }

    /// Returns the inverse temperature β, in the user's unit of τ.
    pub fn beta(&self) -> f64 {
        self.beta
    }

    /// Returns what the points are.
    pub fn axis(&self) -> Axis {
        self.points.axis
    }

    /// Returns where each value is measured, in units where β is 1.
    pub fn points(&self) -> &AxisPoints {
        &self.points
    }

    /// Returns each value's τ, ωₙ or order l, in the user's units.
    pub fn positions(&self) -> Vec<f64> {
        let convert = |&position: &f64| match self.axis() {
            Axis::Time => position * self.beta,
            Axis::Matsubara => position / self.beta,
            Axis::Legendre => position,
        };
        self.points.positions.iter().map(convert).collect()
    }

    /// Returns the times τ/β, which ascend within [0, 1]. There are none on another axis.
    pub fn tau(&self) -> &[f64] {
        if self.axis() == Axis::Time { &self.points.positions } else { &[] }
    }

    /// Returns G at each point, in the user's unit.
    pub fn g(&self) -> &[f64] {
        &self.g
    }

    /// Returns the noise on G, in the unit of G.
    pub fn noise(&self) -> &Noise {
        &self.noise
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn invalid_values_name_their_point_and_negative_g_is_data() {
        let curve = |tau: [f64; 4], g: [f64; 4], sigma: [f64; 4]| {
            Curve::new(2.0, tau.to_vec(), g.to_vec(), Noise::independent(sigma.to_vec())).err()
        };
        let tau = [0.0, 0.1, 0.2, 0.5];
        let g = [1.0, 0.3, -0.01, 0.02];
        let sigma = [0.1; 4];
        assert_eq!(curve(tau, g, sigma), None);
        assert_eq!(curve([0.0, 0.2, 0.2, 0.5], g, sigma), Some(CurveError::Tau(2)));
        assert_eq!(curve([0.0, 0.1, 0.2, 1.5], g, sigma), Some(CurveError::Tau(3)));
        assert_eq!(curve(tau, [1.0, f64::NAN, 0.0, 0.0], sigma), Some(CurveError::Value(1)));
        assert_eq!(curve(tau, g, [0.0, 0.1, 0.1, 0.1]), Some(CurveError::Sigma(0)));
        assert_eq!(curve(tau, [0.0; 4], sigma), Some(CurveError::Zero));
    }
}
