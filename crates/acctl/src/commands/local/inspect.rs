//! `acctl inspect` reads curves as `run` would, and prints what it found in them.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::ExitCode;

use acctl_formats::{ColumnRole, CurveReading, Labels, ValueSource};
use acctl_physics::numeric::{short, sorted};
use acctl_physics::{Axis, Kernel, Warning};
use acctl_pipeline::Campaign;
use acctl_posterior::{AnalysisOptions, KnownMoment};
use acctl_results::JobSettings;
use rayon::prelude::*;
use serde::Serialize;

use crate::flags::{InputFlags, SpectrumFlags, UsageError, parse};
use crate::output::{print_error, print_result, text};
use crate::process::exit_code;

/// Up to this many curves are shown in full. More are shown in a table, with a row for each.
const SHOWN_IN_FULL: usize = 6;

/// Show how files will be read, without sampling
#[derive(clap::Args)]
pub(crate) struct InspectCommand {
    /// List the points as they will be used
    #[arg(long)]
    points: bool,
    /// Check the settings as for a run with this many samples
    #[arg(long, value_name = "N", value_parser = parse::samples)]
    samples: Option<usize>,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    spectrum: SpectrumFlags,
}

/// This is what `--json` prints.
#[derive(Serialize)]
struct InspectReport {
    failed: usize,
    curves: Vec<InspectedCurve>,
}

/// This names a curve, and holds either its properties or the reason why it cannot be read.
#[derive(Serialize)]
struct InspectedCurve {
    name: String,
    input: String,
    /// This is what `--select` calls the curve, if its file has others.
    curve: Option<String>,
    status: &'static str,
    #[serde(flatten)]
    properties: Option<CurveProperties>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

/// This says how a curve was read. Each range holds the least and the greatest value.
#[derive(Serialize)]
struct CurveProperties {
    labels: Labels,
    kernel: Kernel,
    axis: Axis,
    signed: bool,
    self_energy: bool,
    /// A real and an imaginary part count as two points. All the real parts come first.
    points: usize,
    real_points: usize,
    columns: Vec<ColumnRole>,
    beta: f64,
    beta_source: ValueSource,
    noise_source: ValueSource,
    correlated: bool,
    /// For Matsubara or Legendre data, this is the range of the frequencies or orders.
    tau_range: [f64; 2],
    g_range: [f64; 2],
    sigma_range: [f64; 2],
    /// This is what is known of the spectrum beforehand, written as flags such as `--even`.
    known: Vec<String>,
    notes: Vec<String>,
    warnings: Vec<Warning>,
    /// The values are kept only for `--points`.
    #[serde(flatten)]
    values: Option<CurvePoints>,
}

/// This holds a curve's values, with one element of each vector for each point.
#[derive(Serialize)]
struct CurvePoints {
    /// This is τ in the unit of β, or else the Matsubara frequency or the Legendre order.
    tau: Vec<f64>,
    g: Vec<f64>,
    sigma: Vec<f64>,
}

impl InspectCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let mut settings = self.inputs.settings();
        self.spectrum.apply_to(&mut settings);
        settings.request.samples = self.samples.unwrap_or(settings.request.samples);
        acctl_pipeline::check_settings(&settings).map_err(UsageError::new)?;
        let campaign = self.inputs.campaign(&settings)?;
        let curves = self.inspect_all(&campaign, &settings);

        let mut failed = 0;
        for curve in &curves {
            if let Some(error) = &curve.error {
                print_error(error);
                failed += 1;
            }
        }

        let report = InspectReport { failed, curves };
        print_result(json, &report, || self.describe(&report))?;
        Ok(exit_code(report.failed == 0))
    }

    /// Reads all the curves in parallel, and returns them in the campaign's order.
    fn inspect_all(&self, campaign: &Campaign, settings: &JobSettings) -> Vec<InspectedCurve> {
        let names = campaign.names();

        // `par_bridge` hands out the curves in order, so those of a file come while it is open.
        let in_order = names.into_iter().enumerate().par_bridge();
        let mut curves: Vec<(usize, InspectedCurve)> = in_order
            .map(|(position, name)| {
                let curve = &campaign.curves()[position];
                let properties = self.read_properties(campaign, settings, position, &name);
                (
                    position,
                    InspectedCurve::new(name, curve.input.path.as_ref(), &curve.part, properties),
                )
            })
            .collect();

        curves.sort_by_key(|(position, _)| *position);
        curves.into_iter().map(|(_, curve)| curve).collect()
    }

    fn read_properties(
        &self,
        campaign: &Campaign,
        settings: &JobSettings,
        position: usize,
        name: &str,
    ) -> Result<CurveProperties, acctl_pipeline::PipelineError> {
        let task = campaign.task(position, name, settings)?;
        let reading = task.read(settings)?;
        let known = describe_knowledge(&task.own.over(settings).request);
        Ok(CurveProperties::new(reading, task.labels().clone(), known, self.points))
    }

    fn describe(&self, report: &InspectReport) -> String {
        let mut readable = Vec::new();
        for curve in &report.curves {
            if let Some(properties) = &curve.properties {
                readable.push((curve, properties));
            }
        }

        let mut description = String::new();
        if self.points || readable.len() <= SHOWN_IN_FULL {
            for (curve, properties) in &readable {
                description += &describe_in_full(curve, properties);
                description.push('\n');
            }
        } else {
            description += &describe_in_rows(&readable);
        }

        description += &format!("{} read", text::counted(readable.len() as u64, "curve"));
        if report.failed > 0 {
            description += &format!(", {} failed", report.failed);
        }
        if report.curves.iter().filter(|curve| curve.curve.is_some()).count() > 1 {
            description += "; --select takes a name, its start before a _, or a pattern with *";
        }
        description
    }
}

impl InspectedCurve {
    /// `name_in_file` is empty for a file's only curve.
    fn new(
        name: String,
        file: &Path,
        name_in_file: &str,
        properties: Result<CurveProperties, acctl_pipeline::PipelineError>,
    ) -> Self {
        let error = properties.as_ref().err().map(ToString::to_string);
        Self {
            name,
            input: file.display().to_string(),
            curve: if name_in_file.is_empty() { None } else { Some(name_in_file.into()) },
            status: if error.is_none() { "ok" } else { "failed" },
            properties: properties.ok(),
            error,
        }
    }
}

impl CurveProperties {
    fn new(reading: CurveReading, labels: Labels, known: Vec<String>, keep_values: bool) -> Self {
        let CurveReading { curve, columns, beta_source, noise_source, notes, warnings, .. } =
            reading;
        let values = CurvePoints {
            tau: curve.positions(),
            g: curve.g().into(),
            sigma: curve.noise().sigma().into(),
        };
        Self {
            labels,
            kernel: curve.kernel().unwrap_or(Kernel::Symmetric),
            axis: curve.axis(),
            signed: curve.is_signed(),
            self_energy: curve.is_self_energy(),
            points: values.g.len(),
            real_points: curve.points().real_count,
            columns,
            beta: curve.beta(),
            beta_source,
            noise_source,
            correlated: curve.noise().is_correlated(),
            tau_range: least_and_greatest(&values.tau),
            g_range: least_and_greatest(&values.g),
            sigma_range: least_and_greatest(&values.sigma),
            known,
            notes,
            warnings,
            values: keep_values.then_some(values),
        }
    }

    fn describe_kernel(&self) -> String {
        let kinds = [(self.signed, ", signed"), (self.self_energy, ", a self-energy")];
        let kinds = kinds.into_iter().filter(|(applies, _)| *applies).map(|(_, words)| words);
        std::iter::once(self.kernel.name()).chain(kinds).collect()
    }

    /// Returns the symbol of the axis, and what lies on it.
    fn describe_points(&self) -> (&'static str, String) {
        let range = describe_range(self.tau_range);
        let Self { points, real_points, .. } = self;
        match self.axis {
            Axis::Time => ("τ", format!("{points} points, {range}")),
            Axis::Legendre => ("l", format!("{points} Legendre coefficients, {range}")),
            _ => (
                "ωₙ",
                format!("{real_points} real and {} imaginary parts, {range}", points - real_points),
            ),
        }
    }

    fn describe_beta(&self) -> String {
        if self.kernel == Kernel::ZeroTemperature {
            return "none".into();
        }
        format!("{} ({})", self.beta, json_name(self.beta_source))
    }

    fn describe_errors(&self) -> String {
        let kind = if self.correlated { "correlated" } else { "independent" };
        format!("{}, {kind} ({})", describe_range(self.sigma_range), json_name(self.noise_source))
    }

    fn describe_labels(&self) -> String {
        let labels: Vec<String> =
            self.labels.iter().map(|(name, value)| format!("{name} = {value}")).collect();
        labels.join(", ")
    }
}

fn least_and_greatest(values: &[f64]) -> [f64; 2] {
    let ascending = sorted(values.iter().copied());
    [ascending[0], ascending[ascending.len() - 1]]
}

/// Returns the word that stands for an enum's variant in JSON, so that the text uses the same one.
fn json_name(variant: impl Serialize) -> String {
    serde_json::json!(variant).as_str().unwrap_or_default().into()
}

/// Returns what `options` state about the spectrum, as the flags that would state it.
fn describe_knowledge(options: &AnalysisOptions) -> Vec<String> {
    let mut flags = Vec::new();
    flags.extend(options.omega_range.map(|[from, to]| format!("--omega-range={from}:{to}")));
    for &KnownMoment { order, value, error, .. } in &options.moments {
        let error = error.map(|error| format!(":{error}")).unwrap_or_default();
        flags.push(format!("--moment={order}={value}{error}"));
    }
    flags.extend(options.even.then(|| "--even".into()));
    flags
}

fn describe_range([low, high]: [f64; 2]) -> String {
    if low == high { short(low) } else { format!("{} to {}", short(low), short(high)) }
}

fn describe_in_full(curve: &InspectedCurve, properties: &CurveProperties) -> String {
    let selection = match &curve.curve {
        Some(name_in_file) => format!(", --select {name_in_file}"),
        None => String::new(),
    };
    let columns: Vec<String> = properties.columns.iter().map(json_name).collect();
    let mut lines = vec![
        ("curve", format!("{} ({}{selection})", curve.name, curve.input)),
        ("labels", properties.describe_labels()),
        ("columns", columns.join(",")),
        ("kernel", properties.describe_kernel()),
        ("β", properties.describe_beta()),
        properties.describe_points(),
        ("G", describe_range(properties.g_range)),
        ("errors", properties.describe_errors()),
        ("known", properties.known.join(" ")),
    ];
    lines.extend(text::notes_and_warnings(&properties.notes, &properties.warnings));

    let mut description = text::labelled_lines(lines);
    if let Some(points) = &properties.values {
        description += &point_table(points, properties);
    }
    description
}

/// Lists the points with all the digits that it takes to read them back exactly.
fn point_table(points: &CurvePoints, properties: &CurveProperties) -> String {
    let headings: &[&str] = match properties.axis {
        Axis::Time => &["tau", "G", "error"],
        Axis::Legendre => &["l", "G", "error"],
        _ => &["omega", "G", "error", "part"],
    };
    let mut rows = vec![text::heading(headings)];
    for i in 0..points.g.len() {
        let values =
            [points.tau[i], points.g[i], points.sigma[i]].map(|value| format!("{value:?}"));
        let part = if i < properties.real_points { "re" } else { "im" };
        rows.push(values.into_iter().chain([part.into()]).take(headings.len()).collect());
    }
    text::table(&rows)
}

/// Returns a table with a row for each curve. Each different note is given once, below the table.
fn describe_in_rows(curves: &[(&InspectedCurve, &CurveProperties)]) -> String {
    let mut rows = vec![text::heading(&[
        "curve", "--select", "axis", "points", "kernel", "β", "errors", "labels", "warnings",
    ])];
    let mut note_counts = BTreeMap::<&String, u64>::new();
    for (curve, properties) in curves {
        rows.push(vec![
            curve.name.clone(),
            curve.curve.clone().unwrap_or_default(),
            json_name(properties.axis),
            properties.points.to_string(),
            properties.describe_kernel(),
            properties.describe_beta(),
            properties.describe_errors(),
            properties.describe_labels(),
            text::warning_codes(&properties.warnings),
        ]);
        for note in &properties.notes {
            *note_counts.entry(note).or_default() += 1;
        }
    }

    let mut notes = Vec::new();
    for (note, count) in note_counts {
        notes.push(("note", format!("{note} ({})", text::counted(count, "curve"))));
    }
    format!("{}\n{}", text::table(&rows), text::labelled_lines(notes))
}
