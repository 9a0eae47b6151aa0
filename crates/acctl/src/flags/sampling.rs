//! These flags choose a model, and say how to draw spectra from it.

use std::path::PathBuf;

use acctl_model::{ComputeDtype, Model, SamplingPlan, Solver, default_model};
use acctl_physics::Kernel;
use acctl_posterior::AnalysisOptions;
use acctl_results::JobSettings;

use super::device::DeviceFlag;
use super::parse;
use super::usage_error::UsageError;

/// Users of a CPU are warned if one curve takes more floating-point operations than this.
const SLOW_ON_A_CPU: f64 = 1e13;
const OPERATIONS_PER_TFLOP: f64 = 1e12;

#[derive(clap::Args)]
#[command(next_help_heading = "Sampling")]
pub(crate) struct SamplingFlags {
    /// A built-in model's name, or a model file; for `submit`, also a published model's name
    /// [default: physics, which bosonic and fermionic name too]
    #[arg(long, value_name = "NAME|PATH")]
    model: Option<PathBuf>,
    /// Spectra to draw for each curve; 0 gives only the estimate and the bands, and is quickest
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = parse::samples)]
    samples: usize,
    /// The same seed gives the same result
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// ddim, or dpm for DPM-Solver++ [default: the model's]
    #[arg(long, value_name = "ddim|dpm")]
    solver: Option<Solver>,
    /// Passes through the network for each sample [default: the model's]
    #[arg(long, value_name = "N", value_parser = parse::count::<2, 1000>)]
    sampling_steps: Option<usize>,
    /// Classifier-free guidance, for models of the paper's method; 1 is none [default: the model's]
    #[arg(long, value_name = "W")]
    guidance: Option<f64>,
    /// Whether to fit each sample to the data [default: the model's]
    #[arg(long)]
    fit: Option<bool>,
    /// The type in which the network multiplies matrices
    #[arg(long, value_name = "f32|f16|bf16", default_value = "f32")]
    precision: ComputeDtype,
}

impl SamplingFlags {
    /// Returns the options that these flags set, with the defaults for the rest.
    pub(crate) fn analysis_options(&self) -> AnalysisOptions {
        let mut options = AnalysisOptions::default();
        options.samples = self.samples;
        options.seed = self.seed;
        options.sampler.solver = self.solver;
        options.sampler.steps = self.sampling_steps;
        options.sampler.guidance = self.guidance;
        options.sampler.fit = self.fit;
        options.sampler.precision = self.precision;
        options
    }

    /// Returns the model that `--model` names, or else the default for the kernel in `settings`.
    pub(crate) fn model_name(&self, settings: Option<&JobSettings>) -> PathBuf {
        if let Some(name) = &self.model {
            return name.clone();
        }
        let kernel = settings.and_then(|settings| settings.reading.stated_kernel());
        default_model(kernel.unwrap_or(Kernel::Symmetric)).into()
    }

    /// Opens the model, and checks that it can honour these flags and the kernel in `settings`.
    pub(crate) fn open_model(
        &self,
        settings: Option<&JobSettings>,
    ) -> anyhow::Result<(Model, SamplingPlan)> {
        let name = self.model_name(settings);
        let model = tracing::debug_span!("model").in_scope(|| Model::open(&name))?;
        if let Some(settings) = settings {
            acctl_pipeline::same_kernel(settings, model.card()).map_err(UsageError::new)?;
        }

        let sampler = self.analysis_options().sampler;
        let plan = model.plan(&sampler).map_err(UsageError::new)?;
        Ok((model, plan))
    }

    /// Opens the model as [`Self::open_model`] does, and puts it on the devices.
    pub(crate) fn open_model_on(
        &self,
        settings: Option<&JobSettings>,
        devices: &DeviceFlag,
    ) -> anyhow::Result<Model> {
        let (model, plan) = self.open_model(settings)?;
        let devices = devices.open()?;
        let operations = model.operations(&plan, self.samples);
        devices.require(self.precision)?;

        if !devices.is_cpu() {
            tracing::info!("sampling on {devices}");
        } else if operations > SLOW_ON_A_CPU {
            tracing::warn!(
                "each curve takes about {:.0} TFLOP, at some 20 seconds of a CPU core for each; \
                 consider a GPU (--devices), or fewer --samples",
                operations / OPERATIONS_PER_TFLOP
            );
        }
        Ok(model.on(devices))
    }
}
