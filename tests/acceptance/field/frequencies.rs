//! Checks users' Matsubara data and self-energies against what is known of them.

use super::files::{first_summary, run_on_field_file, scratch_with_field_data};
use crate::support::assert_within;

#[test]
fn one_curve_in_time_and_in_frequency_gives_bands_that_overlap() {
    let scratch = scratch_with_field_data();
    for pair in [["U2_Gomegain", "U2_G_tau"], ["U0_G_im", "U0_Gtau"]] {
        let run = |file: &str| {
            run_on_field_file(&scratch, &format!("cqmp/{file} --resolution 0.1 --samples 300"))
        };
        let overlap = scratch.band_overlap(pair.map(run));
        assert!(overlap > 0.9, "{pair:?}: {overlap}");
    }
}

#[test]
fn self_energies_have_their_known_constants_and_norms() {
    let siw = "ana_cont/siw.npy --beta 5 --errors field/ana_cont/siw_err.npy";
    for (arguments, observable, known) in [
        (siw, "sigma_infinity", 0.999_956),
        ("dcore/sigma.dat --select 1 --sigma 1e-4", "sigma_infinity", 2.0),
        ("cqmp/U10_Selfin --even --columns omega,im,skip", "moment_0", 25.0),
    ] {
        let summary = first_summary(&format!("{arguments} --self-energy --samples 100"));
        assert_within(&summary["observables"][observable]["mean"], 0.99 * known..=1.01 * known);
    }
}

#[test]
fn each_file_is_read_on_its_own_axis_with_its_beta_and_kernel() {
    let scratch = scratch_with_field_data();
    for (arguments, axis, beta, kernel) in [
        ("omegamaxent/ex2_chi_iw.dat", "matsubara", 20.0, "symmetric"),
        ("cqmp/Bosonic_dat_in", "matsubara", 2.0, "symmetric"),
        ("cqmp/Legendre_Gl.dat --beta 2", "legendre", 2.0, "fermionic"),
        ("ana_cont/giw.npy --beta 5", "matsubara", 5.0, "fermionic"),
        ("green-ac/X_iw.txt", "matsubara", 1000.0, "fermionic"),
        ("qsimcorr/beta1.dat --beta 1", "matsubara", 1.0, "symmetric"),
        ("qsimcorr/beta8.dat --beta 8", "matsubara", 8.0, "symmetric"),
        ("triqs/g_tau_semicircular.dat", "time", 40.0, "fermionic"),
    ] {
        let curve = &scratch.run_json(&format!("inspect field/{arguments}"))["curves"][0];
        assert!(
            curve["axis"] == axis && curve["beta"] == beta && curve["kernel"] == kernel,
            "{curve}"
        );
    }
}
