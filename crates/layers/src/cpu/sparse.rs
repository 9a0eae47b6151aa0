//! Computes the second half of a feed-forward part, skipping the units that are off.
//!
//! In a trained network about four fifths of the squared ReLUs are zero, and the samples of one
//! curve mostly agree on which. No library kernel makes use of that. Only zeros are skipped, so the
//! sums are those of a dense product.

use pulp::{Arch, Simd, WithSimd};

use super::elementwise::squared_relu;

/// This many rows share one pass over the weights. More rows would leave fewer units that are off
/// in all of them.
const ROWS: usize = 6;

/// The operands of `sum += squared_relu(x + bias) · weight`.
///
/// Matrices are row-major. `x` is rows × inputs, `bias` has a value for each input, `weight` is
/// inputs × outputs, and `sum` is rows × outputs.
pub(super) struct SparseProduct<'a> {
    pub(super) x: &'a [f32],
    pub(super) bias: &'a [f32],
    pub(super) weight: &'a [f32],
    pub(super) sum: &'a mut [f32],
}

/// A hidden unit that is on in at least one row of a group.
struct ActiveUnit {
    /// The unit's row of the weight matrix starts at this index.
    weight_start: usize,
    /// The unit has one of these values in each row of the group.
    values: [f32; ROWS],
}

impl SparseProduct<'_> {
    /// Adds the product to `sum`, with the widest instructions that this CPU has.
    pub(super) fn add(self) {
        Arch::new().dispatch(self);
    }
}

impl WithSimd for SparseProduct<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { x, bias, weight, sum } = self;
        let inputs = bias.len();
        let outputs = weight.len() / bias.len();
        let mut activations = vec![0.0; ROWS * inputs];
        let mut total = vec![0.0; inputs];
        let mut active_indices = vec![0; inputs];
        let mut units = Vec::<ActiveUnit>::with_capacity(inputs);
        for (x, sum) in x.chunks(ROWS * inputs).zip(sum.chunks_mut(ROWS * outputs)) {
            // No activation is negative, so a unit's total is zero only if it is off in every row.
            total.fill(0.0);
            for (row, x) in activations.chunks_exact_mut(inputs).zip(x.chunks_exact(inputs)) {
                for ((value, total), (x, bias)) in
                    row.iter_mut().zip(&mut total).zip(x.iter().zip(bias))
                {
                    *value = squared_relu(x + bias);
                    *total += *value;
                }
            }

            // The units that are on are listed with no branch, which would be mispredicted. A NaN
            // counts as on, and so is passed on.
            let mut count = 0;
            for (unit, &total) in total.iter().enumerate() {
                active_indices[count] = unit;
                count += usize::from(total != 0.0);
            }
            let unit = |&k: &usize| ActiveUnit {
                weight_start: k * outputs,
                values: std::array::from_fn(|row| activations[row * inputs + k]),
            };
            units.clear();
            units.extend(active_indices[..count].iter().map(unit));

            // As many columns are taken at a time as the registers hold, and then the rest.
            let mut start = 0;
            if S::REGISTER_COUNT >= 32 {
                start = add_columns::<S, 4>(simd, &units, weight, sum, start..outputs);
            }
            start = add_columns::<S, 2>(simd, &units, weight, sum, start..outputs);
            add_columns::<_, 1>(pulp::Scalar::new(), &units, weight, sum, start..outputs);
        }
    }
}

/// Adds the product for as many whole panels, each `VECTORS` vectors wide, as fit into `columns`,
/// and returns the column where they end. `columns` must reach to the end of a row.
#[inline(always)]
fn add_columns<S: Simd, const VECTORS: usize>(
    simd: S,
    units: &[ActiveUnit],
    weight: &[f32],
    sum: &mut [f32],
    mut columns: std::ops::Range<usize>,
) -> usize {
    let width = VECTORS * S::F32_LANES;
    while columns.len() >= width {
        let mut sums = [[simd.splat_f32s(0.0); VECTORS]; ROWS];
        let weight = &weight[columns.start..];
        for ActiveUnit { weight_start, values } in units {
            let (panel, _) = S::as_simd_f32s(&weight[*weight_start..][..width]);
            for row in 0..ROWS {
                let value = simd.splat_f32s(values[row]);
                for v in 0..VECTORS {
                    sums[row][v] = simd.mul_add_e_f32s(value, panel[v], sums[row][v]);
                }
            }
        }
        for (row, sums) in sum.chunks_exact_mut(columns.end).zip(sums) {
            let (panel, _) = S::as_mut_simd_f32s(&mut row[columns.start..][..width]);
            panel.iter_mut().zip(sums).for_each(|(sum, part)| *sum = simd.add_f32s(*sum, part));
        }
        columns.start += width;
    }
    columns.start
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Small whole numbers make every sum exact. The sizes leave a rest at each panel width.
    #[test]
    fn it_is_the_dense_product_and_passes_on_what_is_not_a_number() {
        let rows = ROWS + 2;
        let inputs = 11;
        let outputs = 64 + 32 + 5;
        let numbers = |count, range: usize| -> Vec<f32> {
            (0..count).map(|i: usize| (i * i / 3 % range) as f32 - 4.0).collect()
        };
        let mut x = numbers(rows * inputs, 7);
        let bias = numbers(inputs, 9);
        let weight = numbers(inputs * outputs, 13);
        let start = numbers(rows * outputs, 5);
        x[inputs] = f32::NAN;

        let mut sum = start.clone();
        SparseProduct { x: &x, bias: &bias, weight: &weight, sum: &mut sum }.add();
        for (i, sum) in sum.into_iter().enumerate() {
            let row = i / outputs;
            let column = i % outputs;
            let term =
                |k| squared_relu(x[row * inputs + k] + bias[k]) * weight[k * outputs + column];
            let dense = start[i] + (0..inputs).map(term).sum::<f32>();
            assert!(if row == 1 { sum.is_nan() } else { sum == dense }, "{row}, {column}");
        }
    }
}
