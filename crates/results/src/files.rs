//! Encodes the three files of one result in memory, and checks that they belong together.

use std::fmt::Write;
use std::io::Error;
use std::path::Path;

use acctl_formats::{Array, CurveReading, write_npz};
use acctl_objects::{StoreError, sha256};
use acctl_physics::Axis;
use acctl_posterior::{Analysis, RealPart};

use crate::summary::FORMAT_VERSION;
use crate::{Provenance, Summary};

/// The index has this name, at the top of a tree of results.
pub const INDEX: &str = "index.csv";
/// The report has this name, at the top of a tree of results.
pub const REPORT: &str = "report.html";
pub(crate) const SPECTRUM: &str = "spectrum.csv";
pub(crate) const POSTERIOR: &str = "posterior.npz";
pub(crate) const SUMMARY: &str = "summary.json";
/// The files are written in this order, so a summary never stands without the other two.
pub(crate) const FILE_NAMES: [&str; 3] = [SPECTRUM, POSTERIOR, SUMMARY];
/// After `omega`, `spectrum.csv` has these columns, and perhaps the same for the smeared spectrum.
pub(crate) const BAND_COLUMNS: [&str; 7] = ["mean", "std", "q05", "q16", "q50", "q84", "q95"];

/// A whole result, whose summary has the hashes of the other two files.
pub struct ResultFiles {
    /// The parsed form of the last file.
    pub summary: Summary,
    /// The bytes of `spectrum.csv`, `posterior.npz` and `summary.json`, in that order.
    pub files: [Vec<u8>; 3],
}

impl ResultFiles {
    /// Encodes the `analysis` of the curve in `reading` as the result called `name`.
    pub fn new(
        name: &str,
        provenance: Provenance,
        reading: &CurveReading,
        analysis: &Analysis,
    ) -> Result<Self, StoreError> {
        let failed = |cause| StoreError::new("encode", name.into(), cause);
        let spectrum = spectrum_csv(analysis);
        let posterior = posterior_npz(reading, analysis).map_err(failed)?;

        let mut summary = Summary::new(name, provenance, reading, analysis);
        summary.files.insert(SPECTRUM.into(), sha256(&spectrum));
        summary.files.insert(POSTERIOR.into(), sha256(&posterior));
        Ok(Self::with_summary(summary, spectrum, posterior))
    }

    fn with_summary(summary: Summary, spectrum: Vec<u8>, posterior: Vec<u8>) -> Self {
        let mut json = serde_json::to_vec_pretty(&summary).expect("a summary has plain fields");
        json.push(b'\n');
        Self { summary, files: [spectrum, posterior, json] }
    }

    /// Returns the same result, as it would be under this `name` and with this `provenance`.
    pub fn relabelled(self, name: &str, provenance: Provenance) -> Self {
        let [spectrum, posterior, _] = self.files;
        let summary = Summary { name: name.into(), provenance, ..self.summary };
        Self::with_summary(summary, spectrum, posterior)
    }

    /// Returns the result that `files` hold, or `None` unless they are whole and belong together.
    pub fn verify(files: [Vec<u8>; 3]) -> Option<Self> {
        let [.., json] = &files;
        Self::verify_against(serde_json::from_slice(json).ok()?, files)
    }

    /// Does as [`Self::verify`], for a caller that has parsed the `summary` among the `files`.
    pub(crate) fn verify_against(summary: Summary, files: [Vec<u8>; 3]) -> Option<Self> {
        let [spectrum, posterior, _] = &files;
        let has_stated_hash =
            |name: &str, bytes: &[u8]| summary.files.get(name) == Some(&sha256(bytes));
        if !has_stated_hash(SPECTRUM, spectrum) || !has_stated_hash(POSTERIOR, posterior) {
            return None;
        }
        Some(Self { summary, files })
    }

    /// Reads the result in a directory, which must be whole.
    pub fn read(directory: &Path) -> std::io::Result<Self> {
        let [spectrum, posterior, summary] =
            FILE_NAMES.map(|name| std::fs::read(directory.join(name)));
        let files = spectrum.and_then(|spectrum| Ok([spectrum, posterior?, summary?]));
        let files = files
            .map_err(|cause| Error::other(format!("this is not one curve's result: {cause}")))?;
        Self::verify(files).ok_or_else(|| Error::other("this result is damaged"))
    }

    /// Returns each file's name and bytes, in the order in which they must be written.
    pub(crate) fn named(&self) -> impl Iterator<Item = (&'static str, &Vec<u8>)> {
        FILE_NAMES.into_iter().zip(&self.files)
    }
}

/// Encodes the bands and the estimate, with a line for each frequency. The numbers have all their
/// digits, because precise data need them for the mean to transform back to G.
fn spectrum_csv(analysis: &Analysis) -> Vec<u8> {
    let mut text = format!("omega,{}", BAND_COLUMNS.join(","));
    if analysis.smeared.is_some() {
        text.extend(BAND_COLUMNS.map(|name| format!(",smeared_{name}")));
    }
    if analysis.real_part.is_some() {
        text += ",real,real_q05,real_q95";
    }
    if analysis.smeared_estimate.is_some() {
        text += ",smeared_estimate";
    }
    text += ",estimate\n";
    for (i, omega) in analysis.omega.iter().enumerate() {
        write!(text, "{omega:?}").expect("a string takes any text");
        for bands in std::iter::once(&analysis.bands).chain(&analysis.smeared) {
            for value in [bands.mean[i], bands.std[i]].iter().chain(&bands.quantiles[i]) {
                write!(text, ",{value:?}").expect("a string takes any text");
            }
        }
        if let Some(RealPart { bands, .. }) = &analysis.real_part {
            let [q05, .., q95] = bands.quantiles[i];
            write!(text, ",{:?},{q05:?},{q95:?}", bands.mean[i]).expect("a string takes any text");
        }
        for estimate in analysis.smeared_estimate.iter().chain([&analysis.estimate]) {
            write!(text, ",{:?}", estimate[i]).expect("a string takes any text");
        }
        text.push('\n');
    }
    text.into_bytes()
}

/// Encodes the principal components, the data with their fit, and the samples that were kept.
fn posterior_npz(reading: &CurveReading, analysis: &Analysis) -> std::io::Result<Vec<u8>> {
    let curve = &reading.curve;
    let positions = match curve.axis() {
        Axis::Time => "tau",
        Axis::Legendre => "order",
        _ => "matsubara",
    };
    let version = Array { shape: Vec::new(), values: vec![FORMAT_VERSION.into()] };

    let mut arrays = vec![
        ("format_version", version),
        ("omega", Array::vector(&analysis.omega)),
        ("weights", Array::vector(&analysis.weights)),
        ("mean", Array::vector(&analysis.bands.mean)),
        ("estimate", Array::vector(&analysis.estimate)),
        (positions, Array::vector(&curve.positions())),
        ("g", Array::vector(curve.g())),
        ("sigma", Array::vector(curve.noise().sigma())),
        ("fit", Array::vector(&analysis.fit)),
        ("residuals", Array::vector(&analysis.residuals)),
    ];
    // Only a result with samples has principal components.
    if let Some(pca) = &analysis.pca {
        let (resolved_omega, resolved_width): (Vec<f64>, Vec<f64>) =
            analysis.resolved_widths.iter().map(|point| (point.omega, point.width)).unzip();
        arrays.extend([
            ("components", Array::matrix(&pca.components)),
            ("explained_variance", Array::vector(&pca.explained_variance)),
            ("upv_axes", Array::vector(&pca.axes)),
            ("examples", Array::matrix(&analysis.examples)),
            ("resolved_omega", Array::vector(&resolved_omega)),
            ("resolved_width", Array::vector(&resolved_width)),
        ]);
    }
    if let Some(samples) = &analysis.samples {
        arrays.push(("samples", Array::matrix(samples)));
    }
    if curve.axis() == Axis::Matsubara {
        let is_imaginary: Vec<f64> =
            curve.points().constant().iter().map(|real| 1.0 - real).collect();
        arrays.push(("is_imaginary", Array::vector(&is_imaginary)));
    }
    if let Some(real_part) = &analysis.real_part {
        arrays.push(("examples_real", Array::matrix(&real_part.examples)));
        arrays.extend(
            real_part.samples.as_ref().map(|samples| ("samples_real", Array::matrix(samples))),
        );
    }
    write_npz(arrays)
}
