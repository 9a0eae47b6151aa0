//! Computes the softmax and the GELU in f32, with an exponential that can be vectorised.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, LN_2, LOG2_E};

use acctl_physics::numeric::vectorised;

use super::elementwise::{LANES, sum_of};

/// Returns eˣ for x ≤ 0, with an error below 2e-7. It passes a NaN on.
///
/// With x = n·ln 2 + r for a whole n, it is 2ⁿ times the Taylor series of eʳ.
#[inline(always)]
fn exp_of_negative(x: f32) -> f32 {
    /// Smaller results would lead to subnormal numbers, which are very slow to multiply.
    const LOWEST_ARGUMENT: f32 = -40.0;
    const MANTISSA_BITS: u32 = 23;
    const EXPONENT_BIAS: u32 = 127;
    /// Adding this to a number leaves the nearest integer in the low bits.
    const ROUNDING_SHIFT: f32 = 1.5 * (1 << MANTISSA_BITS) as f32;
    const COEFFICIENTS: [f32; 7] = [1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0];

    let x = if x < LOWEST_ARGUMENT { LOWEST_ARGUMENT } else { x };
    let shifted = x * LOG2_E + ROUNDING_SHIFT;
    let remainder = x - (shifted - ROUNDING_SHIFT) * LN_2;
    let power = f32::from_bits(shifted.to_bits().wrapping_add(EXPONENT_BIAS) << MANTISSA_BITS);
    power * polynomial(remainder, COEFFICIENTS)
}

/// Evaluates the polynomial with these coefficients, of which the highest power's comes first.
#[inline(always)]
fn polynomial<const N: usize>(x: f32, coefficients: [f32; N]) -> f32 {
    let mut sum = coefficients[0];
    for coefficient in &coefficients[1..] {
        sum = sum * x + coefficient;
    }
    sum
}

#[inline(always)]
fn largest_of(values: &[f32]) -> f32 {
    let larger = |a: f32, b: &f32| if *b > a { *b } else { a };
    let (groups, rest) = values.as_chunks::<LANES>();
    let mut largest = [f32::NEG_INFINITY; LANES];
    for group in groups {
        for lane in 0..LANES {
            largest[lane] = larger(largest[lane], &group[lane]);
        }
    }
    largest.iter().chain(rest).fold(f32::NEG_INFINITY, larger)
}

/// Replaces each run of `length` scores by their softmax.
pub(super) fn softmax(scores: &mut [f32], length: usize) {
    vectorised(
        #[inline(always)]
        || {
            for run in scores.chunks_mut(length) {
                let largest = largest_of(run);
                for score in run.iter_mut() {
                    *score = exp_of_negative(*score - largest);
                }
                let factor = sum_of(run).recip();
                run.iter_mut().for_each(|weight| *weight *= factor);
            }
        },
    );
}

/// Replaces each value x by x·Φ(x), where Φ is the normal distribution, and returns the slopes.
///
/// Φ is from formula 7.1.26 of Abramowitz and Stegun, whose error is about 1e-7.
pub(super) fn apply_gelu(values: &mut [f32]) -> Vec<f32> {
    const ARGUMENT_FACTOR: f32 = 0.327_591_1 * FRAC_1_SQRT_2;
    const TAIL_COEFFICIENTS: [f32; 6] =
        [1.061_405_4, -1.453_152, 1.421_413_8, -0.284_496_72, 0.254_829_6, 0.0];
    const INVERSE_ROOT_OF_TWO_PI: f32 = FRAC_2_SQRT_PI * FRAC_1_SQRT_2 / 2.0;

    let mut slopes = vec![0.0; values.len()];
    vectorised(
        #[inline(always)]
        || {
            for (value, slope) in values.iter_mut().zip(&mut slopes) {
                let x = *value;
                let gaussian = exp_of_negative(-0.5 * x * x);
                let t = (1.0 + ARGUMENT_FACTOR * x.abs()).recip();
                let tail = 0.5 * gaussian * polynomial(t, TAIL_COEFFICIENTS);
                let below = if x < 0.0 { tail } else { 1.0 - tail };
                *value = x * below;
                *slope = below + x * INVERSE_ROOT_OF_TWO_PI * gaussian;
            }
        },
    );
    slopes
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values of Φ and of its density are from tables.
    #[test]
    fn the_functions_have_their_known_values_and_pass_on_what_is_not_a_number() {
        for x in (0..600).map(|k| k as f32 / -10.0) {
            assert!((exp_of_negative(x) - x.exp()).abs() < 2e-7, "{x}");
        }
        let mut values = [-2.0, 1.0, 30.0, f32::NAN];
        let slopes = apply_gelu(&mut values);
        let found = [values[0], values[1], values[2], slopes[1]];
        let expected = [-2.0 * 0.022_750_13, 0.841_344_7, 30.0, 0.841_344_7 + 0.241_970_7];
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-6), "{found:?}");
        assert!(values[3].is_nan());

        let mut scores = [1000.0, 1000.0 + 3_f32.ln(), 0.0, f32::NAN];
        softmax(&mut scores, 2);
        assert!((scores[0] - 0.25).abs() < 1e-4 && scores[2].is_nan());
    }
}
