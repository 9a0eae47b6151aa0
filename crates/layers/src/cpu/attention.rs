//! Computes multi-head attention and its derivative, one head of one group at a time.
//!
//! A head's matrices are viewed as their transposes, with a column for each token, since faer's
//! kernels are for column-major matrices.

use acctl_physics::numeric::vectorised;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::elementwise::dot;
use super::functions::softmax;
use super::linear::{rounded, transposed};
use crate::Tensor;
use crate::math::{Attention, Forward};

/// Says which part of a matrix belongs to one head of one group.
#[derive(Clone, Copy)]
struct Head {
    group: usize,
    groups: usize,
    /// The head's columns begin this far into the queries, the keys and the values.
    offset: usize,
    width: usize,
}

impl Head {
    fn all(attention: &Attention) -> impl Iterator<Item = Self> {
        let &Attention { groups, heads, .. } = attention;
        let width = attention.head_width();
        (0..groups * heads).map(move |k| Self {
            group: k / heads,
            groups,
            offset: k % heads * width,
            width,
        })
    }

    fn part_of(self, matrix: &Tensor, first_column: usize) -> MatRef<'_, f32> {
        let tokens = matrix.rows() / self.groups;
        let whole = transposed(matrix.values(), matrix.columns());
        whole.submatrix(first_column + self.offset, self.group * tokens, self.width, tokens)
    }

    /// Adds the product of the two factors to the head's part of `matrix`.
    fn add_product(self, matrix: &mut Tensor, first_column: usize, factors: [MatRef<f32>; 2]) {
        let [rows, columns] = matrix.shape();
        let tokens = rows / self.groups;
        let whole = MatMut::from_column_major_slice_mut(matrix.values_mut(), columns, rows);
        let first = first_column + self.offset;
        let part = whole.submatrix_mut(first, self.group * tokens, self.width, tokens);
        matmul(part, Accum::Add, factors[0], factors[1], 1.0, Par::Seq);
    }

    /// Returns leftᵀ·right/√width, column-major.
    fn scores(self, left: MatRef<f32>, right: MatRef<f32>) -> Vec<f32> {
        let mut scores = vec![0.0; left.ncols() * right.ncols()];
        let matrix = MatMut::from_column_major_slice_mut(&mut scores, left.ncols(), right.ncols());
        let factor = (self.width as f32).sqrt().recip();
        matmul(matrix, Accum::Replace, left.transpose(), right, factor, Par::Seq);
        scores
    }
}

fn rounded_inputs(attention: &Attention) -> Vec<Tensor> {
    attention.inputs.iter().map(|input| rounded(input, attention.precision)).collect()
}

/// It keeps the softmax of each head's scores, as queries × keys.
pub(super) fn forward(attention: &Attention, addend: Option<Tensor>, is_tracked: bool) -> Forward {
    let inputs = rounded_inputs(attention);
    let parts = attention.parts();
    let [queries, keys] = attention.lengths();
    let shape = [attention.groups * queries, attention.width()];
    let mut output = addend.unwrap_or_else(|| Tensor::zeros(shape));
    let mut kept = Vec::new();
    for head in Head::all(attention) {
        let [query, key, value] =
            parts.map(|part| head.part_of(&inputs[part.input], part.first_column));
        let mut weights = head.scores(key, query);
        softmax(&mut weights, keys);
        head.add_product(&mut output, 0, [value, transposed(&weights, keys)]);
        if is_tracked {
            kept.push(Tensor::new(weights, [queries, keys]));
        }
    }
    Forward { output, kept }
}

pub(super) fn back(attention: &Attention, kept: &[Tensor], d_output: &Tensor) -> Vec<Tensor> {
    let inputs = rounded_inputs(attention);
    let d_output = rounded(d_output, attention.precision);
    let parts = attention.parts();
    let mut d_inputs: Vec<Tensor> = inputs.iter().map(|one| Tensor::zeros(one.shape())).collect();
    for (head, weights) in Head::all(attention).zip(kept) {
        let [query, key, value] =
            parts.map(|part| head.part_of(&inputs[part.input], part.first_column));
        let d_output = head.part_of(&d_output, 0);
        let keys = weights.columns();
        let weights = weights.values();

        let mut d_scores = head.scores(value, d_output);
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
        let products = [
            [key, d_scores],
            [query, d_scores.transpose()],
            [d_output, transposed(weights, keys).transpose()],
        ];
        for (part, factors) in parts.iter().zip(products) {
            head.add_product(&mut d_inputs[part.input], part.first_column, factors);
        }
    }
    d_inputs
}
