//! Checks spectra and observables in the user's convention and units.

use std::f64::consts::{PI, TAU};

use acctl_formats::Npz;
use acctl_physics::numeric::peak;

use crate::curves::{as_text, gaussian_rows};
use crate::support::{Scratch, assert_within, warning_codes};

/// One choice of convention and units, and the spectrum that it should give.
struct Convention<'a> {
    /// This is the value of `--spectrum`, followed by the flags for the units.
    flags: &'a str,
    /// This is the size of 1/ps in the chosen unit of ω.
    omega_scale: f64,
    spectrum_unit: &'a str,
    /// This gives the spectrum at an index of the grid, before it is divided by `omega_scale`.
    exact: &'a dyn Fn(usize) -> f64,
}

fn posterior_array(scratch: &Scratch, curve: &str, name: &str) -> Vec<f64> {
    let mut npz = Npz::open(&scratch.path(&format!("out/{curve}/posterior.npz"))).unwrap();
    npz.array(name).unwrap().values
}

#[test]
fn each_convention_in_each_unit_is_its_textbook_multiple_of_the_power_spectrum() {
    let scratch = Scratch::new();
    // With τ in ps, this curve's β = 1 is a temperature of 7.638 K.
    scratch.write("g", as_text(gaussian_rows(10.0, 1e-3)));
    let omega_and_upper_band = |flags: &str| {
        scratch.expect_exit(0, &format!("run g --samples 30 --keep-samples --out out{flags}"));
        ["omega", "q95"].map(|heading| scratch.csv_numbers("out/g/spectrum.csv", heading))
    };

    let [omega, power] = omega_and_upper_band("");
    let structure = |i: usize| power[i] / TAU;
    let susceptibility = |i: usize| PI * (1.0 - (-omega[i]).exp()) * structure(i);
    let conductivity = |i: usize| susceptibility(i) / (1e-3 * omega[i]);
    let conventions = [
        Convention {
            flags: "structure --tau-unit ps --omega-unit meV",
            omega_scale: 0.658_211_96,
            spectrum_unit: "[G]·meV⁻¹",
            exact: &structure,
        },
        Convention {
            flags: "susceptibility --temperature 7.638232 --omega-unit cm-1",
            omega_scale: 5.308_837_5,
            spectrum_unit: "[G]·cm",
            exact: &susceptibility,
        },
        Convention {
            flags: "conductivity --tau-unit ps --omega-unit 1/fs",
            omega_scale: 1e-3,
            spectrum_unit: "[G]·fs²",
            exact: &conductivity,
        },
    ];

    // The value at ω = 0 is an average around it, which is the same share in each convention.
    let mut share_at_zero = None;
    for Convention { flags, omega_scale, spectrum_unit, exact } in conventions {
        let [scaled_omega, upper] = omega_and_upper_band(&format!(" --spectrum {flags}"));
        assert!((scaled_omega[500] / (omega_scale * omega[500]) - 1.0).abs() < 1e-6, "{flags}");
        let tolerance = 1e-6 * peak(&upper);
        let agrees_at = |i: usize| (upper[i] - exact(i) / omega_scale).abs() < tolerance;
        assert!((1..omega.len()).all(agrees_at), "{flags}");

        let summary = scratch.json("out/g/summary.json");
        assert_eq!(summary["spectrum_unit"], spectrum_unit);

        let samples = posterior_array(&scratch, "g", "samples");
        let at_zero = samples.chunks(omega.len()).map(|sample| sample[0]).sum::<f64>() / 30.0;
        let reported = &summary["observables"]["zero_frequency"]["mean"];
        let share = *share_at_zero.get_or_insert(reported.as_f64().unwrap() / at_zero);
        assert!((0.5..2.0).contains(&share), "{share}");
        assert_within(reported, 0.999 * share * at_zero..=1.001 * share * at_zero);
    }
}

#[test]
fn observables_cover_those_of_the_exact_spectrum() {
    let scratch = Scratch::new();
    // S is a Gaussian at ω = 6 of deviation 1.5, and β = 2. Its image at negative ω lowers the
    // moments a little from 6 and 38.25.
    let data = gaussian_rows(12.0, 1e-5);
    scratch.write("g", as_text(data.iter().map(|&[tau, g, error]| [2.0 * tau, g, error])));
    scratch.expect_exit(
        0,
        "run g --spectrum structure --window 4.5:7.5 --window 20:500 --samples 300 --out out",
    );
    let summary = scratch.json("out/g/summary.json");

    // The area of S is G(0).
    let [_, area, _] = gaussian_rows(12.0, 0.0)[0];
    for (name, exact, relative_width) in [
        ("moment_0", area, 1e-4),
        ("moment_1", 5.9965 * area, 1e-2),
        ("moment_2", 38.234 * area, 2e-2),
        ("weight_4.5_to_7.5", 0.6827 * area, 0.3),
        ("peak_position", 6.0, 0.3),
        ("peak_width", 3.532, 0.9),
    ] {
        let [mean, std] =
            ["mean", "std"].map(|key| summary["observables"][name][key].as_f64().unwrap());
        assert!((mean - exact).abs() < 3.0 * std, "{name}: {mean} ± {std}");
        assert!(std < relative_width * exact / 2.0, "{name}: {mean} ± {std}");
    }

    assert_eq!(warning_codes(&summary), ["window_cut"]);
    assert_eq!(summary["peaks"].as_array().unwrap().len(), 1);
    assert_within(&summary["peaks"][0]["share"], 0.95..=1.0);
}

#[test]
fn the_index_has_the_upv_with_half_the_largest_axis_as_lambda() {
    let scratch = Scratch::new();
    scratch.write("in/a", as_text(gaussian_rows(10.0, 1e-2)));
    scratch.write("in/b", as_text(gaussian_rows(20.0, 1e-5)));
    scratch.expect_exit(0, "run in --samples 200 --out out");

    let axes = ["a", "b"].map(|curve| posterior_array(&scratch, curve, "upv_axes"));
    let lambda = peak(&axes.concat()) / 2.0;
    for (axes, found) in axes.iter().zip(scratch.csv_numbers("out/index.csv", "upv_relative")) {
        let exact = axes.iter().map(|axis| 1.0 + axis / lambda).product::<f64>() - 1.0;
        assert!((found / exact - 1.0).abs() < 1e-3, "{found} against {exact}");
    }
}
