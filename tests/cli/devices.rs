//! Tests devices and precision, as far as a CPU can show them. A numbered CPU device goes through
//! the same code as a GPU.

use std::path::Path;

use acctl_physics::numeric::{mean, peak};
use serde_json::json;

use crate::curves::sound_curve;
use crate::support::{Scratch, assert_close, assert_contains, repository};

struct SmokeRun {
    losses: Vec<f64>,
    log: String,
}

/// Trains the smoke configuration for 40 steps, with a line added to its `[optimiser]` table.
fn train_smoke(optimiser_line: &str, devices: &str) -> SmokeRun {
    let scratch = Scratch::new();
    let smoke = std::fs::read_to_string(repository("configs/smoke.toml")).unwrap();
    let config = smoke.replace("[optimiser]", &format!("[optimiser]\n{optimiser_line}"));
    scratch.write("c.toml", config);

    let train = format!("train --config c.toml --out run --steps 40 --devices {devices}");
    let log = scratch.expect_exit(0, &train).stderr;
    SmokeRun { losses: scratch.csv_numbers("run/metrics.csv", "loss"), log }
}

#[test]
fn several_devices_and_half_precision_follow_the_same_loss_curve() {
    let plain = train_smoke("", "cpu").losses;
    assert!(mean(&plain[35..]) < 0.9 * mean(&plain[..5]));

    // The lower bounds show that half precision is really used.
    for (optimiser, devices, tolerance) in [
        ("", "cpu:0", 0.0..1e-3),
        ("", "cpu:0,1", 0.0..1e-3),
        ("", "cpu:0,1,2,3", 0.0..1e-3),
        ("precision = 'f16'", "cpu", 1e-6..0.01),
        ("precision = 'bf16'", "cpu:0,1", 1e-6..0.03),
    ] {
        let SmokeRun { losses, log } = train_smoke(optimiser, devices);
        let apart: Vec<f64> = losses.iter().zip(&plain).map(|(a, b)| a - b).collect();
        assert_close(&losses, &plain, tolerance.end);
        assert!(tolerance.contains(&peak(&apart)), "{optimiser} {devices}: {apart:?}\n{log}");
    }
}

/// With one example in a batch, the derivatives times 65,536 leave the range of f16 on their way
/// back through twelve blocks.
#[test]
fn an_overflow_lowers_the_loss_scale_loses_no_step_and_survives_a_resume() {
    for devices in ["cpu", "cpu:0,1"] {
        check_overflow_on(devices);
    }
}

fn check_overflow_on(devices: &str) {
    let scratch = Scratch::new();
    let train = |precision: &str, flags: &str| {
        let config = format!(
            "method = 'paper'\nsteps = 12\noutput.validation_examples = 4\n\
             representation = {{ frequencies = 32, draws = 500, levels = 100 }}\n\
             network = {{ blocks = 12, width = 16, heads = 1 }}\n\
             optimiser = {{ batch = 1, warmup = 0, precision = '{precision}' }}"
        );
        scratch.write("c.toml", config);
        scratch.expect_exit(0, &format!("train --config c.toml --devices {devices} {flags}")).stderr
    };

    let log = train("f16", "--out half");
    assert_contains(&log, "step 1 overflowed in f16");
    assert!(!log.contains("skipped"), "{log}");
    assert!(!train("f32", "--out full").contains("overflowed"));

    let half = scratch.csv_numbers("half/metrics.csv", "gradient_norm");
    let full = scratch.csv_numbers("full/metrics.csv", "gradient_norm");
    assert_eq!(half.len(), 12);
    assert!(half.iter().zip(&full).all(|(a, b)| (a / b - 1.0).abs() < 0.05));

    let resumed = train("f16", "--out resumed --steps 6") + &train("f16", "--out resumed");
    assert_eq!(resumed.matches("overflowed").count(), log.matches("overflowed").count());
    assert!(scratch.read("resumed/model.safetensors") == scratch.read("half/model.safetensors"));
}

#[test]
fn samples_do_not_depend_on_the_number_of_devices_and_hardly_on_precision() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound_curve(10.0));
    let mean_spectrum = |out: &str, flags: &str| {
        scratch.expect_exit(0, &format!("run g.txt --samples 300 --out {out} {flags}"));
        scratch.csv_numbers(&format!("{out}/g/spectrum.csv"), "mean")
    };

    let one_device = mean_spectrum("a", "--devices cpu:0");
    let three_devices = mean_spectrum("b", "--devices cpu:0,1,2");
    let half_precision = mean_spectrum("c", "--precision f16");
    assert!(one_device == three_devices);
    assert_close(&one_device, &mean_spectrum("d", "--devices cpu"), 0.01 * peak(&one_device));
    assert!(one_device != half_precision);
    assert_close(&one_device, &half_precision, 0.01 * peak(&one_device));
}

#[test]
fn curves_that_overlap_on_one_thread_beside_a_device_give_the_same_bytes() {
    let scratch = Scratch::new();
    for k in 5..10 {
        scratch.write(&format!("in/{k}.txt"), sound_curve(f64::from(2 * k)));
    }
    scratch.expect_exit(0, "run in --samples 130 --out plain --devices cpu:0,1,2");
    scratch.expect_exit(0, "run in --samples 130 --out beside --threads 1 --devices cpu:0");
    for k in 5..10 {
        let file = format!("{k}/posterior.npz");
        assert!(scratch.read(&format!("plain/{file}")) == scratch.read(&format!("beside/{file}")));
    }
}

#[test]
fn a_batch_scales_with_the_devices_at_the_start_and_stays_when_they_or_the_shard_change() {
    let scratch = Scratch::new();
    let smoke = std::fs::read_to_string(repository("configs/smoke.toml")).unwrap();
    let scaling = smoke.replace("batch = 128", "batch_per_device = 32");
    let train = "train --config c.toml --out";
    scratch.write("c.toml", &smoke);
    scratch.expect_exit(0, &format!("{train} fixed --steps 12"));

    scratch.write("c.toml", &scaling);
    scratch.expect_exit(0, &format!("{train} run --steps 4 --workers 2 --devices cpu:0,1,2,3"));
    scratch.write("c.toml", scaling.replace("shard = 32", "shard = 5"));
    let log = scratch.expect_exit(0, &format!("{train} run --steps 8 --devices cpu:0,1,2")).stderr;
    assert_contains(&log, "the batch stays 128");
    scratch.expect_exit(0, &format!("{train} run --steps 12 --workers 1"));
    let losses = |run| scratch.csv_numbers(&format!("{run}/metrics.csv"), "loss");
    assert_close(&losses("run"), &losses("fixed"), 1e-3);

    scratch.write("c.toml", smoke.replace("batch = 128", "batch_per_device = 40000"));
    scratch.expect_error(
        1,
        &format!("{train} large --devices cpu:0,1"),
        "lower optimiser.batch_per",
    );
}

#[test]
fn the_benchmark_times_more_and_more_devices_and_counts_what_they_do() {
    let scratch = Scratch::new();
    let benchmark = "doctor --benchmark --config smoke --duration 0 --devices";
    let report = scratch.run_json(&format!("{benchmark} cpu:0,1,2,3,4,5,6,7"));
    let timings = report["timings"].as_array().unwrap();
    assert_eq!(timings.len(), 4);
    for (times, devices) in timings.iter().zip([1, 2, 4, 8]) {
        assert_eq!(times["examples_by_device"], json!(vec![128 / devices; devices]));
        let gradient_bytes = 4 * times["parameters"].as_u64().unwrap();
        assert!(times["bytes_from_host"].as_u64().unwrap() < gradient_bytes / 2, "{times}");
        assert!(times["bytes_to_host"].as_u64().unwrap() < 100, "{times}");
    }

    let printed = scratch.expect_exit(0, &format!("{benchmark} cpu")).stdout;
    assert_contains(&printed, "| Devices | 1 |\n| --- | --- |\n| Examples a second |");
    scratch.expect_error(2, "doctor --config smoke", "--benchmark");

    let sampling = &scratch.run_json(&format!("{benchmark} cpu --samples 7"))["sampling"];
    assert_eq!(sampling["samples"], 7);
    assert!(sampling["seconds"].as_f64().unwrap() > 0.0);
}

#[test]
fn the_doctor_checks_each_of_several_devices_and_the_copies_between_them() {
    let report = Scratch::new().run_json("doctor --devices cpu:0,1,2");
    assert_eq!(report["checks"].as_array().unwrap().len(), 6);
    assert_eq!(report["copies"][0]["passed"], true);
}

/// `scripts/test-gpu` runs this on a CUDA build too.
#[test]
fn cuda_with_no_gpu_is_an_error_before_anything_is_written_and_the_cpu_still_works() {
    let cause = if !cfg!(feature = "cuda") {
        "built without cuda; build it with `--features cuda`"
    } else if !Path::new("/proc/driver/nvidia").exists() {
        "cannot use cuda:0,1: no NVIDIA driver"
    } else {
        "sees no GPU (CUDA_VISIBLE_DEVICES is"
    };
    let mut scratch = Scratch::new();
    scratch.write("g.txt", sound_curve(10.0));
    scratch.copy(&repository("configs/smoke.toml"), "c.toml");
    scratch.environment =
        vec![("ACCTL_DEVICES", "cuda:0,1".into()), ("CUDA_VISIBLE_DEVICES", String::new())];

    for command in ["run g.txt --out out", "train --config c.toml --out out", "eval", "doctor"] {
        scratch.expect_error(1, command, cause);
    }
    scratch.expect_error(2, "run g.txt --out out --devices gpu", "cuda:0,1");
    assert!(!scratch.path("out").exists());

    scratch.expect_exit(0, "run g.txt --out out --samples 10 --devices cpu");
    assert_eq!(scratch.json("out/g/summary.json")["backend"], "cpu");
}
