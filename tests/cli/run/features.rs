//! Tests peaks and gaps, on fermions' bins at β = 10 that obey the sum rule exactly.

use acctl_physics::Kernel;
use serde_json::Value;

use super::known_spectrum::{KnownSpectrum, archive_of};
use crate::support::{Scratch, assert_contains, assert_holds, assert_within, warning_codes};

const BETA: f64 = 10.0;
/// A peak counts as claimed above this share.
const SURE: f64 = 0.9;

fn fermion() -> KnownSpectrum {
    KnownSpectrum::new(Kernel::Fermionic)
}

/// Returns peaks at ±`energy`, with this share of their weight above zero, between flat continua.
fn antiferromagnet(energy: f64, share: f64) -> KnownSpectrum {
    fermion()
        .with_gaussian(0.85 * share, BETA * energy, 0.6)
        .with_gaussian(0.85 * (1.0 - share), -BETA * energy, 0.6)
        .with_density([25.0, 70.0], |_| 0.15 * share / 45.0)
        .with_density([-70.0, -25.0], |_| 0.15 * (1.0 - share) / 45.0)
}

/// Returns a semicircle to ±3 that keeps only this share of its height within ±0.25.
fn semicircle_with_dip(kept: f64) -> KnownSpectrum {
    let factor = |omega: f64| if omega.abs() < 2.5 { kept } else { 1.0 };
    fermion().with_density([-30.0, 30.0], |omega| factor(omega) * (900.0 - omega * omega).sqrt())
}

fn summary_of(spectrum: &KnownSpectrum, sigma: f64, flags: &str) -> Value {
    let scratch = Scratch::new();
    scratch.write("g.npz", archive_of(&[spectrum.bins(sigma, 0)], BETA));
    scratch.expect_exit(0, format!("run g.npz --out out {flags}").trim_end());
    scratch.json("out/g/summary.json")
}

fn sure_peaks(summary: &Value) -> Vec<&Value> {
    let peaks = summary["peaks"].as_array().unwrap().iter();
    peaks.filter(|peak| peak["share"].as_f64().unwrap() > SURE).collect()
}

#[test]
fn each_branch_of_an_antiferromagnet_has_its_own_position_and_its_continuum_no_peak() {
    let scratch = Scratch::new();
    let energies = [1.2, 0.68];
    let curves =
        [antiferromagnet(1.2, 0.25).bins(2e-4, 0), antiferromagnet(0.68, 0.5).bins(2e-4, 1)];
    scratch.write("g.npz", archive_of(&curves, BETA));
    scratch.expect_exit(0, "run g.npz --peak=-2:0 --peak 0:2 --out out");

    for (curve, energy) in energies.into_iter().enumerate() {
        let summary = scratch.json(&format!("out/g_{curve}/summary.json"));
        assert_eq!(
            (&summary["kernel"], &summary["verdict"]),
            (&"fermionic".into(), &"good".into())
        );
        let peaks = sure_peaks(&summary);
        assert_eq!(peaks.len(), 2, "{peaks:?}");
        let observables = &summary["observables"];
        for (peak, (sign, range)) in peaks.iter().zip([(-1.0, "-2_to_0"), (1.0, "0_to_2")]) {
            let near = sign * energy - 0.05..=sign * energy + 0.05;
            assert_within(&peak["position"]["q50"], near.clone());
            assert_within(&observables[format!("peak_position_{range}")]["q50"], near);
            assert_within(&observables[format!("peak_width_{range}")]["q05"], 0.0..=0.15);
        }
        // The highest peak is one of the two, and no average across the gap.
        let highest = observables["peak_position"]["q50"].as_f64().unwrap();
        assert!((highest.abs() - energy).abs() < 0.05, "{highest}");
    }
    assert_within(
        &scratch.csv_numbers("out/index.csv", "peak_weight_0_to_2")[1].into(),
        0.41..=0.44,
    );
}

#[test]
fn a_half_filled_curve_is_a_fermions_if_another_of_its_file_evidently_is() {
    let scratch = Scratch::new();
    let mut curves = [0.25, 0.5].map(|share| antiferromagnet(0.68, share).bins(1e-5, 0));
    // The ends are now measured apart, so only the first curve's shape shows the kernel.
    for bin in curves.iter_mut().flatten() {
        bin[100] += 1e-3 * (1e4 * bin[50]).sin();
    }
    scratch.write("g.npz", archive_of(&curves, BETA));
    for selection in ["*", "1"] {
        let found = scratch.run_json(&format!("inspect g.npz --select {selection}"));
        assert!(found["curves"].as_array().unwrap().iter().all(|one| one["kernel"] == "fermionic"));
    }
}

#[test]
fn the_gap_tells_an_insulator_from_a_pseudogap_and_its_edges_are_no_sure_peaks() {
    let gapped = summary_of(&semicircle_with_dip(0.0), 2e-4, "");
    assert_holds(&gapped["observables"]["gap"], 0.25, 0.5);
    assert_within(&gapped["observables"]["gap"]["q50"], 0.15..=0.35);
    assert!(sure_peaks(&gapped).is_empty(), "{}", gapped["peaks"]);

    let observables = &summary_of(&semicircle_with_dip(0.15), 2e-4, "")["observables"];
    assert_eq!(observables["gap"]["q50"], 0.0);
    // The semicircle has the height 0.21, and the dip takes 9 % of the weight.
    assert_holds(&observables["zero_frequency"], 0.15 * 0.212 / 0.91, 0.1);
}

#[test]
fn a_doublet_has_two_peaks_whose_positions_lie_off_the_grid() {
    let doublet = fermion().with_gaussian(0.5, 10.0, 1.5).with_gaussian(0.5, 18.0, 2.0);
    let scratch = Scratch::new();
    scratch.write("g.npz", archive_of(&[doublet.bins(1e-6, 0)], BETA));
    scratch.expect_exit(0, "run g.npz --out out");
    let summary = scratch.json("out/g/summary.json");
    let omega = scratch.csv_numbers("out/g/spectrum.csv", "omega");

    let peaks = summary["peaks"].as_array().unwrap();
    assert_eq!(peaks.len(), 2);
    for (peak, (centre, deviation)) in peaks.iter().zip([(1.0, 0.15), (1.8, 0.2)]) {
        assert_within(&peak["position"]["q50"], centre - deviation..=centre + deviation);
        assert_within(&peak["weight"]["q50"], 0.4..=0.6);
        assert_holds(&peak["width"], 2.355 * deviation, 1.0);
        assert!(omega.iter().all(|&node| peak["position"]["q05"] != node));
    }
}

#[test]
fn an_exact_sum_rule_in_the_bins_is_used_as_one_and_raises_no_errors() {
    let spectrum = fermion().with_gaussian(1.0, 14.0, 4.0);
    for engine in ["network", "exact"] {
        let summary = summary_of(&spectrum, 3e-6, &format!("--engine {engine} --samples 300"));
        assert_eq!(warning_codes(&summary), [""; 0]);
        assert_within(&summary["chi2_per_point"], 0.7..=1.4);
        for end in ["q05", "q95"] {
            assert_within(&summary["observables"]["moment_0"][end], 0.9999..=1.0001);
        }
        assert_contains(&summary["notes"].to_string(), "G(0) + G(β) is 1 in every bin");
    }
}

#[test]
fn the_same_point_is_called_an_outlier_with_every_seed_and_engine() {
    let scratch = Scratch::new();
    let sound = antiferromagnet(1.8, 0.1).bins(1e-4, 0);
    let mut faulty = sound.clone();
    faulty.iter_mut().for_each(|bin| bin[30] += 1.2e-3);
    scratch.write("g.npz", archive_of(&[sound, faulty], BETA));

    let outliers = |flags: &str| {
        scratch.expect_exit(0, &format!("run g.npz --samples 100 --out out {flags}"));
        [0, 1].map(|curve| {
            let summary = scratch.json(&format!("out/g_{curve}/summary.json"));
            let mut warnings = summary["warnings"].as_array().unwrap().iter();
            warnings.find(|warning| warning["code"] == "outlying_point").cloned()
        })
    };
    let [of_sound, of_faulty] = outliers("--seed 0");
    assert_eq!(of_sound, None);
    assert_contains(&of_faulty.as_ref().unwrap().to_string(), "the point at τ = 3 fits badly");
    for flags in ["--seed 1", "--seed 2 --engine exact", "--engine network"] {
        assert_eq!(outliers(flags), [None, of_faulty.clone()]);
    }
}

#[test]
fn a_manifest_gives_each_curve_its_own_branch_and_a_wrong_range_is_refused() {
    let scratch = Scratch::new();
    scratch.write("g.npz", archive_of(&[antiferromagnet(0.68, 0.5).bins(2e-4, 0)], BETA));
    scratch.write("list.csv", "file,peak,real_time\ng.npz,0:1 -1:0,5\n");
    scratch.expect_exit(0, "run --manifest list.csv --peak 3:4 --samples 50 --out out");
    let index = scratch.csv("out/index.csv");
    assert!(
        index.contains_key("peak_position_-1_to_0") && !index.contains_key("peak_width_3_to_4")
    );
    assert_eq!(scratch.csv_numbers("out/g/correlation.csv", "t").last(), Some(&5.0));

    scratch.expect_exit(0, "run g.npz --peak 500:600 --samples 50 --out out");
    assert_eq!(warning_codes(&scratch.json("out/g/summary.json")), ["window_cut"]);
    scratch.expect_error(2, "run g.npz --peak 2:1 --out out", "--peak");
    scratch.expect_error(2, "run g.npz --peak 1:2 --samples 0 --out out", "--peak");
}
