//! Real users' curves.

use crate::data;
use crate::support::{Scratch, assert_within, codes};

#[test]
fn parahydrogen_gives_its_diffusion_coefficient_and_a_warning_about_its_first_point() {
    let scratch = Scratch::new();
    scratch.copy(&data("field/pimd/G_PIMD_14.0K_180p.npy"), "h2.npy");
    let run = "run h2.npy --temperature 14 --mass 2.01588 --out out";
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
    assert!((omega[top] - 10.2).abs() < 0.5, "{}", omega[top]);
}

#[test]
fn a_column_that_is_not_an_error_is_not_taken_for_one() {
    let scratch = Scratch::new();
    scratch.copy(&data("field/spm/boson_Gtau.in"), "g.in");
    assert!(scratch.expect(1, "run g.in --out out").stderr.contains("may not hold errors"));
}
