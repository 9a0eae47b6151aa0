//! Computes multi-head attention and its derivative, one head of one sample at a time.
//!
//! A head's matrices are viewed as their transposes, with a column for each token, since faer's
//! kernels are for column-major matrices.

use acctl_physics::numeric::vectorised;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::functions::softmax;
use crate::native::elementwise::dot;
use crate::native::linear::transposed;

/// Some neighbouring columns of a row-major matrix.
#[derive(Clone, Copy)]
pub(super) struct Columns<T> {
    pub(super) values: T,
    pub(super) first: usize,
    /// This is the length of the whole matrix's rows.
    pub(super) row_length: usize,
}

/// Says which part of a matrix belongs to one head of one sample.
#[derive(Clone, Copy)]
pub(super) struct HeadPlace {
    sample: usize,
    samples: usize,
    head: usize,
    head_width: usize,
}

/// The two factors of a product that is still to be computed.
pub(super) type Factors<'a> = [MatRef<'a, f32>; 2];

impl<'a> Columns<&'a [f32]> {
    fn of_head(self, place: HeadPlace) -> MatRef<'a, f32> {
        let whole = transposed(self.values, self.row_length);
        let tokens = whole.ncols() / place.samples;
        let first = self.first + place.head * place.head_width;
        whole.submatrix(first, place.sample * tokens, place.head_width, tokens)
    }
}

impl Columns<&mut [f32]> {
    /// Adds the product of the factors to one head's part.
    pub(super) fn add_product(self, place: HeadPlace, [left, right]: Factors) {
        let rows = self.values.len() / self.row_length;
        let whole = MatMut::from_column_major_slice_mut(self.values, self.row_length, rows);
        let tokens = rows / place.samples;
        let first = self.first + place.head * place.head_width;
        let part = whole.submatrix_mut(first, place.sample * tokens, place.head_width, tokens);
        matmul(part, Accum::Add, left, right, 1.0, Par::Seq);
    }
}

/// The softmax of each head's scores, which the derivative needs.
pub(super) struct AttentionWeights {
    /// There is an entry for each head of each sample. Its weights are queries × keys, row-major.
    by_head: Vec<(HeadPlace, Vec<f32>)>,
    width: usize,
}

/// Returns `factor`·leftᵀ·right, column-major.
fn scores_of(left: MatRef<f32>, right: MatRef<f32>, factor: f32) -> Vec<f32> {
    let mut scores = vec![0.0; left.ncols() * right.ncols()];
    let matrix = MatMut::from_column_major_slice_mut(&mut scores, left.ncols(), right.ncols());
    matmul(matrix, Accum::Replace, left.transpose(), right, factor, Par::Seq);
    scores
}

fn score_factor(place: HeadPlace) -> f32 {
    (place.head_width as f32).sqrt().recip()
}

impl AttentionWeights {
    /// Adds softmax(Q·Kᵀ/√d)·V of each head, whose width is d, to `sum`, which has `width` columns.
    pub(super) fn add_attention(
        query_key_value: [Columns<&[f32]>; 3],
        samples: usize,
        heads: usize,
        width: usize,
        sum: &mut [f32],
    ) -> Self {
        let mut by_head = Vec::new();
        for sample in 0..samples {
            for head in 0..heads {
                let place = HeadPlace { sample, samples, head, head_width: width / heads };
                let [query, key, value] = query_key_value.map(|all| all.of_head(place));
                let mut weights = scores_of(key, query, score_factor(place));
                softmax(&mut weights, key.ncols());
                let target = Columns { values: &mut *sum, first: 0, row_length: width };
                target.add_product(place, [value, transposed(&weights, key.ncols())]);
                by_head.push((place, weights));
            }
        }
        Self { by_head, width }
    }

    /// Calls `write` with each head's derivative by the queries (0), keys (1) and values (2).
    pub(super) fn backward(
        self,
        query_key_value: [Columns<&[f32]>; 3],
        d_output: &[f32],
        mut write: impl FnMut(usize, HeadPlace, Factors),
    ) {
        let d_output = Columns { values: d_output, first: 0, row_length: self.width };
        for (place, weights) in self.by_head {
            let [query, key, value] = query_key_value.map(|all| all.of_head(place));
            let d_output = d_output.of_head(place);
            let keys = key.ncols();
            write(2, place, [d_output, transposed(&weights, keys).transpose()]);

            // Through the softmax p, a derivative dᵢ becomes pᵢ·(dᵢ − Σⱼ pⱼ·dⱼ).
            let mut d_scores = scores_of(value, d_output, score_factor(place));
            vectorised(
                #[inline(always)]
                || {
                    for (row, weights) in d_scores.chunks_mut(keys).zip(weights.chunks(keys)) {
                        let mean = dot(row, weights);
                        for (derivative, weight) in row.iter_mut().zip(weights) {
                            *derivative = weight * (*derivative - mean);
                        }
                    }
                },
            );
            let d_scores = transposed(&d_scores, keys);
            write(0, place, [key, d_scores]);
            write(1, place, [query, d_scores.transpose()]);
        }
    }
}
