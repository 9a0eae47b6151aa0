//! These flags say what `run`, `submit` and `slurm campaign` compute for each curve.

use acctl_results::JobSettings;

use super::input::InputFlags;
use super::parse;
use super::sampling::SamplingFlags;
use super::spectrum::SpectrumFlags;
use super::usage_error::UsageError;
use super::window::{Window, parse_window};

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct CurveFlags {
    /// Report the integral over FROM:TO, or that with the weight thermal[:BIAS] (−∂f/∂ω),
    /// fermi[:LEVEL] or a file of ω and weights; may be repeated
    #[arg(long, value_name = "FROM:TO|WEIGHT", value_parser = parse_window,
        allow_hyphen_values = true)]
    window: Vec<Window>,
    /// The particle's mass; gives the diffusion coefficient of a velocity autocorrelation in Å²/ps
    #[arg(long, value_name = "DALTON", value_parser = parse::positive)]
    mass: Option<f64>,
    /// The known ∫A dω of a fermionic spectrum, usually 1, or a self-energy's norm; it stands in
    /// for a missing G(β)
    #[arg(long, value_name = "WEIGHT", value_parser = parse::positive)]
    sum_rule: Option<f64>,
    /// Store every sample in posterior.npz
    #[arg(long)]
    keep_samples: bool,
    #[command(flatten)]
    spectrum: SpectrumFlags,
    #[command(flatten)]
    pub(crate) sampling: SamplingFlags,
}

impl CurveFlags {
    /// Joins these flags and the input flags into a job's settings, and checks them.
    pub(crate) fn settings(&self, inputs: &InputFlags) -> anyhow::Result<JobSettings> {
        let mut settings = inputs.settings();

        settings.request = self.sampling.analysis_options();
        settings.request.mass = self.mass;
        settings.request.sum_rule = self.sum_rule;
        settings.request.keep_samples = self.keep_samples;

        self.spectrum.apply_to(&mut settings);
        for window in self.window.iter().cloned() {
            match window {
                Window::Range(range) => settings.presentation.windows.push(range),
                Window::Weighted(function) => settings.presentation.weight_functions.push(function),
            }
        }

        acctl_pipeline::check_settings(&settings).map_err(UsageError::new)?;
        Ok(settings)
    }
}
