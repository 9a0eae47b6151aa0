//! Checks a device against the CPU, on a network of each method.

use acctl_model::{
    ComputeDtype, DEFAULT_MODEL, Devices, Model, SamplerOptions, StorageDtype, TrainingBatch,
};
use acctl_physics::random::Purpose;

use crate::{NetworkTrace, TrainConfig, TrainError};

/// The paper's architecture, small and untrained.
const SMALL_PAPER: &str = "name = 'paper'\nmethod = 'paper'\n\
    representation = { frequencies = 128, draws = 500, levels = 100 }\n\
    network = { blocks = 2, width = 64, heads = 2, patch = 4 }";
const EXAMPLES: usize = 8;
const STEPS: usize = 8;

/// How far a device's results for one network are from those of the CPU in f32.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct DeviceDeviation {
    pub network: String,
    /// Each is ‖difference‖ / ‖the CPU's‖.
    pub prediction: f64,
    pub gradient: f64,
    pub sample: f64,
    pub tolerance: f64,
    pub passed: bool,
}

/// Networks, with examples, and what the CPU makes of them.
pub struct DeviceCheck(Vec<(Model, TrainingBatch, NetworkTrace)>);

fn options(precision: ComputeDtype) -> SamplerOptions {
    let mut options = SamplerOptions::default();
    (options.steps, options.precision) = (Some(STEPS), precision);
    options
}

impl DeviceCheck {
    pub fn prepare() -> Result<Self, TrainError> {
        let config = TrainConfig::parse(SMALL_PAPER).expect("the configuration is valid");
        let network = config.network()?;
        let paper =
            Model::encode(&config.card(0), &network, &network.initial(0), StorageDtype::F32)?;
        // At its optimum a network's gradient is a small difference of large terms, which rounding
        // alone would change. Halving the weights moves it well away.
        let trained = Model::open(DEFAULT_MODEL.as_ref())?;
        let halved: Vec<f32> = trained.parameters().iter().map(|weight| weight / 2.0).collect();
        let compact = Model::encode(trained.card(), trained.network(), &halved, StorageDtype::F32)?;
        let reference = |bytes: Vec<u8>| {
            let model = Model::from_bytes(&bytes)?;
            let batch = model.network().batch(Purpose::Evaluation, 0, 0, 0..EXAMPLES);
            let trace =
                NetworkTrace::of(&model, &batch, &Devices::cpu(), &options(ComputeDtype::F32))?;
            Ok((model, batch, trace))
        };
        [compact, paper].into_iter().map(reference).collect::<Result<_, _>>().map(Self)
    }

    /// Checks the first of `devices`.
    pub fn examine(
        &self,
        devices: &Devices,
        precision: ComputeDtype,
    ) -> Result<Vec<DeviceDeviation>, TrainError> {
        // NVIDIA's tensor cores multiply f32 with the 10 bits of f16. bf16 has 7.
        let tolerance = if precision == ComputeDtype::Bf16 { 0.05 } else { 0.01 };
        let examine = |(model, batch, reference): &(Model, TrainingBatch, NetworkTrace)| {
            let distances =
                NetworkTrace::of(model, batch, devices, &options(precision))?.distances(reference);
            let passed = distances.iter().all(|&distance| distance <= tolerance);
            let ([prediction, gradient, sample], network) = (distances, model.card().name.clone());
            Ok(DeviceDeviation { network, prediction, gradient, sample, tolerance, passed })
        };
        self.0.iter().map(examine).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_precision_differs_but_passes_and_a_wrong_or_missing_number_fails() {
        let (mut checkup, cpu) = (DeviceCheck::prepare().unwrap(), Devices::cpu());
        for precision in [ComputeDtype::F16, ComputeDtype::Bf16] {
            let findings = checkup.examine(&cpu, precision).unwrap();
            assert!(findings.iter().all(|f| f.passed && f.gradient > 1e-5), "{findings:?}");
        }
        checkup.0[0].2.gradient.iter_mut().for_each(|value| *value *= 1.1);
        checkup.0[1].2.sample[0] = f32::NAN;
        assert!(checkup.examine(&cpu, ComputeDtype::F32).unwrap().iter().all(|f| !f.passed));
    }
}
