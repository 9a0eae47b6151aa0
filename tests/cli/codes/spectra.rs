//! Checks that each code's file gives the spectrum from which it was made.

use std::f64::consts::TAU;

use acctl_formats::{Array, write_npz};
use acctl_physics::linspace;
use acctl_physics::random::{Purpose, normals, stream};

use crate::axes::gaussians::{Gaussians, ONE_MODE, TWO_BANDS};
use crate::code_files::*;
use crate::curves::as_text;
use crate::support::{Scratch, assert_within};

const MIRRORED: Gaussians = Gaussians(&[[0.4, -2.0, 0.6], [0.6, 1.5, 0.5]]);
const LOW_MODE: Gaussians = Gaussians(&[[1.0, 1.0, 0.3]]);
const SIGMA: f64 = 1e-4;

fn noisy(values: &[f64], sigma: f64, seed: usize) -> Vec<f64> {
    let noise = normals(&mut stream(Purpose::Evaluation, 18, seed as u64, 0), values.len());
    values.iter().zip(noise).map(|(value, noise)| value + sigma * noise).collect()
}

/// Returns the first `count` times of a grid that divides β into `steps` equal steps.
fn times(beta: f64, count: usize, steps: usize) -> Vec<f64> {
    (0..count).map(|slice| slice as f64 * beta / steps as f64).collect()
}

/// Returns a fermion's G(τ) at β = 10 on 41 points, times `factor`.
fn fermion(spectrum: Gaussians, factor: f64) -> Vec<f64> {
    times(10.0, 41, 40).iter().map(|&tau| factor * spectrum.in_time(10.0, tau)).collect()
}

/// Returns the first `count` of 20 slices of a boson's G(τ) at β = 4, for this S(ω).
fn boson(spectrum: Gaussians, count: usize) -> Vec<f64> {
    let value =
        |&tau: &f64| spectrum.integral(|omega| (-omega * tau).exp() + (omega * (tau - 4.0)).exp());
    times(4.0, count, 20).iter().map(value).collect()
}

/// Returns `count` noisy copies of `values`, whose mean has the error [`SIGMA`].
fn bins(values: &[f64], count: usize) -> Vec<Vec<f64>> {
    (0..count).map(|bin| noisy(values, SIGMA * (count as f64).sqrt(), bin)).collect()
}

/// Runs the file `g`, which must give exactly the results that `spectra` names. None may be
/// unreliable, and `factor` times the mean of each must be its spectrum.
#[track_caller]
fn assert_gives(scratch: &Scratch, flags: &str, factor: f64, spectra: &[(&str, Gaussians)]) {
    let output = scratch.run_json(format!("run g --samples 80 --out out {flags}").trim_end());
    assert_eq!(output["curves"].as_array().unwrap().len(), spectra.len());
    for (name, spectrum) in spectra {
        let summary = scratch.json(&format!("out/{name}/summary.json"));
        assert_ne!(summary["verdict"], "unreliable", "{name}: {}", summary["warnings"]);
        spectrum.assert_is_mean(scratch, name, |_| factor);
    }
}

/// Makes a directory with these contents in the file `g`.
fn with_file(contents: impl AsRef<[u8]>) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("g", contents);
    scratch
}

#[test]
fn sac_s_files_give_one_curve_each() {
    let g = fermion(TWO_BANDS, 1.0);
    // Each bin has an offset as well, so that its noise is correlated.
    let mut all_bins = bins(&g, 40);
    for (bin, offset) in all_bins.iter_mut().zip(noisy(&[0.0; 40], 3e-3, 99)) {
        bin.iter_mut().for_each(|value| *value += offset);
    }
    let scratch = with_file(sac_cor_dat(&all_bins));
    scratch.write("tgrid.dat", one_column(&times(10.0, 41, 40)));
    assert_gives(
        &scratch,
        "--tau tgrid.dat --beta 10 --kernel fermionic",
        1.0,
        &[("g", TWO_BANDS)],
    );

    let t_in =
        sac_t_in(10.0, 1.0, &times(10.0, 41, 40)[1..40], &noisy(&g[1..40], SIGMA, 0), SIGMA, 0.0);
    assert_gives(&with_file(t_in), "", 1.0, &[("g", TWO_BANDS)]);
}

#[test]
fn stated_times_win_over_ends_that_extrapolate_to_a_whole_number() {
    let tau = times(20.0, 201, 200);
    let unit: Vec<f64> = tau.iter().map(|&tau| TWO_BANDS.in_time(20.0, tau)).collect();
    // With this norm, G(0) and the value one step beyond β would add up to exactly 2.
    let norm = 2.0 / (unit[0] + 2.0 * unit[200] - unit[199]);
    let g = noisy(&unit.iter().map(|value| norm * value).collect::<Vec<_>>(), SIGMA, 0);
    let scratch = with_file(as_text(tau.iter().zip(g).map(|(&tau, g)| [tau, g, SIGMA])));
    assert_gives(&scratch, "--beta 20 --kernel fermionic", 1.0 / norm, &[("g", TWO_BANDS)]);
    scratch.expect_error(1, "inspect g --kernel fermionic", "give --beta");
}

#[test]
fn bins_are_divided_by_their_signs() {
    let signs = noisy(&[0.5; 60], 0.05, 99);
    let tau = times(10.0, 41, 40);
    let g = fermion(TWO_BANDS, 1.0);
    let mut rows = vec![tau];
    for (bin, sign) in signs.iter().enumerate() {
        rows.push(noisy(&g.iter().map(|value| sign * value).collect::<Vec<_>>(), 4e-4, bin));
    }
    let scratch = with_file(Array::matrix(&rows).to_npy().unwrap());
    scratch.write("signs", one_column(&signs));
    assert_gives(&scratch, "--signs signs --beta 10 --kernel fermionic", 1.0, &[("g", TWO_BANDS)]);
    assert_within(
        &scratch.json("out/g/summary.json")["observables"]["moment_0"]["mean"],
        0.99..=1.01,
    );
}

#[test]
fn the_files_of_bosons_give_each_wave_vector_s_mode() {
    let modes = [LOW_MODE, ONE_MODE];
    let [low, high] = [0, 1].map(|index| noisy(&boson(modes[index], 20), SIGMA, index));
    let scratch = with_file(dsqss(4.0, &[&low, &high], SIGMA));
    assert_gives(&scratch, "", 1.0 / TAU, &[("g_C0", LOW_MODE), ("g_C1", ONE_MODE)]);

    let headings: Vec<f64> = (0..40).map(f64::from).collect();
    let scratch = with_file(pimc(&headings, &modes.map(|mode| bins(&boson(mode, 20), 60))));
    assert_gives(
        &scratch,
        "--beta 4",
        1.0 / TAU,
        &[("g_q_index0", LOW_MODE), ("g_q_index1", ONE_MODE)],
    );

    let of_alf: String =
        bins(&boson(ONE_MODE, 21), 10).iter().map(|bin| alf_bin(1.0, 0.2, 0.0, &[bin])).collect();
    assert_gives(&with_file(of_alf), "", 1.0 / TAU, &[("g", ONE_MODE)]);
}

#[test]
fn the_files_of_fermions_give_each_orbital_s_bands() {
    let tau = times(10.0, 41, 40);
    let [first, second] = [(TWO_BANDS, 0), (MIRRORED, 1)]
        .map(|(bands, seed)| noisy(&fermion(bands, -1.0), SIGMA, seed));
    let both = |names: [&'static str; 2]| [(names[0], TWO_BANDS), (names[1], MIRRORED)];

    let of_iqist = iqist_green(&tau, &[[&first, &[SIGMA; 41]], [&second, &[SIGMA; 41]]]);
    assert_gives(&with_file(of_iqist), "", 1.0, &both(["g_flvr1", "g_flvr2"]));
    let spins = as_text((0..41).map(|i| [tau[i], -first[i], -second[i]]));
    assert_gives(&with_file(spins), "", 1.0, &both(["g_1", "g_2"]));

    let [up, down] = [&first, &second].map(|g| g.iter().map(|value| -value).collect::<Vec<_>>());
    let of_smoqy = smoqy('K', &[([1, 1, 0], &up), ([1, 1, 1], &down)], SIGMA);
    assert_gives(&with_file(of_smoqy), "--beta 10", 1.0, &both(["g_id1_1_k0_0", "g_id1_1_k1_0"]));

    let between = noisy(&fermion(Gaussians(&[[0.1, 1.5, 0.5], [-0.1, -1.5, 0.5]]), -1.0), SIGMA, 2);
    let matrix =
        Array { shape: vec![2, 2, 41], values: [&first[..], &between, &between, &second].concat() };
    let scratch = with_file(
        write_npz([("tau", Array::vector(&linspace(0.0, 10.0, 41))), ("G", matrix)]).unwrap(),
    );
    scratch.expect_exit(0, "inspect g");
    assert_gives(&scratch, "--select 00,11", 1.0, &both(["g_00", "g_11"]));
}
