//! The three files of one result, in memory.

use std::fmt::Write;

use acctl_formats::{Array, CurveReading, write_npz};
use acctl_posterior::Analysis;

use crate::summary::FORMAT_VERSION;
use crate::{Provenance, Summary};
use acctl_objects::{StoreError, sha256};

pub(crate) const SUMMARY: &str = "summary.json";
/// In the order in which they are written.
pub(crate) const FILES: [&str; 3] = ["spectrum.csv", "posterior.npz", SUMMARY];

/// A whole result: its summary has the hashes of the other two files.
pub struct ResultFiles {
    pub summary: Summary,
    pub files: [Vec<u8>; 3],
}

impl ResultFiles {
    pub fn new(
        name: &str,
        provenance: Provenance,
        reading: &CurveReading,
        analysis: &Analysis,
    ) -> Result<Self, StoreError> {
        let failed = |cause| StoreError::new("encode", name.into(), cause);
        let [spectrum, posterior] =
            [spectrum_csv(analysis), posterior_npz(reading, analysis).map_err(failed)?];
        let mut summary = Summary::new(name, provenance, reading, analysis);
        for (file, bytes) in FILES.into_iter().zip([&spectrum, &posterior]) {
            summary.files.insert(file.into(), sha256(bytes));
        }
        let mut json = serde_json::to_vec_pretty(&summary).map_err(|cause| failed(cause.into()))?;
        json.push(b'\n');
        Ok(Self { summary, files: [spectrum, posterior, json] })
    }

    /// `None` unless the files are whole and belong together.
    pub fn verify(files: [Vec<u8>; 3]) -> Option<Self> {
        let summary: Summary = serde_json::from_slice(&files[2]).ok()?;
        let matches = |k: usize| summary.files.get(FILES[k]) == Some(&sha256(&files[k]));
        (matches(0) && matches(1)).then_some(Self { summary, files })
    }
}

/// Numbers have all their digits: precise data need them for the mean to transform back.
fn spectrum_csv(analysis: &Analysis) -> Vec<u8> {
    let (mut text, bands) = (String::from("omega,mean,std,q05,q16,q50,q84,q95\n"), &analysis.bands);
    for (i, omega) in analysis.omega.iter().enumerate() {
        let (mean, std, [q05, q16, q50, q84, q95]) =
            (bands.mean[i], bands.std[i], bands.quantiles[i]);
        writeln!(text, "{omega:?},{mean:?},{std:?},{q05:?},{q16:?},{q50:?},{q84:?},{q95:?}")
            .expect("a string takes any text");
    }
    text.into_bytes()
}

fn posterior_npz(reading: &CurveReading, analysis: &Analysis) -> std::io::Result<Vec<u8>> {
    let (curve, pca) = (&reading.curve, &analysis.pca);
    let tau: Vec<f64> = curve.tau().iter().map(|tau| tau * curve.beta()).collect();
    let vectors: [(&str, &[f64]); 10] = [
        ("omega", &analysis.omega),
        ("weights", &analysis.weights),
        ("mean", &analysis.bands.mean),
        ("explained_variance", &pca.explained_variance),
        ("upv_axes", &pca.axes),
        ("tau", &tau),
        ("g", curve.g()),
        ("sigma", curve.noise().sigma()),
        ("fit", &analysis.fit),
        ("residuals", &analysis.residuals),
    ];
    let version = Array { shape: Vec::new(), values: vec![FORMAT_VERSION.into()] };
    let arrays = [
        ("format_version", version),
        ("components", Array::matrix(&pca.components)),
        ("examples", Array::matrix(&analysis.examples)),
    ];
    let vectors = vectors.map(|(name, values)| (name, Array::vector(values)));
    let samples = analysis.samples.as_ref().map(|samples| ("samples", Array::matrix(samples)));
    write_npz(arrays.into_iter().chain(vectors).chain(samples))
}
