//! The flags that several commands share, and parsers for their values.

use std::path::PathBuf;

use acctl_model::{ComputeDtype, DeviceList, Devices, Model, SamplingPlan, Solver, default_model};
use acctl_physics::{FrequencyUnit, Kernel, SpectrumConvention};
use acctl_posterior::{AnalysisOptions, MAX_SAMPLES};
use acctl_results::JobSettings;
use clap::Args;

use crate::input::InputFlags;

/// Floating-point operations for one curve.
const SLOW_ON_A_CPU: f64 = 1e13;

/// Flags that parse, but cannot be honoured.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct WrongCall(pub(crate) String);

pub(crate) fn positive(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().ok().filter(|value| (1e-100..=1e100).contains(value));
    value.ok_or("expected a positive number, from 1e-100 to 1e100")
}

pub(crate) fn time(text: &str) -> Result<f64, &'static str> {
    if text.parse() == Ok(0.0) { Ok(0.0) } else { positive(text) }
}

pub(crate) fn range(text: &str) -> Result<[f64; 2], &'static str> {
    window(text).ok().filter(|[from, _]| *from >= 0.0).ok_or("expected FROM:TO, with 0 ≤ FROM < TO")
}

fn window(text: &str) -> Result<[f64; 2], &'static str> {
    let end = |text: &str| match text.strip_prefix('-') {
        Some(size) => time(size).ok().map(|size| 0.0 - size),
        None => time(text).ok(),
    };
    let ends = text.split_once([':', ',']).and_then(|(from, to)| Some([end(from)?, end(to)?]));
    ends.filter(|[from, to]| from < to).ok_or("expected FROM:TO, with FROM < TO")
}

pub(crate) fn count<const MIN: usize, const MAX: usize>(text: &str) -> Result<usize, String> {
    let value = text.parse().ok().filter(|value| (MIN..=MAX).contains(value));
    value.ok_or_else(|| format!("expected a whole number from {MIN} to {MAX}"))
}

#[derive(Args)]
pub(crate) struct DeviceFlag {
    /// Where the network runs: cpu, cuda (every visible GPU), cuda:0,1 or wgpu
    #[arg(long, value_name = "LIST", env = "ACCTL_DEVICES", default_value = "cpu")]
    pub(crate) devices: DeviceList,
}

impl DeviceFlag {
    pub(crate) fn open(&self) -> anyhow::Result<Devices> {
        Ok(Devices::open(&self.devices)?)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Sampling")]
pub(crate) struct SamplingFlags {
    /// A built-in model's name, or a model file; for `submit`, also a published model's name
    /// [default: bosonic, or fermionic for that kernel]
    #[arg(long, value_name = "NAME|PATH")]
    model: Option<PathBuf>,
    /// Spectra to draw for each curve
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = count::<2, MAX_SAMPLES>)]
    samples: usize,
    /// The same seed gives the same result
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// ddim, or dpm for DPM-Solver++ [default: the model's]
    #[arg(long, value_name = "ddim|dpm")]
    solver: Option<Solver>,
    /// Passes through the network for each sample [default: the model's]
    #[arg(long, value_name = "N", value_parser = count::<2, 1000>)]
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
    pub(crate) fn request(&self) -> AnalysisOptions {
        let mut request = AnalysisOptions::default();
        (request.samples, request.seed) = (self.samples, self.seed);
        let sampler = &mut request.sampler;
        (sampler.solver, sampler.steps) = (self.solver, self.sampling_steps);
        (sampler.guidance, sampler.fit, sampler.precision) =
            (self.guidance, self.fit, self.precision);
        request
    }

    /// As it was named, or else the default for the curves that these settings are for.
    pub(crate) fn model_name(&self, settings: Option<&JobSettings>) -> PathBuf {
        let kernel = settings.and_then(|settings| settings.reading.kernel);
        self.model.clone().unwrap_or(default_model(kernel.unwrap_or(Kernel::Symmetric)).into())
    }

    /// The model, once it is known to honour these flags and settings.
    pub(crate) fn open(
        &self,
        settings: Option<&JobSettings>,
    ) -> anyhow::Result<(Model, SamplingPlan)> {
        let name = self.model_name(settings);
        let model = tracing::debug_span!("model").in_scope(|| Model::open(&name))?;
        let same =
            settings.map(|settings| acctl_pipeline::same_kernel(settings, model.card().kernel));
        same.transpose().map_err(|cause| WrongCall(cause.to_string()))?;
        let plan = model.card().design.plan(&self.request().sampler);
        Ok((model, plan.map_err(|cause| WrongCall(cause.to_string()))?))
    }

    /// The same on its devices.
    pub(crate) fn model(
        &self,
        settings: Option<&JobSettings>,
        devices: &DeviceFlag,
    ) -> anyhow::Result<Model> {
        let (model, plan) = self.open(settings)?;
        let (devices, operations) = (devices.open()?, model.operations(&plan, self.samples));
        devices.require(self.precision)?;
        if !devices.is_cpu() {
            tracing::info!("sampling on {devices}");
        } else if operations > SLOW_ON_A_CPU {
            tracing::warn!(
                "each curve takes about {:.0} TFLOP, at some 20 seconds of a CPU core for each; \
                 consider a GPU (--devices), or fewer --samples",
                operations / 1e12
            );
        }
        Ok(model.on(devices))
    }
}

/// What `run` and `submit` compute for each curve.
#[derive(Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct CurveFlags {
    /// power C(ω), structure S(q, ω), susceptibility χ″(ω) or conductivity σ(ω)
    #[arg(long, value_name = "KIND", default_value = "power")]
    spectrum: SpectrumConvention,
    /// meV, eV, cm-1, K, Hartree, THz, 1/ps or 1/fs; needs --tau-unit or --temperature [default: the
    /// inverse of τ's]
    #[arg(long, value_name = "UNIT")]
    omega_unit: Option<FrequencyUnit>,
    /// Report the weight in this range of ω; may be repeated
    #[arg(long, value_name = "FROM:TO", value_parser = window, allow_hyphen_values = true)]
    window: Vec<[f64; 2]>,
    /// The particle's mass; gives the diffusion coefficient of a velocity autocorrelation in Å²/ps
    #[arg(long, value_name = "DALTON", value_parser = positive)]
    mass: Option<f64>,
    /// The known ∫A dω of a fermionic spectrum, usually 1; it stands in for a missing G(β)
    #[arg(long, value_name = "WEIGHT", value_parser = positive)]
    sum_rule: Option<f64>,
    /// Store every sample in posterior.npz
    #[arg(long)]
    keep_samples: bool,
    #[command(flatten)]
    pub(crate) sampling: SamplingFlags,
}

impl CurveFlags {
    pub(crate) fn settings(&self, inputs: &InputFlags) -> anyhow::Result<JobSettings> {
        let mut settings = inputs.settings();
        let (request, shown) = (&mut settings.request, &mut settings.presentation);
        *request = self.sampling.request();
        (request.mass, request.sum_rule) = (self.mass, self.sum_rule);
        request.keep_samples = self.keep_samples;
        (shown.spectrum, shown.omega_unit, shown.windows) =
            (self.spectrum, self.omega_unit, self.window.clone());
        acctl_pipeline::check_settings(&settings).map_err(|cause| WrongCall(cause.to_string()))?;
        Ok(settings)
    }
}
