//! Checks a device against the CPU, on a network of each method.

use acctl_model::{ComputeDtype, Devices, Model, SamplerOptions, StorageDtype, TrainingBatch};
use acctl_physics::random::{Purpose, normal, stream};

use crate::{NetworkTrace, TrainConfig, TrainError};

/// This config gives the paper's architecture at a small size. The check leaves it untrained. Its
/// heads are as wide as the paper's, and its 72 tokens fill more than one of a GPU's tiles.
const SMALL_PAPER: &str = "name = 'paper'\nmethod = 'paper'\n\
    representation = { frequencies = 288, draws = 500, levels = 100 }\n\
    network = { blocks = 2, width = 128, heads = 2, expansion = 1, patch = 4 }";
/// This config gives the default architecture at a small size.
const SMALL_DIT: &str = "name = 'dit'\nmethod = 'dit'\nomega_max = 800\nomega_knee = 3\n\
    prior.physical = {}\nexamples.repeats = 2\n\
    measurements = { points = [20, 60], sigma = [1e-4, 1e-2] }\n\
    network = { encoder_blocks = 1, encoder_width = 64, blocks = 1 }";
/// Some of its layers start as zero, and would pass no gradient on. So this much noise is added.
const WEIGHT_NOISE: f64 = 0.01;
const EXAMPLES: usize = 8;
const SAMPLER_STEPS: usize = 8;
/// The largest relative distance from the CPU that passes in f32, and in f16 with its 10 mantissa
/// bits.
const F32_TOLERANCE: f64 = 0.001;
const F16_TOLERANCE: f64 = 0.01;
/// The tolerance is wider for bf16, which has only 7 mantissa bits.
const BF16_TOLERANCE: f64 = 0.05;

/// How far a device's results for one network are from those of the CPU in f32. Each distance is
/// ‖device − CPU‖ / ‖CPU‖.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct DeviceDeviation {
    /// The name of the model that was run.
    pub network: String,
    /// The distance between the predictions of one forward pass.
    pub prediction: f64,
    /// The distance between the gradients of the loss.
    pub gradient: f64,
    /// The distance between samples drawn from the same noise.
    pub sample: f64,
    /// The largest distance that is accepted in this precision.
    pub tolerance: f64,
    /// This is true if all three distances are within the tolerance.
    pub passed: bool,
}

/// Networks and examples with the CPU's results for them, against which devices are checked.
pub struct DeviceCheck {
    cases: Vec<ReferenceCase>,
}

/// One model with a batch of examples, and what the CPU computes from them in f32.
struct ReferenceCase {
    model: Model,
    batch: TrainingBatch,
    cpu_trace: NetworkTrace,
}

fn sampler_options(precision: ComputeDtype) -> SamplerOptions {
    let mut options = SamplerOptions::default();
    options.steps = Some(SAMPLER_STEPS);
    options.precision = precision;
    options
}

impl DeviceCheck {
    /// Builds a network of each method, and computes the reference results on the CPU.
    pub fn prepare() -> Result<Self, TrainError> {
        let config = TrainConfig::parse(SMALL_PAPER).expect("the configuration is valid");
        let network = config.network()?;
        let paper =
            Model::encode(&config.card(0), &network, &network.initial(0), StorageDtype::F32)?;

        // At its optimum a network's gradient is a small difference of large terms, which rounding
        // alone would change. Halving the weights moves it well away.
        let trained = Model::open("paper-prior".as_ref())?;
        let halved: Vec<f32> = trained.parameters().iter().map(|weight| weight / 2.0).collect();
        let compact = Model::encode(trained.card(), trained.network(), &halved, StorageDtype::F32)?;

        let config = TrainConfig::parse(SMALL_DIT).expect("the configuration is valid");
        let (network, mut weights) = config.initial_network()?;
        let rng = &mut stream(Purpose::Weights, 1, 0, 0);
        weights.iter_mut().for_each(|weight| *weight += (WEIGHT_NOISE * normal(rng)) as f32);
        let dit = Model::encode(&config.card(0), &network, &weights, StorageDtype::F32)?;

        let cases = [compact, paper, dit].into_iter().map(|file| ReferenceCase::new(&file));
        Ok(Self { cases: cases.collect::<Result<_, _>>()? })
    }

    /// Runs each network on the first of `devices`, and returns how far it is from the CPU.
    pub fn examine(
        &self,
        devices: &Devices,
        precision: ComputeDtype,
    ) -> Result<Vec<DeviceDeviation>, TrainError> {
        self.cases.iter().map(|case| case.deviation(devices, precision)).collect()
    }
}

impl ReferenceCase {
    fn new(model_file: &[u8]) -> Result<Self, TrainError> {
        let model = Model::from_bytes(model_file)?;
        let batch = model.network().batch(Purpose::Evaluation, 0, 0, 0..EXAMPLES);
        let options = sampler_options(ComputeDtype::F32);
        let cpu_trace = NetworkTrace::of(&model, &batch, &Devices::cpu(), &options)?;
        Ok(Self { model, batch, cpu_trace })
    }

    fn deviation(
        &self,
        devices: &Devices,
        precision: ComputeDtype,
    ) -> Result<DeviceDeviation, TrainError> {
        let options = sampler_options(precision);
        let trace = NetworkTrace::of(&self.model, &self.batch, devices, &options)?;
        let distances = trace.distances(&self.cpu_trace);
        let tolerance = match precision {
            ComputeDtype::F32 => F32_TOLERANCE,
            ComputeDtype::F16 => F16_TOLERANCE,
            _ => BF16_TOLERANCE,
        };
        let passed = distances.iter().all(|&distance| distance <= tolerance);

        let [prediction, gradient, sample] = distances;
        let network = self.model.card().name.clone();
        Ok(DeviceDeviation { network, prediction, gradient, sample, tolerance, passed })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_precision_differs_but_passes_and_a_wrong_or_missing_number_fails() {
        let mut check = DeviceCheck::prepare().unwrap();
        let cpu = Devices::cpu();
        for precision in [ComputeDtype::F16, ComputeDtype::Bf16] {
            for deviation in check.examine(&cpu, precision).unwrap() {
                assert!(deviation.passed && deviation.gradient > 1e-5, "{deviation:?}");
            }
        }

        for value in &mut check.cases[0].cpu_trace.gradient {
            *value *= 1.1;
        }
        check.cases[1].cpu_trace.sample[0] = f32::NAN;
        check.cases[2].cpu_trace.prediction.pop();
        let deviations = check.examine(&cpu, ComputeDtype::F32).unwrap();
        assert!(deviations.iter().all(|deviation| !deviation.passed));
    }
}
