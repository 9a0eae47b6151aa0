//! Holds a network with its training state, wherever the devices need that to be.

use std::borrow::Cow;
use std::sync::Arc;

use acctl_model::{DeviceError, Devices, Network, TrainingBatch, Vector};

use super::cpu_runner::CpuRunner;
use super::device_runner::DeviceRunner;
use super::device_state::{DeviceState, download_buckets, upload_buckets};
use super::gradient::{Gradient, GradientPart, Losses, ShardWeighting};
use super::optimiser::{TrainingState, sum_of_squares};
use crate::config::OptimiserSettings;

/// A network and all that changes in training it. A clone on devices shares their memory until one
/// of the two takes a step.
#[derive(Clone)]
pub(crate) struct ModelInTraining {
    pub(crate) network: Arc<Network>,
    pub(crate) devices: Devices,
    settings: OptimiserSettings,
    state: PlacedState,
}

/// The training state, in the memory in which it is updated.
#[derive(Clone)]
enum PlacedState {
    /// The CPU as a whole trains on plain vectors.
    OnHost(TrainingState),
    /// Separate devices keep the state on the first of them.
    OnDevice(DeviceState),
}

/// The examples whose gradient is wanted, and what to do with it.
pub(crate) struct GradientWork<'a> {
    pub(crate) shards: Vec<TrainingBatch>,
    pub(crate) loss_scale: f32,
    /// The gradient that was last computed, whose memory is used again.
    pub(crate) last: Option<Gradient>,
    /// If this is set, the shards' gradient is added to the last, and does not replace it.
    pub(crate) adds_to_last: bool,
    /// If this is set, sums must round alike on any number of the CPU's threads.
    pub(crate) is_repeatable: bool,
    /// This gets each part of the gradient on the host, as soon as that part is final.
    pub(crate) deliver: Option<&'a dyn Fn(GradientPart)>,
}

impl ModelInTraining {
    /// Moves `state` to the devices, after checking that they can copy to each other.
    pub(crate) fn new(
        network: Network,
        state: TrainingState,
        settings: &OptimiserSettings,
        devices: &Devices,
    ) -> Result<Self, DeviceError> {
        let state = if devices.are_separate() {
            devices.probe_copies()?;
            let buckets = network.buckets();
            let upload = |device: &_| DeviceState::upload(device, &buckets, settings, &state);
            PlacedState::OnDevice(devices.first().run(upload)?)
        } else {
            PlacedState::OnHost(state)
        };
        if !devices.has_direct_copies() && devices.count() > 1 {
            tracing::warn!(
                "the GPUs' weights and gradients go through the host, which is slow; only CUDA \
                 with NCCL (libnccl.so) copies directly"
            );
        }
        Ok(Self {
            network: network.into(),
            devices: devices.clone(),
            settings: settings.clone(),
            state,
        })
    }

    /// Returns the number of steps taken.
    pub(crate) fn step(&self) -> u64 {
        match &self.state {
            PlacedState::OnHost(state) => state.step,
            PlacedState::OnDevice(state) => state.step,
        }
    }

    pub(crate) fn loss_scale(&self) -> f32 {
        match &self.state {
            PlacedState::OnHost(state) => state.loss_scale,
            PlacedState::OnDevice(state) => state.loss_scale,
        }
    }

    pub(crate) fn set_loss_scale(&mut self, scale: f32) {
        match &mut self.state {
            PlacedState::OnHost(state) => state.loss_scale = scale,
            PlacedState::OnDevice(state) => state.loss_scale = scale,
        }
    }

    /// Returns the whole state, which is copied from the device if it is on one.
    pub(crate) fn state_on_host(&self) -> Result<Cow<'_, TrainingState>, DeviceError> {
        match &self.state {
            PlacedState::OnHost(state) => Ok(Cow::Borrowed(state)),
            PlacedState::OnDevice(state) => {
                self.devices.first().run(|device| Cow::Owned(state.download(device)))
            }
        }
    }

    fn cpu_runner(&self, weighting: ShardWeighting, is_repeatable: bool) -> CpuRunner<'_> {
        let Self { network, devices, settings, .. } = self;
        CpuRunner { network, devices, precision: settings.precision, weighting, is_repeatable }
    }

    fn device_runner(&self, weighting: ShardWeighting) -> DeviceRunner<'_> {
        let Self { network, devices, settings, .. } = self;
        DeviceRunner { network, devices, precision: settings.precision, weighting }
    }

    /// Returns what `shards` contribute to the mean losses of the averaged weights over
    /// `total_examples` examples.
    pub(crate) fn losses_of_average(
        &self,
        shards: Vec<TrainingBatch>,
        total_examples: usize,
    ) -> Result<Losses, DeviceError> {
        let weighting = ShardWeighting::unscaled(total_examples);
        match &self.state {
            PlacedState::OnHost(state) => {
                Ok(self.cpu_runner(weighting, true).losses(&state.average, shards))
            }
            PlacedState::OnDevice(state) => {
                self.device_runner(weighting).losses(&state.average, shards)
            }
        }
    }

    /// Returns what the shards contribute to the mean losses of the next step, and the gradient.
    pub(crate) fn gradient(&self, work: GradientWork) -> Result<(Losses, Gradient), DeviceError> {
        let GradientWork { shards, loss_scale, last, adds_to_last, is_repeatable, deliver } = work;
        let weighting = ShardWeighting { total_examples: self.settings.batch, loss_scale };
        match &self.state {
            PlacedState::OnHost(state) => {
                let mut values = match last {
                    Some(Gradient::OnHost(values)) => values,
                    _ => Arc::new(vec![0.0; state.weights.len()]),
                };
                let sums = Arc::make_mut(&mut values);
                if !adds_to_last {
                    sums.fill(0.0);
                }
                let runner = self.cpu_runner(weighting, is_repeatable);
                let losses = runner.add_gradient(&state.weights, &shards, sums);
                if let Some(deliver) = deliver {
                    deliver(GradientPart { start: 0, values: values.clone() });
                }
                Ok((losses, Gradient::OnHost(values)))
            }
            PlacedState::OnDevice(state) => {
                let mut earlier = match last {
                    Some(Gradient::OnDevice(vectors)) => vectors,
                    _ => Vec::new(),
                };
                if !adds_to_last {
                    self.devices.first().run(|_| earlier.clear())?;
                }
                let runner = self.device_runner(weighting);
                let (losses, sums) = runner.gradient(&state.weights, shards, earlier, deliver)?;
                Ok((losses, Gradient::OnDevice(sums)))
            }
        }
    }

    /// Returns the sum of the gradient's squares, which is computed where the gradient is. It is
    /// not finite if any value is not.
    pub(crate) fn sum_of_squares(&self, gradient: &Gradient) -> Result<f64, DeviceError> {
        match gradient {
            Gradient::OnHost(values) => Ok(sum_of_squares(values)),
            Gradient::OnDevice(vectors) => self.devices.first().run(|device| {
                let by_bucket = vectors.iter().map(|vector| vector.clone().square().sum());
                let sums = device.download(Vector::cat(by_bucket.collect(), 0));
                sums.into_iter().map(f64::from).sum()
            }),
        }
    }

    /// Returns the gradient as a flat vector, which is copied from the device if it is on one.
    pub(crate) fn gradient_on_host(
        &self,
        gradient: &Gradient,
    ) -> Result<Arc<Vec<f32>>, DeviceError> {
        match gradient {
            Gradient::OnHost(values) => Ok(values.clone()),
            Gradient::OnDevice(vectors) => {
                self.devices.first().run(|device| download_buckets(device, vectors.clone()).into())
            }
        }
    }

    /// Takes a step at the learning rate `rate`, with a gradient whose `norm` is known. If that is
    /// not finite, only the step count changes.
    pub(crate) fn apply(
        &mut self,
        rate: f64,
        gradient: &Gradient,
        norm: f64,
    ) -> Result<(), DeviceError> {
        let Self { network, devices, settings, state } = self;
        match (state, gradient) {
            (PlacedState::OnHost(state), Gradient::OnHost(values)) => {
                state.apply(settings, rate, values, norm);
                Ok(())
            }
            (PlacedState::OnHost(_), Gradient::OnDevice(_)) => {
                unreachable!("the CPU as a whole leaves its gradients on the host")
            }
            (PlacedState::OnDevice(state), gradient) => devices.first().run(|device| {
                let vectors = match gradient {
                    Gradient::OnHost(values) => upload_buckets(device, &network.buckets(), values),
                    Gradient::OnDevice(vectors) => vectors.clone(),
                };
                state.apply(settings, rate, vectors, norm);
            }),
        }
    }
}
