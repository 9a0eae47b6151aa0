//! Holds a network's parameters on a device, and takes matrix products with them.
//!
//! Mixed precision lives here alone: the factors of every matrix product are rounded to the chosen
//! type. Weights, sums, norms, softmax and losses stay in f32.

use std::sync::{Arc, Mutex};

use burn::tensor::activation::softmax;
use burn::tensor::module::attention;
use burn::tensor::{FloatDType, Tensor};
use burn::{Dispatch, DispatchDevice};

use super::layout::{MatrixId, ParameterLayout};
use crate::ComputeDtype;
use crate::device::{CPU, DeviceLink};

/// A matrix on any device.
pub type Matrix = Tensor<Dispatch, 2>;
/// A vector on any device.
pub type Vector = Tensor<Dispatch, 1>;

/// A place at which an autodiff graph is cut, because a value leaves the layers of a bucket.
#[derive(Debug)]
pub(super) struct GraphCut {
    pub(super) bucket: usize,
    /// This is the value as the bucket's layers have computed it.
    pub(super) value: Matrix,
    /// This is the same value as later layers are given it.
    pub(super) leaf: Matrix,
}

/// Parameters as tensors on a device. Cloning shares their memory.
#[derive(Clone, Debug)]
pub struct Weights {
    tensors: Vec<Matrix>,
    pub(crate) link: DeviceLink,
    compute_dtype: ComputeDtype,
    /// These are the cuts of the forward pass so far, if the graph is to be cut.
    cuts: Option<Arc<Mutex<Vec<GraphCut>>>>,
}

impl Weights {
    fn new(tensors: Vec<Matrix>, link: &DeviceLink) -> Self {
        Self { tensors, link: link.clone(), compute_dtype: ComputeDtype::F32, cuts: None }
    }

    /// Copies the `flat` parameter vector to a device, as a tensor for each matrix of the layout.
    pub(crate) fn load(layout: &ParameterLayout, flat: &[f32], link: &DeviceLink) -> Self {
        let entries = layout.entries.iter();
        Self::new(
            entries.map(|entry| link.upload(&flat[entry.range.clone()], entry.shape)).collect(),
            link,
        )
    }

    /// Takes only the first bucket's matrices from `flat`, with which the input layers run on the
    /// CPU.
    pub(crate) fn of_input_layers(layout: &ParameterLayout, flat: &[f32]) -> Self {
        let cpu = DeviceLink::new(CPU);
        let entries = layout.entries[layout.matrices_by_bucket().remove(0)].iter();
        Self::new(
            entries.map(|entry| cpu.upload(&flat[entry.range.clone()], entry.shape)).collect(),
            &cpu,
        )
    }

    /// Cuts the matrices out of a vector for each bucket, which are already on the device.
    pub(crate) fn from_buckets(
        layout: &ParameterLayout,
        buckets: Vec<Vector>,
        link: &DeviceLink,
    ) -> Self {
        let mut tensors = Vec::new();
        for (bucket, matrices) in buckets.into_iter().zip(layout.matrices_by_bucket()) {
            let entries = &layout.entries[matrices];
            for entry in entries {
                let start = entry.range.start - entries[0].range.start;
                tensors
                    .push(bucket.clone().narrow(0, start, entry.range.len()).reshape(entry.shape));
            }
        }
        Self::new(tensors, link)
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
            link: self.link.with_autodiff(),
            compute_dtype: self.compute_dtype,
            cuts: None,
        }
    }

    /// Returns [tracked](Self::tracked) weights whose graph is cut between the buckets, so that a
    /// backward pass does only one bucket's work at a time. They serve for one forward pass.
    pub fn tracked_by_bucket(&self) -> Self {
        Self { cuts: Some(Arc::default()), ..self.tracked() }
    }

    /// Passes on a `value` that the layers of `bucket` have computed. A network must call this for
    /// each use of such a value by the layers of a later bucket, or by the loss.
    pub(crate) fn leave_bucket(&self, bucket: usize, value: Matrix) -> Matrix {
        let Some(cuts) = &self.cuts else { return value };
        let leaf = Matrix::from_inner(value.clone().inner()).require_grad();
        let cut = GraphCut { bucket, value, leaf: leaf.clone() };
        cuts.lock().expect("one thread runs a pass").push(cut);
        leaf
    }

    pub(super) fn take_cuts(&self) -> Vec<GraphCut> {
        let Some(cuts) = &self.cuts else { return Vec::new() };
        std::mem::take(&mut cuts.lock().expect("one thread runs a pass"))
    }

    pub(crate) fn on_cpu(&self) -> bool {
        self.link.handle == CPU
    }

    pub(crate) fn get(&self, id: MatrixId) -> Matrix {
        self.tensors[id.index].clone()
    }

    /// Makes a matrix with this many `rows` from row-major values, on the device of these weights.
    pub(crate) fn upload(&self, values: &[f32], rows: usize) -> Matrix {
        self.link.upload(values, [rows, values.len() / rows])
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
        // burn's attention need not store the scores. But its derivative does, and in half
        // precision it would round the softmax and could overflow.
        let is_tracked = matches!(self.link.handle, DispatchDevice::Autodiff(_));
        let by_head = if !is_tracked && self.compute_dtype == ComputeDtype::F32 {
            attention(query, key, value, None, None, Default::default())
        } else {
            // The queries are scaled before the product, so that scores stay within f16's range.
            let scores = self.product(query / (head_width as f64).sqrt(), key.transpose());
            self.product(softmax(scores, 3), value)
        };
        by_head.swap_dims(1, 2).reshape([rows, width])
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
