//! Provides the curves, models and configurations that the tests use, and reads trees of results.

use std::collections::BTreeMap;
use std::path::Path;

use crate::support::{Scratch, repository};

/// acctl keeps its access file here in a scratch directory, unless it is told otherwise.
pub(crate) const ACCESS_FILE: &str = "config/acctl/access.toml";

/// This configures a small compact model, with more steps than any test takes.
pub(crate) const COMPACT_CONFIG: &str = "steps = 100000
representation = { frequencies = 128, components = 12, draws = 1000 }
measurements = { points = [8, 200] }
network = { blocks = 1, width = 32, hidden = 32, encoder_blocks = 1, encoder_width = 32 }
optimiser = { batch = 60, shard = 16, learning_rate = 2e-4, warmup = 10 }
output = { checkpoint_every = 25, validate_every = 20, validation_examples = 100 }";

/// This configures a small model of the paper's method, also with more steps than any test takes.
pub(crate) const PAPER_CONFIG: &str = "method = 'paper'
steps = 100000
representation = { frequencies = 32, draws = 500, levels = 40 }
network = { blocks = 1, width = 16, heads = 2, patch = 4, time_features = 8 }
optimiser = { batch = 30, shard = 8, learning_rate = 2e-4, warmup = 10 }
output = { checkpoint_every = 25, validate_every = 20, validation_examples = 50 }";

/// Makes a directory with a small, quick model in the file `tiny`.
pub(crate) fn scratch_with_tiny_model() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&repository("tests/fixtures/v1/compact/model.safetensors"), "tiny");
    scratch
}

/// Returns the text of the exact curve of one line, with β = 1. Each `index` gives the line another
/// frequency between 5 and 15.
pub(crate) fn line_curve(index: usize, points: usize) -> String {
    let omega = 5.0 + (index as f64 * 0.618).fract() * 10.0;
    let row = |i: usize| {
        let tau = i as f64 / (points - 1) as f64;
        let g = (-omega * tau).exp() + (omega * (tau - 1.0)).exp();
        // One error for all points would be a placeholder, and exact data are slow to sample.
        let error = 0.01 * (1.0 + tau * (1.0 - tau));
        format!("{tau} {g} {error}\n")
    };
    (0..points).map(row).collect()
}

/// Writes `count` different curves, named `c00000.txt`, `c00001.txt` and so on.
pub(crate) fn write_curves(scratch: &Scratch, directory: &str, count: usize) {
    for index in 0..count {
        scratch.write(&format!("{directory}/c{index:05}.txt"), line_curve(index, 21));
    }
}

/// Reads every file under a directory, by its path from there.
pub(crate) fn read_tree(root: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in root.read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            for (inner_path, bytes) in read_tree(&entry.path()) {
                files.insert(format!("{name}/{inner_path}"), bytes);
            }
        } else {
            files.insert(name, std::fs::read(entry.path()).unwrap());
        }
    }
    files
}

/// Asserts that two directories hold the same files, with the same bytes.
#[track_caller]
pub(crate) fn assert_same_tree(scratch: &Scratch, left: &str, right: &str) {
    let is_same = read_tree(&scratch.path(left)) == read_tree(&scratch.path(right));
    assert!(is_same, "{left} and {right} differ");
}
