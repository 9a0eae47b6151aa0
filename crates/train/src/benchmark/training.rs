//! Times training on some devices, and finds where a step's time goes.

use std::time::{Duration, Instant};

use acctl_layers::{DeviceCounts, Tensor};
use acctl_model::{DeviceError, Devices};
use acctl_physics::numeric::median;

use crate::step::accumulator::{GradientAccumulator, GradientRequest};
use crate::step::examples::{ExampleSource, ExampleSupply};
use crate::step::gradient::Gradient;
use crate::step::local_step::take_step;
use crate::step::model::ModelInTraining;
use crate::step::optimiser::TrainingState;
use crate::{TrainConfig, TrainError};

/// Kernels are compiled, and f16 finds its loss scale, in this many steps at the start.
const WARM_UP_STEPS: usize = 2;
/// Each part of a step is timed this often, and whole steps at least this often.
const REPEATS: usize = 3;

/// What training costs on some devices. Times are the medians for one step.
#[derive(Clone, Debug, serde::Serialize)]
pub struct TrainingTimes {
    pub devices: usize,
    pub parameters: usize,
    pub batch: usize,
    pub examples_per_second: f64,
    pub step_seconds: f64,
    /// The part of the step that is spent waiting for examples.
    pub waiting_for_examples_seconds: f64,
    /// The part of the step that sends the weights to the devices and sums their gradients.
    pub between_devices_seconds: f64,
    /// The part of the step that finds the gradient's norm and updates the weights.
    pub update_seconds: f64,
    /// The rest of the step, in which the network runs forward and backward.
    pub network_seconds: f64,
    /// All of the CPU's threads need this long to simulate a step's examples.
    pub making_examples_seconds: f64,
    /// With other workers, the gradient also goes to the host and back, which takes this long.
    pub to_host_and_back_seconds: f64,
    /// The examples that each device takes in one step. It is empty for the CPU as a whole.
    pub examples_by_device: Vec<u64>,
    /// The bytes that one step copies from the host to the devices, or 0 for the CPU as a whole.
    pub bytes_from_host: u64,
    /// The bytes that one step copies from the devices to the host, or 0 for the CPU as a whole.
    pub bytes_to_host: u64,
    /// The first step ended this long after the start, with the fitting of the network's bases or
    /// statistics, and the compiling of kernels.
    pub first_step_seconds: f64,
    /// The first GPU launches this many kernels in a step. It is 0 on the CPU.
    pub kernels_in_step: u64,
    /// The first GPU has had to compile this many kernels since it was opened.
    pub distinct_kernels: u64,
    /// The first GPU has taken this much memory since it was opened.
    pub peak_bytes: Option<u64>,
}

/// Trains a new network of `config` on `devices` for about `duration`, and saves nothing.
pub fn time_training(
    config: &TrainConfig,
    devices: &Devices,
    duration: Duration,
) -> Result<TrainingTimes, TrainError> {
    let began = Instant::now();
    let config = config.clone().with_settled_batch(devices.count(), None)?;
    let settings = &config.settings.optimiser;
    devices.require(settings.precision)?;
    let (network, weights) = config.initial_network()?;
    let model = ModelInTraining::new(network, TrainingState::new(weights), settings, devices)?;
    let mut run = TimedRun { config: &config, model, accumulator: GradientAccumulator::new(true) };
    run.step()?;
    let first_step_seconds = began.elapsed().as_secs_f64();
    for _ in 1..WARM_UP_STEPS {
        run.step()?;
    }

    let mut steps = Vec::new();
    let start = Instant::now();
    while steps.len() < REPEATS || start.elapsed() < duration {
        steps.push(run.step()?);
    }
    let step_seconds = median(steps.iter().map(|step| step.seconds));
    let waiting_for_examples_seconds = median(steps.iter().map(|step| step.waiting_seconds));
    // A step that overflows in f16 runs its examples twice, so the one with the fewest is counted.
    let examples_of = |step: &TimedStep| step.counts.iter().map(|one| one.examples).sum::<u64>();
    let counts = steps.into_iter().min_by_key(examples_of).expect("there are steps").counts;
    let distinct_kernels = devices.counts()[0].distinct_kernels;
    let peak_bytes = devices.first().run(|device| device.link().peak_bytes())?;

    let gradient = run.gradient()?;
    let between_devices_seconds = run.time_copies(&gradient)?;
    let update_seconds = run.time_update(&gradient)?;
    let other_parts = waiting_for_examples_seconds + between_devices_seconds + update_seconds;
    Ok(TrainingTimes {
        devices: devices.count(),
        parameters: run.model.network.parameters(),
        batch: config.batch(),
        examples_per_second: config.batch() as f64 / step_seconds,
        step_seconds,
        waiting_for_examples_seconds,
        between_devices_seconds,
        update_seconds,
        network_seconds: (step_seconds - other_parts).max(0.0),
        making_examples_seconds: run.time_examples()?,
        to_host_and_back_seconds: run.time_trip_to_host(&gradient)?,
        examples_by_device: counts.iter().map(|one| one.examples).collect(),
        bytes_from_host: counts.iter().map(|one| one.bytes_from_host).sum(),
        bytes_to_host: counts.iter().map(|one| one.bytes_to_host).sum(),
        first_step_seconds,
        kernels_in_step: counts.first().map_or(0, |first| first.launches),
        distinct_kernels,
        peak_bytes,
    })
}

struct TimedRun<'a> {
    config: &'a TrainConfig,
    model: ModelInTraining,
    accumulator: GradientAccumulator,
}

struct TimedStep {
    seconds: f64,
    waiting_seconds: f64,
    /// What each separate device has done in the step.
    counts: Vec<DeviceCounts>,
}

/// Returns the seconds from the start of `work` until `devices` have finished what it gave them.
fn seconds_of(
    devices: &Devices,
    work: impl FnOnce() -> Result<(), DeviceError>,
) -> Result<f64, DeviceError> {
    let start = Instant::now();
    work()?;
    devices.run_each(0..devices.count(), |device, _| device.link().finish())?;
    Ok(start.elapsed().as_secs_f64())
}

fn median_seconds_of(
    devices: &Devices,
    mut work: impl FnMut() -> Result<(), DeviceError>,
) -> Result<f64, DeviceError> {
    let timings = (0..REPEATS).map(|_| seconds_of(devices, &mut work));
    Ok(median(timings.collect::<Result<Vec<f64>, _>>()?))
}

impl TimedRun<'_> {
    fn step(&mut self) -> Result<TimedStep, DeviceError> {
        let devices = self.model.devices.clone();
        let before = devices.counts();
        let mut waiting_time = Duration::ZERO;
        let seconds = seconds_of(&devices, || {
            waiting_time =
                take_step(self.config, &mut self.model, &mut self.accumulator)?.waiting_time;
            Ok(())
        })?;

        let mut counts = Vec::new();
        if devices.are_separate() {
            counts.extend(devices.counts().iter().zip(&before).map(|(now, then)| now.since(then)));
        }
        Ok(TimedStep { seconds, waiting_seconds: waiting_time.as_secs_f64(), counts })
    }

    /// Returns the gradient of the next step, and leaves the CPU's threads idle.
    fn gradient(&mut self) -> Result<Gradient, DeviceError> {
        let all_examples = 0..self.config.batch();
        let ranges = &[all_examples];
        let request =
            GradientRequest { ranges, loss_scale: 1.0, adds_to_last: false, deliver: None };
        let accumulated = self.accumulator.accumulate(self.config, &self.model, request)?;
        self.accumulator.stop_working_ahead();
        Ok(accumulated.gradient)
    }

    fn time_copies(&self, gradient: &Gradient) -> Result<f64, DeviceError> {
        let Gradient::OnDevice(sums) = gradient else { return Ok(0.0) };
        let devices = &self.model.devices;
        median_seconds_of(devices, || {
            devices.sum_on_first(devices.broadcast(sums.clone(), devices.count())?).map(drop)
        })
    }

    fn time_update(&mut self, gradient: &Gradient) -> Result<f64, DeviceError> {
        median_seconds_of(&self.model.devices.clone(), || {
            let norm = self.model.sum_of_squares(gradient)?.sqrt();
            self.model.apply(self.config.settings.optimiser.learning_rate, gradient, norm)
        })
    }

    fn time_examples(&self) -> Result<f64, DeviceError> {
        let source = ExampleSource::of(self.config, &self.model);
        let all_examples = 0..self.config.batch();
        median_seconds_of(&self.model.devices, || {
            ExampleSupply::default().shards(&source, 1, std::slice::from_ref(&all_examples));
            Ok(())
        })
    }

    fn time_trip_to_host(&self, gradient: &Gradient) -> Result<f64, DeviceError> {
        let devices = &self.model.devices;
        if !devices.are_separate() {
            return Ok(0.0);
        }
        median_seconds_of(devices, || {
            devices.first().run(|device| {
                let link = device.link();
                link.upload(&Tensor::vector(gradient.on_host(link)));
            })
        })
    }
}
