//! Tests bins that carry a sign or a weight.

use acctl_formats::{Array, CompanionRole, write_npz};
use acctl_physics::bins::mean_of;
use acctl_physics::linspace;
use acctl_physics::numeric::{deviation, mean};

use crate::code_files::one_column;
use crate::helpers::*;
use crate::poles::*;

const BINS: usize = 60;

/// Returns the times, signs of about one half, and bins that hold ⟨sG⟩.
fn signed_bins(sign_noise: f64) -> (Vec<f64>, Vec<f64>, Vec<Vec<f64>>) {
    let times = linspace(0.0, BETA, 21);
    let g = element(0, 0).fermion(BETA, &times);
    let signs = with_noise(&[0.5; BINS], sign_noise, 1);
    let bins =
        (2..).zip(&signs).map(|(seed, &sign)| with_noise(&scaled(&g, sign), 1e-3, seed)).collect();
    (times, signs, bins)
}

fn read_with(
    role: CompanionRole,
    times: &[f64],
    weights: &[f64],
    bins: &[Vec<f64>],
) -> Result<FileCurve, String> {
    let text = as_text(&transposed(&[&[times.to_vec()], bins].concat()));
    let mut curves = read_with_companions(text, &[(role, one_column(weights))], |options| {
        options.rebin = Some(1)
    })?;
    Ok(curves.remove(0))
}

#[test]
fn signs_and_weights_give_the_ratio_and_the_errors_of_a_jackknife() {
    let (times, signs, bins) = signed_bins(0.05);
    let ratio = |left_out: usize| {
        let kept = |bin: &usize| *bin != left_out;
        let kept_signs: Vec<f64> = (0..BINS).filter(kept).map(|bin| signs[bin]).collect();
        let kept_bins: Vec<Vec<f64>> =
            (0..BINS).filter(kept).map(|bin| bins[bin].clone()).collect();
        scaled(&mean_of(&kept_bins), 1.0 / mean(&kept_signs))
    };
    let by_point = transposed(&(0..BINS).map(ratio).collect::<Vec<_>>());
    let jackknife =
        by_point.iter().map(|values| deviation(values) * (BINS - 1) as f64 / (BINS as f64).sqrt());

    let divided: Vec<Vec<f64>> =
        bins.iter().zip(&signs).map(|(bin, sign)| scaled(bin, 1.0 / sign)).collect();
    for (role, bins) in [(CompanionRole::Signs, &bins), (CompanionRole::Weights, &divided)] {
        let reading = read_with(role, &times, &signs, bins).unwrap().reading;
        assert_points(&reading, &times, &ratio(BINS));
        for (sigma, expected) in reading.curve.noise().sigma().iter().zip(jackknife.clone()) {
            assert!((sigma / expected - 1.0).abs() < 0.05, "{sigma} is not {expected}");
        }
    }
}

#[test]
fn a_sign_that_is_lost_in_its_noise_is_a_warning_and_then_an_error() {
    let with_noise_of = |noise: f64| {
        let (times, signs, bins) = signed_bins(noise);
        read_with(CompanionRole::Signs, &times, &signs, &bins)
    };
    assert!(!warning_codes(&with_noise_of(0.05).unwrap().reading).contains(&"small_sign"));
    assert!(warning_codes(&with_noise_of(0.6).unwrap().reading).contains(&"small_sign"));
    assert_refused(with_noise_of(20.0), "cannot be told from zero");

    let (times, signs, bins) = signed_bins(0.05);
    assert_refused(
        read_with(CompanionRole::Signs, &times, &signs[1..], &bins),
        "59 signs or weights, but 60 bins",
    );
}

#[test]
fn an_array_of_signs_is_used_only_if_it_is_named_and_never_passed_over_in_silence() {
    let (times, signs, bins) = signed_bins(0.05);
    let arrays = [
        ("tau", Array::vector(&times)),
        ("bins", Array::matrix(&bins)),
        ("sign", Array::vector(&signs)),
    ];
    let file = write_npz(arrays).unwrap();
    let read_as = |dataset: &[&str]| {
        read(&file, |options| {
            options.datasets = dataset.iter().map(|&entry| entry.into()).collect();
            options.beta = Some(BETA);
        })
        .unwrap()
    };
    assert!(warning_codes(&read_as(&[])).contains(&"signs_unused"));
    assert!(!warning_codes(&read_as(&["signs="])).contains(&"signs_unused"));
    assert_points(&read_as(&["signs=sign"]), &times, &scaled(&mean_of(&bins), 1.0 / mean(&signs)));
}
