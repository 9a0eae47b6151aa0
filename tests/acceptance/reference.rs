//! The prior, kernel and UPV against values computed with the paper's own definitions and code.

use acctl_formats::Npz;
use acctl_physics::numeric::{norm, peak};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{Kernel, KernelSpan, OmegaGrid, Prior, PriorSampler};
use acctl_posterior::{Pca, UPV_LAMBDA};

use crate::data;

fn arrays<const N: usize>(file: &str, names: [&str; N]) -> [Vec<f64>; N] {
    let mut npz = Npz::open(&data(file)).unwrap();
    names.map(|name| npz.array(name).unwrap().values)
}

/// The largest difference between a preset's statistics and the reference's, in standard errors.
/// Each statistic is the mean of one value for each draw: C and G at each point, their squared
/// deviations, and whether height and roughness lie below each of the reference's quantiles.
fn worst_score(preset: &str, draws: u64) -> f64 {
    let file = "reference/prior-statistics.npz";
    let [omega, tau, levels, count] = arrays(file, ["omega", "tau", "levels", "count"]);
    let means = arrays(file, ["spectrum_mean", "g_mean"]).concat();
    let variances: Vec<f64> =
        arrays(file, ["spectrum_std", "g_std"]).concat().iter().map(|s| s * s).collect();
    let [heights, roughnesses] = arrays(file, ["peak_height_quantiles", "roughness_quantiles"]);
    let reference = [&means[..], &variances, &levels, &levels].concat();

    let span = KernelSpan::new(Kernel::Symmetric, OmegaGrid::trapezoid(omega).unwrap()).unwrap();
    let prior = PriorSampler::new(&Prior::preset(preset).unwrap(), span.kernel(), span.grid());
    let forward = span.at(&tau);
    let mut moments = vec![[0.0; 2]; reference.len()];
    for index in 0..draws {
        let c = prior.draw(&mut stream(Purpose::Evaluation, 0, 0, index));
        let roughness = norm(&c.windows(2).map(|p| p[1] - p[0]).collect::<Vec<_>>()) / norm(&c);
        let (height, points) = (peak(&c), [&c[..], &forward.apply(&c)].concat());
        let values = (points.iter().copied())
            .chain(points.iter().zip(&means).map(|(value, mean)| (value - mean).powi(2)))
            .chain(heights.iter().map(|&quantile| f64::from(height < quantile)))
            .chain(roughnesses.iter().map(|&quantile| f64::from(roughness < quantile)));
        for ([first, second], value) in moments.iter_mut().zip(values) {
            *first += value / draws as f64;
            *second += value * value / draws as f64;
        }
    }
    let share = 1.0 / count[0] + 1.0 / draws as f64;
    let score = |([first, second], reference): (&[f64; 2], f64)| {
        (first - reference) / ((second - first * first) * share).sqrt()
    };
    peak(&moments.iter().zip(reference).map(score).collect::<Vec<_>>())
}

/// The spectrum's tails are set by rare draws, so its standard errors need many more draws than
/// the reference has.
#[test]
fn the_prior_matches_the_authors_within_sampling_error_and_the_other_preset_does_not() {
    let (code, text) = (worst_score("paper-code", 400_000), worst_score("paper-text", 20_000));
    println!("worst scores: paper-code {code:.2}, paper-text {text:.2}");
    assert!(code < 4.0 && text > 10.0);
}

#[test]
fn the_kernel_gives_the_authors_curves() {
    let [omega, tau, spectra, g] =
        arrays("benchmark/paper-nine.npz", ["omega", "tau", "spectrum", "g"]);
    let grid = OmegaGrid::trapezoid(omega).unwrap();
    let ours = spectra.chunks(1024).flat_map(|c| Kernel::Symmetric.transform(&tau, &grid, c));
    assert!(ours.zip(g).all(|(ours, theirs)| (ours - theirs).abs() < 1e-12));
}

#[test]
fn the_upv_and_its_axes_match_the_reference() {
    let names = ["samples", "axes", "explained_variance", "lam", "upv"];
    let [samples, axes, explained, lambda, upv] = arrays("reference/upv-vectors.npz", names);
    let pca = Pca::of(&samples.chunks(1024).map(<[f64]>::to_vec).collect::<Vec<_>>()).unwrap();
    let close = |a: &[f64], b: &[f64]| {
        a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-6)
    };
    assert!(close(&pca.axes, &axes) && close(&pca.explained_variance, &explained));
    assert_eq!(lambda, [UPV_LAMBDA]);
    println!("UPV {} against {}", pca.upv(UPV_LAMBDA), upv[0]);
    assert!((pca.upv(UPV_LAMBDA) / upv[0] - 1.0).abs() < 1e-5);
}
