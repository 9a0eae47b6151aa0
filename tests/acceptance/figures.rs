//! Tests the numbers that are quoted for files which were made after real users' tasks.

use serde_json::Value;

use crate::reference_data::reference_path;
use crate::support::{Scratch, assert_holds, assert_within, warning_codes};

/// Runs a file, and returns the summary of each of its curves.
fn summaries(file: &str, flags: &str) -> Vec<Value> {
    let scratch = Scratch::new();
    scratch.copy(&reference_path(&format!("cases/open/{file}")), file);
    scratch.expect_exit(0, format!("run {file} --out out {flags}").trim_end());
    let names = &scratch.csv("out/index.csv")["name"];
    names.iter().map(|name| scratch.json(&format!("out/{name}/summary.json"))).collect()
}

/// Returns the positions of the peaks whose share is over 0.9.
fn sure_positions(summary: &Value) -> Vec<f64> {
    let peaks = summary["peaks"].as_array().unwrap().iter();
    let sure = peaks.filter(|peak| peak["share"].as_f64().unwrap() > 0.9);
    sure.map(|peak| peak["position"]["q50"].as_f64().unwrap()).collect()
}

#[test]
fn three_liquids_have_their_diffusion_coefficients_and_a_steady_upv() {
    for (kelvin, truth) in [(14, 0.255), (20, 0.651), (30, 1.95)] {
        let run = |seed: u32| {
            let flags = format!("--temperature {kelvin} --tau-unit ps --mass 2.016 --seed {seed}");
            summaries(&format!("vacf{kelvin}.npz"), &flags).remove(0)
        };
        let [first, second] = [0, 1].map(run);
        assert_holds(&first["observables"]["diffusion"], truth, 3.0 * truth);
        let upv = first["upv"].as_f64().unwrap();
        assert_within(&second["upv"], 0.8 * upv..=1.2 * upv);
    }
}

#[test]
fn the_antiferromagnet_has_four_sound_fermions_with_their_branches_and_no_satellite() {
    let curves = summaries("antiferromagnet.npz", "");
    for summary in &curves {
        assert_eq!(
            (&summary["kernel"], &summary["verdict"]),
            (&"fermionic".into(), &"good".into())
        );
        assert!(sure_positions(summary).iter().all(|position| position.abs() < 2.5));
    }
    for summary in &curves[2..] {
        let [lower, upper] = sure_positions(summary)[..] else { panic!("{}", summary["peaks"]) };
        assert!((lower + 0.68).abs() < 0.02 && (upper - 0.68).abs() < 0.02, "{lower}, {upper}");
    }
}

#[test]
fn a_gap_a_pseudogap_and_a_doublet_are_told_apart() {
    let [gapped, pseudogap, doublet] = ["gapped", "pseudogap", "doublet"]
        .map(|name| summaries(&format!("{name}.npz"), "--kernel fermionic").remove(0));
    assert_within(&gapped["observables"]["gap"]["q50"], 0.2..=0.3);
    assert!(sure_positions(&gapped).is_empty());
    assert_eq!(pseudogap["observables"]["gap"]["q50"], 0.0);

    // MaxEnt shows one hump for these Gaussians at 1 and 1.8, whose deviations are 0.15 and 0.2.
    let peaks = doublet["peaks"].as_array().unwrap();
    assert_eq!(peaks.len(), 2, "{peaks:?}");
    for (peak, near) in peaks.iter().zip([0.85..=1.15, 1.6..=2.0]) {
        assert_within(&peak["omega"], near.clone());
        assert_within(&peak["position"]["q50"], near);
    }
}

#[test]
fn exact_ends_raise_no_errors_and_a_fermi_liquid_has_its_weight() {
    for engine in ["both", "exact"] {
        let summary = summaries("exact_ends.npz", &format!("--engine {engine}")).remove(0);
        assert_eq!(warning_codes(&summary), [""; 0]);
        assert_within(&summary["chi2_per_point"], 0.7..=1.4);
    }
    let summary = summaries("sigma_fermi_liquid.dat", "--self-energy").remove(0);
    assert_holds(&summary["observables"]["quasiparticle_weight"], 0.6987, 0.01);
}
