//! Holds the vectorised inner loops, which give the same bits with every instruction set.

use faer::Mat;
use pulp::{Arch, Simd, WithSimd};

/// A reduction keeps this many partial results, whatever the width of the machine's vectors.
const LANES: usize = 16;
/// A correlation computes this many outputs together.
const CORRELATION_BLOCK: usize = 32;

/// Compiles an `#[inline(always)]` closure for each instruction set, and runs the best.
///
/// Handing the closure to pulp directly would call it through a shim that is compiled for the
/// baseline only.
#[doc(hidden)]
pub fn vectorised<R>(body: impl FnMut() -> R) -> R {
    struct InlinedCall<F> {
        body: F,
    }

    impl<R, F: FnMut() -> R> WithSimd for InlinedCall<F> {
        type Output = R;

        #[inline(always)]
        fn with_simd<S: Simd>(mut self, _: S) -> R {
            (self.body)()
        }
    }

    Arch::new().dispatch(InlinedCall { body })
}

/// Returns the scalar product Σ aᵢbᵢ. It panics if the lengths differ.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    vectorised(
        #[inline(always)]
        || {
            let (a_blocks, a_rest) = a.as_chunks::<LANES>();
            let (b_blocks, b_rest) = b.as_chunks::<LANES>();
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

/// Adds `factor`·`source[i]` to each `target[i]`. It panics if the lengths differ.
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    assert_eq!(target.len(), source.len());
    vectorised(
        #[inline(always)]
        || {
            for (target, source) in target.iter_mut().zip(source) {
                *target += factor * source;
            }
        },
    );
}

/// Returns the [`dot`] of each of a matrix's `columns` with `vector`, with the same bits.
///
/// It takes four columns at a time, since a single sum would keep waiting for its last addition.
#[doc(hidden)]
pub fn column_products(columns: &Mat<f64>, vector: &[f64]) -> Vec<f64> {
    assert_eq!(columns.nrows(), vector.len());
    let count = columns.ncols();
    let (blocks, rest) = vector.as_chunks::<LANES>();
    // A group that reaches past the last column repeats it.
    let column = |k: usize| columns.col_as_slice(k.min(count - 1)).as_chunks::<LANES>();
    let mut products = Vec::with_capacity(count + 3);
    for first in (0..count).step_by(4) {
        let group = [column(first), column(first + 1), column(first + 2), column(first + 3)];
        let sums = vectorised(
            #[inline(always)]
            || {
                let mut sums = [[0.0; LANES]; 4];
                for (index, block) in blocks.iter().enumerate() {
                    for (sums, (column, _)) in sums.iter_mut().zip(group) {
                        for lane in 0..LANES {
                            sums[lane] += column[index][lane] * block[lane];
                        }
                    }
                }
                sums
            },
        );
        for (sums, (_, column_rest)) in sums.iter().zip(group) {
            let rest: f64 = column_rest.iter().zip(rest).map(|(a, b)| a * b).sum();
            products.push(sums.iter().sum::<f64>() + rest);
        }
    }
    products.truncate(count);
    products
}

/// Adds each of a matrix's `columns` times its factor to `target`, with the bits of [`add_scaled`].
#[doc(hidden)]
pub fn add_columns(target: &mut [f64], factors: &[f64], columns: &Mat<f64>) {
    assert_eq!([columns.nrows(), columns.ncols()], [target.len(), factors.len()]);
    let (groups, rest) = factors.as_chunks::<4>();
    for (group, factors) in groups.iter().enumerate() {
        let [a, b, c, d] = [0, 1, 2, 3].map(|k| columns.col_as_slice(4 * group + k));
        let [p, q, r, s] = *factors;
        vectorised(
            #[inline(always)]
            || {
                for ((((target, a), b), c), d) in target.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                    *target = *target + p * a + q * b + r * c + s * d;
                }
            },
        );
    }
    for (k, &factor) in (4 * groups.len()..).zip(rest) {
        add_scaled(target, factor, columns.col_as_slice(k));
    }
}

/// Sets `out[i]` to Σₖ `taps[k]`·`padded[i + k]`.
///
/// The length of `out` must be a multiple of [`CORRELATION_BLOCK`], and `padded` must be longer by
/// one less than the number of taps.
pub(crate) fn correlate(out: &mut [f64], taps: &[f64], padded: &[f64]) {
    assert!(out.len().is_multiple_of(CORRELATION_BLOCK));
    assert!(padded.len() + 1 == out.len() + taps.len());
    vectorised(
        #[inline(always)]
        || {
            let (blocks, _) = out.as_chunks_mut::<CORRELATION_BLOCK>();
            for (index, block) in blocks.iter_mut().enumerate() {
                let inputs = &padded[CORRELATION_BLOCK * index..];
                let mut sums = [0.0; CORRELATION_BLOCK];
                for (tap, window) in taps.iter().zip(inputs.array_windows::<CORRELATION_BLOCK>()) {
                    for lane in 0..CORRELATION_BLOCK {
                        sums[lane] += tap * window[lane];
                    }
                }
                *block = sums;
            }
        },
    );
}

/// Replaces each value x by eˣ − 1, to a few units in the last place. Values are clamped to ±700.
///
/// With x = n·ln 2 + r for a whole n, the result is 2ⁿ·(eʳ − 1) + (2ⁿ − 1). A polynomial gives
/// eʳ − 1, so the loop vectorises.
#[doc(hidden)]
pub fn exp_m1(values: &mut [f64]) {
    const MAX_ARGUMENT: f64 = 700.0;
    const MANTISSA_BITS: u32 = 52;
    const EXPONENT_BIAS: u64 = 1023;
    /// Adding this to a number leaves the nearest integer in the low bits.
    const ROUNDING_SHIFT: f64 = 1.5 * (1_u64 << MANTISSA_BITS) as f64;
    /// ln 2 is split into two parts, of which this first has an exact product with any n.
    const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    /// The Taylor coefficients of eʳ − 1 are 1/1!, 1/2!, and so on.
    const INVERSE_FACTORIALS: [f64; 13] = {
        let mut terms = [1.0; 13];
        let mut k = 1;
        while k < terms.len() {
            terms[k] = terms[k - 1] / (k + 1) as f64;
            k += 1;
        }
        terms
    };

    vectorised(
        #[inline(always)]
        || {
            for value in values.iter_mut() {
                let x = value.clamp(-MAX_ARGUMENT, MAX_ARGUMENT);
                let shifted = x * std::f64::consts::LOG2_E + ROUNDING_SHIFT;
                let n = shifted - ROUNDING_SHIFT;
                let r = x - n * LN_2_HIGH - n * LN_2_LOW;

                let mut series = 0.0;
                for term in INVERSE_FACTORIALS.iter().rev() {
                    series = (series + term) * r;
                }

                let biased_exponent = shifted.to_bits().wrapping_add(EXPONENT_BIAS);
                let two_to_the_n = f64::from_bits(biased_exponent << MANTISSA_BITS);
                *value = two_to_the_n * series + (two_to_the_n - 1.0);
            }
        },
    );
}

/// Returns the Euclidean norm √(Σxᵢ²).
pub fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

/// Returns the largest absolute value, max |xᵢ|. It skips NaN, and gives 0 if there are no values.
pub fn peak(values: &[f64]) -> f64 {
    let (blocks, rest) = values.as_chunks::<LANES>();
    let larger = |peak: f64, value: &f64| if value.abs() > peak { value.abs() } else { peak };
    let mut peaks = [0.0; LANES];
    for block in blocks {
        for (peak, value) in peaks.iter_mut().zip(block) {
            *peak = larger(*peak, value);
        }
    }
    peaks.iter().chain(rest).fold(0.0, larger)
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
    fn columns_taken_together_give_the_bits_of_one_at_a_time() {
        for (length, count) in [(3, 1), (37, 4), (64, 7)] {
            let columns = Mat::from_fn(length, count, |i, k| ((i * i + 5 * k) as f64).sin());
            let mut together: Vec<f64> = (0..length).map(|i| (i as f64).cos()).collect();
            let products: Vec<f64> =
                (0..count).map(|k| dot(columns.col_as_slice(k), &together)).collect();
            assert_eq!(column_products(&columns, &together), products);

            let mut singly = together.clone();
            for (k, &factor) in products.iter().enumerate() {
                add_scaled(&mut singly, factor, columns.col_as_slice(k));
            }
            add_columns(&mut together, &products, &columns);
            assert_eq!(together, singly);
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
}
