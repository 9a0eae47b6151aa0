//! Chooses the figures that mean something for a curve, and words them.
//!
//! The terminal, the report and Python all show these, so they agree.

use acctl_physics::numeric::short;
use acctl_physics::{Kernel, SpectrumConvention};
use acctl_posterior::{Line, Observable, Peak};
use serde::Serialize;

use crate::Summary;

/// A peak's width and weight are quoted if it is real with this probability or more.
const DESCRIBED_SHARE: f64 = 0.75;

/// One figure of a result, as it is to be quoted.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct QuotedFigure {
    /// This says what it is, such as `D`.
    pub label: String,
    /// This gives the median with its unit, and the 90 % interval.
    pub text: String,
}

impl Summary {
    /// Returns the peaks, the lines and those observables that mean something for this curve.
    pub fn quoted(&self) -> Vec<QuotedFigure> {
        let peaks = self.peaks.iter().map(|peak| ("peak".into(), describe_peak(peak)));
        let lines = self.lines.iter().map(|line| ("line".into(), describe_line(line)));
        let observables = self.quoted_observables().into_iter();
        let observables =
            observables.map(|(label, name)| (label, self.observables[name].to_string()));
        let trust = self.trusted_time.map(|time| {
            ("c(t)".into(), format!("is known to a tenth of its size up to t = {}", short(time)))
        });
        let all = observables.chain(trust).chain(peaks).chain(lines);
        all.map(|(label, text)| QuotedFigure { label, text }).collect()
    }

    /// Returns the label and the name of each observable that means something for this curve.
    pub fn quoted_observables(&self) -> Vec<(String, &str)> {
        let settings = &self.provenance.settings;
        let is_self_energy = self.observables.contains_key("scattering_rate");
        let is_fermion = self.spectrum_kernel() == Kernel::Fermionic && !is_self_energy;
        let is_conductivity = settings.presentation.spectrum == SpectrumConvention::Conductivity;
        let holds = |name: &str, test: fn(&Observable) -> bool| {
            self.observables.get(name).is_some_and(test) && !self.signed
        };
        // Only a mass says that a curve is a velocity autocorrelation.
        let is_velocity = settings.request.mass.is_some();
        // The tail of a lone broad peak gives a gap too, which is of interest only for a fermion.
        let is_clear = is_fermion || holds("gap", |gap| gap.q05 > gap.q50 / 2.0);
        let is_plain = !is_velocity && !is_self_energy && !self.peaks.is_empty();
        let has_gap = is_plain && is_clear && holds("gap", |gap| gap.q50 > 0.0);
        let is_metal = holds("quasiparticle_weight", |weight| weight.q50 > 0.0 && weight.q05 < 1.0);

        let usual = [
            ("D", "diffusion", is_velocity),
            ("σ(0)", "zero_frequency", is_conductivity),
            ("Σ∞", "sigma_infinity", true),
            ("norm", "moment_0", is_self_energy),
            ("Z", "quasiparticle_weight", is_metal),
            ("−Im Σ(0)", "scattering_rate", true),
            ("∫A dω", "moment_0", is_fermion),
            ("occupation", "occupation", true),
            ("A(0)", "zero_frequency", is_fermion),
            ("gap", "gap", has_gap),
        ];
        let usual = usual
            .into_iter()
            .filter(|&(_, name, is_meant)| is_meant && self.observables.contains_key(name));
        // Each --window gives one of these, and each --peak three.
        let is_asked_for = |name: &&String| name.starts_with("weight_") || name.contains("_to_");
        let asked = self.observables.keys().filter(is_asked_for);
        let usual = usual.map(|(label, name, _)| (label.into(), name));
        usual.chain(asked.map(|name| (name.clone(), name.as_str()))).collect()
    }
}

fn describe_peak(peak: &Peak) -> String {
    let position = peak.position.as_ref().map_or_else(|| short(peak.omega), Observable::to_string);
    let probability = peak.share.map(|share| format!(", with probability {:.0} %", 100.0 * share));
    let parts = [("width", &peak.width), ("weight", &peak.weight)];
    let parts = parts
        .iter()
        .filter(|_| peak.share >= Some(DESCRIBED_SHARE))
        .filter_map(|(name, part)| Some(format!("\n{name} {}", part.as_ref()?)));
    format!("at {position}{}{}", probability.unwrap_or_default(), parts.collect::<String>())
}

fn describe_line(Line { position, weight, probability, .. }: &Line) -> String {
    format!("at {position}, with probability {:.0} %\nweight {weight}", 100.0 * probability)
}
