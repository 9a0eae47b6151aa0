//! Tests the estimate, and results that have no samples.

use acctl_formats::array_of;
use acctl_physics::numeric::{add_scaled, norm, peak};
use acctl_physics::{Kernel, linspace};
use serde_json::{Value, json};

use super::known_spectrum::KnownSpectrum;
use crate::browser::run_in_page;
use crate::curves::sound_curve;
use crate::support::{Scratch, assert_close, assert_contains, assert_within};

/// Returns each spectrum of the result `out/g` that is in the array `name`, smeared by 10 % and on
/// an even grid.
fn smeared_rows(scratch: &Scratch, name: &str, kernel: Kernel) -> Vec<Vec<f64>> {
    let arrays = scratch.read("out/g/posterior.npz");
    let [omega, weights, values] =
        ["omega", "weights", name].map(|name| array_of(&arrays, name).unwrap().values);
    let is_symmetric = kernel == Kernel::Symmetric;
    let even = linspace(if is_symmetric { 0.1 } else { -79.9 }, 80.1, 401);
    let smear = |spectrum: &[f64]| {
        let mut sum = vec![0.0; even.len()];
        for ((centre, weight), value) in omega.iter().zip(&weights).zip(spectrum) {
            let width = 1_f64.hypot(0.1 * centre);
            let gaussian = |offset: f64| (-0.5 * (offset / width).powi(2)).exp() / width;
            for (sum, at) in sum.iter_mut().zip(&even) {
                let image = if is_symmetric { gaussian(at + centre) } else { 0.0 };
                *sum += weight * value * (gaussian(at - centre) + image);
            }
        }
        sum
    };
    values.chunks(omega.len()).map(smear).collect()
}

/// The expected error Σ ‖x − sₖ‖/‖sₖ‖ is convex, so it is least where its gradient vanishes.
#[test]
fn the_estimate_has_the_least_expected_relative_error_and_bears_the_peaks() {
    for (kernel, second_weight, flags) in [
        (Kernel::Symmetric, 0.5, "--model paper-prior"),
        (Kernel::Fermionic, -0.5, "--beta 1 --kernel fermionic --signed"),
    ] {
        let truth = KnownSpectrum::new(kernel).with_gaussian(1.0, 3.0, 2.0).with_gaussian(
            second_weight,
            14.0,
            3.0,
        );
        let scratch = Scratch::new();
        scratch.write("g", truth.curve(1e-3));
        scratch.expect_exit(0, &format!("run g --samples 60 --keep-samples --out out {flags}"));

        let samples = smeared_rows(&scratch, "samples", kernel);
        let slope_at = |name: &str| {
            let at = smeared_rows(&scratch, name, kernel).remove(0);
            let mut gradient = vec![0.0; at.len()];
            for sample in &samples {
                let mut offset = at.clone();
                add_scaled(&mut offset, -1.0, sample);
                add_scaled(&mut gradient, (norm(&offset) * norm(sample)).recip(), &offset);
            }
            norm(&gradient) * norm(&at) / samples.len() as f64
        };
        let [of_estimate, of_mean] = ["estimate", "mean"].map(slope_at);
        assert!(of_estimate < 0.1 * of_mean, "{flags}: {of_estimate} and {of_mean}");

        let file = "out/g/spectrum.csv";
        assert!(scratch.read_text(file).lines().next().unwrap().ends_with(",estimate"));
        let [omega, estimate] = ["omega", "estimate"].map(|name| scratch.csv_numbers(file, name));
        let first_peak = &scratch.json("out/g/summary.json")["peaks"][0];
        let above = omega.partition_point(|&omega| omega < first_peak["omega"].as_f64().unwrap());
        assert!(estimate[above - 1..=above].iter().any(|&height| first_peak["height"] == height));
    }
}

#[test]
fn without_samples_the_bands_hold_the_truth_and_nothing_is_made_up() {
    let scratch = Scratch::new();
    scratch.write("g", sound_curve(10.0));
    let shown = scratch.expect_exit(0, "run g --samples 0 --engine network --out out").stdout;
    assert_contains(&shown, "• estimate");
    assert!(!shown.contains("of samples") && !shown.contains('±'), "{shown}");

    let [omega, estimate, low, high] = ["omega", "estimate", "q05", "q95"]
        .map(|name| scratch.csv_numbers("out/g/spectrum.csv", name));
    let truth: Vec<f64> = omega.iter().map(|at| (-(at - 10.0).powi(2) / 18.0).exp()).collect();
    assert_close(&estimate, &truth, 0.35 * peak(&truth));
    let counted: Vec<usize> = (0..omega.len()).filter(|&i| truth[i] > 0.05).collect();
    let held = counted.iter().filter(|&&i| (low[i]..=high[i]).contains(&truth[i])).count();
    assert!(held as f64 >= 0.9 * counted.len() as f64);

    let summary = scratch.json("out/g/summary.json");
    assert_within(&summary["chi2_per_point"], 0.6..=1.5);
    assert_within(&summary["peaks"][0]["omega"], 9.0..=11.0);
    for missing in [&summary["upv"], &summary["peaks"][0]["share"], &summary["peaks"][0]["range"]] {
        assert_eq!(*missing, Value::Null);
    }
    assert_eq!([&summary["observables"], &summary["lines"]], [&json!({}), &json!([])]);
    let arrays = scratch.read("out/g/posterior.npz");
    assert!(["examples", "components"].iter().all(|name| array_of(&arrays, name).is_none()));
    scratch.expect_error(1, "export out/g --out exported", "without --samples 0");

    // The result is recognised, and so is what is left of it after damage.
    let again = "run g --samples 0 --engine network --out out";
    assert_eq!(scratch.run_json(again)["skipped"], 1);
    scratch.write("out/g/summary.json", "{");
    assert_eq!(scratch.run_json(again)["curves"][0]["name"], "g");
}

#[test]
fn the_index_and_the_report_leave_out_what_needs_samples() {
    let scratch = Scratch::new();
    scratch.write("a", sound_curve(10.0));
    scratch.write("b", sound_curve(20.0));
    scratch.write("list.csv", "file,q\na,1\nb,2\n");
    scratch.expect_exit(0, "run --manifest list.csv --samples 0 --engine network --out out");
    let index = scratch.csv("out/index.csv");
    for heading in ["upv", "upv_relative", "diffusion", "diffusion_std"] {
        assert_eq!(index[heading], ["", ""]);
    }

    let script = "const pages = [$('main')[0].textContent];
                  const maps = $('image').length;
                  await open('a');
                  pages.push($('main')[0].textContent);
                  return { text: pages.join(), maps, plots: $('figure').length };";
    let found = run_in_page(&scratch, "out/report.html", script);
    assert_eq!([&found["maps"], &found["plots"]], [1, 3]);
    let text = found["text"].as_str().unwrap();
    assert_contains(text, "No samples");
    for part in ["UPV", "NaN", "null", "undefined", "samples that have it", "Observables"] {
        assert!(!text.contains(part), "{part} is in {text}");
    }

    // A result with samples may join them.
    scratch.expect_exit(0, "run b --samples 20 --engine network --out out");
    let relative = &scratch.csv("out/index.csv")["upv_relative"];
    assert!(relative[0].is_empty() && relative[1].parse::<f64>().unwrap() > 0.0);
    let found = run_in_page(&scratch, "out/report.html", "return $('main')[0].textContent;");
    assert_contains(found.as_str().unwrap(), "UPV");
}

#[test]
fn what_needs_samples_is_refused_before_any_work() {
    let scratch = Scratch::new();
    scratch.write("g", sound_curve(10.0));
    for flag in ["--keep-samples", "--window 0:1", "--window fermi", "--resolution 0.1", "--mass 4"]
    {
        let message = format!("{} needs samples", flag.split(' ').next().unwrap());
        for command in ["run g --out out", "slurm campaign g --out out --time 5 --dry-run"] {
            scratch.expect_error(2, &format!("{command} --samples 0 {flag}"), &message);
        }
    }
    assert!(!scratch.path("out").exists());
    scratch.expect_error(2, "inspect g --samples 0 --resolution 0.1", "needs samples");
    scratch.expect_error(2, "eval --samples 0", "--samples 2 or more");

    scratch.write("list.csv", "file,mass\ng,4\n");
    for command in ["inspect", "run --out out"] {
        let call = format!("{command} --manifest list.csv --samples 0");
        scratch.expect_error(1, &call, "--mass needs samples");
    }
}
