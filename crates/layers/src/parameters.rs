//! A network's parameters and their gradient, in the forms in which a device's layers use them.

use std::ops::Range;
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
    /// On the host, the sums below this place count as zero, whatever they hold. None is left
    /// between two calls.
    stale_end: usize,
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
        Self { sums, stale_end: 0, pending: Vec::new() }
    }

    /// Starts a gradient in the memory of a `spare` one on the host, for one backward pass at least.
    /// Most of it is then written once, where zeros would have to be written and read.
    pub fn overwrite(spare: Tensor) -> Self {
        Self { stale_end: spare.size(), ..Self::resume(spare) }
    }

    /// Returns a range of the sums on the host, and whether they are stale. The caller must then
    /// replace them all.
    pub(crate) fn part_to_write(&mut self, range: Range<usize>) -> (&mut [f32], bool) {
        let is_stale = range.end <= self.stale_end;
        let first_cleared = if is_stale { range.end } else { range.start.min(self.stale_end) };
        let sums = self.sums.values_mut();
        sums[first_cleared..self.stale_end].fill(0.0);
        self.stale_end = self.stale_end.min(range.start);
        (&mut sums[range], is_stale)
    }

    /// Returns a range of the sums on the host, for adding to.
    pub(crate) fn part(&mut self, range: Range<usize>) -> &mut [f32] {
        let (sums, is_stale) = self.part_to_write(range);
        if is_stale {
            sums.fill(0.0);
        }
        sums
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
