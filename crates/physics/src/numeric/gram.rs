//! Computes Fᵀ·diag(w)·F for a matrix F of a dozen or two long columns.
//!
//! This is the Hessian of every maximum-entropy fit. A general matrix product spends more time in
//! packing so thin a matrix than in multiplying it.

use faer::Mat;
use pulp::{Arch, Simd, WithSimd};

/// The result is computed in tiles of this many rows and columns, whose sums stay in registers.
const TILE_ROWS: usize = 4;
const TILE_COLUMNS: usize = 3;

/// Returns the lower triangle of Fᵀ·diag(w)·F, with zeros above it.
///
/// F is `columns`, and `weights` has one w for each of its rows. Unlike the other routines of
/// `numeric`, this one rounds differently with each instruction set.
pub fn weighted_gram(columns: &Mat<f64>, weights: &[f64]) -> Mat<f64> {
    assert_eq!(columns.nrows(), weights.len());
    Arch::new().dispatch(WeightedGram { columns, weights })
}

/// Carries the arguments of [`weighted_gram`] to the code for the chosen instruction set.
struct WeightedGram<'a> {
    columns: &'a Mat<f64>,
    weights: &'a [f64],
}

impl WithSimd for WeightedGram<'_> {
    type Output = Mat<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Mat<f64> {
        let Self { columns, weights } = self;
        let count = columns.ncols();
        let length = weights.len();
        let (weight_vectors, _) = S::as_simd_f64s(weights);
        // A tile that reaches past the last column repeats it.
        let column = |k: usize| {
            let (vectors, _) = S::as_simd_f64s(columns.col_as_slice(k.min(count - 1)));
            &vectors[..weight_vectors.len()]
        };

        let mut gram = Mat::zeros(count, count);
        for top in (0..count).step_by(TILE_ROWS) {
            for left in (0..count.min(top + TILE_ROWS)).step_by(TILE_COLUMNS) {
                let f_i = [column(top), column(top + 1), column(top + 2), column(top + 3)];
                let f_j = [column(left), column(left + 1), column(left + 2)];
                let mut sums = [[simd.splat_f64s(0.0); TILE_ROWS]; TILE_COLUMNS];
                for (at, &weight) in weight_vectors.iter().enumerate() {
                    for j in 0..TILE_COLUMNS {
                        let weighted = simd.mul_f64s(weight, f_j[j][at]);
                        for i in 0..TILE_ROWS {
                            sums[j][i] = simd.mul_add_e_f64s(weighted, f_i[i][at], sums[j][i]);
                        }
                    }
                }

                // Each entry adds up its lanes, and the last terms, which fill no whole vector.
                for (j, sums) in (left..count).zip(sums) {
                    for (i, sum) in (top..count).zip(sums) {
                        let rest = (weight_vectors.len() * S::F64_LANES..length)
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
