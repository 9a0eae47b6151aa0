//! Checks that archives are listed, chosen from, and read in little memory however large they are.

use acctl_formats::{Array, write_npz};

use crate::curves::gaussian_rows;
use crate::support::{Scratch, assert_contains, assert_within};

#[test]
fn inspect_lists_an_archive_and_says_how_to_choose() {
    let scratch = Scratch::new();
    scratch.write_archive("a.h5", "triqs.h5.gz", 0);
    let listing = scratch.expect_exit(0, "inspect a.h5").stdout;
    for part in [
        "--select",
        " G_tau_up_01 ",
        " Sigma_iw ",
        "\"G_w\" does not lie",
        "17 curves read; --select takes",
    ] {
        assert_contains(&listing, part);
    }
    let chosen = scratch.run_json("inspect a.h5 --select G_tau/down,G_k");
    assert_eq!(chosen["curves"].as_array().unwrap().len(), 3);
}

#[test]
fn triqs_s_functions_give_their_poles_and_a_self_energy_its_constant() {
    let scratch = Scratch::new();
    scratch.write_archive("a.h5", "triqs.h5.gz", 0);
    let flags = "--select G_tau_down,Sigma_iw,chi_tau --sigma 1e-4 --samples 60 --window 0:5";
    scratch.expect_exit(0, &format!("run a.h5 {flags} --out out"));
    let summary = |name: &str| scratch.json(&format!("out/a_{name}/summary.json"));

    assert_within(&summary("G_tau_down")["observables"]["weight_0_to_5"]["mean"], 0.63..=0.65);
    assert_within(&summary("chi_tau")["observables"]["peak_position"]["q50"], 0.45..=0.55);
    let sigma = summary("Sigma_iw");
    assert_within(&sigma["observables"]["sigma_infinity"]["mean"], 1.98..=2.02);
    assert_eq!(sigma["settings"]["self_energy"], true);
}

#[test]
fn flags_for_fermions_need_no_kernel_where_the_file_states_it() {
    let scratch = Scratch::new();
    scratch.write_archive("a.h5", "triqs.h5.gz", 0);
    let run = "run a.h5 --sigma 1e-3 --sum-rule 1 --window -5:0 --samples 20 --out out --select";
    scratch.expect_error(2, &format!("{run} chi_tau"), "needs --kernel fermionic");
    scratch.expect_exit(0, &format!("{run} G_tau_down"));
    assert_within(
        &scratch.json("out/a_G_tau_down/summary.json")["observables"]["weight_-5_to_0"]["mean"],
        0.34..=0.38,
    );
}

#[test]
fn an_archive_of_a_gigabyte_is_read_in_under_200_megabytes() {
    let scratch = Scratch::new();
    scratch.write_archive("large.h5", "old_triqs.h5.gz", 1 << 30);
    let (output, megabytes) = scratch.measure_memory("inspect large.h5");
    assert_contains(&output, "1 curve read");
    assert!(megabytes < 200, "{megabytes} MB");
}

#[test]
fn a_large_npz_is_read_in_parts_and_its_result_is_found_again() {
    let rows: Vec<Vec<f64>> = gaussian_rows(10.0, 1e-3).iter().map(|row| row.to_vec()).collect();
    let write = |filler: f64| {
        write_npz([
            ("configurations", Array::vector(&vec![filler; 5_000_000])),
            ("G", Array::matrix(&rows)),
        ])
        .unwrap()
    };
    let scratch = Scratch::new();
    let run = "run large.npz --samples 4 --engine network --out out";
    for (filler, skipped) in [(1.0, 0), (1.0, 1), (2.0, 0)] {
        scratch.write("large.npz", write(filler));
        assert_eq!(scratch.run_json(run)["skipped"], skipped);
    }
}
