//! Checks that acctl says so when its result for a user's curve cannot be trusted.

use super::files::{first_summary, scratch_with_field_data};
use super::known_curves::{SRVO3, known_curves};
use crate::support::{assert_within, warning_codes};

#[test]
fn every_curve_is_fitted_or_has_a_warning_that_says_why_not() {
    let mut inputs: Vec<&str> = known_curves().iter().map(|known| known.arguments).collect();
    inputs.push("smoqydeac/greens.jld2 --kernel fermionic --dataset tau= --bins");

    for arguments in inputs {
        let summary = first_summary(&format!("{arguments} --samples 100"));
        let chi2 = summary["chi2_per_point"].as_f64().unwrap();
        let codes = warning_codes(&summary);

        let is_fitted = (0.5..1.5).contains(&chi2);
        if is_fitted {
            continue;
        }
        let cause = if chi2 < 0.5 && codes.contains(&"errors_raised") {
            "errors_raised"
        } else if chi2 < 0.5 && summary["warnings"].to_string().contains("χ²/N below 1") {
            "noise_estimated"
        } else if chi2 < 0.5 {
            "errors_too_large"
        } else if chi2 < 2.0 && !codes.contains(&"poor_fit") {
            "correlated_residuals"
        } else {
            "poor_fit"
        };
        assert!(codes.contains(&cause), "{arguments}: χ²/N = {chi2}, with {codes:?}");
    }
}

#[test]
fn curves_beyond_the_papers_prior_are_called_unreliable() {
    let scratch = scratch_with_field_data();
    for (arguments, code) in [
        ("spm/boson_Gtau.in --columns tau,g,skip", "weight_at_edge"),
        ("lattice-qcd/etas.data --beta 64", "weight_at_edge"),
        ("iqist/solver.schi.dat.1 --select 1 --sigma 1e-5", "outside_prior"),
        ("triqs/srvo3_G_tau.dat --beta 37.5", "not_symmetric"),
        ("omegamaxent/ex3_G_tau.dat --beta 50", "not_symmetric"),
        ("alf/honeycomb_Green_g_R0", "weight_at_edge"),
    ] {
        let run = format!("run field/{arguments} --model paper-prior --samples 100 --out out");
        let curve = &scratch.run_json(&run)["curves"][0];
        let warnings = &curve["warnings"];
        assert_eq!(curve["verdict"], "unreliable", "{arguments}: {warnings}");
        assert!(warning_codes(curve).contains(&code), "{arguments}: {warnings}");
    }
}

#[test]
fn the_placeholder_of_srvo3_gives_way_to_noise_that_fits() {
    let summary = first_summary(&format!("{SRVO3} --samples 200"));
    assert_eq!(warning_codes(&summary), ["errors_placeholder", "noise_estimated"]);
    assert_eq!(summary["noise_source"], "data");
    assert_within(&summary["chi2_per_point"], 0.8..=1.2);
}
