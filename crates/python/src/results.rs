//! Gives Python what the command makes of a stored result.

use acctl_results::{ComplexSamples, ResultFiles, Summary};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

pyo3::import_exception!(acctl._errors, AcctlError);

/// An even grid's first and last frequency and its number of points, where they are given.
type GridRequest = (Option<[f64; 2]>, Option<usize>);

#[pyfunction]
pub(crate) fn quote(quantiles: [f64; 3], unit: &str) -> String {
    acctl_posterior::quote(quantiles, unit)
}

#[pyfunction]
pub(crate) fn quoted(summary: &[u8]) -> PyResult<Vec<(String, String)>> {
    let summary: Summary =
        serde_json::from_slice(summary).map_err(|cause| AcctlError::new_err(cause.to_string()))?;
    Ok(summary.quoted().into_iter().map(|figure| (figure.label, figure.text)).collect())
}

#[pyfunction]
pub(crate) fn complex_samples<'py>(
    python: Python<'py>,
    files: [Vec<u8>; 4],
    count: Option<usize>,
    grid: Option<GridRequest>,
) -> PyResult<(Vec<f64>, Bound<'py, PyByteArray>)> {
    let result = ResultFiles::verify(files).ok_or("this result is damaged".to_string());
    let samples = result
        .and_then(|result| ComplexSamples::of(&result, count))
        .map_err(AcctlError::new_err)?;
    let grid = grid.map(|(range, points)| samples.even_grid(range, points));

    let mut bytes = Vec::new();
    for sample in 0..samples.real.len() {
        let as_stored = || [&samples.real, &samples.imaginary].map(|rows| rows[sample].clone());
        let [real, imaginary] = grid.map_or_else(as_stored, |grid| samples.on(grid, sample));
        for (real, imaginary) in real.into_iter().zip(imaginary) {
            bytes.extend([real, imaginary].map(f64::to_ne_bytes).as_flattened());
        }
        python.check_signals()?;
    }
    Ok((grid.map_or(samples.omega, |grid| grid.omega()), PyByteArray::new(python, &bytes)))
}
