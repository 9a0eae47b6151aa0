//! Checks the files that simulation codes wrote against what is known of them.

use serde_json::Value;

use super::files::{field_path, scratch_with_field_data};
use crate::support::{Scratch, assert_contains, assert_within, warning_codes};

/// Returns the curves that `inspect` finds in a user's file. Every one must be readable.
fn inspected(arguments: &str) -> Vec<Value> {
    let output = scratch_with_field_data().run_json(&format!("inspect field/{arguments} --points"));
    output["curves"].as_array().unwrap().clone()
}

/// Runs a user's file, and returns the directory with the results in `out`.
fn results_of(arguments: &str) -> Scratch {
    let scratch = scratch_with_field_data();
    scratch.expect_exit(0, &format!("run field/{arguments} --samples 200 --out out"));
    scratch
}

/// Returns the observables of a result, which must not be unreliable.
#[track_caller]
fn trusted_observables(scratch: &Scratch, name: &str) -> Value {
    let summary = scratch.json(&format!("out/{name}/summary.json"));
    assert_ne!(summary["verdict"], "unreliable", "{name}: {}", summary["warnings"]);
    summary["observables"].clone()
}

#[test]
fn each_code_s_file_is_read_with_no_flag_for_what_it_states() {
    // The last number is the first value of the first curve, as h5py or an editor shows it.
    for (arguments, curves, axis, beta, kernel, first_value) in [
        ("triqs/aim_solution.h5 --select G_tau_up", 1, "time", 50.0, "fermionic", 0.5084),
        ("triqs/aim_solution.h5 --select G_l_up", 1, "legendre", 50.0, "fermionic", 0.6239),
        ("triqs/aim_solution.h5 --select G_iw_up", 1, "matsubara", 50.0, "fermionic", -0.0009),
        ("triqs/kanamori_offdiag.ref.h5 --select G_up", 4, "time", 10.0, "fermionic", 0.6115),
        ("triqs/O_tau_ins.ref.h5", 1, "time", 2.1, "symmetric", 0.301),
        ("triqs/elementwise_g_tau.npz", 4, "time", 400.0, "fermionic", 0.4992),
        ("som/bosoncorr_input.h5", 2, "matsubara", 20.0, "bose", 0.9548),
        (
            "som/zerotemp_input.h5 --kernel zero-temperature",
            1,
            "time",
            20.0,
            "zero-temperature",
            0.4998,
        ),
        ("dsqss/sf_1_5.dat", 2, "time", 2.0, "symmetric", 0.0754),
        ("iqist/solver.schi.dat.1", 3, "time", 8.0, "symmetric", 0.935),
        (
            "pyerrors/f_P.json.gz --kernel zero-temperature",
            1,
            "time",
            21.0,
            "zero-temperature",
            7.1482,
        ),
    ] {
        let found = inspected(arguments);
        let curve = &found[0];
        assert_eq!(found.len(), curves, "{arguments}");
        assert!(
            curve["axis"] == axis && curve["beta"] == beta && curve["kernel"] == kernel,
            "{arguments}"
        );
        assert_within(&curve["g"][0], first_value - 1e-4..=first_value + 1e-4);
        assert!(!warning_codes(curve).contains(&"wrong_kernel"), "{arguments}");
    }
    let correlator = &inspected("pyerrors/f_P.json.gz --kernel zero-temperature")[0];
    assert!(correlator["points"] == 22 && correlator["notes"].to_string().contains("64 bins"));
}

#[test]
fn alf_s_raw_bins_give_each_momentum_s_matrix() {
    let curves = inspected("alf/SpinZ_tau");
    assert_eq!(curves.len(), 9 * 5);
    assert!(
        curves
            .iter()
            .all(|curve| curve["beta"] == 4.0 && warning_codes(curve).contains(&"few_bins"))
    );

    // The first momentum's four elements at τ = 0 are on the lines 5 to 8 of each of the two bins.
    let text = std::fs::read_to_string(field_path("alf/SpinZ_tau")).unwrap();
    let lines: Vec<&str> = text.lines().collect();
    let real_part = |line: usize| -> f64 {
        lines[line].trim()[1..].split(',').next().unwrap().parse().unwrap()
    };
    for element in 0..4 {
        let mean = (real_part(4 + element) + real_part(lines.len() / 2 + 4 + element)) / 2.0;
        assert_within(&curves[1 + element]["g"][0], mean - 1e-12..=mean + 1e-12);
    }
}

#[test]
fn one_function_of_triqs_in_three_ways_gives_bands_that_overlap() {
    let scratch = results_of("triqs/aim_solution.h5 --select *_up --resolution 0.1");
    let names = ["tau", "iw", "l"].map(|axis| format!("aim_solution_G_{axis}_up"));
    for name in &names {
        assert_within(&trusted_observables(&scratch, name)["moment_0"]["mean"], 0.97..=1.03);
    }
    for other in &names[1..] {
        let overlap = scratch.band_overlap([&names[0], other].map(|name| format!("out/{name}")));
        assert!(overlap > 0.9, "{other}: {overlap}");
    }
}

#[test]
fn off_the_diagonal_a_spectrum_has_no_weight() {
    for (arguments, name) in [
        ("triqs/kanamori_offdiag.ref.h5 --select G_up_01", "kanamori_offdiag.ref_G_up_01"),
        ("triqs/elementwise_g_tau.npz --select 01", "elementwise_g_tau_01"),
    ] {
        let weight = &trusted_observables(&results_of(arguments), name)["moment_0"];
        let error = weight["std"].as_f64().unwrap();
        assert!(3.0 * error < 1.0, "{name} cannot tell its weight from that of the diagonal");
        assert_within(&weight["mean"], -3.0 * error..=3.0 * error);
    }
}

/// The curve is higher in the middle than at its ends, which only a negative weight can give.
#[test]
fn the_correlation_of_two_spins_in_triqs_fits_once_its_advice_is_followed() {
    let summary = |flags: &str| {
        results_of(&format!("triqs/O_tau_ins.ref.h5{flags}")).json("out/O_tau_ins.ref/summary.json")
    };
    assert_contains(&summary("")["warnings"].to_string(), "--signed");
    assert_eq!(warning_codes(&summary(" --signed")), ["noise_estimated"]);
}

#[test]
fn dsqss_s_conserved_magnetisation_has_no_weight_away_from_zero() {
    let scratch = results_of("dsqss/sf_1_5.dat --spectrum structure");
    // Equal times give the static structure factor, which is 0.610 at the second wave number.
    assert_within(&trusted_observables(&scratch, "sf_1_5_C1")["moment_0"]["mean"], 0.56..=0.66);
    let [conserved, other] = ["C0", "C1"].map(|name| {
        let observables = &scratch.json(&format!("out/sf_1_5_{name}/summary.json"))["observables"];
        observables["moment_1"]["q50"].as_f64().unwrap()
            / observables["moment_0"]["q50"].as_f64().unwrap()
    });
    assert!(conserved < 0.1 * other, "{conserved} beside {other}");
}

#[test]
fn weights_agree_with_the_truth_or_with_som_s_own_result() {
    // The known values are integrals of `G_w_rot`, and of `g_w` and `chi_w` in SOM's results.
    let elementwise = "triqs/elementwise_g_tau.npz --window -0.5:0.5";
    for (arguments, name, known) in [
        (
            format!("{elementwise} --select 00"),
            "elementwise_g_tau_00",
            [("weight_-0.5_to_0.5", 0.75), ("occupation", 0.5)],
        ),
        (
            format!("{elementwise} --select 01"),
            "elementwise_g_tau_01",
            [("weight_-0.5_to_0.5", -0.25), ("occupation", 0.0)],
        ),
        (
            "som/zerotemp_input.h5 --kernel zero-temperature".into(),
            "zerotemp_input",
            [("moment_0", 0.5), ("moment_1", 2.204)],
        ),
        (
            "som/bosoncorr_input.h5 --select chi_iw_11 --window 0:5 --window -5:0".into(),
            "bosoncorr_input_chi_iw_11",
            [("weight_0_to_5", 0.614), ("weight_-5_to_0", -0.566)],
        ),
    ] {
        let observables = trusted_observables(&results_of(&arguments), name);
        for (observable, value) in known {
            // SOM's results have no error bars, so the test allows each an error of 0.02.
            let own_error = observables[observable]["std"].as_f64().unwrap();
            assert!(3.0 * own_error < f64::abs(value).max(0.5), "{observable} says nothing");
            let margin =
                3.0 * own_error.hypot(if arguments.starts_with("som") { 0.02 } else { 0.0 });
            assert_within(&observables[observable]["mean"], value - margin..=value + margin);
        }
    }
}
