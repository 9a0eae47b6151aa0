//! Tests that errors are read from a column, a second file, a covariance or bins.

use acctl_formats::{Array, CompanionRole, CurveReading, ValueSource};
use acctl_physics::bins::mean_of;
use acctl_physics::numeric::{dot, mean};
use acctl_physics::{Curve, Noise};

use crate::helpers::*;

/// Reads a file with the columns τ, G and error.
fn read_with_errors(g: &[f64], errors: &[f64]) -> Result<CurveReading, String> {
    read(as_text(&transposed(&[times(), g.to_vec(), errors.to_vec()])), with_beta(4.0))
}

/// Returns the matrix σ² exp(−|τ − τ′| / length).
fn covariance(sigma: f64, length: f64) -> Vec<Vec<f64>> {
    let entry = |a: f64, b: f64| sigma * sigma * (-(a - b).abs() / length).exp();
    let row = |a: f64| times().into_iter().map(|b| entry(a, b)).collect();
    times().into_iter().map(row).collect()
}

/// Returns G without noise for a line at `omega`.
fn exact_curve(omega: f64) -> Vec<f64> {
    line_curve(omega, &white_noise(0.0), 0)
}

/// Returns χ²/N of the exact curve, whose line is at ω = 1, under the noise that was read.
fn chi2(curve: &Curve) -> f64 {
    let mut residuals: Vec<f64> =
        curve.g().iter().zip(exact_curve(1.0)).map(|(found, exact)| found - exact).collect();
    curve.noise().whiten(&mut residuals);
    dot(&residuals, &residuals) / 41.0
}

/// Writes values as text with one on each line.
fn as_column(values: &[f64]) -> String {
    as_text(&transposed(&[values.to_vec()]))
}

#[test]
fn errors_that_are_missing_placeholders_or_something_else_are_noticed() {
    let g = line_curve(1.0, &white_noise(1e-3), 0);
    let true_errors = vec![1e-3; 41];

    let mut with_holes = true_errors.clone();
    with_holes[0] = f64::NAN;
    with_holes[40] = 0.0;
    let reading = read_with_errors(&g, &with_holes).unwrap();
    assert_eq!(warning_codes(&reading), ["errors_replaced"]);
    assert_eq!(reading.curve.noise().sigma(), true_errors);

    for placeholder in [0.0, f64::NAN, 1.0] {
        let reading = read_with_errors(&g, &[placeholder; 41]).unwrap();
        assert_eq!(warning_codes(&reading), ["noise_estimated"]);
        assert!((0.5..2.0).contains(&chi2(&reading.curve)));
    }
    let overstated = read_with_errors(&g, &[0.02; 41]).unwrap();
    assert_eq!(warning_codes(&overstated), ["errors_placeholder", "noise_estimated"]);
    assert!((0.5..2.0).contains(&chi2(&overstated.curve)));

    assert_refused(read_with_errors(&g, &exact_curve(1.0)), "holds 2 curves");
    assert_refused(read_with_errors(&g, &line_curve(0.0, &white_noise(1.0), 1)), "--columns");
    let smaller_curve: Vec<f64> = exact_curve(2.0).iter().map(|g| 0.4 * g).collect();
    assert!(read_with_errors(&exact_curve(1.0), &smaller_curve).is_err());
}

#[test]
fn errors_far_above_the_scatter_are_taken_as_correlated_and_sound_ones_are_not() {
    let sigma: Vec<f64> = times().iter().map(|tau| 1e-3 * (1.0 + tau)).collect();
    let read_draws = |noise: Noise| -> Vec<CurveReading> {
        let draws = (0..200).map(|seed| line_curve(1.0, &noise, seed));
        draws.map(|g| read_with_errors(&g, &sigma).unwrap()).collect()
    };

    let independent = read_draws(Noise::independent(sigma.clone()));
    assert!(independent.iter().all(|reading| reading.warnings.is_empty()));

    let mut correlated = read_draws(Noise::correlated(sigma.clone(), &times(), 1.0));
    correlated.retain(|reading| reading.curve.noise().is_correlated());
    assert!(correlated.len() > 160, "{}", correlated.len());
    let each_chi2: Vec<f64> = correlated.iter().map(|reading| chi2(&reading.curve)).collect();
    let mean_chi2 = mean(&each_chi2);
    assert!((0.8..1.2).contains(&mean_chi2), "{mean_chi2}");
}

#[test]
fn one_true_error_for_correlated_noise_is_seldom_taken_for_a_placeholder() {
    for length in [0.5, 2.0, 20.0] {
        let noise = Noise::correlated(vec![1e-3; 41], &times(), length);
        let is_replaced = |&seed: &u64| {
            let reading = read_with_errors(&line_curve(1.0, &noise, seed), &[1e-3; 41]).unwrap();
            reading.noise_source == ValueSource::Data
        };
        let replaced = (0..100).filter(is_replaced).count();
        assert!(replaced <= 2, "{replaced} of 100 with a length of {length}");
    }
}

#[test]
fn a_flag_keeps_an_error_that_looks_like_a_placeholder() {
    let g = line_curve(1.0, &white_noise(1e-3), 0);
    let file = as_text(&transposed(&[times(), g, vec![0.02; 41]]));
    for (sigma, correlation) in [(Some(0.02), None), (None, Some(0.0)), (None, Some(1.0))] {
        let reading = read(&file, |options| {
            options.beta = Some(4.0);
            options.sigma = sigma;
            options.correlation = correlation;
        });
        assert_eq!(reading.unwrap().curve.noise().sigma(), [0.02; 41]);
    }
}

#[test]
fn a_second_file_gives_the_errors_if_its_times_and_length_agree() {
    let rows = sample_rows();
    let file = columns_as_text(&rows, &[0, 1]);
    let read_with =
        |errors: String| read_with_companions(&file, &[(CompanionRole::Errors, errors)], no_flags);

    let one_column = columns_as_text(&rows, &[2]);
    let after_times = columns_as_text(&rows, &[0, 2]);
    let one_row = as_text(&[vec![1e-4; 17]]);
    for errors in [one_column, after_times, one_row] {
        assert_eq!(read_with(errors).unwrap()[0].reading.curve, sample_curve());
    }
    assert_refused(read_with(columns_as_text(&rows[1..], &[2])), "16 × 1");
    assert_refused(read_with(columns_as_text(&rows, &[1, 2])), "the errors are at τ =");
}

#[test]
fn a_covariance_in_any_layout_whitens_its_noise() {
    let matrix = covariance(1e-3, 2.0);
    let noise = Noise::correlated(vec![1e-3; 41], &times(), 2.0);
    let file = as_text(&transposed(&[times(), line_curve(1.0, &noise, 0), vec![1e-3; 41]]));
    let read_with = |covariance: String| -> Result<CurveReading, String> {
        let companions = [(CompanionRole::Covariance, covariance)];
        Ok(read_with_companions(&file, &companions, with_beta(4.0))?.remove(0).reading)
    };

    // Stating the correlation length gives the same noise without any matrix.
    let stated = read(&file, |options| {
        options.beta = Some(4.0);
        options.correlation = Some(2.0);
    });
    let wanted_chi2 = chi2(&stated.unwrap().curve);

    let one_column = as_column(&matrix.concat());
    let mut lower_triangle = String::new();
    for (i, row) in matrix.iter().enumerate() {
        for (j, entry) in row[..=i].iter().enumerate() {
            lower_triangle += &format!("{} {} {entry}\n", i + 1, j + 1);
        }
    }
    let read_as_alf = |header: &str| read(format!("{header}\n{file}{one_column}"), no_flags);
    for reading in [
        read_with(as_text(&matrix)),
        read_with(one_column.clone()),
        read_with(lower_triangle),
        read_as_alf("41 500 4.0 1 PH"),
    ] {
        let reading = reading.unwrap();
        assert!((chi2(&reading.curve) / wanted_chi2 - 1.0).abs() < 1e-9);
        assert!(reading.warnings.is_empty());
    }

    let few_bins = read_as_alf("41 10 4.0 1 P").unwrap();
    assert_eq!(warning_codes(&few_bins), ["singular_covariance"]);
    let too_large = read_with(as_text(&covariance(1e-2, 2.0))).unwrap();
    assert_eq!(warning_codes(&too_large), ["errors_disagree"]);

    let mut asymmetric = matrix;
    asymmetric[3][9] = 0.0;
    assert_refused(read_with(as_text(&asymmetric)), "not symmetric");
}

#[test]
fn bins_in_any_layout_give_their_mean_and_its_noise() {
    let noise = Noise::correlated(vec![0.01; 41], &times(), 0.5);
    let bins: Vec<Vec<f64>> = (0..100).map(|seed| line_curve(1.0, &noise, seed)).collect();

    let rows = as_text(&bins);
    let columns_after_times = as_text(&transposed(&[vec![times()], bins.clone()].concat()));
    let npy = Array::matrix(&transposed(&bins)).to_npy().unwrap();
    let tagged_rows: String = rows.lines().map(|row| format!("pion {row}\n")).collect();
    let mut blocks = String::new();
    let mut marked_runs = String::new();
    for bin in &bins {
        blocks += &format!("{}\n", as_text(&transposed(&[times(), bin.clone()])));
        marked_runs += &format!("1\n{}", as_column(bin));
    }
    let file_of_times = [(CompanionRole::Tau, as_column(&times()))];

    for (file, companions) in [
        (rows.as_bytes(), &[][..]),
        (columns_after_times.as_bytes(), &[]),
        (npy.as_slice(), &[]),
        (tagged_rows.as_bytes(), &[]),
        (blocks.as_bytes(), &[]),
        (marked_runs.as_bytes(), &file_of_times),
    ] {
        let curves = read_with_companions(file, companions, with_beta(4.0)).unwrap();
        assert_eq!(curves.len(), 1);
        assert_eq!(curves[0].reading.noise_source, ValueSource::Bins);

        let curve = &curves[0].reading.curve;
        assert_eq!(curve.g(), mean_of(&bins));
        assert!(curve.noise().is_correlated());
        assert!((mean(curve.noise().sigma()) / 1e-3 - 1.0).abs() < 0.1);
        assert!((0.5..1.6).contains(&chi2(curve)));
    }

    let merged = read(&rows, |options| options.rebin = Some(10)).unwrap();
    assert_eq!(warning_codes(&merged), ["few_bins"]);
    assert!(merged.notes.concat().contains("leaving 10"));
}
