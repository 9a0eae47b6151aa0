//! Checks that files written in each released format still open, whole. The fixtures are never
//! regenerated.

use acctl_formats::{RawCurve, ReadOptions, read_curve};
use acctl_physics::numeric::peak;
use acctl_posterior::ALGORITHM;

use crate::support::{Scratch, assert_close, assert_within, repository};

/// Makes a directory for each fixture of a trained model, and copies these of its files in.
fn copy_of_each_fixture(files: &[&str]) -> [Scratch; 4] {
    ["v1/compact", "v1/paper", "v2/pilot", "v3/pilot"].map(|fixture| {
        let scratch = Scratch::new();
        for file in files {
            scratch.copy(&repository(&format!("tests/fixtures/{fixture}/{file}")), file);
        }
        scratch
    })
}

/// If a change fails this with the newest fixture, it needs a new `ALGORITHM`.
#[test]
fn a_stored_result_is_recognised_and_its_model_reproduces_it() {
    let files = [
        "out/g/summary.json",
        "out/g/spectrum.csv",
        "out/g/posterior.npz",
        "g.txt",
        "model.safetensors",
    ];
    for scratch in copy_of_each_fixture(&files) {
        assert_eq!(scratch.run_json("report out")["curves"], 1);
        assert!(scratch.read_text("out/report.html").contains(r#"id="curve-0""#));
        let is_current = scratch.json("out/g/summary.json")["algorithm"] == ALGORITHM;
        let stored = scratch.csv_numbers("out/g/spectrum.csv", "mean");

        let run = "run g.txt --model model.safetensors --engine network --samples 50";
        let outcome = scratch.run_json(&format!("{run} --out out"));
        assert_eq!(outcome[if is_current { "skipped" } else { "replaced" }], 1);

        scratch.expect_exit(0, &format!("{run} --out again"));
        let again = scratch.csv_numbers("again/g/spectrum.csv", "mean");
        assert_close(&stored, &again, 1e-3 * peak(&stored));
    }
}

#[test]
fn a_stored_model_keeps_its_engine() {
    let models = copy_of_each_fixture(&["model.safetensors"]);
    let engines =
        models.map(|scratch| scratch.run_json("model show model.safetensors")["engine"].clone());
    assert_eq!(engines, ["network", "network", "network", "both"]);
}

#[test]
fn a_stored_checkpoint_resumes_where_it_was() {
    let files = ["config.toml", "run/metrics.csv", "run/checkpoints/step-0000000100.safetensors"];
    let on = |devices| copy_of_each_fixture(&files).map(|scratch| (scratch, devices));
    for (scratch, devices) in on("cpu").into_iter().chain(on("cpu:0,1")) {
        let error: f64 = scratch.csv("run/metrics.csv")["validation_error"][99].parse().unwrap();
        let train = format!("train --config config.toml --out run --steps 101 --devices {devices}");
        let output = scratch.run_json(&train);
        assert_eq!(output["resumed_from"], 100);
        assert_within(&output["validation_error"], 0.97 * error..=1.01 * error);
        assert_eq!(scratch.csv_numbers("run/metrics.csv", "step").len(), 101);
    }
}

/// A part is a serialised [`RawCurve`]. A job stores a curve in that form if it shared its file
/// with others, or came with a second file.
#[test]
fn a_version_1_part_gives_the_curve_of_its_file() {
    let file = std::fs::read(repository("tests/fixtures/v1/part/g_dat")).unwrap();
    let part = std::fs::read(repository("tests/fixtures/v1/part/part.bin")).unwrap();
    let path = "g".as_ref();
    let options = ReadOptions::default();

    let stored = RawCurve::from_bytes(&part).unwrap().read(path, &options).unwrap().curve;
    assert!(stored.noise().is_correlated());
    assert_eq!(stored, read_curve(path, &file, &options).unwrap().curve);
}

/// Version 2 holds Matsubara data, Legendre coefficients and the elements of matrices.
#[test]
fn a_version_2_part_gives_the_curve_of_its_file() {
    let file = std::fs::read(repository("tests/fixtures/v2/part/giw.dat")).unwrap();
    let part = std::fs::read(repository("tests/fixtures/v2/part/part.bin")).unwrap();
    let path = "g".as_ref();
    let options = ReadOptions::default();

    let stored = RawCurve::from_bytes(&part).unwrap().read(path, &options).unwrap().curve;
    assert_eq!(stored.points().parts(), [0..8, 8..16]);
    assert_eq!(stored, read_curve(path, &file, &options).unwrap().curve);
}

/// Version 3 also holds what a simulation code's format says of a curve, such as that it is a
/// self-energy.
#[test]
fn a_version_3_part_gives_the_curve_of_its_file() {
    let file = std::fs::read(repository("tests/fixtures/v3/part/sig.out")).unwrap();
    let part = std::fs::read(repository("tests/fixtures/v3/part/part.bin")).unwrap();
    let path = "g".as_ref();
    let options = ReadOptions::default();

    let stored = RawCurve::from_bytes(&part).unwrap().read(path, &options).unwrap().curve;
    assert!(part[0] == 3 && stored.is_self_energy());
    assert_eq!(stored, read_curve(path, &file, &options).unwrap().curve);
}
