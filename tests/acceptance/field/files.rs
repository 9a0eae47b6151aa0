//! Gives the tests the users' files, to read for themselves or to run acctl on.

use std::path::PathBuf;

use serde_json::Value;

use crate::reference_data::reference_path;
use crate::support::Scratch;

pub(super) fn field_path(file: &str) -> PathBuf {
    reference_path(&format!("field/{file}"))
}

/// Makes a directory in which the users' files appear under `field`.
pub(super) fn scratch_with_field_data() -> Scratch {
    let scratch = Scratch::new();
    let directory = reference_path("field");
    assert!(directory.is_dir(), "the reference data are missing");
    std::os::unix::fs::symlink(directory, scratch.path("field")).unwrap();
    scratch
}

/// Reads the rows of a text file that are all numbers, with none of acctl's code.
pub(super) fn numeric_rows(file: &str) -> Vec<Vec<f64>> {
    let text = std::fs::read_to_string(field_path(file)).unwrap();
    let mut rows = Vec::new();
    for line in text.lines() {
        let line = line.replace(',', " ");
        // The lattice file has the label "etas" on each of its rows.
        let cells = line.split_whitespace().filter(|cell| *cell != "etas");
        let parsed: Result<Vec<f64>, _> = cells.map(str::parse).collect();
        if let Ok(row) = parsed
            && !row.is_empty()
        {
            rows.push(row);
        }
    }
    rows
}

pub(super) fn column(rows: &[Vec<f64>], index: usize) -> Vec<f64> {
    rows.iter().map(|row| row[index]).collect()
}

/// Runs acctl on `arguments`, which are a user's file and flags, and returns the directory of the
/// first curve's result.
pub(super) fn run_on_field_file(scratch: &Scratch, arguments: &str) -> String {
    let output = scratch.run_json(&format!("run field/{arguments} --out out"));
    format!("out/{}", output["curves"][0]["name"].as_str().unwrap())
}

/// Runs acctl on a user's file and flags in a new directory, and returns the first curve's summary.
pub(super) fn first_summary(arguments: &str) -> Value {
    let scratch = scratch_with_field_data();
    let result = run_on_field_file(&scratch, arguments);
    scratch.json(&format!("{result}/summary.json"))
}
