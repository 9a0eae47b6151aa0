//! Spectra and observables in the user's convention and units.

use std::f64::consts::{PI, TAU};

use acctl_formats::Npz;
use acctl_physics::numeric::peak;

use crate::curves::{rows, text};
use crate::support::{Scratch, assert_within, warning_codes};

#[test]
fn each_convention_in_each_unit_is_its_textbook_multiple_of_the_power_spectrum() {
    let scratch = Scratch::new();
    // τ in ps, at 7.638 K.
    scratch.write("g", text(rows(10.0, 1e-3)));
    let run = |flags: &str| {
        scratch.expect_exit(0, &format!("run g --samples 30 --keep-samples --out out{flags}"));
        ["omega", "q95"].map(|heading| scratch.csv_numbers("out/g/spectrum.csv", heading))
    };
    let [omega, power] = run("");
    let structure = |i: usize| power[i] / TAU;
    let response = |i: usize| PI * (1.0 - (-omega[i]).exp()) * structure(i);
    let cases: [(_, _, _, &dyn Fn(usize) -> f64); 3] = [
        ("structure --tau-unit ps --omega-unit meV", 0.658_211_96, "G·meV⁻¹", &structure),
        ("susceptibility --temperature 7.638232 --omega-unit cm-1", 5.308_837_5, "G·cm", &response),
        ("conductivity --tau-unit ps --omega-unit 1/fs", 1e-3, "G·fs²", &|i| {
            response(i) / (1e-3 * omega[i])
        }),
    ];
    for (flags, scale, unit, exact) in cases {
        let [own, upper] = run(&format!(" --spectrum {flags}"));
        assert!((own[500] / (scale * omega[500]) - 1.0).abs() < 1e-6, "{flags}");
        assert!(
            (1..omega.len()).all(|i| (upper[i] - exact(i) / scale).abs() < 1e-6 * peak(&upper)),
            "{flags}"
        );
        let summary = scratch.json("out/g/summary.json");
        assert_eq!(summary["spectrum_unit"], unit);
        let samples =
            Npz::open(&scratch.path("out/g/posterior.npz")).unwrap().array("samples").unwrap();
        let at_zero =
            samples.values.chunks(omega.len()).map(|sample| sample[0]).sum::<f64>() / 30.0;
        assert_within(
            &summary["observables"]["zero_frequency"]["mean"],
            0.999 * at_zero..=1.001 * at_zero,
        );
    }
}

#[test]
fn observables_cover_those_of_the_exact_spectrum() {
    let scratch = Scratch::new();
    // S is a Gaussian at ω = 6 of deviation 1.5, and β = 2. Its image at negative ω lowers the moments a
    // little from 6 and 38.25.
    let data = rows(12.0, 1e-5);
    scratch.write("g", text(data.iter().map(|&[t, g, e]| [2.0 * t, g, e])));
    scratch.expect_exit(
        0,
        "run g --spectrum structure --window 4.5:7.5 --window 20:500 --samples 300 --out out",
    );
    let (summary, area) = (scratch.json("out/g/summary.json"), rows(12.0, 0.0)[0][1]);
    for (name, exact, width) in [
        ("moment_0", area, 1e-4),
        ("moment_1", 5.9965 * area, 1e-2),
        ("moment_2", 38.234 * area, 2e-2),
        ("weight_4.5_to_7.5", 0.6827 * area, 0.3),
        ("peak_position", 6.0, 0.3),
        ("peak_width", 3.532, 0.9),
    ] {
        let [mean, std] =
            ["mean", "std"].map(|key| summary["observables"][name][key].as_f64().unwrap());
        assert!(
            (mean - exact).abs() < 3.0 * std && std < width * exact / 2.0,
            "{name}: {mean} ± {std}"
        );
    }
    assert!(
        warning_codes(&summary) == ["window_cut"]
            && summary["peaks"].as_array().unwrap().len() == 1
    );
    assert_within(&summary["peaks"][0]["share"], 0.95..=1.0);
}

#[test]
fn the_index_has_the_upv_with_half_the_largest_axis_as_lambda() {
    let scratch = Scratch::new();
    scratch.write("in/a", text(rows(10.0, 1e-2)));
    scratch.write("in/b", text(rows(20.0, 1e-5)));
    scratch.expect_exit(0, "run in --samples 200 --out out");
    let axes = ["a", "b"].map(|name| {
        Npz::open(&scratch.path(&format!("out/{name}/posterior.npz")))
            .unwrap()
            .array("upv_axes")
            .unwrap()
            .values
    });
    let lambda = peak(&axes.concat()) / 2.0;
    for (axes, found) in axes.iter().zip(scratch.csv_numbers("out/index.csv", "upv_relative")) {
        let exact = axes.iter().map(|axis| 1.0 + axis / lambda).product::<f64>() - 1.0;
        assert!((found / exact - 1.0).abs() < 1e-3, "{found} against {exact}");
    }
}
