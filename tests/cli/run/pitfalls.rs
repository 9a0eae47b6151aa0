//! Checks that what has gone wrong for users of other tools does not go wrong here. Each test names
//! the public reports behind it, in those tools' issue trackers.

use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Kernel, linspace};

use crate::curves::{POINTS, as_text, gaussian_rows, sound_curve, understated_rows};
use crate::support::{Scratch, assert_contains, assert_within, warning_codes};

fn assert_peak_at_10(scratch: &Scratch, name: &str) {
    let summary = scratch.json(&format!("out/{name}/summary.json"));
    assert_within(&summary["observables"]["peak_position"]["q50"], 9.0..=11.0);
    assert_within(&summary["chi2_per_point"], 0.6..=1.4);
    assert_eq!(summary["verdict"], "good", "{}", summary["warnings"]);
}

/// This was reported in ALF #631, ana_cont #7 and ACFlow #3.
#[test]
fn kernels_stay_finite_at_any_frequency_and_a_numerical_failure_names_its_cause() {
    let scratch = Scratch::new();
    let tau = linspace(0.0, 1.0, 41);
    for kernel in [Kernel::Symmetric, Kernel::Fermionic] {
        for omega in [-1e5, 800.0, 1e300] {
            assert!(tau.iter().all(|&tau| (0.0..=1.0).contains(&kernel.value(tau, omega))));
            let rows = tau.iter().map(|&tau| [tau, kernel.value(tau, omega), 1e-6]);
            scratch.write("g", as_text(rows));
            scratch.expect_exit(0, "inspect g --beta 1 --kernel fermionic");

            let ended = scratch.start("run g --beta 1 --samples 20 --out out").wait();
            if ended.code == Some(0) {
                let upper_band = scratch.csv_numbers("out/g/spectrum.csv", "q95");
                assert!(upper_band.iter().all(|value| value.is_finite()));
                assert_eq!(scratch.json("out/g/summary.json")["verdict"], "unreliable");
            } else {
                assert_contains(&ended.stderr, "g: numerical failure: the ");
            }
        }
    }
}

/// This was reported in CQMP/Maxent #39.
#[test]
fn every_option_is_honoured_or_refused() {
    let scratch = Scratch::new();
    scratch.write("g", sound_curve(10.0));
    scratch.write("wider", "0.002\n".repeat(POINTS));
    let spectrum = |flags: &str| {
        scratch.expect_exit(0, &format!("run g --samples 10 --out out{flags}"));
        scratch.read("out/g/spectrum.csv")
    };

    let plain = spectrum("");
    for flags in [
        "--beta 2",
        "--sigma 0.002",
        "--errors wider",
        "--correlation 0.1",
        "--columns tau,g,skip",
        "--drop-tau 0",
        "--tau-range 0:0.5",
        "--span half",
        "--spectrum structure",
        "--seed 1",
        "--temperature 4 --omega-unit meV",
        "--tau-unit fs --omega-unit K",
    ] {
        assert!(spectrum(&format!(" {flags}")) != plain, "{flags}");
    }

    for (code, flags, named) in [
        (1, "--bins", "--bins"),
        (1, "--rebin 2", "--rebin"),
        (1, "--dataset G", "--dataset"),
        (1, "--select 2", "none of its 1 curves"),
        (1, "--layout rows", "81 series"),
        (1, "--tau wider", "times"),
        (1, "--covariance wider", "covariance"),
        (1, "--times values --beta 2", "--beta is 2"),
        (1, "--tau-unit ps --beta 1 --temperature 300", "7.64 K"),
        (2, "--sigma 1 --errors wider", "--errors"),
        (2, "--omega-unit meV", "--tau-unit"),
        (2, "--window 3:2", "--window"),
        (2, "--guidance 2", "guidance"),
    ] {
        scratch.expect_error(code, &format!("run g --out out {flags}"), named);
    }
}

/// This was reported in CQMP/Maxent #40.
#[test]
fn a_diagonal_covariance_equals_its_error_bars_and_a_singular_one_is_reported() {
    let scratch = Scratch::new();
    let covariance = |correlation: fn(usize, usize) -> f64| {
        let row = |i| -> [f64; POINTS] { std::array::from_fn(|j| 1e-3 * 1e-3 * correlation(i, j)) };
        as_text((0..POINTS).map(row))
    };
    scratch.write("g", sound_curve(10.0));
    scratch.write("diagonal", covariance(|i, j| (i == j).into()));
    // Here each three neighbouring points are perfectly correlated.
    scratch.write("singular", covariance(|i, j| (i / 3 == j / 3).into()));

    scratch.expect_exit(0, "run g --samples 50 --out bars");
    scratch.expect_exit(0, "run g --samples 50 --covariance diagonal --out out");
    assert!(scratch.read("out/g/spectrum.csv") == scratch.read("bars/g/spectrum.csv"));

    scratch.expect_exit(0, "run g --samples 50 --covariance singular --out out");
    let summary = scratch.json("out/g/summary.json");
    assert_eq!(warning_codes(&summary), ["singular_covariance"]);
    assert_within(&summary["observables"]["peak_position"]["q50"], 9.0..=11.0);
}

/// This was reported in sparse-ir #47.
#[test]
fn a_grid_that_leaves_out_beta_works() {
    let scratch = Scratch::new();
    scratch.write("g", as_text(gaussian_rows(10.0, 1e-3).into_iter().take(POINTS - 1)));
    scratch.expect_exit(0, "run g --samples 100 --out out");
    assert_peak_at_10(&scratch, "g");
}

/// This was reported in TRIQS/maxent #5.
#[test]
fn a_plain_text_file_goes_in_with_one_command() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound_curve(10.0));
    let printed = scratch.expect_exit(0, "run g.txt --out out").stdout;
    assert_peak_at_10(&scratch, "g");

    let has_plot = printed.lines().any(|line| line.contains('│') && line.contains('•'));
    assert!(has_plot, "{printed}");
    assert_contains(&printed, "with probability 100 %");
}

/// This was reported in TRIQS/maxent #11.
#[test]
fn data_that_no_positive_spectrum_can_produce_are_said_to_be_so() {
    let scratch = Scratch::new();
    let pairs = gaussian_rows(5.0, 1e-4).into_iter().zip(gaussian_rows(30.0, 0.0));
    let dip = pairs.map(|([tau, g, error], [_, subtracted, _])| [tau, g - 0.3 * subtracted, error]);
    scratch.write("in/dip", as_text(dip));
    let hump = gaussian_rows(5.0, 1e-3).into_iter().map(|[tau, g, error]| [tau, 2.0 - g, error]);
    scratch.write("in/hump", as_text(hump));
    scratch.write("in/wide", as_text(gaussian_rows(70.0, 1e-4)));
    scratch.expect_exit(0, "run in --beta 1 --samples 50 --out out");

    let is_called_impossible = |name: &str| {
        let summary = scratch.json(&format!("out/{name}/summary.json"));
        warning_codes(&summary).contains(&"no_positive_spectrum")
    };
    assert!(is_called_impossible("dip"));
    assert!(is_called_impossible("hump"));
    assert!(!is_called_impossible("wide"));
}

/// This was reported in SmoQyDQMC.jl #12 and CT-HYB #20.
#[test]
fn raw_bins_go_in_directly_and_give_the_errors() {
    let scratch = Scratch::new();
    let exact = gaussian_rows(10.0, 0.0);
    let bin = |seed| -> [f64; POINTS] {
        let noise = normals(&mut stream(Purpose::Evaluation, seed, 0, 0), POINTS);
        std::array::from_fn(|i| exact[i][1] + 0.01 * noise[i])
    };
    scratch.write("bins", as_text((0..100).map(bin)));
    scratch.expect_exit(0, "run bins --samples 100 --out out");
    assert_peak_at_10(&scratch, "bins");

    // The mean of 100 bins, each with noise of 0.01, has an error of 1e-3.
    let curve = &scratch.run_json("inspect bins")["curves"][0];
    assert_eq!(curve["noise_source"], "bins");
    assert_within(&curve["sigma_range"][0], 0.7e-3..=1.3e-3);
    assert_within(&curve["sigma_range"][1], 0.7e-3..=1.3e-3);
}

/// This was reported in som #4.
#[test]
fn the_result_says_whether_it_can_be_trusted() {
    let scratch = Scratch::new();
    scratch.write("in/a", sound_curve(10.0));
    let without_errors = gaussian_rows(10.0, 1e-3).into_iter().map(|[tau, g, _]| [tau, g]);
    scratch.write("in/b", as_text(without_errors));
    scratch.write("in/c", as_text(understated_rows(10.0)));
    scratch.write("in/d", "");

    let printed = scratch.expect_exit(1, "run in --beta 1 --samples 50 --out out").stdout;
    let verdicts = ["good", "caution", "unreliable", "failed"];
    assert_eq!(scratch.csv("out/index.csv")["verdict"], verdicts);
    let mut lines = printed.lines().skip(1);
    for verdict in verdicts {
        assert_contains(lines.next().unwrap(), verdict);
    }
}
