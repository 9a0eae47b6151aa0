//! What has gone wrong for users of other tools. Each test names the public reports behind it.

use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Kernel, linspace};

use crate::curves::{rows, sound, text};
use crate::support::{Scratch, assert_within, warning_codes};

fn assert_peak_at_10(scratch: &Scratch, name: &str) {
    let summary = scratch.json(&format!("out/{name}/summary.json"));
    assert_within(&summary["observables"]["peak_position"]["q50"], 9.0..=11.0);
    assert_within(&summary["chi2_per_point"], 0.6..=1.4);
    assert!(summary["verdict"] == "good", "{}", summary["warnings"]);
}

/// ALF #631, ana_cont #7, ACFlow #3.
#[test]
fn kernels_stay_finite_at_any_frequency_and_a_numerical_failure_names_its_cause() {
    let scratch = Scratch::new();
    let tau = linspace(0.0, 1.0, 41);
    for (kernel, omega) in [Kernel::Symmetric, Kernel::Fermionic]
        .into_iter()
        .flat_map(|k| [-1e5, 800.0, 1e300].map(|o| (k, o)))
    {
        assert!(tau.iter().all(|&tau| (0.0..=1.0).contains(&kernel.value(tau, omega))));
        scratch.write("g", text(tau.iter().map(|&tau| [tau, kernel.value(tau, omega), 1e-6])));
        scratch.expect_exit(0, "inspect g --beta 1 --kernel fermionic");
        let ended = scratch.start("run g --beta 1 --samples 20 --out out").wait();
        if ended.code == Some(0) {
            assert!(
                scratch
                    .csv_numbers("out/g/spectrum.csv", "q95")
                    .iter()
                    .all(|value| value.is_finite())
            );
            assert_eq!(scratch.json("out/g/summary.json")["verdict"], "unreliable");
        } else {
            assert!(ended.stderr.contains("g: numerical failure: the "), "{ended:?}");
        }
    }
}

/// CQMP/Maxent #39.
#[test]
fn every_option_is_honoured_or_refused() {
    let scratch = Scratch::new();
    scratch.write("g", sound(10.0));
    scratch.write("wider", "0.002\n".repeat(81));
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
        let ended = scratch.expect_exit(code, &format!("run g --out out {flags}"));
        assert!(ended.stderr.contains(named), "{flags}: {}", ended.stderr);
    }
}

/// CQMP/Maxent #40.
#[test]
fn a_diagonal_covariance_equals_its_error_bars_and_a_singular_one_is_reported() {
    let scratch = Scratch::new();
    let matrix = |entry: fn(usize, usize) -> f64| {
        text((0..81).map(|i| std::array::from_fn::<_, 81, _>(|j| 1e-3 * 1e-3 * entry(i, j))))
    };
    scratch.write("g", sound(10.0));
    scratch.write("diagonal", matrix(|i, j| (i == j).into()));
    scratch.write("singular", matrix(|i, j| (i / 3 == j / 3).into()));
    scratch.expect_exit(0, "run g --samples 50 --out bars");
    scratch.expect_exit(0, "run g --samples 50 --covariance diagonal --out out");
    assert!(scratch.read("out/g/spectrum.csv") == scratch.read("bars/g/spectrum.csv"));
    scratch.expect_exit(0, "run g --samples 50 --covariance singular --out out");
    let summary = scratch.json("out/g/summary.json");
    assert_eq!(warning_codes(&summary), ["singular_covariance"]);
    assert_within(&summary["observables"]["peak_position"]["q50"], 9.0..=11.0);
}

/// sparse-ir #47.
#[test]
fn a_grid_that_leaves_out_beta_works() {
    let scratch = Scratch::new();
    scratch.write("g", text(rows(10.0, 1e-3).into_iter().take(80)));
    scratch.expect_exit(0, "run g --samples 100 --out out");
    assert_peak_at_10(&scratch, "g");
}

/// TRIQS/maxent #5.
#[test]
fn a_plain_text_file_goes_in_with_one_command() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound(10.0));
    let printed = scratch.expect_exit(0, "run g.txt --out out").stdout;
    assert_peak_at_10(&scratch, "g");
    let top = printed.lines().find(|line| line.contains('│') && line.contains('•'));
    assert!(top.is_some() && printed.contains("in 100 % of samples"), "{printed}");
}

/// TRIQS/maxent #11.
#[test]
fn data_that_no_positive_spectrum_can_produce_are_said_to_be_so() {
    let scratch = Scratch::new();
    let pairs = rows(5.0, 1e-4).into_iter().zip(rows(30.0, 0.0));
    scratch.write("in/dip", text(pairs.map(|([t, g, e], other)| [t, g - 0.3 * other[1], e])));
    scratch.write("in/hump", text(rows(5.0, 1e-3).into_iter().map(|[t, g, e]| [t, 2.0 - g, e])));
    scratch.write("in/wide", text(rows(70.0, 1e-4)));
    scratch.expect_exit(0, "run in --beta 1 --samples 50 --out out");
    let has = |name| {
        warning_codes(&scratch.json(&format!("out/{name}/summary.json")))
            .contains(&"no_positive_spectrum")
    };
    assert_eq!(["dip", "hump", "wide"].map(has), [true, true, false]);
}

/// SmoQyDQMC.jl #12, CT-HYB #20.
#[test]
fn raw_bins_go_in_directly_and_give_the_errors() {
    let (scratch, exact) = (Scratch::new(), rows(10.0, 0.0));
    let bin = |seed| {
        let noise = normals(&mut stream(Purpose::Evaluation, seed, 0, 0), 81);
        std::array::from_fn::<_, 81, _>(|i| exact[i][1] + 0.01 * noise[i])
    };
    scratch.write("bins", text((0..100).map(bin)));
    scratch.expect_exit(0, "run bins --samples 100 --out out");
    assert_peak_at_10(&scratch, "bins");
    let seen = &scratch.run_json("inspect bins")["curves"][0];
    assert_eq!(seen["noise_source"], "bins");
    [0, 1].iter().for_each(|end| assert_within(&seen["sigma_range"][end], 0.7e-3..=1.3e-3));
}

/// som #4.
#[test]
fn the_result_says_whether_it_can_be_trusted() {
    let scratch = Scratch::new();
    scratch.write("in/a", sound(10.0));
    scratch.write("in/b", text(rows(10.0, 1e-3).into_iter().map(|[t, g, _]| [t, g])));
    scratch.write("in/c", text(rows(70.0, 1e-4)));
    scratch.write("in/d", "");
    let printed = scratch.expect_exit(1, "run in --beta 1 --samples 50 --out out").stdout;
    let verdicts = ["good", "caution", "unreliable", "failed"];
    assert_eq!(scratch.csv("out/index.csv")["verdict"], verdicts);
    assert!(printed.lines().skip(1).zip(verdicts).all(|(line, verdict)| line.contains(verdict)));
}
