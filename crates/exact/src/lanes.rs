//! Provides eight numbers that are computed together, with the functions that the sampler needs.
//!
//! Everything here is inlined into loops that `vectorised` compiles for each instruction set. No
//! operation is fused or reordered, so all instruction sets give the same bits.

use std::ops::{Add, Div, Mul, Sub};

pub(crate) const LANES: usize = 8;

const MANTISSA_BITS: u32 = 52;
const EXPONENT_BIAS: u64 = 1023;

/// Holds one cache line of numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub(crate) struct Lanes(pub(crate) [f64; LANES]);

macro_rules! lanewise_operator {
    ($trait:ident, $method:ident, $operator:tt) => {
        impl $trait for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let mut result = self;
                for lane in 0..LANES {
                    result.0[lane] = self.0[lane] $operator other.0[lane];
                }
                result
            }
        }

        impl $trait<f64> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self $operator Self::splat(other)
            }
        }
    };
}
lanewise_operator!(Add, add, +);
lanewise_operator!(Sub, sub, -);
lanewise_operator!(Mul, mul, *);
lanewise_operator!(Div, div, /);

impl Lanes {
    pub(crate) const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub(crate) fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    /// Adds the upper half of the lanes to the lower half.
    #[inline(always)]
    pub(crate) fn halved(self) -> [f64; LANES / 2] {
        let [a, b, c, d, e, f, g, h] = self.0;
        [a + e, b + f, c + g, d + h]
    }

    #[inline(always)]
    pub(crate) fn sum(self) -> f64 {
        // Without the barrier, the compiler gives the loop before this only two lanes at a time.
        let [a, b, c, d] = std::hint::black_box(self.halved());
        (a + c) + (b + d)
    }

    #[inline(always)]
    pub(crate) fn sqrt(mut self) -> Self {
        for value in &mut self.0 {
            *value = value.sqrt();
        }
        self
    }

    /// Evaluates the polynomial with these coefficients, of which the highest power's comes first.
    ///
    /// The terms are taken in groups of three, which the processor can work on at the same time.
    #[inline(always)]
    fn polynomial<const N: usize>(self, coefficients: &[f64; N]) -> Self {
        const { assert!(N.is_multiple_of(3)) };
        let square = self * self;
        let cube = square * self;
        let (groups, _) = coefficients.as_chunks::<3>();
        let [a, b, c] = groups[0];
        let mut sum = square * a + (self * b + c);
        for &[a, b, c] in &groups[1..] {
            sum = sum * cube + (square * a + (self * b + c));
        }
        sum
    }

    /// Returns eˣ to about 1e-14, with x clamped to ±300 so that products stay finite.
    ///
    /// With x = n·ln 2 + r for a whole n, it is 2ⁿ times the Taylor series of eʳ.
    #[inline(always)]
    pub(crate) fn exp(mut self) -> Self {
        const MAX_ARGUMENT: f64 = 300.0;
        /// These are 1/k!, from k = 11 down to 0.
        const COEFFICIENTS: [f64; 12] = {
            let mut terms = [1.0; 12];
            let mut k = 1;
            while k < terms.len() {
                terms[11 - k] = terms[12 - k] / k as f64;
                k += 1;
            }
            terms
        };
        /// Adding this to a number leaves the nearest integer in the low bits.
        const ROUNDING_SHIFT: f64 = 1.5 * (1_u64 << MANTISSA_BITS) as f64;

        for value in &mut self.0 {
            *value = value.clamp(-MAX_ARGUMENT, MAX_ARGUMENT);
        }
        let mut power = self * std::f64::consts::LOG2_E + ROUNDING_SHIFT;
        let remainder = self - (power - ROUNDING_SHIFT) * std::f64::consts::LN_2;
        for value in &mut power.0 {
            *value = f64::from_bits(value.to_bits().wrapping_add(EXPONENT_BIAS) << MANTISSA_BITS);
        }

        power * remainder.polynomial(&COEFFICIENTS)
    }

    /// Returns the natural logarithm of positive, normal numbers, to about 1e-15.
    ///
    /// With x = 2ⁿ·m and m within a factor √2 of one, ln m is the series of 2·atanh((m−1)/(m+1)).
    #[inline(always)]
    fn ln(self) -> Self {
        const COEFFICIENTS: [f64; 9] = [
            2.0 / 17.0,
            2.0 / 15.0,
            2.0 / 13.0,
            2.0 / 11.0,
            2.0 / 9.0,
            2.0 / 7.0,
            0.4,
            2.0 / 3.0,
            2.0,
        ];
        const MANTISSA_MASK: u64 = (1 << MANTISSA_BITS) - 1;
        const LOWEST_MANTISSA: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
        /// A small integer in the low bits of this number is added to it.
        const INTEGER_CARRIER: f64 = (1_u64 << MANTISSA_BITS) as f64;

        let mut exponent = self;
        let mut mantissa = self;
        for lane in 0..LANES {
            let bits = self.0[lane].to_bits().wrapping_add(1_f64.to_bits() - LOWEST_MANTISSA);
            exponent.0[lane] = f64::from_bits(INTEGER_CARRIER.to_bits() | (bits >> MANTISSA_BITS));
            mantissa.0[lane] = f64::from_bits((bits & MANTISSA_MASK) + LOWEST_MANTISSA);
        }
        let exponent = exponent - (INTEGER_CARRIER + EXPONENT_BIAS as f64);

        let ratio = (mantissa - 1.0) / (mantissa + 1.0);
        exponent * std::f64::consts::LN_2 + ratio * (ratio * ratio).polynomial(&COEFFICIENTS)
    }

    /// Returns asinh x, with an absolute error of about 1e-15.
    #[inline(always)]
    pub(crate) fn asinh(self) -> Self {
        let mut size = self;
        for value in &mut size.0 {
            *value = value.abs();
        }
        let mut result = (size + (size * size + 1.0).sqrt()).ln();
        for lane in 0..LANES {
            result.0[lane] = result.0[lane].copysign(self.0[lane]);
        }
        result
    }
}

/// Keeps the compiler from vectorising across the turns of a loop over blocks. It would gather one
/// lane from each of eight blocks, which is several times slower than taking a block at a time.
#[inline(always)]
pub(crate) fn keep_blocks_whole() {
    std::hint::black_box(());
}

/// Returns the number at `index` of a vector that is stored in blocks.
#[inline(always)]
pub(crate) fn element(vector: &[Lanes], index: usize) -> f64 {
    vector[index / LANES].0[index % LANES]
}

/// Returns the place of the number at `index` of a vector that is stored in blocks.
#[inline(always)]
pub(crate) fn element_mut(vector: &mut [Lanes], index: usize) -> &mut f64 {
    &mut vector[index / LANES].0[index % LANES]
}

/// Stores `values` in blocks, of which the last is filled up with zeros.
pub(crate) fn to_blocks(values: &[f64]) -> Vec<Lanes> {
    let mut blocks = vec![Lanes::ZERO; values.len().div_ceil(LANES)];
    for (index, &value) in values.iter().enumerate() {
        *element_mut(&mut blocks, index) = value;
    }
    blocks
}

/// Returns the scalar product over the blocks that both vectors have.
#[inline(always)]
pub(crate) fn dot(a: &[Lanes], b: &[Lanes]) -> f64 {
    let mut sums = Lanes::ZERO;
    for (&a, &b) in a.iter().zip(b) {
        sums = sums + a * b;
        keep_blocks_whole();
    }
    sums.sum()
}

/// Returns |a − b|², over the blocks that both vectors have.
#[inline(always)]
pub(crate) fn squared_distance(a: &[Lanes], b: &[Lanes]) -> f64 {
    let mut sums = Lanes::ZERO;
    for (&a, &b) in a.iter().zip(b) {
        sums = sums + (a - b) * (a - b);
        keep_blocks_whole();
    }
    sums.sum()
}

/// Adds `factor`·`source` to `target`, over the blocks that both have.
#[inline(always)]
pub(crate) fn add_scaled(target: &mut [Lanes], factor: f64, source: &[Lanes]) {
    for (target, &source) in target.iter_mut().zip(source) {
        *target = *target + source * factor;
        keep_blocks_whole();
    }
}

/// Multiplies a vector by `factor`.
#[inline(always)]
pub(crate) fn scale(vector: &mut [Lanes], factor: f64) {
    for block in vector {
        *block = *block * factor;
        keep_blocks_whole();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_functions_agree_with_the_standard_library_over_many_decades() {
        let sizes = (-150..=55).map(|k| (f64::from(k) / 10.0).exp());
        for x in sizes.flat_map(|size| [size, -size]) {
            let lanes = Lanes::splat(x);
            assert!((lanes.exp().0[3] / x.exp() - 1.0).abs() < 1e-13, "exp {x}");
            assert!((lanes.asinh().0[5] - x.asinh()).abs() < 1e-14, "asinh {x}");
        }
    }
}
