//! Defines a step's gradient and losses, and how each example counts in them.

use std::ops::Range;
use std::sync::Arc;

use acctl_layers::{DeviceLink, Tensor};
use acctl_model::TrainingBatch;

/// The mean gradient of a step's examples, or what some of them contribute to it.
#[derive(Clone)]
pub(crate) enum Gradient {
    /// One vector, laid out as the flat parameter vector is.
    OnHost(Arc<Vec<f32>>),
    /// The same vector, on the first of some separate devices.
    OnDevice(Tensor),
}

impl Gradient {
    /// Returns it on the host. `link` is the first device's.
    pub(crate) fn on_host(&self, link: &DeviceLink) -> Arc<Vec<f32>> {
        match self {
            Self::OnHost(values) => values.clone(),
            Self::OnDevice(sums) => link.download(sums).shared_values().clone(),
        }
    }

    /// Returns it on the first device, whose `link` this is.
    pub(crate) fn on_device(&self, link: &DeviceLink) -> Tensor {
        match self {
            Self::OnHost(values) => link.upload(&Tensor::vector(values.clone())),
            Self::OnDevice(sums) => sums.clone(),
        }
    }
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

impl std::iter::Sum for Losses {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut sum = Self::default();
        parts.for_each(|part| sum += part);
        sum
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
    pub(super) fn fraction_of_step(&self, shard: &TrainingBatch) -> f32 {
        shard.times.len() as f32 / self.total_examples as f32
    }
}
