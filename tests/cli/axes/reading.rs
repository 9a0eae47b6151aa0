//! Checks that one set of Matsubara data is read alike, however it is laid out.

use std::f64::consts::PI;

use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Kernel, linspace};
use serde_json::Value;

use super::gaussians::{TWO_BANDS, complex_npy, noisy_rows};
use crate::curves::as_text;
use crate::support::{Scratch, assert_close, assert_within};

/// The data that are written in every layout have this many positive frequencies.
const COUNT: usize = 30;

fn numbers(values: &Value) -> Vec<f64> {
    values.as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}

#[test]
fn every_layout_gives_the_same_points() {
    let scratch = Scratch::new();
    let rows = TWO_BANDS.frequency_rows(10.0, 0..COUNT as i32, 1e-4);
    let conjugates = rows.iter().rev().map(|&[omega, re, im, error]| [-omega, re, -im, error]);
    let both_signs: Vec<[f64; 4]> = conjugates.chain(rows.clone()).collect();
    // This replaces each ωₙ by a function of the odd number 2n + 1 = βωₙ/π.
    let with_first = |rows: &[[f64; 4]], first: fn(f64) -> f64| {
        as_text(
            rows.iter()
                .map(|&[omega, re, im, error]| [first((omega * 10.0 / PI).round()), re, im, error]),
        )
    };
    let values =
        |rows: &[[f64; 4]]| rows.iter().map(|&[_, re, im, _]| [re, im]).collect::<Vec<_>>();
    let diagonal =
        |i: usize| -> [f64; COUNT] { std::array::from_fn(|j| if i == j { 1e-8 } else { 0.0 }) };

    scratch.write("both_signs", as_text(both_signs.clone()));
    scratch.write("descending", as_text(rows.iter().rev().copied()));
    scratch.write("indices", with_first(&rows, |multiple| (multiple - 1.0) / 2.0));
    scratch.write("signed_indices", with_first(&both_signs, |multiple| (multiple - 1.0) / 2.0));
    scratch.write("odd", with_first(&rows, |multiple| multiple));
    scratch.write(
        "negated",
        as_text(rows.iter().map(|&[omega, re, im, error]| [omega, -re, -im, error])),
    );
    let reordered =
        as_text(rows.iter().map(|&[omega, re, im, error]| [omega, im, error, re, error]));
    scratch.write("headed", format!("omega im error_im re error_re\n{reordered}"));
    scratch.write("reordered", reordered);
    scratch.write("complex", complex_npy("(30,)", values(&rows)));
    scratch.write("centred", complex_npy("(60,)", values(&both_signs)));
    scratch.write(
        "with_axis",
        complex_npy(
            "(30, 2)",
            rows.iter().flat_map(|&[omega, re, im, _]| [[0.0, omega], [re, im]]),
        ),
    );
    scratch.write("frequencies", as_text(rows.iter().map(|&[omega, ..]| [omega])));
    scratch.write("errors", "1e-4\n".repeat(COUNT));
    scratch.write("covariance", as_text((0..COUNT).map(diagonal)));

    let column = |index: usize| rows.iter().map(move |row| row[index]);
    for arguments in [
        "both_signs",
        "descending",
        "indices --beta 10",
        "signed_indices --beta 10",
        "odd --beta 10",
        "negated --negate",
        "headed",
        "reordered --columns omega,im,error_im,re,error_re",
        "complex --beta 10 --errors errors",
        "complex --frequencies frequencies --covariance covariance",
        "centred --beta 10 --sigma 1e-4",
        "with_axis --sigma 1e-4",
    ] {
        let curve = &scratch.run_json(&format!("inspect {arguments} --points"))["curves"][0];
        assert!(curve["kernel"] == "fermionic" && curve["points"] == 2 * COUNT, "{arguments}");
        assert_close(
            &numbers(&curve["tau"]),
            &column(0).chain(column(0)).collect::<Vec<_>>(),
            1e-9,
        );
        assert_close(&numbers(&curve["g"]), &column(1).chain(column(2)).collect::<Vec<_>>(), 1e-12);
        assert_close(&numbers(&curve["sigma"]), &[1e-4; 2 * COUNT], 1e-12);
    }

    let cut = scratch.run_json("inspect both_signs --point-range 0:3 --drop-points 0.9425");
    assert_eq!(cut["curves"][0]["real_points"], 4);
}

#[test]
fn bins_of_complex_values_give_their_mean_and_errors() {
    let scratch = Scratch::new();
    let exact = TWO_BANDS.frequency_rows(10.0, 0..20, 0.0);
    let bin = |seed: u64| {
        let noise = normals(&mut stream(Purpose::Evaluation, seed, 0, 0), 40);
        let noisy = |(i, &[_, re, im, _]): (usize, &[f64; 4])| {
            [re + 1e-3 * noise[i], im + 1e-3 * noise[20 + i]]
        };
        exact.iter().enumerate().map(noisy).collect::<Vec<_>>()
    };
    scratch.write("bins", complex_npy("(100, 20)", (0..100).flat_map(bin)));
    let curve = &scratch.run_json("inspect bins --beta 10 --points")["curves"][0];
    assert_eq!(curve["noise_source"], "bins");
    assert_within(&curve["sigma_range"][1], 0.8e-4..=1.3e-4);
    assert_close(
        &numbers(&curve["g"])[20..],
        &exact.iter().map(|row| row[2]).collect::<Vec<_>>(),
        4e-4,
    );
}

#[test]
fn a_sparse_grid_gives_its_spectrum() {
    let positive = [0, 1, 2, 3, 4, 6, 9, 14, 23, 41, 80, 190, 700, 5000];
    let indices = positive.iter().rev().map(|n| -n - 1).chain(positive);
    let text = as_text(TWO_BANDS.frequency_rows(40.0, indices, 1e-5));
    assert_eq!(TWO_BANDS.assert_found(text, "", |_| 1.0)["beta"], 40.0);
}

/// Evenly spaced times can look like the Matsubara frequencies of some other β. They must still be
/// read as times.
#[test]
fn times_stay_times_whatever_their_step_and_digits() {
    let scratch = Scratch::new();
    let mut manifest = String::from("file,beta,kernel\n");
    let mut count = 0;
    for beta in [1.0, 2.0 * PI, 10.0, 25.0, 38.681_7, 64.0] {
        for (points, start, end) in
            [(17, 0.0, 1.0), (33, 0.0, 0.5), (101, 0.0, 1.0), (20, 0.025, 0.975), (40, 0.0, 0.31)]
        {
            for (kernel, digits) in
                [(Kernel::Symmetric, 3), (Kernel::Fermionic, 5), (Kernel::Symmetric, 15)]
            {
                let times = linspace(start * beta, end * beta, points);
                let rows = noisy_rows(&times, 1e-4, |tau| kernel.value(tau / beta, 6.0));
                let lines =
                    rows.iter().map(|[tau, g, error]| format!("{tau:.digits$e} {g} {error}\n"));
                scratch.write(&format!("{count}"), lines.collect::<String>());
                manifest += &format!("{count},{beta},{}\n", kernel.name());
                count += 1;
            }
        }
    }
    scratch.write("manifest", manifest);
    let read = scratch.run_json("inspect --manifest manifest");
    let curves = read["curves"].as_array().unwrap();
    assert_eq!(curves.iter().filter(|curve| curve["axis"] == "time").count(), count);
}
