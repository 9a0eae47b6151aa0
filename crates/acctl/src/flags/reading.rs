//! These flags say how to read a curve from a file.

use std::path::PathBuf;

use acctl_formats::{ColumnRole, CompanionRole, PeriodSpan, TableOrientation, TimeScale};
use acctl_physics::{Axis, FrequencyUnit, Kernel};
use acctl_results::JobSettings;

use super::parse;

#[derive(Clone, Copy, clap::ValueEnum)]
enum KernelName {
    Symmetric,
    Fermionic,
    Bose,
    ZeroTemperature,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
pub(super) struct ReadingFlags {
    /// The period, in the unit of τ [default: from the file, if that is evident]
    #[arg(long, value_name = "B", value_parser = parse::positive)]
    beta: Option<f64>,
    /// The kernel that relates the curve to its spectrum [default: what the file makes evident, or
    /// else symmetric]
    #[arg(long, value_enum)]
    kernel: Option<KernelName>,
    /// What the points are [default: what is evident]
    #[arg(long, value_name = "time|matsubara|legendre")]
    axis: Option<Axis>,
    /// The data are a self-energy Σ, whose spectrum is −Im Σ/π
    #[arg(long)]
    self_energy: bool,
    /// The self-energy's constant [default: inferred, with its error]
    #[arg(long, value_name = "VALUE", requires = "self_energy", allow_hyphen_values = true)]
    sigma_infinity: Option<f64>,
    /// The spectrum may be negative, as off the diagonal
    #[arg(long)]
    signed: bool,
    /// The values have the opposite of the usual sign, where they do not show that themselves
    #[arg(long)]
    negate: bool,
    /// The role of each column: tau, g, error, label or skip, and for Matsubara data omega, index,
    /// re, im, error_re or error_im; a last ... repeats from the last g or re on
    #[arg(long, value_name = "ROLES", value_delimiter = ',')]
    columns: Vec<ColumnRole>,
    /// Whether each curve or bin is a column of its table, or a row
    #[arg(long, value_name = "columns|rows")]
    layout: Option<TableOrientation>,
    /// The arrays of an .npz or HDF5 file: g=NAME, and perhaps tau=, error=, covariance=, bins=,
    /// signs= or weights=; or the groups to read in the archive of a simulation code
    #[arg(long, value_name = "ROLE=NAME", value_delimiter = ',')]
    dataset: Vec<String>,
    /// Only these of a file's curves, by name, by number from 1, by the start of their names, or by
    /// a pattern with *
    #[arg(long, value_name = "CURVES", value_delimiter = ',')]
    select: Vec<String>,
    /// A file of the times, or of the frequencies
    #[arg(long, visible_alias = "frequencies", value_name = "FILE")]
    tau: Option<PathBuf>,
    /// What the τ column holds: values in the unit of β, the fraction τ/β, or numbers of slices
    #[arg(long, value_name = "values|fraction|slices")]
    times: Option<TimeScale>,
    /// Where evenly spaced points lie: closed (0 to β), open (without β) or half (0 to β/2)
    #[arg(long)]
    span: Option<PeriodSpan>,
    /// Leave out the points at these times, frequencies or orders
    #[arg(long, visible_alias = "drop-points", value_name = "TIMES", value_delimiter = ',',
        value_parser = parse::non_negative)]
    drop_tau: Vec<f64>,
    /// Leave out the points outside this range of times, frequencies or orders
    #[arg(long, visible_alias = "point-range", value_name = "FROM:TO",
        value_parser = parse::non_negative_range)]
    tau_range: Option<[f64; 2]>,
    /// One absolute error for every point [default: the file's errors, or else an estimate]
    #[arg(long, value_name = "S", value_parser = parse::positive,
        conflicts_with_all = ["errors", "covariance"])]
    sigma: Option<f64>,
    /// A file of the errors, with or without τ
    #[arg(long, value_name = "FILE", conflicts_with = "covariance")]
    errors: Option<PathBuf>,
    /// A file of the covariance of G
    #[arg(long, value_name = "FILE")]
    covariance: Option<PathBuf>,
    /// Whether a file's several series are Monte Carlo bins of one curve [default: if that is
    /// evident]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    bins: Option<bool>,
    /// A file of the mean sign ⟨s⟩ of each bin, for bins that hold ⟨sG⟩
    #[arg(long, visible_alias = "sign", value_name = "FILE",
        conflicts_with_all = ["errors", "covariance", "weights"])]
    signs: Option<PathBuf>,
    /// A file of the weight of each bin, for bins that hold G
    #[arg(long, value_name = "FILE", conflicts_with_all = ["errors", "covariance"])]
    weights: Option<PathBuf>,
    /// Merge this many bins into one [default: until successive ones are independent]
    #[arg(long, value_name = "N", value_parser = parse::count::<1, 1_000_000>)]
    rebin: Option<usize>,
    /// The Δτ over which error bars are correlated; 0 for none [default: from the scatter]
    #[arg(long, value_name = "LENGTH", value_parser = parse::non_negative)]
    correlation: Option<f64>,
    /// The unit of τ and β: ps or fs, or the inverse of meV, eV, cm-1, K, Hartree or THz
    #[arg(long, value_name = "UNIT")]
    tau_unit: Option<FrequencyUnit>,
    /// Settles what the units are in ps and meV; with --tau-unit, it gives β
    #[arg(long, value_name = "KELVIN", value_parser = parse::positive)]
    temperature: Option<f64>,
}

impl ReadingFlags {
    /// Returns the settings that these flags set, with the defaults for the rest.
    pub(super) fn settings(&self) -> JobSettings {
        let mut settings = JobSettings::default();

        let reading = &mut settings.reading;
        reading.beta = self.beta;
        reading.sigma = self.sigma;
        reading.span = self.span;
        reading.columns = self.columns.clone();
        reading.layout = self.layout;
        reading.datasets = self.dataset.clone();
        reading.select = self.select.clone();
        reading.drop_tau = self.drop_tau.clone();
        reading.tau_range = self.tau_range;
        reading.bins = self.bins;
        reading.rebin = self.rebin;
        reading.correlation = self.correlation;
        reading.times = self.times;
        reading.kernel = self.kernel.map(|name| match name {
            KernelName::Symmetric => Kernel::Symmetric,
            KernelName::Fermionic => Kernel::Fermionic,
            KernelName::Bose => Kernel::Bose,
            KernelName::ZeroTemperature => Kernel::ZeroTemperature,
        });
        reading.axis = self.axis;
        reading.self_energy = self.self_energy;
        reading.sigma_infinity = self.sigma_infinity;
        reading.signed = self.signed;
        reading.negate = self.negate;

        settings.presentation.tau_unit = self.tau_unit;
        settings.temperature = self.temperature;
        settings
    }

    /// Returns the companion files, which `--tau`, `--errors`, `--signs` and the like name.
    pub(super) fn companions(&self) -> Vec<(CompanionRole, PathBuf)> {
        let flags = [
            (CompanionRole::Tau, &self.tau),
            (CompanionRole::Errors, &self.errors),
            (CompanionRole::Covariance, &self.covariance),
            (CompanionRole::Signs, &self.signs),
            (CompanionRole::Weights, &self.weights),
        ];
        let mut companions = Vec::new();
        for (role, path) in flags {
            if let Some(path) = path {
                companions.push((role, path.clone()));
            }
        }
        companions
    }
}
