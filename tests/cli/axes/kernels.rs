//! Tests the zero-temperature and the Bose kernel, and spectra that need a grid of their own.

use std::f64::consts::{PI, TAU};

use acctl_physics::{Resampling, linspace};

use super::gaussians::{Gaussians, ONE_MODE, noisy_rows};
use crate::curves::as_text;
use crate::support::{Scratch, warning_codes};

#[test]
fn a_cold_curve_gets_a_window_that_holds_it() {
    let rows = noisy_rows(&linspace(0.0, 6.0, 31), 1e-5, |tau| {
        ONE_MODE.integral(|omega| (-omega * tau).exp())
    });
    let summary = ONE_MODE.assert_found(as_text(rows.clone()), "--beta 1000", |_| 1.0 / TAU);
    assert_eq!(summary["engine"], "exact");

    let scratch = Scratch::new();
    scratch.write("g", as_text(rows));
    let fixed = scratch.run_json("run g --beta 1000 --fixed-grid --samples 20 --out out");
    assert!(warning_codes(&fixed["curves"][0]).contains(&"weight_at_edge"));
}

#[test]
fn cold_matsubara_data_get_a_window_that_holds_them() {
    let spectrum = Gaussians(&[[0.5, -3.0, 0.6], [0.5, 2.0, 0.5]]);
    let indices = (0..40).map(|k| k + (1.3_f64.powi(k) - 1.0) as i32);
    spectrum.assert_found(as_text(spectrum.frequency_rows(1000.0, indices, 1e-5)), "", |_| 1.0);
}

#[test]
fn zero_temperature_curves_may_fall_or_grow() {
    for spectrum in [Gaussians(&[[1.0, 1.0, 0.25]]), Gaussians(&[[1.0, -1.0, 0.3]])] {
        let exact = |tau: f64| spectrum.integral(|omega| (-omega * tau).exp());
        let rows = noisy_rows(&linspace(0.0, 4.0, 41), 1e-4, |_| 1.0).into_iter();
        let text = as_text(
            rows.map(|[tau, factor, error]| [tau, factor * exact(tau), error * exact(tau)]),
        );
        spectrum.assert_found(text.clone(), "--kernel zero-temperature", |_| 1.0);
        let summary = spectrum.assert_found(format!("41 50 4.0 1 T0\n{text}"), "", |_| 1.0);
        assert_eq!(summary["kernel"], "zero-temperature");
    }
}

#[test]
fn alfs_particle_particle_channel_has_the_fermionic_kernel() {
    let spectrum = Gaussians(&[[0.7, 1.0, 0.25], [0.3, -2.0, 0.4]]);
    let rows = noisy_rows(&linspace(0.0, 4.0, 41), 1e-4, |tau| spectrum.in_time(4.0, tau));
    spectrum.assert_found(format!("41 50 4.0 1 PP\n{}", as_text(rows)), "", |_| 1.0);
}

#[test]
fn a_one_sided_boson_is_found_from_times_and_from_frequencies() {
    // These Gaussians are ρ/tanh(βω/2).
    let spectrum = Gaussians(&[[0.8, 1.0, 0.25], [0.2, -2.0, 0.4]]);
    let integral = |kernel: &dyn Fn(f64) -> f64| {
        spectrum.integral(|omega| (5.0 * omega).tanh() * kernel(omega))
    };
    let in_time = noisy_rows(&linspace(0.0, 10.0, 51), 1e-4, |tau| {
        integral(&|omega| (-omega * tau).exp() / -(-10.0 * omega).exp_m1())
    });
    let frequencies: Vec<f64> = (0..40).map(|n| f64::from(n) * TAU / 10.0).collect();
    let real =
        noisy_rows(&frequencies, 1e-4, |nu| integral(&|omega| omega / (omega * omega + nu * nu)));
    let with_imaginary = |[nu, re, error]: [f64; 3]| {
        [nu, re, integral(&|omega| nu / (omega * omega + nu * nu)), error]
    };

    spectrum.assert_found(as_text(in_time), "--beta 10 --kernel bose", |omega| {
        (5.0 * omega).tanh().recip()
    });
    let by_frequency = as_text(real.into_iter().map(with_imaginary));
    spectrum.assert_found(by_frequency, "--kernel bose --spectrum conductivity", |omega| {
        omega / (PI * (5.0 * omega).tanh())
    });
}

#[test]
fn a_peak_that_is_resolved_but_narrower_than_a_step_gets_a_finer_grid() {
    let spectrum = Gaussians(&[[1.0, 3.0, 0.025]]);
    let scratch = Scratch::new();
    scratch.write("g", as_text(spectrum.frequency_rows(20.0, 0..100, 1e-7)));
    // This gives the number of frequencies, and the L¹ distance of the mean from the true peak.
    let points_and_error = |flags: &str| {
        scratch.expect_exit(0, &format!("run g --samples 100 --out out{flags}"));
        let [omega, mean] =
            ["omega", "mean"].map(|name| scratch.csv_numbers("out/g/spectrum.csv", name));
        let offsets = linspace(-8.0, 8.0, 161);
        let compared: Vec<f64> = offsets.iter().map(|x| 3.0 + 0.025 * x).collect();
        let found = Resampling::new(&omega, &compared).apply(&mean);
        let difference =
            |(x, found): (&f64, f64)| (0.025 * found - (-x * x / 2.0).exp() / TAU.sqrt()).abs();
        (omega.len(), 0.1 * offsets.iter().zip(found).map(difference).sum::<f64>())
    };
    let (points, error) = points_and_error("");
    let (fixed_points, fixed_error) = points_and_error(" --fixed-grid");
    assert_eq!([points, fixed_points], [2048, 512]);
    assert!(error < fixed_error, "{error} against {fixed_error}");
}

#[test]
fn what_a_kernel_cannot_honour_is_refused() {
    let scratch = Scratch::new();
    scratch.write("g", as_text(noisy_rows(&linspace(0.0, 4.0, 41), 1e-4, |tau| (-tau).exp())));
    for (code, flags, cause) in [
        (2, "--kernel zero-temperature --beta 4", "neither --beta"),
        (2, "--kernel zero-temperature --spectrum structure", "--spectrum"),
        (2, "--kernel bose --even", "--even"),
        (2, "--kernel symmetric --self-energy", "--self-energy needs"),
        (1, "--kernel zero-temperature --engine network", "--engine exact"),
        (1, "--signed --beta 8 --engine network", "--engine exact"),
    ] {
        scratch.expect_error(code, &format!("run g --out out {flags}"), cause);
    }
}
