//! Parameters on a device, and the products taken with them.
//!
//! Mixed precision lives here alone: the factors of every matrix product are rounded to the chosen
//! type. Weights, sums, norms, softmax and losses stay in f32.

use std::fmt;
use std::str::FromStr;

use burn::tensor::activation::softmax;
use burn::tensor::{FloatDType, Tensor, TensorData};
use burn::{Dispatch, DispatchDevice};
use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

use crate::layout::{Layout, Slot};

/// A matrix on any device.
pub type Matrix = Tensor<Dispatch, 2>;

/// The type in which matrices are multiplied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ComputeDtype {
    #[default]
    F32,
    F16,
    Bf16,
}

impl ComputeDtype {
    pub(crate) fn dtype(self) -> FloatDType {
        match self {
            Self::F32 => FloatDType::F32,
            Self::F16 => FloatDType::F16,
            Self::Bf16 => FloatDType::BF16,
        }
    }
}

impl fmt::Display for ComputeDtype {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(formatter)
    }
}

impl FromStr for ComputeDtype {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(text.into_deserializer())
    }
}

/// Parameters as tensors on a device. Cloning shares their memory.
#[derive(Clone, Debug)]
pub struct Weights {
    tensors: Vec<Matrix>,
    device: DispatchDevice,
    arithmetic: ComputeDtype,
}

impl Weights {
    pub(crate) fn load(layout: &Layout, flat: &[f32], device: &DispatchDevice) -> Self {
        let mut weights =
            Self { tensors: Vec::new(), device: device.clone(), arithmetic: ComputeDtype::F32 };
        for entry in &layout.entries {
            weights.tensors.push(weights.rows(&flat[entry.range.clone()], entry.shape[0]));
        }
        weights
    }

    pub fn with_arithmetic(self, arithmetic: ComputeDtype) -> Self {
        Self { arithmetic, ..self }
    }

    /// In the order of the flat vector.
    pub fn tensors(&self) -> &[Matrix] {
        &self.tensors
    }

    /// The same values as leaves of a new autodiff graph, so that threads do not share one.
    pub fn tracked(&self) -> Self {
        let leaf = |tensor: &Matrix| Matrix::from_inner(tensor.clone()).require_grad();
        Self {
            tensors: self.tensors.iter().map(leaf).collect(),
            device: DispatchDevice::autodiff(self.device.clone()),
            arithmetic: self.arithmetic,
        }
    }

    pub(crate) fn on_cpu(&self) -> bool {
        self.device == crate::device::CPU
    }

    pub(crate) fn get(&self, slot: Slot) -> Matrix {
        self.tensors[slot.0].clone()
    }

    /// A matrix of `count` rows, from row-major values, beside these weights.
    pub(crate) fn rows(&self, values: &[f32], count: usize) -> Matrix {
        let data = TensorData::new(values.to_vec(), [count, values.len() / count]);
        Tensor::from_data(data, &self.device)
    }

    pub(crate) fn product<const D: usize>(
        &self,
        left: Tensor<Dispatch, D>,
        right: Tensor<Dispatch, D>,
    ) -> Tensor<Dispatch, D> {
        match self.arithmetic.dtype() {
            FloatDType::F32 => left.matmul(right),
            half => left.cast(half).matmul(right.cast(half)).cast(FloatDType::F32),
        }
    }

    /// Multi-head attention. The rows of each matrix fall into `groups` equal runs, and a query
    /// attends to the keys of its own run.
    pub(crate) fn attend(&self, parts: [Matrix; 3], groups: usize, heads: usize) -> Matrix {
        let [rows, width] = parts[0].dims();
        let [query, key, value] = parts.map(|part| {
            let shape = [groups, part.dims()[0] / groups, heads, width / heads];
            part.reshape(shape).swap_dims(1, 2)
        });
        // Scaled first, so that the scores stay within the range of f16.
        let scores = self.product(query / ((width / heads) as f64).sqrt(), key.transpose());
        self.product(softmax(scores, 3), value).swap_dims(1, 2).reshape([rows, width])
    }
}

/// x·W + b, for activations of rows × width.
#[derive(Clone, Debug)]
pub(crate) struct Linear {
    pub(crate) weight: Slot,
    pub(crate) bias: Option<Slot>,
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

/// A matrix's row-major values, on the host.
pub(crate) fn values(matrix: Matrix) -> Vec<f32> {
    matrix.into_data().iter().collect()
}
