//! Checks that acctl reads users' files as their authors meant them.

use serde_json::Value;

use super::files::{field_path, scratch_with_field_data};
use super::known_curves::known_curves;
use crate::support::{Scratch, assert_within, warning_codes};

fn json_numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}

#[test]
fn every_text_and_numpy_curve_is_read_as_it_is_meant() {
    let scratch = scratch_with_field_data();
    for known in known_curves() {
        let arguments = known.arguments;
        let output = scratch.run_json(&format!("inspect field/{arguments} --points"));
        let curves = output["curves"].as_array().unwrap();
        assert_eq!(curves.len(), known.curves_in_file, "{arguments}");

        let curve = &curves[0];
        let [tau, g, sigma] = ["tau", "g", "sigma"].map(|key| json_numbers(&curve[key]));
        assert_eq!(g.len(), known.points, "{arguments}");
        assert_eq!(warning_codes(curve), known.warning_codes, "{arguments}");
        assert_within(&curve["beta"], known.beta - 1e-6..=known.beta + 1e-6);

        // acctl flips a curve that is stored with a minus sign.
        let sign = known.g[0].signum();
        for i in 0..g.len() {
            assert!((tau[i] - known.tau[i]).abs() < 1e-6, "{arguments}: τ {i}");
            assert!((g[i] - sign * known.g[i]).abs() < 1e-12, "{arguments}: G {i}");
            assert!(known.errors.accepts(i, sigma[i]), "{arguments}: error {i} is {}", sigma[i]);
        }
    }
}

#[test]
fn bins_are_read_from_hdf5() {
    let scratch = scratch_with_field_data();
    let inspect = "inspect field/smoqydeac/greens.jld2 --kernel fermionic";
    // The file's times are a Julia range, which is not an array.
    scratch.expect_error(1, inspect, "`--dataset tau=` leaves it out");

    let output = scratch.run_json(&format!("{inspect} --dataset tau= --bins --points"));
    let curve = &output["curves"][0];
    assert_eq!(curve["beta"], 5.0);
    assert_eq!(curve["tau"][50], 5.0);
    assert_eq!(curve["noise_source"], "bins");
    // These are the values as h5py reads them.
    assert_within(&curve["g"][0], 0.4569..=0.4571);
    assert_within(&curve["g"][10], 0.0751..=0.0753);
}

#[test]
fn a_column_that_is_not_an_error_is_not_taken_for_one() {
    let scratch = Scratch::new();
    scratch.copy(&field_path("spm/boson_Gtau.in"), "g.in");
    // The second column is a noisy G, and the third the exact one.
    let output = scratch.run_json("inspect g.in");
    assert_eq!(output["curves"].as_array().unwrap().len(), 2);
    assert_eq!(output["curves"][0]["noise_source"], "data");
}
