//! Tests the CUDA build on the stand-in driver of `tests/cuda/`, where NVIDIA's compiler checks each
//! kernel and the CPU runs it. `scripts/test-gpu` starts these tests under that driver.

mod support;

use std::path::Path;
use std::time::Duration;

use acctl_physics::numeric::peak;
use support::{Scratch, assert_close, assert_contains, assert_within, poll, repository};

/// This trains in f16, and so on the tensor cores.
const SMALL_PAPER: &str = "method = 'paper'\nsteps = 24\nsampling.steps = 3\n\
    representation = { frequencies = 32, draws = 500, levels = 100 }\n\
    network = { blocks = 1, width = 16, heads = 1, patch = 4, time_features = 8 }\n\
    optimiser = { batch = 4, warmup = 0, precision = 'f16' }\n\
    output = { validation_examples = 2, checkpoint_every = 2 }";

fn scratch_with(settings: &[(&'static str, &str)]) -> Scratch {
    assert!(std::env::var_os("STAND_IN_CACHE").is_some(), "run this under scripts/cuda-stand-in");
    let mut scratch = Scratch::new();
    scratch.environment = settings.iter().map(|&(name, value)| (name, value.into())).collect();
    scratch.write("small.toml", SMALL_PAPER);
    scratch
}

fn bytes_under(path: &Path) -> u64 {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| bytes_under(&entry.unwrap().path())).sum(),
        Err(_) => path.metadata().unwrap().len(),
    }
}

#[test]
fn the_papers_step_compiles_launches_at_most_500_kernels_and_needs_no_other_for_another_batch() {
    let scratch = scratch_with(&[("STAND_IN_SKIP_KERNELS", "1"), ("STAND_IN_MEMORY_MB", "80000")]);
    let paper = std::fs::read_to_string(repository("configs/paper.toml")).unwrap();
    let time = |batch: usize| {
        let config = paper.replace("draws = 200000", "draws = 500");
        scratch.write("c.toml", config.replace("batch = 50", &format!("batch = {batch}")));
        let benchmark = "doctor --benchmark --config c.toml --duration 0 --devices cuda:0";
        scratch.run_json(benchmark)["timings"][0].take()
    };

    let published = time(50);
    assert_within(&published["kernels_in_step"], 100.0..=500.0);
    assert_within(&published["distinct_kernels"], 10.0..=60.0);
    let cached = bytes_under(&scratch.path("cache"));
    assert!(cached > 100_000);
    for batch in [1, 131] {
        assert_eq!(time(batch)["kernels_in_step"], published["kernels_in_step"]);
        assert_eq!(bytes_under(&scratch.path("cache")), cached);
    }
}

/// Were a copy to race, the stand-in would lose that race every time.
#[test]
fn two_gpus_train_as_the_cpu_does_through_a_killed_worker_and_their_model_samples() {
    let scratch = scratch_with(&[]);
    scratch.expect_exit(0, "train --config small.toml --out cpu");
    let coordinator = "coordinator --config small.toml --out gpu --listen 127.0.0.1:0 --json";
    let mut coordinator = scratch.start(coordinator);
    coordinator.wait_for_log("listening at");
    let worker = scratch.start("train-worker --devices cuda:0,1");
    let has_checkpoint = || scratch.path("gpu/model.safetensors").exists();
    poll(
        "a checkpoint is saved",
        Duration::from_secs(600),
        Duration::from_millis(2),
        has_checkpoint,
    );
    drop(worker);
    assert!(scratch.csv_numbers("gpu/metrics.csv", "loss").len() < 24, "it was killed too late");
    let _worker = scratch.start("train-worker --devices cuda:0,1");
    coordinator.wait_for_json();

    scratch.copy(&repository("examples/curves/oscillator.txt"), "g.txt");
    for (out, devices) in [("cpu", "cpu"), ("gpu", "cuda:1")] {
        let flags = format!("--out {out}/results --devices {devices} --precision f16");
        scratch.expect_exit(
            0,
            &format!("run g.txt --model gpu/model.safetensors --samples 8 {flags}"),
        );
    }
    for (file, column) in [
        ("metrics.csv", "loss"),
        ("metrics.csv", "gradient_norm"),
        ("results/g/spectrum.csv", "mean"),
    ] {
        let [cpu, gpu] =
            ["cpu", "gpu"].map(|out| scratch.csv_numbers(&format!("{out}/{file}"), column));
        assert_close(&cpu, &gpu, 0.01 * peak(&cpu));
    }
}

#[test]
fn a_copy_that_is_wrong_or_never_arrives_is_an_error_before_the_first_step() {
    for (fault, message) in
        [("short-copy", "arrive wrong"), ("stuck-copy", "has not arrived in 30s")]
    {
        let scratch = scratch_with(&[("STAND_IN_FAULT", fault)]);
        scratch.expect_error(1, "train --config small.toml --out run --devices cuda", message);
        assert!(!scratch.path("run/model.safetensors").exists());
    }
}

#[test]
fn memory_that_runs_out_is_an_error_with_advice() {
    let scratch = scratch_with(&[("STAND_IN_SKIP_KERNELS", "1"), ("STAND_IN_MEMORY_MB", "150")]);
    let paper = std::fs::read_to_string(repository("configs/paper.toml")).unwrap();
    scratch.write("c.toml", paper.replace("draws = 200000", "draws = 500"));
    let ended = scratch.start("train --config c.toml --out run --devices cuda:0").wait();
    ended.assert_failed_with("cuda:0 (stand-in) failed: can't allocate buffer");
    assert_contains(&ended.stderr, "if its memory ran out, lower optimiser.shard");
    assert!(!scratch.path("run/model.safetensors").exists());
}

#[test]
fn an_interruption_while_kernels_are_compiled_stops_before_the_first_step() {
    let scratch = scratch_with(&[]);
    let mut training = scratch.start("train --config small.toml --out run --devices cuda:0 --json");
    training.wait_for_log("compiling");
    training.signal("INT");
    assert_eq!(training.wait_for_json()["step"], 0);
}
