//! Holds a network with its training state, which is on the first of the devices.

use std::sync::Arc;

use acctl_layers::{Tensor, sum_of_squares};
use acctl_model::{DeviceError, Devices, Network, TrainingBatch};

use super::gradient::{Gradient, Losses};
use super::optimiser::TrainingState;
use super::runner::{GradientWork, NetworkRunner};
use crate::config::OptimiserSettings;

/// A network and all that changes in training it. A clone shares the state's memory until one of
/// the two takes a step.
#[derive(Clone)]
pub(crate) struct ModelInTraining {
    pub(crate) network: Arc<Network>,
    pub(crate) devices: Devices,
    settings: OptimiserSettings,
    state: TrainingState,
}

impl ModelInTraining {
    /// Moves `state` to the devices, after checking that they can copy to each other.
    pub(crate) fn new(
        network: Network,
        state: TrainingState,
        settings: &OptimiserSettings,
        devices: &Devices,
    ) -> Result<Self, DeviceError> {
        devices.check_copies()?;
        if !devices.has_direct_copies() {
            tracing::warn!(
                "the GPUs' weights and gradients go through the host, which is slow; only CUDA \
                 GPUs that can reach each other's memory copy directly"
            );
        }
        let state =
            devices.first().run(|device| state.map(|vector| device.link().upload(vector)))?;
        Ok(Self {
            network: network.into(),
            devices: devices.clone(),
            settings: settings.clone(),
            state,
        })
    }

    /// Returns the number of steps taken.
    pub(crate) fn step(&self) -> u64 {
        self.state.step
    }

    pub(crate) fn loss_scale(&self) -> f32 {
        self.state.loss_scale
    }

    pub(crate) fn set_loss_scale(&mut self, scale: f32) {
        self.state.loss_scale = scale;
    }

    /// Returns the whole state, which is copied from a GPU if it is on one.
    pub(crate) fn state_on_host(&self) -> Result<TrainingState, DeviceError> {
        self.devices.first().run(|device| self.state.map(|vector| device.link().download(vector)))
    }

    fn runner<'a>(&'a self, weights: &'a Tensor, total_examples: usize) -> NetworkRunner<'a> {
        let Self { network, devices, settings, .. } = self;
        NetworkRunner { network, devices, weights, precision: settings.precision, total_examples }
    }

    /// Returns what `shards` contribute to the mean losses of the averaged weights over
    /// `total_examples` examples.
    pub(crate) fn losses_of_average(
        &self,
        shards: &[TrainingBatch],
        total_examples: usize,
    ) -> Result<Losses, DeviceError> {
        self.runner(&self.state.average, total_examples).losses(shards)
    }

    /// Returns what the shards contribute to the mean losses of the next step, and the gradient.
    pub(crate) fn gradient(&self, work: GradientWork) -> Result<(Losses, Gradient), DeviceError> {
        self.runner(&self.state.weights, self.settings.batch).gradient(work)
    }

    /// Returns the sum of the gradient's squares, which is computed where the gradient is. It is
    /// not finite if any value is not.
    pub(crate) fn sum_of_squares(&self, gradient: &Gradient) -> Result<f64, DeviceError> {
        match gradient {
            Gradient::OnHost(values) => Ok(sum_of_squares(values)),
            Gradient::OnDevice(sums) => {
                self.devices.first().run(|device| device.link().sum_of_squares(sums))
            }
        }
    }

    /// Returns the gradient as a flat vector, which is copied from the device if it is on one.
    pub(crate) fn gradient_on_host(
        &self,
        gradient: &Gradient,
    ) -> Result<Arc<Vec<f32>>, DeviceError> {
        self.devices.first().run(|device| gradient.on_host(device.link()))
    }

    /// Takes a step at the learning rate `rate`, with a gradient whose `norm` is known. If that is
    /// not finite, only the step count changes.
    pub(crate) fn apply(
        &mut self,
        rate: f64,
        gradient: &Gradient,
        norm: f64,
    ) -> Result<(), DeviceError> {
        let Self { devices, settings, state, .. } = self;
        devices.first().run(|device| {
            let link = device.link();
            state.apply(link, settings, rate, gradient.on_device(link), norm);
        })
    }
}
