//! The kernels that move values about, with a thread for each value that they write.

use std::ops::Range;

use cubecl::prelude::*;

use crate::gpu::launcher::{BLOCK_THREADS, Gpu, GpuRuntime, array, storage_type};
use crate::math::RowLists;
use crate::{ComputeDtype, ParameterLayout, Tensor};

#[derive(Hash)]
enum CopyPlan {
    Factors(ComputeDtype),
    Columns,
    Rows,
}

fn grid_for(values: usize) -> [usize; 2] {
    [values.div_ceil(BLOCK_THREADS), BLOCK_THREADS]
}

#[cube]
fn thread_number() -> usize {
    CUBE_POS * BLOCK_THREADS + UNIT_POS as usize
}

/// `shifts` holds ascending pairs: from this place on, values move up by this much.
#[cube(launch_unchecked)]
fn align_factors<E: Float>(
    values: &Array<f32>,
    shifts: &Array<u32>,
    factors: &mut Array<E>,
    #[define(E)] _dtype: StorageType,
) {
    let place = thread_number();
    if place < values.len() {
        let mut shift = 0usize;
        for pair in 0..shifts.len() / 2 {
            if place >= shifts[2 * pair] as usize {
                shift = shifts[2 * pair + 1] as usize;
            }
        }
        factors[place + shift] = E::cast_from(values[place]);
    }
}

/// Some neighbouring columns of a matrix.
#[derive(CubeLaunch, CubeType, Clone, Copy)]
struct ColumnPlace {
    first: usize,
    stride: usize,
}

#[cube(launch_unchecked)]
fn copy_columns(
    source: &Array<f32>,
    target: &mut Array<f32>,
    from: ColumnPlace,
    to: ColumnPlace,
    rows: usize,
    columns: usize,
) {
    let row = thread_number() / columns;
    let column = thread_number() % columns;
    if row < rows {
        target[row * to.stride + to.first + column] =
            source[row * from.stride + from.first + column];
    }
}

#[cube(launch_unchecked)]
fn sum_rows(
    x: &Array<f32>,
    starts: &Array<u32>,
    rows: &Array<u32>,
    output: &mut Array<f32>,
    columns: usize,
) {
    let place = thread_number();
    if place < output.len() {
        let list = place / columns;
        let mut sum = 0.0f32;
        for entry in starts[list]..starts[list + 1] {
            sum += x[rows[entry as usize] as usize * columns + place % columns];
        }
        output[place] = sum;
    }
}

impl<R: GpuRuntime> Gpu<R> {
    /// Copies the flat parameter vector in `precision`, with each matrix at its aligned place.
    pub(in crate::gpu) fn aligned_factors(
        &self,
        layout: &ParameterLayout,
        values: &Tensor,
        precision: ComputeDtype,
    ) -> Tensor {
        let mut shifts: Vec<[u32; 2]> = layout
            .matrices()
            .map(|(_, matrix)| [matrix.start as u32, (matrix.aligned_start - matrix.start) as u32])
            .collect();
        shifts.dedup_by_key(|&mut [_, shift]| shift);
        let shifts = self.indices(shifts.as_flattened());
        let factors = self.empty([1, layout.aligned_count()], precision);
        let [source, target] = [values, &factors].map(array);
        // SAFETY: The layout's last matrix ends where the aligned copy does.
        self.launch(
            &CopyPlan::Factors(precision),
            grid_for(values.size()),
            |client, grid, block| unsafe {
                let dtype = storage_type(precision);
                align_factors::launch_unchecked(client, grid, block, source, shifts, target, dtype);
            },
        );
        factors
    }

    pub(in crate::gpu) fn joined_columns(&self, parts: &[(&Tensor, Range<usize>)]) -> Tensor {
        let rows = parts[0].0.rows();
        let width = parts.iter().map(|(_, range)| range.len()).sum();
        let output = self.empty([rows, width], ComputeDtype::F32);
        let mut first = 0;
        for (part, range) in parts {
            assert!(part.rows() == rows && range.end <= part.columns());
            assert_eq!(part.dtype(), ComputeDtype::F32, "a factor cannot be joined");
            let from = ColumnPlaceLaunch::new(range.start, part.columns());
            let to = ColumnPlaceLaunch::new(first, width);
            let [source, target] = [part, &output].map(array);
            let columns = range.len();
            // SAFETY: Both ranges of columns lie within their tensors, which have this many rows.
            self.launch(
                &CopyPlan::Columns,
                grid_for(rows * columns),
                |client, grid, block| unsafe {
                    copy_columns::launch_unchecked(
                        client, grid, block, source, target, from, to, rows, columns,
                    );
                },
            );
            first += columns;
        }
        output
    }

    pub(in crate::gpu) fn summed_rows(&self, x: &Tensor, lists: &RowLists) -> Tensor {
        assert_eq!(x.dtype(), ComputeDtype::F32, "a factor's rows cannot be taken");
        let output = self.empty([lists.starts.len() - 1, x.columns()], ComputeDtype::F32);
        let [starts, rows] = [&lists.starts, &lists.rows].map(|list| self.indices(list));
        let [source, target] = [x, &output].map(array);
        // SAFETY: There is a list for each row of the output, and the lists name rows of `x`.
        self.launch(&CopyPlan::Rows, grid_for(output.size()), |client, grid, block| unsafe {
            sum_rows::launch_unchecked(
                client,
                grid,
                block,
                source,
                starts,
                rows,
                target,
                x.columns(),
            );
        });
        output
    }
}
