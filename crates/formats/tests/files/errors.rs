//! Errors as a column, a second file, a covariance or bins.

use acctl_physics::bins::mean_of;
use acctl_physics::numeric::{dot, mean};

use super::*;

fn with_errors(g: Vec<f64>, errors: Vec<f64>) -> Result<CurveReading, String> {
    read(whole(&transposed(&[times(), g, errors])), |o| o.beta = Some(4.0))
}

fn covariance(sigma: f64, length: f64) -> Vec<Vec<f64>> {
    let row =
        |a: &f64| times().iter().map(|b| sigma * sigma * (-(a - b).abs() / length).exp()).collect();
    times().iter().map(row).collect()
}

/// χ²/N of the exact curve, whose line is at ω = 1.
fn chi2(curve: &Curve) -> f64 {
    let mut miss: Vec<f64> =
        curve.g().iter().zip(line(1.0, &white(0.0), 0)).map(|(a, b)| a - b).collect();
    curve.noise().whiten(&mut miss);
    dot(&miss, &miss) / 41.0
}

#[test]
fn errors_that_are_missing_placeholders_or_something_else_are_noticed() {
    let (g, sound) = (line(1.0, &white(1e-3), 0), vec![1e-3; 41]);
    let mut holed = sound.clone();
    (holed[0], holed[40]) = (f64::NAN, 0.0);
    let reading = with_errors(g.clone(), holed).unwrap();
    assert!(codes(&reading) == ["errors_replaced"] && reading.curve.noise().sigma() == sound);
    for placeholder in [0.0, f64::NAN, 1.0] {
        let reading = with_errors(g.clone(), vec![placeholder; 41]).unwrap();
        assert!(
            codes(&reading) == ["noise_estimated"] && (0.5..2.0).contains(&chi2(&reading.curve))
        );
    }
    assert_eq!(
        codes(&with_errors(g.clone(), vec![0.02; 41]).unwrap()),
        ["errors_placeholder", "errors_too_large"]
    );
    let exact = line(1.0, &white(0.0), 0);
    for other in [exact.clone(), line(0.0, &white(1.0), 1)] {
        assert!(with_errors(g.clone(), other).unwrap_err().contains("--columns"));
    }
    assert!(
        with_errors(exact, line(2.0, &white(0.0), 0).iter().map(|g| 0.4 * g).collect()).is_err()
    );
}

#[test]
fn errors_far_above_the_scatter_are_taken_as_correlated_and_sound_ones_are_not() {
    let sigma: Vec<f64> = times().iter().map(|t| 1e-3 * (1.0 + t)).collect();
    let readings = |noise: Noise| -> Vec<CurveReading> {
        (0..200).map(|seed| with_errors(line(1.0, &noise, seed), sigma.clone()).unwrap()).collect()
    };
    assert!(readings(Noise::independent(sigma.clone())).iter().all(|r| r.warnings.is_empty()));
    let mut found = readings(Noise::correlated(sigma.clone(), &times(), 1.0));
    found.retain(|reading| reading.curve.noise().is_correlated());
    let chi2 = mean(&found.iter().map(|reading| chi2(&reading.curve)).collect::<Vec<_>>());
    assert!(found.len() > 160 && (0.8..1.2).contains(&chi2), "{} {chi2}", found.len());
}

#[test]
fn a_second_file_gives_the_errors_if_its_times_and_length_agree() {
    let file = text(&rows(), &[0, 1]);
    let with = |errors: String| read_with(&file, &[(CompanionRole::Errors, errors)], |_| ());
    for errors in [text(&rows(), &[2]), text(&rows(), &[0, 2]), whole(&[vec![1e-4; 17]])] {
        assert_eq!(with(errors).unwrap()[0].1.curve, clean());
    }
    assert!(with(text(&rows()[1..], &[2])).unwrap_err().contains("16 × 1"));
    assert!(with(text(&rows(), &[1, 2])).unwrap_err().contains("the errors are at τ ="));
}

#[test]
fn a_covariance_in_any_layout_whitens_its_noise() {
    let (matrix, noise) = (covariance(1e-3, 2.0), Noise::correlated(vec![1e-3; 41], &times(), 2.0));
    let rows = transposed(&[times(), line(1.0, &noise, 0), vec![1e-3; 41]]);
    let wanted = chi2(
        &read(whole(&rows), |o| (o.beta, o.correlation) = (Some(4.0), Some(2.0))).unwrap().curve,
    );
    let flat = whole(&transposed(&[matrix.concat()]));
    let triangle = (0..41).flat_map(|i| (0..=i).map(move |j| (i, j)));
    let triples: String =
        triangle.map(|(i, j)| format!("{} {} {}\n", i + 1, j + 1, matrix[i][j])).collect();
    let mut all: Vec<_> = [whole(&matrix), flat.clone(), triples]
        .map(|matrix| {
            read_with(whole(&rows), &[(CompanionRole::Covariance, matrix)], |o| o.beta = Some(4.0))
                .unwrap()
                .remove(0)
                .1
        })
        .into();
    all.push(read(format!("41 500 4.0 1 PH\n{}{flat}", whole(&rows)), |_| ()).unwrap());
    for reading in all {
        assert!((chi2(&reading.curve) / wanted - 1.0).abs() < 1e-9 && reading.warnings.is_empty());
    }
    let few = read(format!("41 10 4.0 1 P\n{}{flat}", whole(&rows)), |_| ()).unwrap();
    assert_eq!(codes(&few), ["singular_covariance", "wrong_kernel"]);

    let with = |matrix: &[Vec<f64>]| {
        read_with(whole(&rows), &[(CompanionRole::Covariance, whole(matrix))], |o| {
            o.beta = Some(4.0)
        })
    };
    assert_eq!(codes(&with(&covariance(1e-2, 2.0)).unwrap()[0].1), ["errors_disagree"]);
    let mut lopsided = matrix;
    lopsided[3][9] = 0.0;
    assert!(with(&lopsided).unwrap_err().contains("not symmetric"));
}

#[test]
fn bins_in_any_layout_give_their_mean_and_its_noise() {
    let noise = Noise::correlated(vec![0.01; 41], &times(), 0.5);
    let bins: Vec<Vec<f64>> = (0..100).map(|seed| line(1.0, &noise, seed)).collect();
    let each = |spell: &dyn Fn(&Vec<f64>) -> String| bins.iter().map(spell).collect::<String>();
    let timed = [vec![times()], bins.clone()].concat();
    let grid = [(CompanionRole::Tau, whole(&transposed(&[times()])))];
    for (file, others) in [
        (whole(&bins).into_bytes(), &[][..]),
        (whole(&transposed(&timed)).into(), &[]),
        (Array::matrix(&transposed(&bins)).to_npy().unwrap(), &[]),
        (each(&|bin| format!("pion {}", whole(std::slice::from_ref(bin)))).into(), &[]),
        (each(&|bin| whole(&transposed(&[times(), bin.clone()])) + "\n").into(), &[]),
        (
            each(&|bin| format!("1\n{}", whole(&transposed(std::slice::from_ref(bin))))).into(),
            &grid,
        ),
    ] {
        let all = read_with(&file, others, |o| o.beta = Some(4.0)).unwrap();
        let [(_, CurveReading { curve, noise_source: ValueSource::Bins, .. })] = &all[..] else {
            panic!("{}", all.len())
        };
        assert!(curve.g() == mean_of(&bins) && curve.noise().is_correlated());
        assert!(
            (mean(curve.noise().sigma()) / 1e-3 - 1.0).abs() < 0.1
                && (0.5..1.6).contains(&chi2(curve))
        );
    }
    let merged = read(whole(&bins), |o| o.rebin = Some(10)).unwrap();
    assert!(codes(&merged) == ["few_bins"] && merged.notes.concat().contains("leaving 10"));
}
