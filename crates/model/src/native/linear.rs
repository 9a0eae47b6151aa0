//! Runs linear layers, and their derivatives, with the weights of a flat parameter vector.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::elementwise::{add_to_rows, update};
use crate::parameters::layout::{MatrixId, ParameterLayout};
use crate::parameters::weights::Linear;

/// Views row-major values, in rows of this `length`, as their transpose. faer's kernels are for
/// column-major matrices, so x·W is computed as Wᵀ·xᵀ.
pub(crate) fn transposed(values: &[f32], length: usize) -> MatRef<'_, f32> {
    MatRef::from_column_major_slice(values, length, values.len() / length)
}

/// Computes `left · right`, and adds it to the column-major `sum` or replaces that with it.
pub(crate) fn product(sum: &mut [f32], accum: Accum, left: MatRef<f32>, right: MatRef<f32>) {
    let sum = MatMut::from_column_major_slice_mut(sum, left.nrows(), right.ncols());
    matmul(sum, accum, left, right, 1.0, Par::Seq);
}

fn add_product(sum: &mut [f32], left: MatRef<f32>, right: MatRef<f32>) {
    product(sum, Accum::Add, left, right);
}

/// A flat parameter vector, with which layers are run.
///
/// Each `_back` function adds the derivative by its layer's parameters to `gradient`, which has the
/// same layout. It is given the layer's input `x`, and the derivative `d_output` by its output.
#[derive(Clone, Copy)]
pub(crate) struct FlatParameters<'a> {
    pub(crate) layout: &'a ParameterLayout,
    pub(crate) values: &'a [f32],
}

impl FlatParameters<'_> {
    /// Returns a matrix's part of the flat vector, which is also its part of a gradient.
    pub(crate) fn range(&self, id: MatrixId) -> Range<usize> {
        self.layout.entries[id.index].range.clone()
    }

    pub(crate) fn get(&self, id: MatrixId) -> &[f32] {
        &self.values[self.range(id)]
    }

    /// Returns the widths of a layer's input and output.
    pub(crate) fn shape(&self, layer: &Linear) -> [usize; 2] {
        self.layout.entries[layer.weight.index].shape
    }

    /// Adds x·W + b to `sum`.
    pub(crate) fn add_linear(&self, layer: &Linear, x: &[f32], sum: &mut [f32]) {
        let [inputs, outputs] = self.shape(layer);
        if let Some(bias) = layer.bias {
            add_to_rows(sum, self.get(bias));
        }
        add_product(sum, transposed(self.get(layer.weight), outputs), transposed(x, inputs));
    }

    /// Returns x·W + b.
    pub(crate) fn linear(&self, layer: &Linear, x: &[f32]) -> Vec<f32> {
        let [inputs, outputs] = self.shape(layer);
        let bias = match layer.bias {
            Some(bias) => self.get(bias).to_vec(),
            None => vec![0.0; outputs],
        };
        let mut sum = bias.repeat(x.len() / inputs);
        add_product(&mut sum, transposed(self.get(layer.weight), outputs), transposed(x, inputs));
        sum
    }

    /// Goes back through a linear layer. The gradient of W gains xᵀ·d_output, that of b gains the
    /// sum of the rows of `d_output`, and `d_x`, if it is wanted, gains d_output·Wᵀ.
    pub(crate) fn add_linear_back(
        &self,
        layer: &Linear,
        x: &[f32],
        d_output: &[f32],
        d_x: Option<&mut [f32]>,
        gradient: &mut [f32],
    ) {
        let [inputs, outputs] = self.shape(layer);
        let d_weight = &mut gradient[self.range(layer.weight)];
        add_product(d_weight, transposed(d_output, outputs), transposed(x, inputs).transpose());
        if let Some(bias) = layer.bias {
            let d_bias = &mut gradient[self.range(bias)];
            for row in d_output.chunks_exact(outputs) {
                update(d_bias, row, |sum, slope| sum + slope);
            }
        }
        if let Some(d_x) = d_x {
            let weight = transposed(self.get(layer.weight), outputs).transpose();
            add_product(d_x, weight, transposed(d_output, outputs));
        }
    }

    /// Goes back through a linear layer, and returns the derivative by `x`.
    pub(crate) fn linear_back(
        &self,
        layer: &Linear,
        x: &[f32],
        d_output: &[f32],
        gradient: &mut [f32],
    ) -> Vec<f32> {
        let mut d_x = vec![0.0; x.len()];
        self.add_linear_back(layer, x, d_output, Some(&mut d_x), gradient);
        d_x
    }
}
