//! Reads the columns of a manifest that say how one curve is read and analysed, and what is known
//! of its spectrum.

use acctl_formats::{Label, Labels, ReadOptions};
use acctl_physics::{Axis, Kernel};
use acctl_posterior::{Engine, KnownMoment};
use acctl_results::JobSettings;
use serde::{Deserialize, Serialize};

/// Holds what one row of a manifest sets. Whatever it does not set stays as the job has it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ManifestSettings {
    engine: Option<Engine>,
    resolution: Option<f64>,
    omega_range: Option<[f64; 2]>,
    even: Option<bool>,
    moments: Vec<KnownMoment>,
    kernel: Option<Kernel>,
    axis: Option<Axis>,
    signed: Option<bool>,
    negate: Option<bool>,
    pub(crate) self_energy: Option<bool>,
    sigma_infinity: Option<f64>,
    sum_rule: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    real_time: Option<f64>,
    /// These replace the job's ranges, since a branch moves from curve to curve.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    peaks: Vec<[f64; 2]>,
}

impl ManifestSettings {
    /// Takes the cells under the settings' headings out of a row's `labels`.
    pub(crate) fn take_from(labels: &mut Labels) -> Result<Self, String> {
        let mut settings = Self::default();
        for (heading, cell) in std::mem::take(labels) {
            let words: Vec<&str> =
                heading.split([' ', '_']).filter(|word| !word.is_empty()).collect();
            match settings.read(&words.join("_").to_lowercase(), &cell) {
                Ok(true) => {}
                Ok(false) => {
                    labels.insert(heading, cell);
                }
                Err(cause) => return Err(format!("{heading} is {:?}: {cause}", cell.to_string())),
            }
        }
        Ok(settings)
    }

    /// Reads one cell, and returns whether its heading is that of a setting.
    fn read(&mut self, heading: &str, cell: &Label) -> Result<bool, &'static str> {
        let text = cell.to_string();
        let number =
            || text.parse().ok().filter(|value: &f64| value.is_finite()).ok_or("expected a number");
        match &*heading.replace('-', "_") {
            "kernel" => self.kernel = Some(text.parse()?),
            "axis" => self.axis = Some(text.parse()?),
            "signed" => self.signed = Some(parse_bool(&text)?),
            "negate" => self.negate = Some(parse_bool(&text)?),
            "self_energy" => self.self_energy = Some(parse_bool(&text)?),
            "sigma_infinity" => self.sigma_infinity = Some(number()?),
            "sum_rule" if number()? < 1e-100 => return Err("expected a positive number"),
            "sum_rule" => self.sum_rule = Some(number()?),
            "engine" => self.engine = Some(text.parse()?),
            "resolution" => self.resolution = Some(number()?),
            "omega_range" => self.omega_range = Some(parse_range(&text)?),
            "real_time" => self.real_time = Some(number()?),
            // A column of this name with anything but ranges is a label.
            "peak" if text.contains(':') => {
                self.peaks = text.split_whitespace().map(parse_range).collect::<Result<_, _>>()?;
            }
            "even" => self.even = Some(parse_bool(&text)?),
            "moment" => {
                for statement in text.split_whitespace() {
                    self.moments.push(statement.parse()?);
                }
            }
            _ => {
                let Some(order) = order_of_moment(heading) else { return Ok(false) };
                let moment = format!("{order}={text}").parse();
                self.moments.push(moment.map_err(|_| "expected VALUE or VALUE:ERROR")?);
            }
        }
        Ok(true)
    }

    /// Overrides the job's options for reading with those that the row sets.
    pub(crate) fn apply_to_reading(&self, options: &mut ReadOptions) {
        options.kernel = self.kernel.or(options.kernel);
        options.axis = self.axis.or(options.axis);
        options.signed = self.signed.unwrap_or(options.signed);
        options.negate = self.negate.unwrap_or(options.negate);
        options.self_energy = self.self_energy.unwrap_or(options.self_energy);
        options.sigma_infinity = self.sigma_infinity.or(options.sigma_infinity);
    }

    /// Overrides the job's options for the analysis with those that the row sets. A moment replaces
    /// the job's of the same order.
    pub(crate) fn apply_to(&self, settings: &mut JobSettings) {
        if !self.peaks.is_empty() {
            settings.presentation.peaks.clone_from(&self.peaks);
        }
        let options = &mut settings.request;
        options.real_time = self.real_time.or(options.real_time);
        options.sum_rule = self.sum_rule.or(options.sum_rule);
        options.engine = self.engine.or(options.engine);
        options.resolution = self.resolution.or(options.resolution);
        options.omega_range = self.omega_range.or(options.omega_range);
        options.even = self.even.unwrap_or(options.even);
        options.moments.retain(|job| self.moments.iter().all(|own| own.order != job.order));
        options.moments.extend(&self.moments);
    }
}

/// Returns the order that a heading names: 2 for `moment_2`, and −1 for `moment_minus_1`.
fn order_of_moment(heading: &str) -> Option<i32> {
    heading.strip_prefix("moment_")?.replace("minus_", "-").parse().ok()
}

fn parse_range(text: &str) -> Result<[f64; 2], &'static str> {
    let finite = |end: &str| end.trim().parse().ok().filter(|end: &f64| end.is_finite());
    let ends = text.split_once(':').and_then(|(from, to)| Some([finite(from)?, finite(to)?]));
    ends.filter(|[from, to]| from < to).ok_or("expected FROM:TO, with FROM < TO")
}

fn parse_bool(text: &str) -> Result<bool, &'static str> {
    match text.to_lowercase().as_str() {
        "true" | "yes" | "1" => Ok(true),
        "false" | "no" | "0" => Ok(false),
        _ => Err("expected true or false"),
    }
}
