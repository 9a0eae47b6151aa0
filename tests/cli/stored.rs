//! Files written in each released format still open, whole. The fixtures are never regenerated.

use acctl_formats::{RawCurve, ReadOptions, read_curve};

use crate::support::{Scratch, assert_within, repository};

/// For each method of each version, a directory with these of its files.
fn released(files: &[&str]) -> [Scratch; 3] {
    ["v1/compact", "v1/paper", "v2/pilot"].map(|fixture| {
        let scratch = Scratch::new();
        for file in files {
            scratch.copy(&repository(&format!("tests/fixtures/{fixture}/{file}")), file);
        }
        scratch
    })
}

#[test]
fn a_stored_result_is_recognised_and_its_model_reproduces_it() {
    let result = ["out/g/summary.json", "out/g/spectrum.csv", "out/g/posterior.npz"];
    for scratch in released(&[&result[..], &["g.txt", "model.safetensors"]].concat()) {
        let run = "run g.txt --model model.safetensors --samples 50";
        assert_eq!(scratch.run_json(&format!("{run} --out out"))["skipped"], 1);
        scratch.expect_exit(0, &format!("{run} --out again"));
        let [stored, again] = ["out", "again"]
            .map(|out| scratch.csv_numbers(&format!("{out}/g/spectrum.csv"), "mean"));
        let peak = acctl_physics::numeric::peak(&stored);
        assert!(stored.iter().zip(again).all(|(a, b)| (a - b).abs() < 1e-3 * peak));
    }
}

#[test]
fn a_stored_checkpoint_resumes_where_it_was() {
    let files = ["config.toml", "run/metrics.csv", "run/checkpoints/step-0000000100.safetensors"];
    for scratch in released(&files) {
        let error: f64 = scratch.csv("run/metrics.csv")["validation_error"][99].parse().unwrap();
        let outcome = scratch.run_json("train --config config.toml --out run --steps 101");
        assert_eq!(outcome["resumed_from"], 100);
        assert_within(&outcome["validation_error"], 0.97 * error..=1.01 * error);
        assert_eq!(scratch.csv_numbers("run/metrics.csv", "step").len(), 101);
    }
}

/// A job keeps a curve in this form if it came with others, or with a second file.
#[test]
fn a_version_1_part_gives_the_curve_of_its_file() {
    let [file, part] = ["g_dat", "part.bin"]
        .map(|name| std::fs::read(repository(&format!("tests/fixtures/v1/part/{name}"))).unwrap());
    let (path, options) = ("g".as_ref(), ReadOptions::default());
    let stored = RawCurve::from_bytes(&part).unwrap().read(path, &options).unwrap().curve;
    assert!(stored.noise().is_correlated());
    assert_eq!(stored, read_curve(path, &file, &options).unwrap().curve);
}
