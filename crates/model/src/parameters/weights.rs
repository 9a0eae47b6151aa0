//! Holds a network's parameters on a device, and takes matrix products with them.
//!
//! Mixed precision lives here alone: the factors of every matrix product are rounded to the chosen
//! type. Weights, sums, norms, softmax and losses stay in f32.

use burn::tensor::activation::softmax;
use burn::tensor::{FloatDType, Tensor, TensorData};
use burn::{Dispatch, DispatchDevice};

use super::layout::{MatrixId, ParameterLayout};
use crate::ComputeDtype;
use crate::device::CPU;

/// A matrix on any device.
pub type Matrix = Tensor<Dispatch, 2>;

/// Parameters as tensors on a device. Cloning shares their memory.
#[derive(Clone, Debug)]
pub struct Weights {
    tensors: Vec<Matrix>,
    device: DispatchDevice,
    compute_dtype: ComputeDtype,
}

impl Weights {
    /// Copies the `flat` parameter vector to a device, as a tensor for each matrix of the layout.
    pub(crate) fn load(layout: &ParameterLayout, flat: &[f32], device: &DispatchDevice) -> Self {
        let mut weights =
            Self { tensors: Vec::new(), device: device.clone(), compute_dtype: ComputeDtype::F32 };
        for entry in &layout.entries {
            let tensor = weights.upload(&flat[entry.range.clone()], entry.shape[0]);
            weights.tensors.push(tensor);
        }
        weights
    }

    /// Sets the type in which matrices are multiplied, which is f32 at first.
    pub fn with_arithmetic(self, compute_dtype: ComputeDtype) -> Self {
        Self { compute_dtype, ..self }
    }

    /// Returns the matrices in the order of the flat vector.
    pub fn tensors(&self) -> &[Matrix] {
        &self.tensors
    }

    /// Returns the same values as leaves of a new autodiff graph, so that threads do not share one.
    pub fn tracked(&self) -> Self {
        let leaf = |tensor: &Matrix| Matrix::from_inner(tensor.clone()).require_grad();
        Self {
            tensors: self.tensors.iter().map(leaf).collect(),
            device: DispatchDevice::autodiff(self.device.clone()),
            compute_dtype: self.compute_dtype,
        }
    }

    pub(crate) fn on_cpu(&self) -> bool {
        self.device == CPU
    }

    pub(crate) fn get(&self, id: MatrixId) -> Matrix {
        self.tensors[id.index].clone()
    }

    /// Makes a matrix with this many `rows` from row-major values, on the device of these weights.
    pub(crate) fn upload(&self, values: &[f32], rows: usize) -> Matrix {
        let data = TensorData::new(values.to_vec(), [rows, values.len() / rows]);
        Tensor::from_data(data, &self.device)
    }

    /// Multiplies two matrices, or two stacks of them, in the chosen type. The result is in f32.
    pub(crate) fn product<const D: usize>(
        &self,
        left: Tensor<Dispatch, D>,
        right: Tensor<Dispatch, D>,
    ) -> Tensor<Dispatch, D> {
        match self.compute_dtype.burn_dtype() {
            FloatDType::F32 => left.matmul(right),
            half => left.cast(half).matmul(right.cast(half)).cast(FloatDType::F32),
        }
    }

    /// Computes multi-head attention: softmax(Q·Kᵀ/√d)·V for each head, whose width is d.
    ///
    /// The rows of each matrix fall into `groups` equal runs, and a query attends to the keys of
    /// its own run. The result has the shape of the queries.
    pub(crate) fn attend(
        &self,
        query_key_value: [Matrix; 3],
        groups: usize,
        heads: usize,
    ) -> Matrix {
        let [rows, width] = query_key_value[0].dims();
        let head_width = width / heads;
        // Each becomes groups × heads × rows of a group × head width.
        let [query, key, value] = query_key_value.map(|matrix| {
            let shape = [groups, matrix.dims()[0] / groups, heads, head_width];
            matrix.reshape(shape).swap_dims(1, 2)
        });
        // The queries are scaled before the product, so that scores stay within the range of f16.
        let scores = self.product(query / (head_width as f64).sqrt(), key.transpose());
        self.product(softmax(scores, 3), value).swap_dims(1, 2).reshape([rows, width])
    }
}

/// The layer x·W + b, where x is rows × inputs, W is inputs × outputs and b is 1 × outputs.
#[derive(Clone, Debug)]
pub(crate) struct Linear {
    pub(crate) weight: MatrixId,
    pub(crate) bias: Option<MatrixId>,
}

impl Linear {
    pub(crate) fn apply(&self, weights: &Weights, x: Matrix) -> Matrix {
        let product = weights.product(x, weights.get(self.weight));
        match self.bias {
            Some(bias) => product + weights.get(bias),
            None => product,
        }
    }
}

/// Copies a matrix's row-major values from its device to the host.
pub(crate) fn download(matrix: Matrix) -> Vec<f32> {
    matrix.into_data().iter().collect()
}
