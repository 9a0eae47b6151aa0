//! Real users' curves.

use std::f64::consts::PI;

use acctl_formats::{Array, Npz};
use acctl_physics::numeric::{mean, peak};
use acctl_physics::{OmegaGrid, Resampling};
use serde_json::Value;

use crate::data;
use crate::support::{Scratch, assert_within, codes};

/// With the files at hand under `field`.
fn field() -> Scratch {
    let scratch = Scratch::new();
    assert!(data("field").is_dir(), "the reference data are missing");
    std::os::unix::fs::symlink(data("field"), scratch.path("field")).unwrap();
    scratch
}

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}

/// The rows of a text file that are all numbers, read with none of acctl's code.
fn rows(file: &str) -> Vec<Vec<f64>> {
    let text = std::fs::read_to_string(data(&format!("field/{file}"))).unwrap();
    let cells = |line: &str| {
        line.replace(',', " ")
            .split_whitespace()
            .filter(|cell| *cell != "etas")
            .map(str::parse)
            .collect()
    };
    text.lines()
        .map(cells)
        .filter_map(Result::<Vec<f64>, _>::ok)
        .filter(|row| !row.is_empty())
        .collect()
}

fn column(rows: &[Vec<f64>], k: usize) -> Vec<f64> {
    rows.iter().map(|row| row[k]).collect()
}

/// The first curve of a file has these values, of which the first `points` are used.
struct Known {
    call: &'static str,
    curves: usize,
    beta: f64,
    points: usize,
    tau: Vec<f64>,
    g: Vec<f64>,
    /// Where the file has them, and they are positive; or else the range of the estimate.
    errors: Result<Vec<f64>, [f64; 2]>,
    codes: &'static [&'static str],
}

const SMOOTH: &[&str] = &["errors_too_large"];
const BARE: &[&str] = &["noise_estimated"];

fn texts() -> Vec<Known> {
    let of = |call: &'static str, skipped, beta, points, codes| {
        let rows = rows(call.split(' ').next().unwrap()).split_off(skipped);
        let errors = if rows[0].len() > 2 { Ok(column(&rows, 2)) } else { Err([1.1e-5, 1.5e-5]) };
        Known {
            call,
            curves: 1,
            beta,
            points,
            tau: column(&rows, 0),
            g: column(&rows, 1),
            errors,
            codes,
        }
    };
    let steps = |step: f64| (0..4001).map(|i| f64::from(i) * step).collect();
    let (gas, holed, bins) =
        (54.301_063_787, &["errors_replaced", "errors_too_large"], rows("lattice-qcd/etas.data"));
    vec![
        of("electron-gas/ueg_k15_rs10_n10.csv", 0, gas, 101, SMOOTH),
        of("electron-gas/ueg_k15_rs10_n3600.csv", 0, gas, 101, SMOOTH),
        of("alf/ladder_ty1_SpinZ_g_3.14_0.00 --beta 10", 0, 10.0, 100, SMOOTH),
        of("alf/honeycomb_Green_g_R0 --kernel fermionic", 1, 40.0, 401, holed),
        of("pylit/F_synthetic_noise_0p001_k5_rs10.csv", 0, gas, 201, BARE),
        of(
            "triqs/srvo3_G_tau.dat --kernel fermionic --beta 37.5",
            0,
            37.5,
            500,
            &["errors_placeholder", "errors_too_large"],
        ),
        Known {
            curves: 3,
            errors: Err([2e-7, 1e-5]),
            ..of("iqist/solver.schi.dat.1", 0, 8.0, 512, BARE)
        },
        Known {
            tau: steps(0.025),
            errors: Err([0.95e-3, 1.05e-3]),
            ..of("spm/boson_Gtau.in --columns tau,g,skip", 0, 100.0, 4001, BARE)
        },
        Known {
            tau: steps(0.04),
            ..of("dqmc/dynamic.dat --kernel fermionic --beta 4", 0, 4.0, 100, holed)
        },
        Known {
            errors: Ok(column(&rows("omegamaxent/ex3_error.dat"), 1)),
            ..of(
                "omegamaxent/ex3_G_tau.dat --kernel fermionic --beta 50 --errors field/omegamaxent/ex3_error.dat",
                0,
                50.0,
                1025,
                &[],
            )
        },
        Known {
            tau: steps(1.0),
            g: (0..64).map(|k| mean(&column(&bins, k))).collect(),
            errors: Err([4e-10, 4e-5]),
            ..of("lattice-qcd/etas.data --beta 64", 0, 64.0, 64, &[])
        },
    ]
}

fn arrays() -> Vec<Known> {
    let read = |file: &str| Array::read(&data(&format!("field/{file}")), 1).unwrap().values;
    let even = |call: &'static str, points, range| {
        let g = read(call);
        let tau = acctl_physics::linspace(0.0, 1.0, g.len());
        Known { call, curves: 1, beta: 1.0, points, tau, g, errors: Err(range), codes: BARE }
    };
    let mut deac = Npz::open(&data("field/deac/tso_isf_small_M00064.npz")).unwrap();
    let [tau, g, errors] = ["tau", "isf", "error"].map(|name| deac.array(name).unwrap().values);
    let rabani = read("pimd/G_Rabani_14.0K_180p.npy");
    let mut digitised: Vec<Vec<f64>> = (0..220).map(|i| vec![rabani[i], rabani[220 + i]]).collect();
    digitised.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let call = "deac/tso_isf_small_M00064.npz --beta 0.8333333333333334";
    vec![
        even("pimd/G_PIMD_14.0K_180p.npy", 50, [0.0015, 0.003]),
        even("pimd/G_PIMD_5.8K_2p.npy", 36, [0.009, 0.015]),
        even("pimd/G_anal_5.8K_2p.npy", 19, [0.0, 1e-7]),
        Known {
            call,
            curves: 1,
            beta: 1.0 / 1.2,
            points: 65,
            tau,
            g,
            errors: Ok(errors),
            codes: SMOOTH,
        },
        Known {
            call: "pimd/G_Rabani_14.0K_180p.npy --beta 1",
            tau: column(&digitised, 0),
            g: column(&digitised, 1),
            ..even("pimd/G_PIMD_5.8K_2p.npy", 220, [1e-4, 1e-2])
        },
    ]
}

#[test]
fn every_text_and_numpy_curve_is_read_as_it_is_meant() {
    let scratch = field();
    for known in texts().into_iter().chain(arrays()) {
        let (call, outcome) =
            (known.call, scratch.outcome(&format!("inspect field/{} --points", known.call)));
        let (curves, seen) = (outcome["curves"].as_array().unwrap().len(), &outcome["curves"][0]);
        let [tau, g, sigma] = ["tau", "g", "sigma"].map(|key| numbers(&seen[key]));
        assert_eq!(
            (curves, g.len(), &codes(seen)[..]),
            (known.curves, known.points, known.codes),
            "{call}"
        );
        assert_within(&seen["beta"], known.beta - 1e-6..=known.beta + 1e-6);
        for i in 0..g.len() {
            assert!((tau[i] - known.tau[i]).abs() < 1e-6, "{call}: τ {i}");
            assert!((g[i] - known.g[0].signum() * known.g[i]).abs() < 1e-12, "{call}: G {i}");
            let is_right = match &known.errors {
                Ok(errors) => {
                    sigma[i] == errors[i]
                        || sigma[i] > 0.0 && (errors[i] == 0.0 || errors[i].is_nan())
                }
                Err([low, high]) => (*low..*high).contains(&sigma[i]),
            };
            assert!(is_right, "{call}: error {i} is {}", sigma[i]);
        }
    }
}

#[test]
fn bins_are_read_from_hdf5() {
    let (scratch, call) = (field(), "inspect field/smoqydeac/greens.jld2 --kernel fermionic");
    // Its times are a Julia range, which is not an array.
    assert!(scratch.expect(1, call).stderr.contains("`--dataset tau=` leaves it out"));
    let outcome = scratch.outcome(&format!("{call} --dataset tau= --bins --points"));
    let seen = &outcome["curves"][0];
    assert!(
        seen["beta"] == 5.0 && seen["tau"][50] == 5.0 && seen["noise_source"] == "bins",
        "{seen}"
    );
    // As h5py reads them.
    assert_within(&seen["g"][0], 0.4569..=0.4571);
    assert_within(&seen["g"][10], 0.0751..=0.0753);
}

/// The error against the truth, and the share of the truth that the 90 % band covers.
fn score(call: &str, omega: &[f64], truth: &[f64]) -> [f64; 2] {
    let scratch = field();
    let outcome = scratch.outcome(&format!("run field/{call} --out out"));
    let result = format!("out/{}/spectrum.csv", outcome["curves"][0]["name"].as_str().unwrap());
    let resampling = Resampling::new(&scratch.numbers(&result, "omega"), omega);
    let [centre, low, high] =
        ["mean", "q05", "q95"].map(|heading| resampling.apply(&scratch.numbers(&result, heading)));
    let (steps, least) =
        (OmegaGrid::trapezoid(omega.into()).unwrap().steps(), 0.05 * peak(&centre));
    let sum = |of: &dyn Fn(usize) -> f64| (0..omega.len()).map(|i| steps[i] * of(i)).sum::<f64>();
    let miss = sum(&|i| (centre[i] - truth[i]).powi(2)) / sum(&|i| truth[i].powi(2));
    let inside = sum(&|i| f64::from(centre[i] > least && (low[i]..=high[i]).contains(&truth[i])));
    [miss.sqrt(), inside / sum(&|i| f64::from(centre[i] > least))]
}

#[test]
fn the_synthetic_curves_give_their_true_spectra() {
    let table = |file: &str, unit: f64| {
        let rows = rows(file);
        [column(&rows, 0), column(&rows, 1).iter().map(|value| unit * value).collect()]
    };
    let mut deac = Npz::open(&data("field/deac/tso_dsf.npz")).unwrap();
    let deac = ["frequency", "dsf"].map(|name| deac.array(name).unwrap().values);
    let pylit = table("pylit/Skw_static-Lindhard_N34_rs10_theta1_k5.dat", 1.0);
    let spm = table("spm/boson_Gtau.in.dos", PI);
    let sharp = table("omegamaxent/ex3_spectrum.dat", 0.5 / PI);
    let gas = "pylit/F_synthetic_noise_0p001_k5_rs10.csv --spectrum structure";
    let peaks = "deac/tso_isf_small_M00064.npz --beta 0.8333333333333334 --spectrum structure";
    let fermions = "omegamaxent/ex3_G_tau.dat --kernel fermionic --beta 50 --errors field/omegamaxent/ex3_error.dat";
    for (call, [omega, truth], error, coverage) in [
        (gas, &pylit, 0.05, 0.9),
        (&format!("{gas} --model paper-prior"), &pylit, 0.05, 0.9),
        (peaks, &deac, 0.2, 0.55),
        (&format!("{peaks} --model paper-prior"), &deac, 0.1, 0.9),
        ("spm/boson_Gtau.in --columns tau,g,skip --spectrum susceptibility", &spm, 0.15, 0.7),
        (fermions, &sharp, 0.05, 0.9),
    ] {
        let scores = score(call, omega, truth);
        assert!(scores[0] < error && scores[1] > coverage, "{call}: {scores:?}");
    }
}

fn first_result(call: &str) -> Value {
    let scratch = field();
    let outcome = scratch.outcome(&format!("run field/{call} --out out"));
    scratch.json(&format!("out/{}/summary.json", outcome["curves"][0]["name"].as_str().unwrap()))
}

#[test]
fn every_curve_is_fitted_or_has_a_warning_that_says_why_not() {
    let bins = "smoqydeac/greens.jld2 --kernel fermionic --dataset tau= --bins";
    for call in texts().into_iter().chain(arrays()).map(|known| known.call).chain([bins]) {
        let summary = first_result(&format!("{call} --samples 100"));
        let (chi2, codes) = (summary["chi2_per_point"].as_f64().unwrap(), codes(&summary));
        let cause = match chi2 {
            ..0.5 => "errors_too_large",
            ..1.5 => continue,
            ..2.0 if !codes.contains(&"poor_fit") => "correlated_residuals",
            _ => "poor_fit",
        };
        assert!(codes.contains(&cause), "{call}: χ²/N = {chi2}, with {codes:?}");
    }
}

/// Its first two times have contact terms, which no positive spectrum gives.
#[test]
fn the_lattice_file_gives_its_lowest_line() {
    let [whole, cut] = ["", " --tau-range 2:62"].map(|flags| {
        first_result(&format!("lattice-qcd/etas.data --beta 64 --samples 200{flags}"))
    });
    for summary in [&whole, &cut] {
        assert_within(&summary["peaks"][0]["omega"], 0.97 * 0.4163..=1.03 * 0.4163);
    }
    assert!(codes(&whole).contains(&"no_positive_spectrum"), "{}", whole["warnings"]);
    assert_within(&cut["chi2_per_point"], 0.8..=2.5);
}

#[test]
fn the_electron_gas_has_its_peak_with_few_samples_or_many() {
    let outcome = field().outcome("run field/electron-gas --samples 300 --out out");
    for curve in outcome["curves"].as_array().unwrap() {
        let peak = &curve["observables"]["peak_position"];
        assert_within(&peak["q05"], 0.0..=6.4 / 54.3);
        assert_within(&peak["q95"], 6.4 / 54.3..=0.2);
        assert_eq!(curve["verdict"], "caution");
    }
}

#[test]
fn curves_beyond_the_papers_prior_are_called_unreliable() {
    let scratch = field();
    for (call, code) in [
        ("spm/boson_Gtau.in --columns tau,g,skip", "weight_at_edge"),
        ("lattice-qcd/etas.data --beta 64", "weight_at_edge"),
        ("iqist/solver.schi.dat.1 --select 1", "outside_prior"),
        ("triqs/srvo3_G_tau.dat --beta 37.5", "not_symmetric"),
        ("omegamaxent/ex3_G_tau.dat --beta 50", "not_symmetric"),
        ("alf/honeycomb_Green_g_R0", "weight_at_edge"),
    ] {
        let outcome = scratch
            .outcome(&format!("run field/{call} --model paper-prior --samples 100 --out out"));
        let curve = &outcome["curves"][0];
        assert!(
            curve["verdict"] == "unreliable" && codes(curve).contains(&code),
            "{call}: {}",
            curve["warnings"]
        );
    }
}

#[test]
fn parahydrogen_gives_its_diffusion_coefficient_and_a_warning_about_its_first_point() {
    let scratch = Scratch::new();
    scratch.copy(&data("field/pimd/G_PIMD_14.0K_180p.npy"), "h2.npy");
    let run = "run h2.npy --model paper-prior --temperature 14 --mass 2.01588 --out out";
    let printed = scratch.expect(0, run).stdout;
    for part in ["±", "Å²/ps", "UPV", "the point at τ = 0 fits badly"] {
        assert!(printed.contains(part), "{printed}");
    }
    // The paper has 0.59 ± 0.09, and experiment 0.4.
    let diffusion = &scratch.json("out/h2/summary.json")["observables"]["diffusion"];
    assert_within(&diffusion["q05"], 0.0..=0.5);
    assert_within(&diffusion["q95"], 0.59..=1.2);

    scratch.expect(0, &format!("{run} --drop-tau 0"));
    let summary = scratch.json("out/h2/summary.json");
    assert_eq!(codes(&summary), ["noise_estimated"]);
    assert_within(&summary["chi2_per_point"], 0.8..=1.3);
}

#[test]
fn a_noisy_single_line_is_found_at_its_frequency() {
    let scratch = Scratch::new();
    scratch.copy(&data("field/pimd/G_PIMD_5.8K_2p.npy"), "line.npy");
    scratch.expect(0, "run line.npy --out out");
    let [omega, mean] = ["omega", "mean"].map(|h| scratch.numbers("out/line/spectrum.csv", h));
    let top = (0..mean.len()).max_by(|&a, &b| mean[a].total_cmp(&mean[b])).unwrap();
    assert!((omega[top] / 10.2 - 1.0).abs() < 0.03, "{}", omega[top]);
}

#[test]
fn a_column_that_is_not_an_error_is_not_taken_for_one() {
    let scratch = Scratch::new();
    scratch.copy(&data("field/spm/boson_Gtau.in"), "g.in");
    assert!(scratch.expect(1, "run g.in --out out").stderr.contains("may not hold errors"));
}
