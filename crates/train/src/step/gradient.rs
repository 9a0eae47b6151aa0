//! Defines a step's gradient and losses, and how each example counts in them.

use std::ops::Range;
use std::sync::Arc;

use acctl_model::{TrainingBatch, Vector};

/// The mean gradient of a step's examples, or what some of them contribute to it.
#[derive(Clone)]
pub(crate) enum Gradient {
    /// One vector, laid out as the flat parameter vector is.
    OnHost(Arc<Vec<f32>>),
    /// A vector for each bucket, on the first device.
    OnDevice(Vec<Vector>),
}

/// Some whole buckets of a gradient, on the host. Clones share the values.
#[derive(Clone)]
pub(crate) struct GradientPart {
    /// The place of the first value in the flat parameter vector.
    pub(crate) start: usize,
    pub(crate) values: Arc<Vec<f32>>,
}

impl GradientPart {
    /// Returns the values in this range of the flat vector, if the part holds them all.
    pub(crate) fn get(&self, range: Range<usize>) -> Option<&[f32]> {
        let start = range.start.checked_sub(self.start)?;
        self.values.get(start..start + range.len())
    }
}

/// The means of the two losses over a step's examples, or what some examples contribute to them.
/// `docs/training.md` defines both, as the columns `loss` and `denoising_error`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Losses {
    /// The loss that training minimises.
    pub(crate) objective: f64,
    /// The squared error in the denoised sample x₀.
    pub(crate) denoising: f64,
}

impl Losses {
    /// Reads the objective and the denoising error, in that order.
    pub(super) fn from_pair(pair: &[f32]) -> Self {
        Self { objective: pair[0].into(), denoising: pair[1].into() }
    }
}

impl std::ops::AddAssign for Losses {
    fn add_assign(&mut self, part: Self) {
        self.objective += part.objective;
        self.denoising += part.denoising;
    }
}

/// How shards count in the losses and the gradient of their step.
#[derive(Clone, Copy)]
pub(crate) struct ShardWeighting {
    /// The number of examples in the whole step, over which the means are taken.
    pub(crate) total_examples: usize,
    /// The loss is multiplied by this before the backward pass, and the gradient is divided by it
    /// afterwards.
    pub(crate) loss_scale: f32,
}

impl ShardWeighting {
    pub(crate) fn unscaled(total_examples: usize) -> Self {
        Self { total_examples, loss_scale: 1.0 }
    }

    pub(super) fn fraction_of_step(&self, shard: &TrainingBatch) -> f32 {
        shard.times.len() as f32 / self.total_examples as f32
    }
}
