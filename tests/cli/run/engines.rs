//! Tests the choice of engine, sharp lines, and the smeared bands.

use acctl_physics::Kernel;
use acctl_physics::numeric::dot;
use serde_json::json;

use super::known_spectrum::KnownSpectrum;
use crate::support::{Scratch, assert_contains, assert_within, warning_codes};

/// Returns a line at βω = 12 with 40 % of the weight, below a continuum.
fn line_beside_continuum() -> KnownSpectrum {
    KnownSpectrum::new(Kernel::Symmetric).with_line(0.4, 12.0).with_gaussian(0.6, 45.0, 9.0)
}

#[test]
fn a_line_beside_a_continuum_is_found_with_its_weight() {
    let scratch = Scratch::new();
    scratch.write("g.txt", line_beside_continuum().curve(1e-6));
    let printed = scratch.expect_exit(0, "run g.txt --samples 300 --keep-samples --out out").stdout;
    assert_contains(&printed, "probability");

    let summary = scratch.json("out/g/summary.json");
    assert_eq!(summary["verdict"], "good", "{}", summary["warnings"]);
    assert_eq!(summary["engine_shares"]["exact"], 1.0);
    assert_within(&summary["chi2_per_point"], 0.7..=1.4);
    let line = &summary["lines"][0];
    assert_within(&line["position"]["mean"], 0.98 * 12.0..=1.02 * 12.0);
    assert_within(&line["weight"]["mean"], 0.95 * 0.4..=1.05 * 0.4);
    assert_within(&line["probability"], 0.9..=1.0);

    // The line's weight is in the samples too.
    let npz = scratch.read("out/g/posterior.npz");
    let [samples, weights] =
        ["samples", "weights"].map(|name| acctl_formats::array_of(&npz, name).unwrap().values);
    for sample in samples.chunks(weights.len()) {
        assert!((dot(sample, &weights) - 1.0).abs() < 0.01);
    }
}

#[test]
fn a_smooth_spectrum_has_one_peak_and_no_sure_line_and_the_network_draws_it() {
    let scratch = Scratch::new();
    let smooth = KnownSpectrum::new(Kernel::Symmetric).with_gaussian(1.0, 30.0, 8.0);
    scratch.write("g.txt", smooth.curve(1e-4));
    scratch.expect_exit(0, "run g.txt --out out");

    let summary = scratch.json("out/g/summary.json");
    assert_eq!(summary["engine"], "both");
    assert_eq!(summary["engine_shares"]["network"], 1.0);
    assert_eq!(summary["engine_reason"], "default");
    assert_eq!(summary["peaks"].as_array().unwrap().len(), 1, "{}", summary["peaks"]);
    for line in summary["lines"].as_array().unwrap() {
        assert_within(&line["probability"], 0.0..=0.5);
    }

    // The band does not reach zero under the peak.
    let [omega, low, estimate] =
        ["omega", "q05", "estimate"].map(|name| scratch.csv_numbers("out/g/spectrum.csv", name));
    for i in (0..omega.len()).filter(|&i| (22.0..38.0).contains(&omega[i])) {
        assert!(low[i] > 0.5 * estimate[i], "{} under {} at {}", low[i], estimate[i], omega[i]);
    }
}

#[test]
fn the_band_of_the_heads_alone_is_about_that_of_the_samples() {
    for kernel in [Kernel::Symmetric, Kernel::Fermionic] {
        let scratch = Scratch::new();
        let truth =
            KnownSpectrum::new(kernel).with_gaussian(0.5, 8.0, 3.0).with_gaussian(0.5, 30.0, 9.0);
        scratch.write("g.txt", truth.curve(1e-4));
        let [of_heads, of_samples] = [0, 1000].map(|samples| {
            let flags = format!("--kernel {} --beta 1 --samples {samples}", kernel.name());
            scratch.expect_exit(0, &format!("run g.txt {flags} --out out"));
            ["q05", "q95", "estimate"].map(|name| scratch.csv_numbers("out/g/spectrum.csv", name))
        });
        assert_eq!(of_heads[2], of_samples[2]);
        let [heads, samples] = [of_heads, of_samples]
            .map(|[low, high, _]| high.iter().sum::<f64>() - low.iter().sum::<f64>());
        assert!((2.0 / 3.0..1.5).contains(&(samples / heads)), "{samples} against {heads}");
    }
}

#[test]
fn each_engine_gives_the_same_bytes_on_any_number_of_threads_and_records_its_share() {
    let scratch = Scratch::new();
    scratch.write("g.txt", line_beside_continuum().curve(1e-3));
    for engine in ["network", "exact", "both"] {
        for threads in [1, 3] {
            let flags = format!("--engine {engine} --threads {threads} --samples 60");
            scratch.expect_exit(0, &format!("run g.txt {flags} --out {engine}{threads}"));
        }
        for file in ["summary.json", "spectrum.csv", "posterior.npz"] {
            let [one, three] =
                [1, 3].map(|threads| scratch.read(&format!("{engine}{threads}/g/{file}")));
            assert!(one == three, "{engine}: {file}");
        }
    }
    for engine in ["network", "exact"] {
        assert_eq!(
            scratch.json(&format!("{engine}1/g/summary.json"))["engine_shares"][engine],
            1.0
        );
    }
    assert_eq!(scratch.run_json("run g.txt --samples 60 --out both1")["skipped"], 1);
    assert_eq!(scratch.run_json("run g.txt --samples 60 --out network1")["computed"], 1);
}

#[test]
fn another_model_samples_alone_unless_an_engine_is_named() {
    let scratch = Scratch::new();
    scratch.write(
        "g.txt",
        KnownSpectrum::new(Kernel::Symmetric).with_gaussian(1.0, 15.0, 3.0).curve(1e-3),
    );
    let run = "run g.txt --model paper-prior --samples 40 --out out";
    scratch.expect_exit(0, run);
    assert_eq!(
        scratch.json("out/g/summary.json")["engine_shares"],
        json!({"network": 1.0, "exact": 0.0})
    );

    scratch.expect_exit(0, &format!("{run} --engine exact"));
    let summary = scratch.json("out/g/summary.json");
    assert_eq!(summary["engine_shares"]["exact"], 1.0);
    assert_eq!(warning_codes(&summary), [""; 0]);
    assert_eq!(scratch.csv_numbers("out/g/spectrum.csv", "omega").last(), Some(&50.0));
}

#[test]
fn the_smeared_mean_is_the_smeared_truth_and_its_band_is_narrow() {
    let scratch = Scratch::new();
    let truth = line_beside_continuum();
    scratch.write("g.txt", truth.curve(1e-5));
    scratch.expect_exit(0, "run g.txt --resolution 0.3 --samples 200 --out out");

    let [omega, mean, low, high] = ["omega", "smeared_mean", "smeared_q05", "smeared_q95"]
        .map(|heading| scratch.csv_numbers("out/g/spectrum.csv", heading));
    for i in (0..omega.len()).filter(|&i| (8.0..60.0).contains(&omega[i])) {
        let exact = truth.smeared(omega[i], 0.3);
        assert!((mean[i] / exact - 1.0).abs() < 0.1, "{} against {exact} at {}", mean[i], omega[i]);
        assert!(low[i] < high[i] && high[i] - low[i] < 0.5 * exact);
    }
}

#[test]
fn more_precise_data_resolve_more_finely() {
    let scratch = Scratch::new();
    let truth = KnownSpectrum::new(Kernel::Symmetric).with_gaussian(1.0, 8.0, 3.0);
    let [coarse, fine] = [1e-2, 1e-6].map(|sigma| {
        scratch.write("g.txt", truth.curve(sigma));
        scratch.expect_exit(0, "run g.txt --samples 200 --out out");
        let npz = scratch.read("out/g/posterior.npz");
        let [omega, width] = ["resolved_omega", "resolved_width"]
            .map(|name| acctl_formats::array_of(&npz, name).unwrap().values);
        width[omega.partition_point(|&omega| omega < 8.0)]
    });
    assert!(fine < coarse && coarse < 8.0, "{fine} and {coarse}");
}

#[test]
fn a_former_default_model_draws_alone_or_leaves_the_curve_to_the_exact_sampler() {
    let scratch = Scratch::new();
    let truth = KnownSpectrum::new(Kernel::Symmetric).with_gaussian(1.0, 30.0, 8.0);
    scratch.write("g.txt", truth.curve(1e-4));
    scratch
        .copy(&crate::support::repository("tests/fixtures/v2/models/bosonic.safetensors"), "old");
    for (flag, engine, reason) in
        [("--seed 0", "exact", "no_heads"), ("--engine network", "network", "named")]
    {
        scratch.expect_exit(0, &format!("run g.txt --model old --samples 100 {flag} --out out"));
        let summary = scratch.json("out/g/summary.json");
        assert!(summary["engine_shares"][engine] == 1.0 && summary["engine_reason"] == reason);
        assert_within(&summary["peaks"][0]["omega"], 27.0..=33.0);
    }
}

#[test]
fn a_copy_of_a_default_model_gives_its_answers_and_a_fine_tuned_one_keeps_its_engines() {
    let scratch = Scratch::new();
    scratch.write("g.txt", line_beside_continuum().curve(1e-3));
    scratch.copy(&crate::support::repository("crates/model/models/physics.safetensors"), "copy");
    let summary_with = |model: &str| {
        scratch
            .expect_exit(0, &format!("run g.txt --model {model} --samples 60 --out {model}.out"));
        scratch.json(&format!("{model}.out/g/summary.json"))
    };
    assert_eq!(summary_with("copy"), summary_with("bosonic"));

    for (run, setting, engine) in
        [("tuned", "", "both"), ("alone", "engine = 'network'", "network")]
    {
        let quick =
            "steps = 1\noptimiser = { batch = 8, warmup = 0 }\noutput.validation_examples = 8";
        scratch.write("tune.toml", format!("start = 'copy'\n{setting}\n{quick}"));
        scratch.expect_exit(0, &format!("train --config tune.toml --out {run}"));
        assert_eq!(summary_with(&format!("{run}/model.safetensors"))["engine"], engine);
    }
}
