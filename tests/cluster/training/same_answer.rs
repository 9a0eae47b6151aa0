//! Undisturbed runs.

use super::*;
use crate::support::{assert_within, repository};

#[test]
fn any_number_of_workers_and_devices_gives_the_single_process_run() {
    let scratch = scratch(COMPACT);
    let crews = ["1", "2", "4", "1 --devices cpu:0,1", "2 --devices cpu:0,1,2"];
    for (k, crew) in crews.into_iter().enumerate() {
        let train = format!("train --config run.toml --out run{k} --steps 110 --workers {crew}");
        let outcome = scratch.run_json(&train);
        assert!(outcome["finished"] == true && outcome["parameters"].is_u64(), "{outcome}");
        assert_as_alone(&scratch, &format!("run{k}"), 110);
        let validated = scratch.csv(&format!("run{k}/metrics.csv"))["validation_error"].clone();
        assert_eq!(validated.iter().filter(|cell| !cell.is_empty()).count(), 6);
        assert!(!scratch.path(&format!("run{k}/access.toml")).exists());
    }
}

#[test]
fn so_does_every_other_kind_of_network() {
    let dit =
        COMPACT.replace("{ blocks = 1,", "{ kind = 'dit', tokens = 3, heads = 2, blocks = 1,");
    let regression = PAPER.replace("{ blocks = 1,", "{ kind = 'regression', blocks = 1,");
    for config in [&dit, PAPER, &regression] {
        let scratch = scratch(config);
        scratch.expect_exit(0, "train --config run.toml --out run --steps 40 --workers 3");
        assert_as_alone(&scratch, "run", 40);
    }
}

#[test]
fn a_run_passes_between_one_process_and_workers() {
    let scratch = scratch(COMPACT);
    for (steps, workers) in [(10, ""), (20, " --workers 2"), (20, " --workers 2"), (30, "")] {
        scratch
            .expect_exit(0, &format!("train --config run.toml --out run --steps {steps}{workers}"));
    }
    for steps in [10, 20, 30] {
        scratch.expect_exit(0, &format!("train --config run.toml --out alone --steps {steps}"));
    }
    assert_as_alone(&scratch, "run", 30);
}

#[test]
fn bf16_on_the_wire_stays_close_and_keeps_replicas_equal() {
    let scratch = scratch(COMPACT);
    let coordinator = lead(&scratch, "run --steps 60 --wire bf16 --expect-workers 3");
    assert_equal_replicas([(); 3].map(|()| scratch.start(WORK)), 60);
    coordinator.wait_for_json();
    scratch.expect_exit(0, "train --config run.toml --out alone --steps 60");
    let (loss, weights) = distances(&scratch, "run");
    assert!(loss < 10.0 * LOSS_TOLERANCE && (1e-4..5e-2).contains(&weights), "{loss}, {weights}");
}

#[test]
fn an_overflow_in_f16_repeats_the_step_on_all_replicas() {
    let scratch = scratch(
        &PAPER
            .replace("warmup = 10", "warmup = 10, precision = 'f16'")
            .replace("30, shard = 8", "2, shard = 1"),
    );
    let coordinator = lead(&scratch, "run --steps 60 --expect-workers 3");
    assert_equal_replicas([(); 3].map(|()| scratch.start(WORK)), 60);
    assert!(coordinator.wait().stderr.contains("overflowed in f16"));
    assert!(scratch.csv_numbers("run/metrics.csv", "gradient_norm").iter().all(|n| n.is_finite()));
    assert_as_alone(&scratch, "run", 60);
}

/// The first step, at a wild rate, leaves weights whose activations overflow f16 at any loss scale.
#[test]
fn a_gradient_that_is_not_finite_changes_no_replica() {
    let wild = "learning_rate = 1.0, warmup = 0, clip = 0.0, precision = 'f16'";
    let config = PAPER.replace("learning_rate = 2e-4, warmup = 10", wild);
    let scratch = scratch(&config.replace("blocks = 1, width = 16", "blocks = 2, width = 64"));
    let hash_at = |steps| {
        let coordinator = lead(&scratch, &format!("run --steps {steps} --expect-workers 2"));
        let [first, second] =
            [(); 2].map(|()| scratch.start(WORK)).map(RunningProcess::wait_for_json);
        coordinator.wait_for_json();
        assert!(first["step"] == steps && first["hash"] == second["hash"]);
        first["hash"].clone()
    };
    assert_eq!(hash_at(5), hash_at(8));
    let norms = scratch.csv_numbers("run/metrics.csv", "gradient_norm");
    assert!(norms[0].is_finite() && norms[5..].iter().all(|norm| !norm.is_finite()), "{norms:?}");

    let (coordinator, worker) = (lead(&scratch, "run"), scratch.start(WORK));
    for ended in [coordinator.wait(), worker.wait()] {
        assert!(ended.code == Some(1) && ended.stderr.contains("diverged"), "{ended:?}");
    }
}

#[test]
fn the_paper_size_model_completes_rounds_across_workers() {
    let config = std::fs::read_to_string(repository("configs/paper.toml")).unwrap();
    let lighter = [
        ("batch = 50", "batch = 2"),
        ("draws = 200000", "draws = 1000"),
        ("levels = 100000", "levels = 100"),
        ("validation_examples = 200", "validation_examples = 2"),
        ("precision = \"f16\"", "precision = \"f32\""),
    ];
    let scratch = scratch(&lighter.iter().fold(config, |text, (old, new)| text.replace(old, new)));
    let coordinator = lead(&scratch, "run --steps 3 --expect-workers 2");
    assert_equal_replicas([(); 2].map(|()| scratch.start(WORK)), 3);
    coordinator.wait_for_json();
    assert_as_alone(&scratch, "run", 3);
    assert_eq!(scratch.run_json("model show run/model.safetensors")["parameters"], 11_383_564);
}

#[test]
fn status_shows_the_run_and_each_workers_share() {
    let scratch = scratch(COMPACT);
    let _coordinator = lead(&scratch, "run");
    assert_eq!(status(&scratch, "env")["activity"], "waiting for workers");
    let _workers = ["", " --devices cpu:0,1"].map(|more| scratch.start(&format!("{WORK}{more}")));
    let now = train_with(&scratch, "env", 2);
    let share = |k: usize| now["workers"][k]["share"].as_f64().unwrap();
    assert!((share(0) + share(1) - 1.0).abs() < 1e-9, "{now}");
    let left = (100_000 - step(&now)) as f64 * 60.0 / now["examples_per_second"].as_f64().unwrap();
    assert_within(&now["eta_seconds"], 0.999 * left..=1.001 * left);
    assert_within(&now["loss"], 0.0..=2.0);
    let text = scratch.expect_exit(0, "train-status").stdout;
    assert!(
        ["of 100000", "ETA", "waiting/step", "cpu:1"].iter().all(|p| text.contains(p)),
        "{text}"
    );
}
