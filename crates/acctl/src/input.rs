//! The flags that say which files to read, and how: the same for `run`, `submit` and `inspect`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use acctl_formats::{
    ColumnRole, CompanionRole, ManifestEntry, PeriodSpan, TableOrientation, TimeScale,
    read_at_most, read_manifest,
};
use acctl_physics::{FrequencyUnit, Kernel};
use acctl_pipeline::Campaign;
use acctl_results::JobSettings;
use clap::{Args, ValueEnum};

use crate::flags::{WrongCall, count, positive, range, time};

const MAX_LIST_MIB: u64 = 64;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum KernelName {
    Symmetric,
    Fermionic,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct InputFlags {
    /// Text, .npy, .npz or HDF5 files, directories of them, or quoted patterns such as 'runs/**/g*.txt'
    #[arg(required_unless_present_any = ["list", "manifest"], value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// A file that names further inputs, one on each line; - is stdin
    #[arg(long, value_name = "FILE")]
    list: Option<PathBuf>,
    /// A table with a column `file`, and others such as `beta` or labels for each row
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadingFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Input")]
struct ReadingFlags {
    /// The period, in the unit of τ [default: from the file, if that is evident]
    #[arg(long, value_name = "B", value_parser = positive)]
    beta: Option<f64>,
    /// The kernel that relates the curve to its spectrum
    #[arg(long, value_enum, default_value = "symmetric")]
    kernel: KernelName,
    /// The role of each column: tau, g, error, label or skip; a last ... repeats from the last g on
    #[arg(long, value_name = "ROLES", value_delimiter = ',')]
    columns: Vec<ColumnRole>,
    /// Whether each curve or bin is a column of its table, or a row
    #[arg(long, value_name = "columns|rows")]
    layout: Option<TableOrientation>,
    /// The arrays of an .npz or HDF5 file: g=NAME, and perhaps tau=, error=, covariance= or bins=
    #[arg(long, value_name = "ROLE=NAME", value_delimiter = ',')]
    dataset: Vec<String>,
    /// Only these of a file's curves, by name or by number from 1
    #[arg(long, value_name = "CURVES", value_delimiter = ',')]
    select: Vec<String>,
    /// A file of the times
    #[arg(long, value_name = "FILE")]
    tau: Option<PathBuf>,
    /// What the τ column holds: values in the unit of β, the fraction τ/β, or numbers of slices
    #[arg(long, value_name = "values|fraction|slices")]
    times: Option<TimeScale>,
    /// Where evenly spaced points lie: closed (0 to β), open (without β) or half (0 to β/2)
    #[arg(long)]
    span: Option<PeriodSpan>,
    /// Leave out the points at these times
    #[arg(long, value_name = "TIMES", value_delimiter = ',', value_parser = time)]
    drop_tau: Vec<f64>,
    /// Leave out the points outside this range
    #[arg(long, value_name = "FROM:TO", value_parser = range)]
    tau_range: Option<[f64; 2]>,
    /// One absolute error for every point [default: the file's errors, or else an estimate]
    #[arg(long, value_name = "S", value_parser = positive, conflicts_with_all = ["errors", "covariance"])]
    sigma: Option<f64>,
    /// A file of the errors, with or without τ
    #[arg(long, value_name = "FILE", conflicts_with = "covariance")]
    errors: Option<PathBuf>,
    /// A file of the covariance of G
    #[arg(long, value_name = "FILE")]
    covariance: Option<PathBuf>,
    /// Whether a file's several series are Monte Carlo bins of one curve [default: if that is evident]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    bins: Option<bool>,
    /// Merge this many bins into one [default: until successive ones are independent]
    #[arg(long, value_name = "N", value_parser = count::<1, 1_000_000>)]
    rebin: Option<usize>,
    /// The Δτ over which error bars are correlated; 0 for none [default: from the scatter]
    #[arg(long, value_name = "LENGTH", value_parser = time)]
    correlation: Option<f64>,
    /// The unit of τ and β: ps or fs, or the inverse of meV, eV, cm-1, K, Hartree or THz
    #[arg(long, value_name = "UNIT")]
    tau_unit: Option<FrequencyUnit>,
    /// Settles what the units are in ps and meV; with --tau-unit, it gives β
    #[arg(long, value_name = "KELVIN", value_parser = positive)]
    temperature: Option<f64>,
}

impl InputFlags {
    pub(crate) fn settings(&self) -> JobSettings {
        let (flags, mut settings) = (&self.reading, JobSettings::default());
        let reading = &mut settings.reading;
        (reading.beta, reading.sigma, reading.span) = (flags.beta, flags.sigma, flags.span);
        (reading.columns, reading.layout) = (flags.columns.clone(), flags.layout);
        (reading.datasets, reading.select) = (flags.dataset.clone(), flags.select.clone());
        (reading.drop_tau, reading.tau_range) = (flags.drop_tau.clone(), flags.tau_range);
        (reading.bins, reading.rebin, reading.correlation) =
            (flags.bins, flags.rebin, flags.correlation);
        reading.times = flags.times;
        reading.kernel = (flags.kernel == KernelName::Fermionic).then_some(Kernel::Fermionic);
        (settings.presentation.tau_unit, settings.temperature) =
            (flags.tau_unit, flags.temperature);
        settings
    }

    pub(crate) fn campaign(&self, settings: &JobSettings) -> anyhow::Result<Campaign> {
        let flags = &self.reading;
        let given = [
            (CompanionRole::Tau, &flags.tau),
            (CompanionRole::Errors, &flags.errors),
            (CompanionRole::Covariance, &flags.covariance),
        ];
        let companions: Vec<_> =
            given.into_iter().filter_map(|(role, path)| Some((role, path.clone()?))).collect();
        // A directory of curves may hold these too.
        let others = companions.iter().map(|(_, path)| path).chain(&self.manifest);
        let others: Vec<PathBuf> = others.filter_map(|path| path.canonicalize().ok()).collect();
        let mut files = acctl_pipeline::expand(&self.paths()?)?;
        files.retain(|file| {
            others.is_empty() || !file.canonicalize().is_ok_and(|file| others.contains(&file))
        });
        let mut entries: Vec<ManifestEntry> = files
            .into_iter()
            .map(|file| ManifestEntry { file, ..ManifestEntry::default() })
            .collect();
        entries
            .extend(self.manifest.as_deref().map(read_manifest).transpose()?.into_iter().flatten());
        for entry in &mut entries {
            let has_errors =
                entry.sigma.is_some() || entry.companions.keys().any(CompanionRole::states_errors);
            for (role, path) in
                companions.iter().filter(|(role, _)| !(has_errors && role.states_errors()))
            {
                entry.companions.entry(*role).or_insert_with(|| path.clone());
            }
        }
        let presentation = &settings.presentation;
        let has_scale = presentation.tau_unit.is_some() || settings.temperature.is_some();
        if entries.is_empty() {
            return Err(
                WrongCall("the inputs are only the files that other flags name".into()).into()
            );
        } else if presentation.omega_unit.is_some() && !has_scale && self.manifest.is_none() {
            return Err(WrongCall("--omega-unit needs --tau-unit or --temperature".into()).into());
        }
        Ok(Campaign::survey(entries, &settings.reading)?)
    }

    fn paths(&self) -> anyhow::Result<Vec<PathBuf>> {
        let mut inputs = self.inputs.clone();
        let Some(list) = &self.list else { return Ok(inputs) };
        let text =
            read_at_most(if list == "-" { Path::new("/dev/stdin") } else { list }, MAX_LIST_MIB)?;
        let name = list.display();
        anyhow::ensure!(
            !text.contains(&0),
            "{name} holds zero bytes, so it is not a list of paths in UTF-8"
        );
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text);
        let lines =
            text.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.trim_ascii().is_empty());
        let path = |bytes: &[u8]| PathBuf::from(OsStr::from_bytes(bytes));
        // Spaces around a name are stray, unless there is such a file.
        let is_exact = |line: &[u8]| line == line.trim_ascii() || path(line).exists();
        inputs
            .extend(lines.map(|line| path(if is_exact(line) { line } else { line.trim_ascii() })));
        anyhow::ensure!(inputs.len() > self.inputs.len(), "{name} names no files");
        Ok(inputs)
    }

    pub(crate) fn lists_stdin(&self) -> bool {
        self.list.as_ref().is_some_and(|list| list == "-")
    }

    /// A name for a job of these.
    pub(crate) fn name(&self) -> String {
        let first = self.inputs.iter().chain(&self.list).chain(&self.manifest).next();
        let name =
            first.and_then(|path| path.file_name()).map_or("job".into(), OsStr::to_string_lossy);
        name[..name.floor_char_boundary(100)].into()
    }
}
