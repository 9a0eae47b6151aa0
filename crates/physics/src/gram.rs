//! Fᵀ·diag(w)·F for a dozen or two long columns: the Hessian of every maximum-entropy fit. A general
//! matrix product spends more time in packing so thin a matrix than in multiplying it.

use faer::Mat;
use pulp::{Arch, Simd, WithSimd};

/// The sums that are kept in registers.
const BLOCK: [usize; 2] = [4, 3];

/// The lower triangle of Fᵀ·diag(w)·F, with zeros above it. Unlike the other routines of
/// `numeric`, it rounds differently with each instruction set.
pub fn weighted_gram(columns: &Mat<f64>, weights: &[f64]) -> Mat<f64> {
    assert_eq!(columns.nrows(), weights.len());
    Arch::new().dispatch(Gram(columns, weights))
}

struct Gram<'a>(&'a Mat<f64>, &'a [f64]);

impl WithSimd for Gram<'_> {
    type Output = Mat<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Mat<f64> {
        let (count, Self(columns, weights)) = (self.0.ncols(), self);
        let (whole, length) = (S::as_simd_f64s(weights).0, weights.len());
        // A block that reaches past the last column repeats it.
        let column =
            |k: usize| &S::as_simd_f64s(columns.col_as_slice(k.min(count - 1))).0[..whole.len()];
        let mut gram = Mat::zeros(count, count);
        for top in (0..count).step_by(BLOCK[0]) {
            for left in (0..count.min(top + BLOCK[0])).step_by(BLOCK[1]) {
                let rows = [column(top), column(top + 1), column(top + 2), column(top + 3)];
                let others = [column(left), column(left + 1), column(left + 2)];
                let mut sums = [[simd.splat_f64s(0.0); BLOCK[0]]; BLOCK[1]];
                for (at, &weight) in whole.iter().enumerate() {
                    for j in 0..BLOCK[1] {
                        let weighted = simd.mul_f64s(weight, others[j][at]);
                        for i in 0..BLOCK[0] {
                            sums[j][i] = simd.mul_add_e_f64s(weighted, rows[i][at], sums[j][i]);
                        }
                    }
                }
                for (j, sums) in (left..count).zip(sums) {
                    for (i, sum) in (top..count).zip(sums) {
                        let rest = (whole.len() * S::F64_LANES..length)
                            .map(|at| weights[at] * columns[(at, i)] * columns[(at, j)]);
                        if i >= j {
                            gram[(i, j)] = simd.reduce_sum_f64s(sum) + rest.sum::<f64>();
                        }
                    }
                }
            }
        }
        gram
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_plain_sum_at_sizes_that_fill_no_block_or_vector() {
        for (length, count) in [(3, 1), (37, 5), (64, 14)] {
            let columns = Mat::from_fn(length, count, |i, k| ((i * i + 3 * k * i + k) % 11) as f64);
            let weights: Vec<f64> = (0..length).map(|i| (i % 5) as f64).collect();
            let entry = |i, j| -> f64 {
                (0..length).map(|at| weights[at] * columns[(at, i)] * columns[(at, j)]).sum()
            };
            let plain = Mat::from_fn(count, count, |i, j| if i >= j { entry(i, j) } else { 0.0 });
            assert_eq!(weighted_gram(&columns, &weights), plain);
        }
    }
}
