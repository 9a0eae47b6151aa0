//! These flags say which spectrum is wanted, which engine samples it, and what is known of it.

use acctl_physics::{FrequencyUnit, SpectrumConvention};
use acctl_posterior::{Engine, KnownMoment};
use acctl_results::JobSettings;

use super::parse;

#[derive(clap::Args)]
#[command(next_help_heading = "Spectrum")]
pub(crate) struct SpectrumFlags {
    /// power C(ω), structure S(q, ω), susceptibility χ″(ω) or conductivity σ(ω)
    #[arg(long, value_name = "KIND", default_value = "power")]
    spectrum: SpectrumConvention,
    /// meV, eV, cm-1, K, Hartree, THz, 1/ps or 1/fs; needs --tau-unit or --temperature [default:
    /// the inverse of τ's]
    #[arg(long, value_name = "UNIT")]
    omega_unit: Option<FrequencyUnit>,
    /// What draws the samples [default: both with the model physics, else network]
    #[arg(long, value_name = "both|network|exact")]
    engine: Option<Engine>,
    /// Also give the bands of the spectrum smeared by this share of the frequency, such as 0.1
    #[arg(long, value_name = "F", value_parser = parse::positive)]
    resolution: Option<f64>,
    /// Report the position, width and weight of the peak within FROM:TO; may be repeated
    #[arg(long, value_name = "FROM:TO", value_parser = parse::range, allow_hyphen_values = true)]
    peak: Vec<[f64; 2]>,
    /// Write correlation.csv: the real-time function c(t) up to this time, in the unit of τ
    #[arg(long, value_name = "T", value_parser = parse::positive)]
    real_time: Option<f64>,
    /// The spectrum is known to vanish outside this range of ω
    #[arg(long, value_name = "FROM:TO", value_parser = parse::range, allow_hyphen_values = true)]
    omega_range: Option<[f64; 2]>,
    /// A known moment, as the observable moment_N defines it, such as the f-sum rule; may be
    /// repeated
    #[arg(long, value_name = "N=VALUE[:ERROR]", allow_hyphen_values = true)]
    moment: Vec<KnownMoment>,
    /// The fermionic spectrum is known to be even: A(ω) = A(−ω)
    #[arg(long)]
    even: bool,
    /// Give every curve the model's frequencies, even if it needs wider or finer ones
    #[arg(long)]
    fixed_grid: bool,
}

impl SpectrumFlags {
    /// Puts what these flags say into `settings`.
    pub(crate) fn apply_to(&self, settings: &mut JobSettings) {
        settings.presentation.spectrum = self.spectrum;
        settings.presentation.omega_unit = self.omega_unit;
        settings.presentation.peaks.clone_from(&self.peak);
        settings.request.real_time = self.real_time;
        settings.request.engine = self.engine;
        settings.request.resolution = self.resolution;
        settings.request.omega_range = self.omega_range;
        settings.request.moments = self.moment.clone();
        settings.request.even = self.even;
        settings.request.fixed_grid = self.fixed_grid;
    }
}
