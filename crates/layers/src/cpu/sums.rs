//! Sums of all of a matrix's values, and of some of its rows.

use acctl_physics::numeric::vectorised;
use rayon::prelude::*;

use crate::Tensor;
use crate::math::RowLists;

/// Long sums go by chunks of a fixed size, so they do not depend on the number of threads.
const CHUNK: usize = 1 << 14;
/// A sum keeps this many partial sums, so that it can be vectorised.
const LANES: usize = 32;

/// Returns Σ xᵢ², summed in f64 and rounded alike on any number of threads.
pub fn sum_of_squares(values: &[f32]) -> f64 {
    let chunk_sums: Vec<f64> = values.par_chunks(CHUNK).map(sum_of_squares_on_one_thread).collect();
    chunk_sums.iter().sum()
}

/// Returns Σ xᵢ², summed in f64.
pub fn sum_of_squares_on_one_thread(values: &[f32]) -> f64 {
    sum_of_terms(values, |value| value * value)
}

pub(super) fn total(values: &[f32]) -> f64 {
    sum_of_terms(values, |value| value)
}

#[inline(always)]
fn sum_of_terms(values: &[f32], term: impl Fn(f64) -> f64) -> f64 {
    let (groups, rest) = values.as_chunks::<LANES>();
    let sums = vectorised(
        #[inline(always)]
        || {
            let mut sums = [0.0; LANES];
            for group in groups {
                for lane in 0..LANES {
                    sums[lane] += term(group[lane].into());
                }
            }
            sums
        },
    );
    sums.into_iter().chain(rest.iter().map(|&value| term(value.into()))).sum()
}

pub(super) fn sum_rows(x: &Tensor, lists: &RowLists) -> Tensor {
    let width = x.columns();
    let mut output = Tensor::zeros([lists.starts.len() - 1, width]);
    let sums = output.values_mut().chunks_exact_mut(width);
    for (sum, &[start, end]) in sums.zip(lists.starts.array_windows()) {
        for &row in &lists.rows[start as usize..end as usize] {
            let row = &x.values()[row as usize * width..];
            sum.iter_mut().zip(row).for_each(|(sum, value)| *sum += value);
        }
    }
    output
}
