//! The second half of a feed-forward part, skipping the units that are off.
//!
//! In a trained network about four fifths of the squared ReLUs are zero, and the samples of one
//! curve mostly agree on which. No library kernel makes use of that. Only zeros are skipped, so the
//! sums are those of a dense product.

use pulp::{Arch, Simd, WithSimd};

use super::layers::activate;

/// Rows that share one pass over the weights. More would leave fewer units that are off in all.
const ROWS: usize = 6;

/// `sum += activate(x + bias) · weight`, for row-major matrices.
pub(super) struct Activated<'a> {
    pub(super) x: &'a [f32],
    pub(super) bias: &'a [f32],
    pub(super) weight: &'a [f32],
    pub(super) sum: &'a mut [f32],
}

/// A unit that is on in some row: where its weights start, and its value in each row.
type Unit = (usize, [f32; ROWS]);

impl Activated<'_> {
    pub(super) fn add(self) {
        Arch::new().dispatch(self);
    }
}

impl WithSimd for Activated<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { x, bias, weight, sum } = self;
        let (inputs, outputs) = (bias.len(), weight.len() / bias.len());
        let (mut active, mut total) = (vec![0.0; ROWS * inputs], vec![0.0; inputs]);
        let (mut places, mut units) = (vec![0; inputs], Vec::<Unit>::with_capacity(inputs));
        for (x, sum) in x.chunks(ROWS * inputs).zip(sum.chunks_mut(ROWS * outputs)) {
            total.fill(0.0);
            for (row, x) in active.chunks_exact_mut(inputs).zip(x.chunks_exact(inputs)) {
                for ((value, total), (x, bias)) in
                    row.iter_mut().zip(&mut total).zip(x.iter().zip(bias))
                {
                    *value = activate(x + bias);
                    *total += *value;
                }
            }
            // With no branch, which would be mispredicted. A NaN counts as on, and so is passed on.
            let mut count = 0;
            for (unit, &total) in total.iter().enumerate() {
                places[count] = unit;
                count += usize::from(total != 0.0);
            }
            let unit = |&k: &usize| (k * outputs, std::array::from_fn(|r| active[r * inputs + k]));
            units.clear();
            units.extend(places[..count].iter().map(unit));

            // As many columns at a time as the registers hold, and then the rest.
            let mut start = 0;
            if S::REGISTER_COUNT >= 32 {
                start = add_columns::<S, 4>(simd, &units, weight, sum, start..outputs);
            }
            start = add_columns::<S, 2>(simd, &units, weight, sum, start..outputs);
            add_columns::<_, 1>(pulp::Scalar::new(), &units, weight, sum, start..outputs);
        }
    }
}

/// Adds whole panels of `VECTORS` vectors within the last `columns`, and returns where they end.
#[inline(always)]
fn add_columns<S: Simd, const VECTORS: usize>(
    simd: S,
    units: &[Unit],
    weight: &[f32],
    sum: &mut [f32],
    mut columns: std::ops::Range<usize>,
) -> usize {
    let width = VECTORS * S::F32_LANES;
    while columns.len() >= width {
        let (mut sums, weight) =
            ([[simd.splat_f32s(0.0); VECTORS]; ROWS], &weight[columns.start..]);
        for (start, values) in units {
            let panel = S::as_simd_f32s(&weight[*start..][..width]).0;
            for row in 0..ROWS {
                let value = simd.splat_f32s(values[row]);
                for v in 0..VECTORS {
                    sums[row][v] = simd.mul_add_e_f32s(value, panel[v], sums[row][v]);
                }
            }
        }
        for (row, sums) in sum.chunks_exact_mut(columns.end).zip(sums) {
            let panel = S::as_mut_simd_f32s(&mut row[columns.start..][..width]).0;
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
        let (rows, inputs, outputs) = (ROWS + 2, 11, 64 + 32 + 5);
        let numbers = |count, range: usize| -> Vec<f32> {
            (0..count).map(|i: usize| (i * i / 3 % range) as f32 - 4.0).collect()
        };
        let (mut x, bias) = (numbers(rows * inputs, 7), numbers(inputs, 9));
        let (weight, start) = (numbers(inputs * outputs, 13), numbers(rows * outputs, 5));
        x[inputs] = f32::NAN;
        let mut sum = start.clone();
        Activated { x: &x, bias: &bias, weight: &weight, sum: &mut sum }.add();
        for (i, sum) in sum.into_iter().enumerate() {
            let (row, column) = (i / outputs, i % outputs);
            let term = |k| activate(x[row * inputs + k] + bias[k]) * weight[k * outputs + column];
            let dense = start[i] + (0..inputs).map(term).sum::<f32>();
            assert!(if row == 1 { sum.is_nan() } else { sum == dense }, "{row}, {column}");
        }
    }
}
