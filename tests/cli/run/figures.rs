//! Tests the numbers that a paper would quote: D, the UPV, Z and c(t).

use std::f64::consts::{PI, TAU};

use acctl_physics::observables::{HBAR_PER_DALTON, bose_factor};
use acctl_physics::random::{Purpose, normal, stream};
use acctl_physics::{Kernel, linspace};
use serde_json::json;

use super::known_spectrum::{KnownSpectrum, archive_of};
use crate::curves::{as_text, sound_curve};
use crate::support::{Scratch, assert_contains, assert_holds, warning_codes};

const MASS: f64 = 2.016;

/// Returns the velocity spectrum of a liquid whose memory is einstein²·e^(−rate·t), and its D.
fn liquid(einstein: f64, rate: f64) -> (KnownSpectrum, f64) {
    let kubo = |omega: f64| {
        let friction = einstein.powi(2) / (rate * rate + omega * omega);
        rate * friction / ((rate * friction).powi(2) + (omega * (friction - 1.0)).powi(2))
    };
    let spectrum = KnownSpectrum::new(Kernel::Symmetric)
        .with_density([0.0, 8.0 * einstein], |omega| kubo(omega) * bose_factor(omega));
    let reduced = PI * kubo(0.0) / (2.0 * spectrum.integral(|omega| bose_factor(omega).recip()));
    (spectrum, reduced * HBAR_PER_DALTON / MASS)
}

#[test]
fn the_diffusion_coefficients_of_liquids_lie_in_their_intervals() {
    const DRAWS: u64 = 10;

    let scratch = Scratch::new();
    let mut held = 0;
    for (einstein, rate) in [(6.0, 3.0), (4.0, 3.5), (2.5, 4.0)] {
        let (spectrum, truth) = liquid(einstein, rate);
        for seed in 0..DRAWS {
            scratch.write(&format!("in/{seed}.npz"), archive_of(&[spectrum.bins(2e-4, seed)], 1.0));
        }
        scratch.expect_exit(0, &format!("run in --mass {MASS} --samples 300 --out out"));
        let [lows, highs] =
            ["diffusion_q05", "diffusion_q95"].map(|end| scratch.csv_numbers("out/index.csv", end));
        // An interval is of use if it stays within a factor of a few.
        assert!(highs.iter().all(|&high| high < 5.0 * truth), "{highs:?} for {truth}");
        held +=
            lows.iter().zip(&highs).filter(|&(&low, &high)| (low..high).contains(&truth)).count();
    }
    // Of 30 intervals of 90 %, fewer than 23 hold once in a hundred times.
    assert!(held >= 23, "{held}");
}

#[test]
fn the_terminal_the_index_and_the_report_lead_with_the_same_median() {
    let scratch = Scratch::new();
    scratch.write("vacf.npz", archive_of(&[liquid(4.0, 3.5).0.bins(2e-4, 0)], 1.0));
    let printed = scratch.expect_exit(0, "run vacf.npz --mass 2 --samples 200 --out out").stdout;
    let diffusion = &scratch.json("out/vacf/summary.json")["observables"]["diffusion"];

    for (column, figure) in
        [("diffusion", "q50"), ("diffusion_q95", "q95"), ("diffusion_mean", "mean")]
    {
        assert_eq!(json!(scratch.csv_numbers("out/index.csv", column)[0]), diffusion[figure]);
    }
    let quoted = printed.lines().find_map(|line| line.strip_prefix("D ")).unwrap().trim();
    let median: f64 = quoted.split(' ').next().unwrap().parse().unwrap();
    assert!((median / diffusion["q50"].as_f64().unwrap() - 1.0).abs() < 0.01, "{quoted}");
    assert_contains(&scratch.read_text("out/report.html"), quoted);

    // Without a mass, nothing says that the curve is a velocity autocorrelation.
    let printed = scratch.expect_exit(0, "run vacf.npz --samples 200 --out out").stdout;
    assert!(!printed.contains("\nD ") && !scratch.read_text("out/report.html").contains("ħ/m"));
}

#[test]
fn the_upv_falls_with_the_noise_and_hardly_moves_with_the_seed_or_the_samples() {
    let scratch = Scratch::new();
    let (spectrum, _) = liquid(6.0, 3.0);
    for (name, sigma) in [("in/a", 3e-3), ("in/b", 1e-4), ("in/c", 3e-6)] {
        scratch.write(name, archive_of(&[spectrum.bins(sigma, 0)], 1.0));
    }
    let upvs = |flags: &str| {
        scratch.expect_exit(0, &format!("run in --out out {flags}"));
        scratch.csv_numbers("out/index.csv", "upv")
    };

    let usual = upvs("--seed 0");
    assert!(usual[0] > usual[1] && usual[1] > usual[2], "{usual:?}");
    for flags in ["--seed 1", "--samples 300", "--samples 3000"] {
        for (other, usual) in upvs(flags).iter().zip(&usual) {
            assert!((other / usual - 1.0).abs() < 0.2, "{flags}: {other} against {usual}");
        }
    }
}

#[test]
fn a_fermi_liquid_has_the_precise_weight_of_its_first_frequencies() {
    const BAND: f64 = 80.0;

    let shape =
        |omega: f64| 0.3 * (omega * omega + PI * PI) / BAND * (-(omega / BAND).powi(2)).exp();
    let spectrum = KnownSpectrum::new(Kernel::Fermionic).with_density([-400.0, 400.0], shape);
    let slope = spectrum.integral(|omega| (1.0 - shape(0.0) / shape(omega)) / (omega * omega))
        - 2.0 * shape(0.0) / 400.0;
    let rng = &mut stream(Purpose::Evaluation, 31, 0, 0);
    let rows = (0..200).map(|n| {
        let frequency = f64::from(2 * n + 1) * PI;
        let error = 2e-3 * (1.0 + (frequency / 40.0).powi(2));
        let [real, imaginary] =
            spectrum.at_frequency(frequency).map(|part| part + error * normal(rng));
        [frequency, real + 40.0, imaginary, error]
    });

    let scratch = Scratch::new();
    scratch.write("sigma.dat", as_text(rows));
    let printed = scratch.expect_exit(0, "run sigma.dat --self-energy --out out").stdout;
    let observables = &scratch.json("out/sigma/summary.json")["observables"];
    assert_holds(&observables["quasiparticle_weight"], 1.0 / (1.0 + slope), 0.02);
    // A self-energy's norm is an energy squared.
    assert_eq!(observables["moment_0"]["unit"], "τ⁻²");
    assert_contains(&printed, "\nZ ");
}

#[test]
fn the_function_in_real_time_holds_the_truth_while_it_is_trusted() {
    let scratch = Scratch::new();
    let boson = KnownSpectrum::new(Kernel::Symmetric).with_gaussian(1.0, 8.0, 0.7);
    let fermion = KnownSpectrum::new(Kernel::Fermionic).with_gaussian(1.0, 8.0, 0.7);
    // These are the factors of e^(−iωt) and of e^(iωt).
    let of_boson: fn(f64) -> [f64; 2] = |omega| [1.0 / TAU, (-omega).exp() / TAU];
    let of_fermion: fn(f64) -> [f64; 2] = |omega| [1.0 / (1.0 + (-omega).exp()), 0.0];

    for (spectrum, kernel, factors) in
        [(boson, "symmetric", of_boson), (fermion, "fermionic", of_fermion)]
    {
        // With β = 2, all times are twice the reduced ones.
        scratch.write("g", spectrum.curve(1e-4));
        let run =
            format!("run g --kernel {kernel} --beta 2 --times fraction --real-time 8 --out out");
        assert_contains(&scratch.expect_exit(0, &run).stdout, "c(t)");
        let column = |name: &str| scratch.csv_numbers("out/g/correlation.csv", name);
        let (times, trusted) = (column("t"), column("trusted"));
        let count = trusted.iter().filter(|&&flag| flag == 1.0).count();
        assert_eq!(scratch.json("out/g/summary.json")["trusted_time"], times[count - 1]);
        // The data settle more than one period, which lasts 1.6, but not the decay over five.
        assert!((1.0..8.0).contains(&times[count - 1]), "{}", times[count - 1]);

        let size = spectrum.integral(|omega| factors(omega).iter().sum());
        let (real, imaginary) = (column("real"), column("imaginary"));
        for row in 0..count {
            let phase = |omega: f64| omega * times[row] / 2.0;
            let exact_real =
                spectrum.integral(|x| (factors(x)[0] + factors(x)[1]) * phase(x).cos());
            let exact_imaginary =
                spectrum.integral(|x| (factors(x)[1] - factors(x)[0]) * phase(x).sin());
            let miss = (real[row] - exact_real).abs().max((imaginary[row] - exact_imaginary).abs());
            assert!(miss < 0.1 * size, "{kernel} at {}: {miss}", times[row]);
        }
    }
}

#[test]
fn the_file_of_the_real_time_function_comes_and_goes_with_its_flag_and_spares_a_namesake() {
    let scratch = Scratch::new();
    scratch.write("g", sound_curve(10.0));
    let run = "run g --samples 20 --out out";
    let with_flag = &format!("{run} --real-time 1");
    scratch.expect_exit(0, with_flag);
    std::fs::remove_file(scratch.path("out/g/correlation.csv")).unwrap();
    assert_eq!(scratch.run_json(with_flag)["computed"], 1);
    assert_eq!(scratch.run_json(with_flag)["skipped"], 1);
    scratch.expect_exit(0, run);
    assert!(!scratch.path("out/g/correlation.csv").exists());

    scratch.write("out/g/correlation.csv", "mine");
    assert_eq!(scratch.run_json(run)["skipped"], 1);
    scratch.expect_exit(0, &format!("{run} --seed 1"));
    scratch.expect_error(1, with_flag, "did not write its correlation.csv");
    assert_eq!(scratch.read_text("out/g/correlation.csv"), "mine");
    scratch.expect_error(2, "run g --samples 0 --real-time 1 --out out", "--real-time");
}

#[test]
fn pure_noise_is_said_to_have_no_signal_and_a_faint_curve_is_not() {
    let scratch = Scratch::new();
    for seed in 0..4 {
        for (height, codes) in [(0.0, vec!["no_signal"]), (1.0, vec![])] {
            let rng = &mut stream(Purpose::Evaluation, 31, seed, 0);
            let rows =
                linspace(0.0, 1.0, 101).into_iter().map(|tau| [tau, height + normal(rng), 1.0]);
            scratch.write("g", as_text(rows));
            scratch.expect_exit(0, "run g --beta 1 --kernel symmetric --samples 50 --out out");
            let summary = scratch.json("out/g/summary.json");
            assert_eq!(warning_codes(&summary), codes, "seed {seed}");
            assert_eq!(summary["peaks"] == json!([]), height == 0.0);
        }
    }
}
