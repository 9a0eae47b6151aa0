//! Checks the integrals that `--window` gives with a thermal or a user's weight.

use crate::axes::gaussians::Gaussians;
use crate::curves::as_text;
use crate::support::{Scratch, assert_within};

const METAL: Gaussians = Gaussians(&[[0.7, 0.2, 0.8], [0.3, -2.5, 0.5]]);
const BETA: f64 = 10.0;

#[test]
fn weighted_integrals_are_those_of_the_true_spectrum() {
    let scratch = Scratch::new();
    scratch.write("g", as_text(METAL.time_rows(BETA, 101, 1e-4)));
    scratch.write("my%weight.csv", "omega,w\n-3,0\n0,3\n3,0\n");
    let windows = "--window thermal --window thermal:-0.5 --window fermi:1 --window my%weight.csv";
    scratch.expect_exit(0, &format!("run g {windows} --samples 100 --out out"));

    let observables = &scratch.json("out/g/summary.json")["observables"];
    let thermal = |bias: f64| {
        METAL.integral(|omega| BETA / (4.0 * (BETA * (omega - bias) / 2.0).cosh().powi(2)))
    };
    for (name, truth, unit) in [
        ("weight_thermal", thermal(0.0), &observables["zero_frequency"]["unit"]),
        ("weight_thermal_-0.5", thermal(-0.5), &observables["zero_frequency"]["unit"]),
        (
            "weight_fermi_1",
            METAL.integral(|omega| 1.0 / (1.0 + (BETA * (omega - 1.0)).exp())),
            &observables["moment_0"]["unit"],
        ),
        (
            "weight_my_weight",
            METAL.integral(|omega| (3.0 - omega.abs()).max(0.0)),
            &observables["moment_0"]["unit"],
        ),
    ] {
        let found = &observables[name];
        let error = found["std"].as_f64().unwrap();
        assert!(error < 0.1 * truth, "{name}: {found}");
        assert_within(&found["mean"], truth - 4.0 * error..=truth + 4.0 * error);
        assert_eq!(&found["unit"], unit);
    }
}

#[test]
fn a_weight_that_cannot_be_used_is_refused_before_any_work() {
    let scratch = Scratch::new();
    scratch.write("g", as_text(METAL.time_rows(BETA, 21, 1e-4)));
    for (name, text) in [
        ("falling", "1 1\n0 1\n"),
        ("wide", "0 1 2\n1 1 2\n"),
        ("a/w", "0 1\n1 1\n"),
        ("b/w", "0 1\n2 1\n"),
    ] {
        scratch.write(name, text);
    }
    for (windows, cause) in [
        ("thermal:warm", "thermal[:BIAS]"),
        ("2:1", "FROM < TO"),
        ("falling", "ω ascending"),
        ("wide", "two columns"),
        ("a/w --window b/w", "both called weight_w"),
    ] {
        scratch.expect_error(2, &format!("run g --out out --window {windows}"), cause);
    }
}
