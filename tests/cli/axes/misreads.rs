//! Checks that data which could pass for times, or for a boson's, give their own spectrum.

use std::f64::consts::TAU;

use super::gaussians::{Gaussians, HALF_FILLED, ONE_MODE, TWO_BANDS, noisy_rows, without_errors};
use crate::curves::as_text;
use crate::support::{Scratch, assert_within, warning_codes};

#[test]
fn imaginary_parts_that_end_short_of_beta_are_not_times() {
    let spectrum = Gaussians(&[[1.0, 0.0, 1.0]]);
    let rows = spectrum.frequency_rows(20.0, 0..60, 1e-5).into_iter();
    let text = as_text(rows.map(|[omega, _, im, error]| [omega, im, error]));
    let summary = spectrum.assert_found(text, "--beta 20 --kernel fermionic", |_| 1.0);
    assert_within(&summary["observables"]["moment_0"]["mean"], 0.999..=1.001);
    assert_eq!(warning_codes(&summary), ["even_assumed"]);
}

#[test]
fn imaginary_parts_of_a_spectrum_in_an_uneven_range_give_its_even_part() {
    let rows = Gaussians(&[[1.0, -1.5, 0.5]]).frequency_rows(10.0, 0..40, 1e-4).into_iter();
    let text = as_text(rows.map(|[omega, _, im, error]| [omega, im, error]));
    HALF_FILLED.assert_found(text, "--kernel fermionic --omega-range -5:1", |_| 1.0);
}

#[test]
fn fermionic_frequencies_need_no_flag_in_any_usual_layout() {
    let rows = TWO_BANDS.frequency_rows(10.0, 0..40, 1e-4);
    let both_parts = as_text(rows.iter().map(|&[omega, re, im, _]| [omega, re, im]));
    let with_errors =
        as_text(rows.iter().map(|&[omega, re, im, error]| [omega, re, error, im, error]));
    for text in [format!("# omega_n ReG ImG\n{both_parts}"), both_parts, with_errors] {
        let summary = TWO_BANDS.assert_found(text, "", |_| 1.0);
        assert_eq!([&summary["kernel"], &summary["model"]["kernel"]], ["fermionic"; 2]);
        assert_eq!(summary["beta"], 10.0);
    }
    let rows = HALF_FILLED.frequency_rows(10.0, 0..40, 1e-4).into_iter();
    HALF_FILLED.assert_found(
        as_text(rows.map(|[omega, _, im, error]| [omega, im, error])),
        "",
        |_| 1.0,
    );
}

#[test]
fn bosonic_frequencies_and_indices_are_not_times() {
    let indices: Vec<f64> = (0..30).map(f64::from).collect();
    let by_index = noisy_rows(&indices, 1e-3, |n| ONE_MODE.susceptibility(10.0, n * TAU / 10.0));
    let by_frequency = by_index[..16].iter().map(|&[n, chi, error]| [n * TAU / 10.0, chi, error]);
    for text in [as_text(by_frequency), as_text(by_index)] {
        let summary = ONE_MODE.assert_found(text, "--beta 10", |_| 1.0 / TAU);
        assert_eq!(summary["axis"], "matsubara");
    }
}

#[test]
fn the_noise_of_bosonic_frequencies_is_estimated_on_their_own_axis() {
    let spectrum = Gaussians(&[[1.0, 0.0, 0.4], [1.0, 3.0, 0.8]]);
    let frequencies: Vec<f64> = (0..60).map(|n| f64::from(n) * TAU / 20.0).collect();
    let text =
        without_errors(noisy_rows(&frequencies, 1e-5, |nu| spectrum.susceptibility(20.0, nu)));
    let scratch = Scratch::new();
    scratch.write("g", &text);
    let read = scratch.run_json("inspect g --beta 20");
    assert_within(&read["curves"][0]["sigma_range"][1], 0.7e-5..=1.4e-5);
    spectrum.assert_found(text, "--beta 20", |_| 1.0 / TAU);
}

#[test]
fn legendre_coefficients_are_recognised_with_and_without_their_orders() {
    let rows = TWO_BANDS.legendre_rows(10.0, 40, 1e-4);
    let values = as_text(rows.iter().map(|&[_, value, _]| [value]));
    for (text, flags) in
        [(as_text(rows), "--beta 10"), (values, "--beta 10 --span closed --kernel fermionic")]
    {
        assert_eq!(TWO_BANDS.assert_found(text, flags, |_| 1.0)["axis"], "legendre");
    }
}

#[test]
fn a_half_filled_fermion_is_never_a_boson_unawares() {
    let rows = HALF_FILLED.time_rows(10.0, 51, 1e-4);
    let summary = HALF_FILLED.assert_found(as_text(rows.clone()), "", |_| 1.0);
    assert_eq!(summary["kernel"], "fermionic");

    // With the other sign, or only half of the period, it could be a boson's.
    let scratch = Scratch::new();
    scratch.write("positive", as_text(rows.iter().map(|&[tau, g, error]| [tau, -g, error])));
    scratch.write("half", as_text(rows.into_iter().take(26)));
    for file in ["positive", "half"] {
        let read = |flags: &str| scratch.run_json(&format!("inspect {file} --beta 10{flags}"));
        assert_eq!(warning_codes(&read("")["curves"][0]), ["ambiguous_kernel"]);
        assert!(warning_codes(&read(" --kernel symmetric")["curves"][0]).is_empty());
    }
}

#[test]
fn estimated_noise_does_not_swallow_a_misfit() {
    let frequencies: Vec<f64> = (0..60).map(|n| f64::from(n) * TAU / 20.0).collect();
    let scratch = Scratch::new();
    scratch.write(
        "g",
        without_errors(noisy_rows(&frequencies, 1e-5, |nu| ONE_MODE.susceptibility(20.0, nu))),
    );
    let curve =
        &scratch.run_json("run g --beta 20 --axis time --samples 20 --out out")["curves"][0];
    assert!(warning_codes(curve).contains(&"misfit_taken_as_noise"), "{curve}");
    assert_eq!(curve["verdict"], "unreliable");
}

#[test]
fn bad_frequencies_are_refused_or_warned_of_by_name() {
    let scratch = Scratch::new();
    let rows = TWO_BANDS.frequency_rows(10.0, 0..40, 1e-4);
    let write = |name: &str, change: &dyn Fn(usize, [f64; 4]) -> [f64; 4]| {
        scratch.write(name, as_text(rows.iter().enumerate().map(|(i, &row)| change(i, row))));
    };
    write("g", &|_, row| row);
    write("negated", &|_, [omega, re, im, error]| [omega, -re, -im, error]);
    write("shifted", &|_, [omega, re, im, error]| [omega + 0.01, re, im, error]);
    write("counted", &|i, [_, re, im, error]| [i as f64 + 1.0, re, im, error]);
    write("spoilt", &|i, [omega, re, im, error]| {
        [omega, re, if i == 30 { -im } else { im }, error]
    });
    write("constant", &|_, [omega, re, im, error]| [omega, re + 1.5, im, error]);
    scratch.write("complex", "0.3 (0.2,-0.1)\n".repeat(9));

    for (arguments, cause) in [
        ("g --beta 20", "contradicts β = 20"),
        ("g --kernel symmetric", "those of fermions"),
        ("g --span half", "--span is for times"),
        ("g --columns omega,re,re,im", "as many of each"),
        ("negated --columns omega,re,im,error", "wrong sign"),
        ("negated --columns omega,re,im,error --self-energy", "not causal"),
        ("shifted --axis matsubara", "neither all"),
        ("counted --axis matsubara --beta 10", "start at 1"),
        ("counted --axis matsubara", "need --beta"),
        ("complex", "complex numbers"),
    ] {
        scratch.expect_error(1, &format!("inspect {arguments}"), cause);
    }
    for (arguments, code) in [
        ("spoilt", "wrong_sign"),
        ("spoilt --self-energy", "not_causal"),
        ("constant", "wrong_kernel"),
    ] {
        assert_eq!(
            warning_codes(&scratch.run_json(&format!("inspect {arguments}"))["curves"][0]),
            [code]
        );
    }
}
