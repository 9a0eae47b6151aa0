//! Tests runs that nothing disturbs.

use super::comparison::{
    LOSS_TOLERANCE, assert_matches_single_process, distance_from_single_process,
};
use super::processes::{
    WORKER, assert_equal_replicas, scratch_with_config, start_coordinator, start_workers, step_of,
    training_status, wait_for_training,
};
use crate::files::{COMPACT_CONFIG, PAPER_CONFIG};
use crate::support::{NO_WRAPPER, RunningProcess, assert_contains, assert_within, repository};

#[test]
fn any_number_of_workers_and_devices_gives_the_single_process_run() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let worker_options = [
        "1",
        "2",
        "4",
        "1 --devices cpu:0,1",
        "2 --devices cpu:0,1,2",
        "2 --no-overlap --devices cpu:0,1",
    ];
    for (index, workers) in worker_options.into_iter().enumerate() {
        let run = format!("run{index}");
        let train = format!("train --config run.toml --out {run} --steps 110 --workers {workers}");
        let output = scratch.run_json(&train);
        assert_eq!(output["finished"], true, "{output}");
        assert!(output["parameters"].is_u64(), "{output}");
        assert_matches_single_process(&scratch, &run, 110);

        // Every twentieth step is validated, and so is the last.
        let validated = &scratch.csv(&format!("{run}/metrics.csv"))["validation_error"];
        assert_eq!(validated.iter().filter(|cell| !cell.is_empty()).count(), 6);
        assert!(!scratch.path(&format!("{run}/access.toml")).exists());
    }
}

#[test]
fn every_other_kind_of_network_gives_the_single_process_run() {
    let dit = COMPACT_CONFIG
        .replace("{ blocks = 1,", "{ kind = 'dit', tokens = 3, heads = 2, blocks = 1,");
    let regression = PAPER_CONFIG.replace("{ blocks = 1,", "{ kind = 'regression', blocks = 1,");
    for config in [&dit, PAPER_CONFIG, &regression] {
        let scratch = scratch_with_config(config);
        for (run, devices) in [("cores", "cpu"), ("devices", "cpu:0,1,2,3")] {
            let flags = format!("--out {run} --steps 40 --workers 3 --devices {devices}");
            scratch.expect_exit(0, &format!("train --config run.toml {flags}"));
            assert_matches_single_process(&scratch, run, 40);
        }
    }
}

#[test]
fn a_cpu_and_a_device_whose_updates_round_apart_train_together_with_no_warning() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let coordinator = start_coordinator(&scratch, "run --steps 60 --expect-workers 2");
    let _workers = [scratch.start(WORKER), scratch.start(&format!("{WORKER} --devices cpu:0"))];
    let log = coordinator.wait().stderr;
    assert!(!log.contains("differs"), "{log}");
    assert_matches_single_process(&scratch, "run", 60);
}

#[test]
fn a_run_passes_between_one_process_and_workers() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    for (steps, workers) in [(10, ""), (20, " --workers 2"), (20, " --workers 2"), (30, "")] {
        let train = format!("train --config run.toml --out run --steps {steps}{workers}");
        scratch.expect_exit(0, &train);
    }
    for steps in [10, 20, 30] {
        scratch.expect_exit(0, &format!("train --config run.toml --out alone --steps {steps}"));
    }
    assert_matches_single_process(&scratch, "run", 30);
}

#[test]
fn bf16_on_the_wire_stays_close_and_keeps_replicas_equal() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let coordinator = start_coordinator(&scratch, "run --steps 60 --wire bf16 --expect-workers 3");
    assert_equal_replicas(start_workers::<3>(&scratch), 60);
    coordinator.wait_for_json();

    scratch.expect_exit(0, "train --config run.toml --out alone --steps 60");
    let distance = distance_from_single_process(&scratch, "run");
    assert!(distance.loss < 10.0 * LOSS_TOLERANCE, "{distance:?}");
    // The lower bound shows that the gradients were really rounded.
    assert!((1e-4..5e-2).contains(&distance.weights), "{distance:?}");
}

/// The derivatives grow on their way back, so it takes many blocks to make them overflow.
#[test]
fn an_overflow_in_f16_repeats_the_step_on_all_replicas() {
    let config = PAPER_CONFIG
        .replace("warmup = 10", "warmup = 10, precision = 'f16'")
        .replace("blocks = 1,", "blocks = 12,")
        .replace("30, shard = 8", "2, shard = 1");
    let scratch = scratch_with_config(&config);
    let coordinator = start_coordinator(&scratch, "run --steps 60 --expect-workers 3");
    assert_equal_replicas(start_workers::<3>(&scratch), 60);

    assert_contains(&coordinator.wait().stderr, "overflowed in f16");
    let norms = scratch.csv_numbers("run/metrics.csv", "gradient_norm");
    assert!(norms.iter().all(|norm| norm.is_finite()));
    assert_matches_single_process(&scratch, "run", 60);
}

/// The first step, at a wild rate, leaves weights whose activations overflow f16 at any loss scale.
#[test]
fn a_gradient_that_is_not_finite_changes_no_replica() {
    let wild = "learning_rate = 1.0, warmup = 0, clip = 0.0, precision = 'f16'";
    let config = PAPER_CONFIG
        .replace("learning_rate = 2e-4, warmup = 10", wild)
        .replace("blocks = 1, width = 16", "blocks = 2, width = 64");
    let scratch = scratch_with_config(&config);
    let hash_at = |steps| {
        let coordinator =
            start_coordinator(&scratch, &format!("run --steps {steps} --expect-workers 2"));
        let [first, second] = start_workers::<2>(&scratch).map(RunningProcess::wait_for_json);
        coordinator.wait_for_json();
        assert_eq!(first["step"], steps);
        assert_eq!(first["hash"], second["hash"]);
        first["hash"].clone()
    };

    assert_eq!(hash_at(5), hash_at(8));
    let norms = scratch.csv_numbers("run/metrics.csv", "gradient_norm");
    assert!(norms[0].is_finite(), "{norms:?}");
    assert!(norms[5..].iter().all(|norm| !norm.is_finite()), "{norms:?}");

    // With no limit on its steps, the run gives up.
    let coordinator = start_coordinator(&scratch, "run");
    let worker = scratch.start(WORKER);
    for ended in [coordinator.wait(), worker.wait()] {
        ended.assert_failed_with("diverged");
    }
}

#[test]
fn the_paper_size_model_completes_rounds_across_workers() {
    let mut config = std::fs::read_to_string(repository("configs/paper.toml")).unwrap();
    let lighter = [
        ("batch = 50", "batch = 2"),
        ("draws = 200000", "draws = 1000"),
        ("levels = 100000", "levels = 100"),
        ("validation_examples = 200", "validation_examples = 2"),
        ("precision = \"f16\"", "precision = \"f32\""),
    ];
    for (old, new) in lighter {
        config = config.replace(old, new);
    }

    let scratch = scratch_with_config(&config);
    let coordinator = start_coordinator(&scratch, "run --steps 3 --expect-workers 2");
    assert_equal_replicas(start_workers::<2>(&scratch), 3);
    coordinator.wait_for_json();
    assert_matches_single_process(&scratch, "run", 3);
    assert_eq!(scratch.run_json("model show run/model.safetensors")["parameters"], 11_383_564);
}

#[test]
fn status_shows_the_run_and_each_workers_share() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let _coordinator = start_coordinator(&scratch, "run");
    assert_eq!(training_status(&scratch, NO_WRAPPER)["activity"], "waiting for workers");

    let _workers = [scratch.start(WORKER), scratch.start(&format!("{WORKER} --devices cpu:0,1"))];
    let status = wait_for_training(&scratch, NO_WRAPPER, 2);
    let share = |worker: usize| status["workers"][worker]["share"].as_f64().unwrap();
    assert!((share(0) + share(1) - 1.0).abs() < 1e-9, "{status}");

    // The run has 100,000 steps of 60 examples.
    let examples_left = (100_000 - step_of(&status)) as f64 * 60.0;
    let seconds_left = examples_left / status["examples_per_second"].as_f64().unwrap();
    assert_within(&status["eta_seconds"], 0.999 * seconds_left..=1.001 * seconds_left);
    assert_within(&status["loss"], 0.0..=2.0);

    let printed = scratch.expect_exit(0, "train-status").stdout;
    for part in ["of 100000", "ETA", "waiting/step", "cpu:1"] {
        assert_contains(&printed, part);
    }
}
