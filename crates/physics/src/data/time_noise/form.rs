//! Names the kinds of noise that a curve in time can be seen to have.

/// Says how a curve's noise behaves along τ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoiseForm {
    /// It is independent from point to point, and has one size.
    Constant,
    /// It is independent from point to point, and its size varies.
    Varying,
    /// Neighbouring points share much of it. Averaged over blocks of points, the curve crosses its
    /// fit `crossings` times.
    Smooth { crossings: usize },
    /// The curve is a sum of this many polynomials, and the noise is on their coefficients.
    Series { terms: usize },
}
