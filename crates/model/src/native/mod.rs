//! Holds what the networks' own CPU code shares. That code runs in f32 on row-major slices, with
//! fused element-wise work, and is tested against the same networks on burn's tensors.
//!
//! A name `d_x` is the derivative of the loss by x, and has the shape of x.

pub(crate) mod elementwise;
pub(crate) mod integer_linear;
pub(crate) mod linear;

use crate::TrainingBatch;

/// A way to train a network on one CPU core that is quicker than burn's autodiff.
pub trait NativeGradient: Sync {
    /// Adds `factor` times the gradient of the batch's objective to `gradient`, which is laid out
    /// as the `flat` parameter vector is. Returns the objective and the denoising error, as in
    /// [`BatchLoss`](crate::BatchLoss).
    fn add_gradient(
        &self,
        flat: &[f32],
        batch: &TrainingBatch,
        factor: f32,
        gradient: &mut [f32],
    ) -> [f32; 2];
}
