//! Defines a measured curve, which is checked when it is made, so that one that exists is valid.

use crate::Noise;
use crate::numeric::peak;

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
}

/// Holds G at ascending imaginary times, with its noise.
#[derive(Clone, Debug, PartialEq)]
pub struct Curve {
    beta: f64,
    tau: Vec<f64>,
    g: Vec<f64>,
    noise: Noise,
}

impl Curve {
    /// A curve has at least this many points.
    pub const MIN_POINTS: usize = 4;
    /// A curve has at most this many points.
    pub const MAX_POINTS: usize = 100_000;
    /// β and the largest |G| stay between 1/LARGEST and LARGEST, and no error exceeds LARGEST, so
    /// that squares and products stay finite.
    pub const LARGEST: f64 = 1e100;

    /// Checks the values and makes a curve of them.
    ///
    /// `tau` is τ/β, and must ascend strictly within [0, 1]. `beta`, `g` and `noise` are in the
    /// user's units. G may be negative, but every error must be positive.
    pub fn new(beta: f64, tau: Vec<f64>, g: Vec<f64>, noise: Noise) -> Result<Self, CurveError> {
        if tau.len() != g.len() || noise.sigma().len() != g.len() {
            return Err(CurveError::Lengths);
        }
        if !(Self::MIN_POINTS..=Self::MAX_POINTS).contains(&g.len()) {
            return Err(CurveError::Points(g.len()));
        }
        if !(1.0 / Self::LARGEST..=Self::LARGEST).contains(&beta) {
            return Err(CurveError::Beta(beta));
        }
        for (i, &sigma) in noise.sigma().iter().enumerate() {
            if !(0.0..=1.0).contains(&tau[i]) || (i > 0 && tau[i] <= tau[i - 1]) {
                return Err(CurveError::Tau(i));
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
        Ok(Self { beta, tau, g, noise })
    }

    /// Returns the inverse temperature β, in the user's unit of τ.
    pub fn beta(&self) -> f64 {
        self.beta
    }

    /// Returns the times τ/β, which ascend within [0, 1].
    pub fn tau(&self) -> &[f64] {
        &self.tau
    }

    /// Returns G at each time, in the user's unit.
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
