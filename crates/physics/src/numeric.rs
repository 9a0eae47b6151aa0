//! Small routines on vectors of numbers. In the inner loops, the instruction set is chosen at run time, and the order
//! of every sum is fixed, so all instruction sets give the same bits.

use pulp::{Arch, Simd, WithSimd};

#[doc(hidden)]
pub use crate::gram::weighted_gram;

const LANES: usize = 16;

/// Compiles an `#[inline(always)]` closure for each instruction set, and runs the best. Handing the
/// closure to pulp directly would call it through a shim that is compiled for the baseline only.
#[doc(hidden)]
pub fn vectorised<R>(body: impl FnMut() -> R) -> R {
    struct Body<F>(F);
    impl<R, F: FnMut() -> R> WithSimd for Body<F> {
        type Output = R;

        #[inline(always)]
        fn with_simd<S: Simd>(mut self, _: S) -> R {
            (self.0)()
        }
    }
    Arch::new().dispatch(Body(body))
}

/// Σ aᵢbᵢ.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    vectorised(
        #[inline(always)]
        || {
            let ((a_blocks, a_rest), (b_blocks, b_rest)) =
                (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
            let mut sums = [0.0; LANES];
            for (a, b) in a_blocks.iter().zip(b_blocks) {
                for lane in 0..LANES {
                    sums[lane] += a[lane] * b[lane];
                }
            }
            let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
            sums.iter().sum::<f64>() + rest
        },
    )
}

/// `target += factor · source`.
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    assert_eq!(target.len(), source.len());
    vectorised(
        #[inline(always)]
        || target.iter_mut().zip(source).for_each(|(t, s)| *t += factor * s),
    );
}

/// `out[i] = Σ taps[k] · padded[i + k]`, for an `out` whose length is a multiple of 32.
pub(crate) fn correlate(out: &mut [f64], taps: &[f64], padded: &[f64]) {
    assert!(out.len().is_multiple_of(32) && padded.len() + 1 == out.len() + taps.len());
    vectorised(
        #[inline(always)]
        || {
            for (block, out) in out.as_chunks_mut::<32>().0.iter_mut().enumerate() {
                let mut sums = [0.0; 32];
                for (tap, window) in taps.iter().zip(padded[32 * block..].array_windows::<32>()) {
                    for lane in 0..32 {
                        sums[lane] += tap * window[lane];
                    }
                }
                *out = sums;
            }
        },
    );
}

/// Replaces each value x by eˣ − 1, to a few units in the last place. It is a polynomial, so it
/// vectorises. Values are clamped to ±700.
#[doc(hidden)]
pub fn exp_m1(values: &mut [f64]) {
    /// Adding this leaves the nearest integer in the low bits.
    const ROUND: f64 = 1.5 * (1_u64 << 52) as f64;
    /// ln 2 in two parts, of which the first has an exact product with any exponent.
    const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
    const INVERSE_FACTORIALS: [f64; 13] = {
        let (mut terms, mut k) = ([1.0; 13], 1);
        while k < 13 {
            terms[k] = terms[k - 1] / (k + 1) as f64;
            k += 1;
        }
        terms
    };
    vectorised(
        #[inline(always)]
        || {
            for value in values.iter_mut() {
                let x = value.clamp(-700.0, 700.0);
                let shifted = x * std::f64::consts::LOG2_E + ROUND;
                let rest = x - (shifted - ROUND) * LN_2[0] - (shifted - ROUND) * LN_2[1];
                let mut series = 0.0;
                for term in INVERSE_FACTORIALS.iter().rev() {
                    series = (series + term) * rest;
                }
                let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
                *value = power * series + (power - 1.0);
            }
        },
    );
}

/// The Euclidean norm.
pub fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

/// The largest absolute value.
pub fn peak(values: &[f64]) -> f64 {
    let (blocks, rest) = values.as_chunks::<LANES>();
    let larger = |peak: f64, value: &f64| if value.abs() > peak { value.abs() } else { peak };
    let mut peaks = [0.0; LANES];
    for block in blocks {
        peaks.iter_mut().zip(block).for_each(|(peak, value)| *peak = larger(*peak, value));
    }
    peaks.iter().chain(rest).fold(0.0, larger)
}

/// The arithmetic mean.
pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sample standard deviation; 0 for a single value.
pub fn deviation(values: &[f64]) -> f64 {
    let centre = mean(values);
    let squares: f64 = values.iter().map(|value| (value - centre).powi(2)).sum();
    (squares / (values.len().max(2) - 1) as f64).sqrt()
}

/// The values in ascending order.
pub fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    // Whole numbers in the order of `total_cmp`, which are cheaper to compare. It is its own inverse.
    let key = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
    let mut keys: Vec<i64> = values.into_iter().map(|value| key(value.to_bits() as i64)).collect();
    keys.sort_unstable();
    keys.into_iter().map(|bits| f64::from_bits(key(bits) as u64)).collect()
}

/// The linearly interpolated quantile of ascending values, as NumPy defines it.
pub fn quantile(ascending: &[f64], level: f64) -> f64 {
    let last = ascending.len() - 1;
    let position = level.clamp(0.0, 1.0) * last as f64;
    let below = position as usize;
    let (low, high) = (ascending[below], ascending[(below + 1).min(last)]);
    low + (position - below as f64) * (high - low)
}

/// The median.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(&sorted(values), 0.5)
}

/// A value to about three significant digits, for messages.
pub fn short(value: f64) -> String {
    significant(value, 3)
}

/// The same, or with more digits if it takes them to show a change of a tenth of `error`.
#[doc(hidden)]
pub fn resolved(value: f64, error: f64) -> String {
    let orders = value.abs().log10().floor() - error.log10().floor();
    significant(value, if orders.is_finite() { (orders as usize + 2).clamp(3, 12) } else { 3 })
}

fn significant(value: f64, digits: usize) -> String {
    let after = digits - 1;
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e-3..1e5 => format!("{value:.*}", (after as f64 - size.log10().floor()) as usize),
        _ => format!("{value:.after$e}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dot_sums_squares_at_every_length() {
        for n in 0..70_u32 {
            let values: Vec<f64> = (1..=n).map(f64::from).collect();
            assert_eq!(dot(&values, &values), f64::from(n * (n + 1) * (2 * n + 1) / 6));
        }
    }

    #[test]
    fn the_vectorised_exponential_is_accurate_near_zero_and_far_from_it() {
        let sizes = (-200..=65).map(|k| (f64::from(k) / 10.0).exp());
        let exponents: Vec<f64> = sizes.flat_map(|x| [x, -x]).collect();
        let mut values = exponents.clone();
        exp_m1(&mut values);
        assert!(values.iter().zip(exponents).all(|(v, x)| (v / x.exp_m1() - 1.0).abs() < 2e-15));
    }

    #[test]
    fn a_value_has_as_many_digits_as_its_error_calls_for() {
        let pairs =
            [(0.242_137, 5e-5), (6.132, 1.1), (31_416.2, 900.0), (2.5e-7, 3e-10), (2.0, 0.0)];
        let shown = pairs.map(|(value, error)| resolved(value, error));
        assert_eq!(shown, ["0.242137", "6.13", "31416", "2.5000e-7", "2.00"]);
    }

    #[test]
    fn quantiles_interpolate_between_ranks() {
        assert_eq!(sorted([3.0, -0.5, f64::INFINITY, -7.0]), [-7.0, -0.5, 3.0, f64::INFINITY]);
        let values = [1.0, 2.0, 4.0, 8.0, 16.0];
        assert_eq!([0.0, 0.5, 0.875, 1.0].map(|q| quantile(&values, q)), [1.0, 4.0, 12.0, 16.0]);
    }
}
