//! A network's parameters and their gradient, in the forms in which a device's layers use them.

use std::sync::{Arc, OnceLock};

use crate::cpu::integer_linear::IntegerLinear;
use crate::{ComputeDtype, Parameter, Tensor};

/// The flat parameter vector on one device.
#[derive(Clone, Debug)]
pub(crate) struct Parameters {
    /// These are in f32. Biases, norms and convolutions read them.
    pub(crate) values: Tensor,
    /// These are the same values as the device multiplies matrices by them.
    pub(crate) factors: Tensor,
    pub(crate) precision: ComputeDtype,
    /// If this is set, the CPU may multiply 16-bit integers.
    pub(crate) allows_integers: bool,
    /// For that, each matrix is rounded when it is first used, unless its shape does not allow it.
    pub(crate) integers: Arc<[OnceLock<Option<IntegerLinear>>]>,
}

impl Parameters {
    /// Returns a matrix's values, which must be on the host.
    pub(crate) fn get(&self, parameter: Parameter) -> &[f32] {
        &self.values.values()[parameter.range()]
    }
}

/// A gradient that backward passes add to. It is laid out as the flat parameter vector is.
#[derive(Debug)]
pub struct ParameterGradient {
    pub(crate) sums: Tensor,
    /// A GPU adds these a few at a time, which saves launches. None is left between two calls.
    #[cfg_attr(not(feature = "gpu"), allow(dead_code))]
    pub(crate) pending: Vec<PartialSums>,
}

/// The parts of a long sum, which many blocks of a GPU have computed side by side.
#[derive(Debug)]
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
pub(crate) struct PartialSums {
    /// The sum of the rows belongs in the gradient from this place on.
    pub(crate) start: usize,
    pub(crate) rows: Tensor,
}

impl ParameterGradient {
    /// Goes on from these `sums`. On a GPU, nothing else may share them.
    pub fn resume(sums: Tensor) -> Self {
        Self { sums, pending: Vec::new() }
    }

    /// Returns the sums so far, as one row.
    pub fn tensor(&self) -> &Tensor {
        &self.sums
    }

    /// Returns the sums, as one row.
    pub fn into_tensor(self) -> Tensor {
        self.sums
    }
}
