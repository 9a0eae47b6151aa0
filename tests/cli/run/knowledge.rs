//! Tests `--moment`, `--omega-range` and `--even`, with each engine and in manifests.

use acctl_physics::Kernel;
use serde_json::{Value, json};

use super::known_spectrum::KnownSpectrum;
use crate::support::{Scratch, assert_contains, assert_within, warning_codes};

const ENGINES: [&str; 3] = ["network", "exact", "both"];

fn broad_peak() -> KnownSpectrum {
    KnownSpectrum::new(Kernel::Symmetric).with_gaussian(1.0, 30.0, 6.0)
}

/// Returns two fermionic peaks at βω = ±15, with this share of the weight in the upper one.
fn two_sided(upper_share: f64) -> KnownSpectrum {
    let lower = KnownSpectrum::new(Kernel::Fermionic).with_gaussian(1.0 - upper_share, -15.0, 4.0);
    lower.with_gaussian(upper_share, 15.0, 4.0)
}

/// Runs `g.txt` with these flags, and returns the summary.
fn run(scratch: &Scratch, flags: &str) -> Value {
    scratch.expect_exit(0, &format!("run g.txt --beta 1 --samples 100 {flags} --out out"));
    scratch.json("out/g/summary.json")
}

fn column(scratch: &Scratch, heading: &str) -> Vec<f64> {
    scratch.csv_numbers("out/g/spectrum.csv", heading)
}

#[test]
fn the_f_sum_rule_is_met_within_its_error_by_each_engine() {
    let scratch = Scratch::new();
    scratch.write("g.txt", broad_peak().curve(1e-2));
    let exact = broad_peak().integral(|omega| omega * -(-omega).exp_m1());
    for engine in ENGINES {
        let free = run(&scratch, &format!("--engine {engine}"));
        assert_within(&free["observables"]["moment_1"]["std"], 0.1..=f64::INFINITY);

        let summary = run(&scratch, &format!("--engine {engine} --moment 1={exact}:0.01"));
        let moment = &summary["observables"]["moment_1"];
        assert_within(&moment["mean"], exact - 0.01..=exact + 0.01);
        assert_within(&moment["std"], 0.007..=0.013);
        assert_eq!(warning_codes(&summary), [""; 0], "{engine}");
    }
}

/// Times are taken in 1/meV and ω is asked for in eV, so a moment of order n shrinks by 1000ⁿ.
#[test]
fn a_moment_and_a_range_are_in_the_convention_and_units_of_the_result() {
    let scratch = Scratch::new();
    scratch.write("g.txt", broad_peak().curve(1e-2));
    let exact = broad_peak().integral(|omega| -(-omega).exp_m1() / 2.0 / (omega / 1000.0));
    let flags = "--spectrum susceptibility --tau-unit meV --omega-unit eV --omega-range 0:0.08";
    let summary = run(&scratch, &format!("{flags} --moment -1={exact}"));
    assert_eq!(warning_codes(&summary), [""; 0]);
    assert_within(&summary["observables"]["moment_minus_1"]["mean"], 0.999 * exact..=1.001 * exact);
}

#[test]
fn the_spectrum_is_zero_outside_a_known_range_and_still_fits() {
    let scratch = Scratch::new();
    scratch.write("g.txt", broad_peak().curve(1e-3));
    for engine in ENGINES {
        let summary = run(&scratch, &format!("--engine {engine} --omega-range 8:52"));
        assert_eq!(warning_codes(&summary), [""; 0], "{engine}");
        for (omega, mean) in column(&scratch, "omega").into_iter().zip(column(&scratch, "mean")) {
            assert!((8.0..=52.0).contains(&omega) || mean == 0.0, "{engine}: {mean} at {omega}");
        }
        assert_within(&summary["observables"]["moment_0"]["mean"], 0.99..=1.01);
    }
}

#[test]
fn an_even_spectrum_is_even_in_every_band() {
    let scratch = Scratch::new();
    scratch.write("g.txt", two_sided(0.5).curve(1e-3));
    for flags in ["--engine network", "--engine exact", "--omega-range 0.5:40"] {
        let summary = run(&scratch, &format!("--kernel fermionic --even {flags}"));
        assert_eq!(warning_codes(&summary), [""; 0], "{flags}");
        assert_within(&summary["observables"]["moment_0"]["mean"], 0.99..=1.01);
        let upper = column(&scratch, "q95");
        for (left, right) in upper.iter().zip(upper.iter().rev()) {
            assert!((left - right).abs() <= 1e-9 * left, "{flags}: {left} against {right}");
        }
    }
}

#[test]
fn knowledge_that_contradicts_the_data_is_named_and_makes_the_result_unreliable() {
    let scratch = Scratch::new();
    for (spectrum, flags, culprit) in [
        (broad_peak(), "--moment 1=27 --omega-range 0:100", "--moment 1=27:"),
        (broad_peak(), "--moment 0=1 --omega-range 0:28", "--omega-range:"),
        (two_sided(0.52), "--kernel fermionic --even", "--even:"),
    ] {
        scratch.write("g.txt", spectrum.curve(1e-3));
        for engine in ["network", "both"] {
            let summary = run(&scratch, &format!("{flags} --engine {engine}"));
            assert_eq!(summary["verdict"], "unreliable");
            assert!(warning_codes(&summary).contains(&"knowledge_contradicted"), "{flags}");
            assert_contains(&summary["warnings"].to_string(), &format!("contradict {culprit}"));
        }
    }
}

#[test]
fn statements_that_no_spectrum_could_meet_are_refused() {
    let scratch = Scratch::new();
    scratch.write("g.txt", broad_peak().curve(1e-3));
    for (code, flags, message) in [
        (2, "--even", "--even needs --kernel fermionic"),
        (2, "--omega-range -1:5", "only with --kernel fermionic"),
        (2, "--omega-range 5:1", "FROM < TO"),
        (2, "--moment 1", "N=VALUE"),
        (2, "--moment 1=nan", "N=VALUE"),
        (2, "--moment 1=-3", "must be positive"),
        (2, "--moment 1=3:0", "an error above 0"),
        (2, "--moment 9=3", "orders -1 to 4"),
        (2, "--moment 1=3 --moment 1=4", "given twice"),
        (2, "--moment -1=3 --kernel fermionic", "diverges"),
        (2, "--resolution 10", "share of the frequency"),
        (2, "--engine maxent", "both, network or exact"),
        (1, "--omega-range 900:2000", "check its unit"),
        (1, "--moment 1=30 --fit false", "only with --fit true"),
    ] {
        scratch.expect_error(code, &format!("run g.txt {flags} --out out"), message);
    }
}

#[test]
fn a_manifest_states_what_is_known_of_each_curve() {
    let scratch = Scratch::new();
    scratch.write("a.txt", broad_peak().curve(1e-2));
    scratch.write("b.txt", broad_peak().curve(1e-2));
    let headings = "file,q,moment_1,omega_range,engine";
    scratch.write("m.csv", format!("{headings}\na.txt,1,30.2:0.01,0:70,exact\nb.txt,2,,,\n"));

    let flags = "--manifest m.csv --moment 1=29.8:0.01";
    let inspected = scratch.run_json(&format!("inspect {flags}"));
    assert_eq!(
        inspected["curves"][0]["known"],
        json!(["--omega-range=0:70", "--moment=1=30.2:0.01"])
    );
    assert_eq!(inspected["curves"][0]["labels"], json!({"q": 1.0}));

    scratch.expect_exit(0, &format!("run {flags} --samples 50 --out out"));
    for (name, moment, engine) in [("a", 30.2, "exact"), ("b", 29.8, "both")] {
        let summary = scratch.json(&format!("out/{name}/summary.json"));
        assert_within(&summary["observables"]["moment_1"]["mean"], moment - 0.02..=moment + 0.02);
        assert_eq!(summary["engine"], engine);
    }

    scratch.write("m.csv", "file,omega_range\na.txt,70\n");
    scratch.expect_error(2, "run --manifest m.csv --out out", "a.txt: omega_range is \"70\"");
}
