//! Tests the estimate on curves whose noise is known.

use super::*;
use crate::linspace;
use crate::numeric::{add_scaled, dot, mean};
use crate::random::{Purpose, normals, stream};

const KERNEL: Kernel = Kernel::Fermionic;
const LEVEL: f64 = 2e-4;

/// Returns G of two bands with a gap between them, over which it falls by a factor of 100.
fn exact(tau: f64) -> f64 {
    let bands = linspace(-30.0, -8.0, 23).into_iter().chain(linspace(10.0, 40.0, 31));
    bands.map(|omega| KERNEL.value(tau, omega) / 54.0).sum()
}

/// Returns the curve with the `noise`, after `seed` has drawn it.
fn noisy(tau: &[f64], noise: &Noise, seed: u64) -> Vec<f64> {
    let mut g = normals(&mut stream(Purpose::Evaluation, 23, 0, seed), tau.len());
    noise.colour(&mut g);
    add_scaled(&mut g, 1.0, &tau.iter().copied().map(exact).collect::<Vec<_>>());
    g
}

fn white(tau: &[f64]) -> Noise {
    Noise::independent(vec![LEVEL; tau.len()])
}

fn estimate(tau: &[f64], g: &[f64]) -> TimeNoise {
    TimeNoise::estimate(KERNEL, tau, g, false).unwrap()
}

fn assert_within_factor_of_two(found: &[f64], truth: &[f64]) {
    for (point, (found, truth)) in found.iter().zip(truth).enumerate() {
        assert!((0.5..2.0).contains(&(found / truth)), "at {point}: {found} for {truth}");
    }
}

#[test]
fn white_noise_nearly_always_keeps_its_one_level() {
    let tau = linspace(0.0, 1.0, 101);
    let is_plain = |&seed: &u64| {
        let g = noisy(&tau, &white(&tau), seed);
        estimate(&tau, &g).sigma == vec![estimate_sigma(KERNEL, &tau, &g).unwrap(); 101]
    };
    assert!((0..40).filter(is_plain).count() >= 38);
}

#[test]
fn noise_that_follows_g_or_only_tau_is_found_within_a_factor_of_two() {
    let tau = linspace(0.0, 1.0, 801);
    let shapes: [fn(f64) -> f64; 3] =
        [|tau| exact(tau).sqrt(), exact, |tau| 1.0 + 4.0 * (3.0 * tau).sin().powi(2)];
    for shape in shapes {
        let sigma: Vec<f64> = tau.iter().map(|&tau| LEVEL * shape(tau)).collect();
        let found = estimate(&tau, &noisy(&tau, &Noise::independent(sigma.clone()), 0));
        assert_eq!(found.form, NoiseForm::Varying);
        assert_within_factor_of_two(&found.sigma, &sigma);
    }
}

#[test]
fn half_bins_get_errors_that_cover_their_bias_and_a_contact_term_does_not() {
    let tau = linspace(0.0, 1.0, 201);
    let mut g = noisy(&tau, &white(&tau), 0);
    let mut with_contact_term = g.clone();
    with_contact_term[0] += 50.0 * LEVEL;
    assert!(!estimate(&tau, &with_contact_term).has_half_bins);

    let mut truth = vec![LEVEL; 201];
    for (end, inner_edge) in [(0, 0.0025), (200, 0.9975)] {
        let values: Vec<f64> = linspace(tau[end], inner_edge, 50).into_iter().map(exact).collect();
        truth[end] = exact(tau[end]) - mean(&values);
        g[end] -= truth[end];
    }
    let found = estimate(&tau, &g);
    assert!(found.has_half_bins);
    assert_within_factor_of_two(&found.sigma, &truth);
}

/// The noise's mean over a fifth of the period is what a spectrum can imitate, so the errors must
/// allow for it. The scatter from point to point would understate it several times.
#[test]
fn errors_for_correlated_noise_cover_its_slow_part() {
    let tau = linspace(0.0, 1.0, 400);
    let noise = Noise::correlated(vec![LEVEL; 400], &tau, 0.03);
    let mut scores = Vec::new();
    for seed in 0..8 {
        let g = noisy(&tau, &noise, seed);
        let found = estimate(&tau, &g);
        assert!(matches!(found.form, NoiseForm::Smooth { .. }) && found.is_upper_bound);
        let whitened: Vec<f64> =
            (0..400).map(|i| (g[i] - exact(tau[i])) / found.sigma[i]).collect();
        scores.extend(whitened.chunks(80).map(|block| mean(block) * 80_f64.sqrt()));
    }
    let mean_square = dot(&scores, &scores) / scores.len() as f64;
    assert!(mean_square < 1.5, "{mean_square}");
}

#[test]
fn a_slight_correlation_on_a_cold_curve_raises_the_errors_only_slightly() {
    let tau = linspace(0.0, 1.0, 3001);
    let cold = |tau: f64| KERNEL.value(tau, 90.0) + KERNEL.value(tau, -110.0) + 0.01;
    let mut g = noisy(&tau, &Noise::correlated(vec![LEVEL; 3001], &tau, 2e-4), 0);
    add_scaled(&mut g, 1.0, &tau.iter().map(|&tau| cold(tau) - exact(tau)).collect::<Vec<_>>());
    let found = estimate(&tau, &g);
    // Neighbours have a correlation of r = 0.19, so slow noise is √((1 + r)/(1 − r)) = 1.2 times σ.
    assert!(found.is_upper_bound && found.sigma[1500] < 3.0 * LEVEL, "{}", found.sigma[1500]);
}

#[test]
fn a_fault_of_the_curve_is_not_written_off_as_smooth_noise() {
    let tau = linspace(0.0, 1.0, 201);
    let faults: [fn(f64) -> f64; 4] = [
        |tau| -0.05 * KERNEL.value(tau, 2.0),
        |tau| 0.02 * f64::from(tau > 0.5),
        |tau| 0.02 * f64::from(tau == 0.5),
        |tau| 0.3 * (-10.0 * tau).exp() * (30.0 * tau).cos(),
    ];
    for fault in faults {
        let mut g = noisy(&tau, &white(&tau), 0);
        add_scaled(&mut g, 1.0, &tau.iter().copied().map(fault).collect::<Vec<_>>());
        assert!(!estimate(&tau, &g).is_upper_bound);
    }
}

#[test]
fn empty_bins_are_not_taken_as_exact() {
    const ENTRY: f64 = 0.02;

    let tau = linspace(0.0, 1.0, 401);
    let g = noisy(&tau, &white(&tau), 0);
    let counted: Vec<f64> = g.iter().map(|g| ENTRY * (g / ENTRY).round()).collect();
    assert_eq!(counted[200], 0.0);
    assert!(estimate(&tau, &counted).sigma[200] > ENTRY / 4.0);
}

#[test]
fn odd_curves_get_positive_errors_on_any_grid() {
    let shapes: [fn(f64) -> f64; 5] = [
        |_| 1.0,
        |tau| tau,
        |tau| f64::from(tau == 0.0),
        |tau| 1e90 * (-700.0 * tau).exp(),
        |tau| 1e-90 * (1e4 * tau).sin(),
    ];
    for points in [4, 16, 17, 40] {
        let even = linspace(0.0, 1.0, points);
        let crowded: Vec<f64> = even.iter().map(|tau| 0.5 * tau.powi(8)).collect();
        for (tau, kernel) in [(&even, KERNEL), (&crowded, Kernel::Symmetric)] {
            for shape in shapes {
                let g: Vec<f64> = tau.iter().copied().map(shape).collect();
                let found = TimeNoise::estimate(kernel, tau, &g, false).unwrap();
                assert!(found.sigma.iter().all(|&sigma| sigma > 0.0 && sigma.is_finite()));
            }
        }
    }
}
