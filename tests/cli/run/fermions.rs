//! Follows fermionic Green's functions, from file to report.

use acctl_physics::numeric::dot;
use acctl_physics::random::{Purpose, normal, stream};
use acctl_physics::{Kernel, OmegaGrid, linspace};

use crate::curves::as_text;
use crate::support::{Scratch, assert_contains, assert_within, warning_codes};

const BETA: f64 = 20.0;
const RUN: &str = "run g --kernel fermionic --beta 20 --samples 200 --out out";

/// Returns A(ω), which has 0.3 of its weight in a Gaussian at ω = −2, and 0.7 in one at ω = 1.
fn spectrum(omega: f64) -> f64 {
    let peak = |centre: f64, width: f64| {
        (-((omega - centre) / width).powi(2) / 2.0).exp() / (width * std::f64::consts::TAU.sqrt())
    };
    0.3 * peak(-2.0, 0.5) + 0.7 * peak(1.0, 0.3)
}

/// Returns rows of τ, G and error at the first `points` of 101 even times over [0, β]. G has the
/// usual minus sign.
fn curve(points: usize) -> Vec<[f64; 3]> {
    let grid = OmegaGrid::trapezoid(linspace(-6.0 * BETA, 6.0 * BETA, 2001)).unwrap();
    let values: Vec<f64> = grid.omega().iter().map(|x| spectrum(x / BETA) / BETA).collect();
    let tau = linspace(0.0, 1.0, 101);
    let g = Kernel::Fermionic.transform(&tau, &grid, &values);

    let mut rng = stream(Purpose::Evaluation, 8, 0, 0);
    (0..points).map(|i| [BETA * tau[i], 1e-4 * normal(&mut rng) - g[i], 1e-4]).collect()
}

#[test]
fn both_sides_of_the_spectrum_and_its_observables_come_out_and_transform_back() {
    let scratch = Scratch::new();
    let data = curve(101);
    scratch.write("g", as_text(data.clone()));
    let printed = scratch.expect_exit(0, &format!("{RUN} --window -4:-0.5")).stdout;
    assert_contains(&printed, "A(ω)");
    assert_contains(&printed, "occupation");

    let summary = scratch.json("out/g/summary.json");
    assert_eq!(summary["model"]["kernel"], "fermionic");
    assert_eq!(summary["verdict"], "good", "{summary}");
    assert!(summary["observables"].get("diffusion").is_none());
    for (name, exact, max_std) in [
        ("moment_0", 1.0, 3e-4),
        ("moment_1", 0.1, 0.01),
        ("occupation", 0.300_5, 3e-4),
        ("weight_-4_to_-0.5", 0.299_6, 0.01),
        ("peak_position", 1.0, 0.2),
    ] {
        let [mean, std] =
            ["mean", "std"].map(|key| summary["observables"][name][key].as_f64().unwrap());
        assert!((mean - exact).abs() < 3.5 * std, "{name}: {mean} ± {std}");
        assert!(std < max_std, "{name}: {mean} ± {std}");
    }

    // The middle third of the overview's levels is the mean, with two characters for each point.
    // Its highest level must be at the peak.
    let overview = &summary["overview"];
    let levels = overview["levels"].as_str().unwrap().as_bytes();
    let mean_levels: Vec<&[u8]> =
        levels[levels.len() / 3..2 * levels.len() / 3].chunks(2).collect();
    let top = (0..mean_levels.len()).max_by_key(|&point| mean_levels[point]).unwrap();
    let [from, to] = [0, 1].map(|end| overview["omega"][end].as_f64().unwrap());
    let sketched_peak = from + (to - from) * top as f64 / (mean_levels.len() - 1) as f64;
    assert!((sketched_peak - 1.0).abs() < 0.3, "{sketched_peak}");

    // The mean is within 30 % of the true spectrum in the L² norm.
    let omega = scratch.csv_numbers("out/g/spectrum.csv", "omega");
    let mean = scratch.csv_numbers("out/g/spectrum.csv", "mean");
    let grid = OmegaGrid::trapezoid(omega.clone()).unwrap();
    let integral = |integrand: &dyn Fn(usize) -> f64| {
        let values: Vec<f64> = (0..omega.len()).map(integrand).collect();
        dot(&values, grid.weights())
    };
    let squared_error = integral(&|i| (mean[i] - spectrum(omega[i])).powi(2));
    let squared_norm = integral(&|i| spectrum(omega[i]).powi(2));
    assert!(squared_error < 0.3 * 0.3 * squared_norm, "{squared_error}");

    // It transforms back to the data, by a kernel that uses none of acctl's code.
    let mut chi2 = 0.0;
    for [tau, g, error] in data {
        let kernel = |i: usize| 1.0 / ((omega[i] * tau).exp() + (omega[i] * (tau - BETA)).exp());
        let fitted = -integral(&|i| kernel(i) * mean[i]);
        chi2 += ((g - fitted) / error).powi(2);
    }
    assert!(chi2 < 1.4 * 101.0);

    assert_contains(&scratch.read_text("out/report.html"), "A(ω)");
}

#[test]
fn the_sum_rule_stands_in_for_a_missing_end_and_is_checked_against_a_present_one() {
    let scratch = Scratch::new();
    let run = |points, flags: &str| {
        scratch.write("g", as_text(curve(points)));
        scratch.expect_exit(0, &format!("{RUN}{flags}"));
        scratch.json("out/g/summary.json")
    };

    // With 100 points, G(β) is missing, and that is what gives the occupation.
    let without_rule = run(100, "");
    assert_within(&without_rule["observables"]["occupation"]["std"], 4e-4..=0.1);

    let with_rule = run(100, " --sum-rule 1");
    assert_within(&with_rule["observables"]["occupation"]["std"], 5e-5..=2e-4);
    assert_within(&with_rule["observables"]["occupation"]["mean"], 0.3..=0.301);
    assert!(warning_codes(&with_rule).is_empty(), "{with_rule}");
    assert_eq!(with_rule["points"], 100);

    let consistent = run(101, " --sum-rule 1");
    assert!(warning_codes(&consistent).is_empty());

    let broken = run(101, " --sum-rule 2");
    assert!(warning_codes(&broken).contains(&"sum_rule_broken"));
    assert_eq!(broken["verdict"], "unreliable");
}

#[test]
fn what_belongs_to_the_other_kernel_is_a_wrong_call() {
    let scratch = Scratch::new();
    scratch.write("g", as_text(curve(101)));
    for (flags, named) in [
        ("--kernel fermionic --model paper-prior", "for the symmetric kernel"),
        ("--kernel fermionic --mass 2", "--mass"),
        ("--kernel fermionic --spectrum structure", "--spectrum"),
        ("--model fermionic", "add --kernel fermionic"),
        ("--kernel symmetric --sum-rule 1", "--sum-rule"),
        ("--kernel symmetric --window -1:1", "--window"),
    ] {
        scratch.expect_error(2, &format!("run g --out out {flags}"), named);
    }
    assert!(!scratch.path("out").exists());
}

/// An empty state's G(β) is lost in the noise, so the sum rule cannot tell where the period ends.
#[test]
fn an_empty_state_is_read_with_its_beta_and_never_with_a_guessed_one() {
    let scratch = Scratch::new();
    for seed in 0..40 {
        let mut rng = stream(Purpose::Evaluation, 9, 0, seed);
        let row = |tau: f64| [tau, (-30.0 * tau).exp() + 1e-3 * normal(&mut rng), 1e-3];
        let rows = linspace(0.0, 1.0, 201).into_iter().map(row);
        scratch.write(&format!("in/{seed}"), as_text(rows));
    }

    scratch.expect_exit(0, "inspect in --kernel fermionic --beta 1");
    let refused = scratch.expect_exit(1, "inspect in --kernel fermionic");
    assert_eq!((refused.stdout + &refused.stderr).matches("give --beta").count(), 40);
}
