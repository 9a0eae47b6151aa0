//! Compares the prior, the kernel and the UPV (uncertainty pseudo-volume) with values computed from
//! the paper's own definitions and code.

use acctl_formats::Npz;
use acctl_physics::numeric::{norm, peak};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{Kernel, KernelSpan, OmegaGrid, Prior, PriorSampler};
use acctl_posterior::{Pca, UPV_LAMBDA};

use crate::reference_data::reference_path;
use crate::support::assert_close;

/// Each spectrum in the reference files has this many frequencies.
const FREQUENCIES: usize = 1024;

fn read_arrays<const N: usize>(file: &str, names: [&str; N]) -> [Vec<f64>; N] {
    let mut npz = Npz::open(&reference_path(file)).unwrap();
    names.map(|name| npz.array(name).unwrap().values)
}

/// Returns the norm of the steps between neighbouring values, relative to the spectrum's norm.
fn roughness(spectrum: &[f64]) -> f64 {
    let steps: Vec<f64> = spectrum.windows(2).map(|pair| pair[1] - pair[0]).collect();
    norm(&steps) / norm(spectrum)
}

/// The averages of a quantity and of its square over the draws.
#[derive(Clone, Default)]
struct Moments {
    mean: f64,
    mean_square: f64,
}

/// Returns the largest difference between a preset's statistics and the reference's, in standard
/// errors.
///
/// Each statistic is the mean of one value for each draw: C and G at each point, their squared
/// deviations, and whether height and roughness lie below each of the reference's quantiles.
fn worst_z_score(preset: &str, draws: u64) -> f64 {
    let file = "reference/prior-statistics.npz";
    let [omega, tau, levels, count] = read_arrays(file, ["omega", "tau", "levels", "count"]);
    let means = read_arrays(file, ["spectrum_mean", "g_mean"]).concat();
    let deviations = read_arrays(file, ["spectrum_std", "g_std"]).concat();
    let variances: Vec<f64> = deviations.iter().map(|std| std * std).collect();
    let [height_quantiles, roughness_quantiles] =
        read_arrays(file, ["peak_height_quantiles", "roughness_quantiles"]);
    // The share of draws that lie below a quantile should be that quantile's level.
    let expected = [&means[..], &variances, &levels, &levels].concat();

    let span = KernelSpan::new(Kernel::Symmetric, OmegaGrid::trapezoid(omega).unwrap()).unwrap();
    let prior = PriorSampler::new(&Prior::preset(preset).unwrap(), span.kernel(), span.grid());
    let forward = span.at(&tau);

    let mut all_moments = vec![Moments::default(); expected.len()];
    for index in 0..draws {
        let spectrum = prior.draw(&mut stream(Purpose::Evaluation, 0, 0, index));
        let roughness = roughness(&spectrum);
        let height = peak(&spectrum);
        let points = [&spectrum[..], &forward.apply(&spectrum)].concat();

        let squares = points.iter().zip(&means).map(|(value, mean)| (value - mean).powi(2));
        let is_lower = height_quantiles.iter().map(|&limit| f64::from(height < limit));
        let is_smoother = roughness_quantiles.iter().map(|&limit| f64::from(roughness < limit));
        let values = points.iter().copied().chain(squares).chain(is_lower).chain(is_smoother);
        for (moments, value) in all_moments.iter_mut().zip(values) {
            moments.mean += value / draws as f64;
            moments.mean_square += value * value / draws as f64;
        }
    }

    // The reference is a mean of `count` draws, so its sampling variance adds to ours.
    let inverse_counts = 1.0 / count[0] + 1.0 / draws as f64;
    let mut z_scores = Vec::new();
    for (moments, expected) in all_moments.iter().zip(expected) {
        let variance = moments.mean_square - moments.mean * moments.mean;
        z_scores.push((moments.mean - expected) / (variance * inverse_counts).sqrt());
    }
    assert!(z_scores.iter().all(|score| !score.is_nan()));
    peak(&z_scores)
}

/// The spectrum's tails are set by rare draws, so its standard errors need many more draws than
/// the reference has.
#[test]
fn the_prior_matches_the_authors_within_sampling_error_and_the_other_preset_does_not() {
    let code = worst_z_score("paper-code", 400_000);
    let text = worst_z_score("paper-text", 20_000);
    println!("worst scores: paper-code {code:.2}, paper-text {text:.2}");
    assert!(code < 4.0);
    assert!(text > 10.0);
}

#[test]
fn the_kernel_gives_the_authors_curves() {
    let [omega, tau, spectra, theirs] =
        read_arrays("benchmark/paper-nine.npz", ["omega", "tau", "spectrum", "g"]);
    let grid = OmegaGrid::trapezoid(omega).unwrap();
    let ours: Vec<f64> = spectra
        .chunks(FREQUENCIES)
        .flat_map(|spectrum| Kernel::Symmetric.transform(&tau, &grid, spectrum))
        .collect();
    assert_close(&ours, &theirs, 1e-12);
}

#[test]
fn the_upv_and_its_axes_match_the_reference() {
    let names = ["samples", "axes", "explained_variance", "lam", "upv"];
    let [samples, axes, explained, lambda, upv] = read_arrays("reference/upv-vectors.npz", names);
    let samples: Vec<Vec<f64>> = samples.chunks(FREQUENCIES).map(<[f64]>::to_vec).collect();

    let pca = Pca::of(&samples).unwrap();
    assert_close(&pca.axes, &axes, 1e-6);
    assert_close(&pca.explained_variance, &explained, 1e-6);

    assert_eq!(lambda, [UPV_LAMBDA]);
    println!("UPV {} against {}", pca.upv(UPV_LAMBDA), upv[0]);
    assert!((pca.upv(UPV_LAMBDA) / upv[0] - 1.0).abs() < 1e-5);
}
