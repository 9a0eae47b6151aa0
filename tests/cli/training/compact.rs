//! Checks that the compact model learns, and that `acctl train` ends with the same model however it
//! was stopped on the way.

use std::sync::LazyLock;

use acctl_model::{Model, TrainingRecord};
use acctl_physics::numeric::mean;
use acctl_train::TrainConfig;

use crate::curves::sound_curve;
use crate::support::{Scratch, assert_contains, assert_within, repository, wait_until};

const TRAIN: &str = "train --config smoke.toml --out run";

/// What a run of the smoke configuration leaves at its end.
#[derive(PartialEq)]
struct FinishedRun {
    model: Vec<u8>,
    losses: Vec<f64>,
}

impl FinishedRun {
    /// Reads the directory `run`, whose metrics must have each of the 200 steps once.
    fn read(scratch: &Scratch) -> Self {
        let every_step: Vec<f64> = (1..=200).map(f64::from).collect();
        assert_eq!(scratch.csv_numbers("run/metrics.csv", "step"), every_step);
        Self {
            model: scratch.read("run/model.safetensors"),
            losses: scratch.csv_numbers("run/metrics.csv", "loss"),
        }
    }
}

/// This run is trained once, for all the tests to compare with.
static UNDISTURBED: LazyLock<FinishedRun> = LazyLock::new(|| {
    let scratch = scratch_with_config();
    scratch.expect_exit(0, &format!("{TRAIN} --threads 2"));
    FinishedRun::read(&scratch)
});

fn scratch_with_config() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&repository("configs/smoke.toml"), "smoke.toml");
    scratch
}

fn edit_config(scratch: &Scratch, from: &str, to: &str) {
    let config = scratch.read_text("smoke.toml");
    assert_contains(&config, from);
    scratch.write("smoke.toml", config.replacen(from, to, 1));
}

fn wait_for_step(scratch: &Scratch, step: usize) {
    let log = || std::fs::read_to_string(scratch.path("run/metrics.csv")).unwrap_or_default();
    wait_until("training gets there", || log().lines().count() > step);
}

#[test]
fn the_smoke_model_learns_and_serves_run_and_eval() {
    let scratch = scratch_with_config();
    let FinishedRun { model, losses } = &*UNDISTURBED;
    assert!(mean(&losses[180..]) < 0.6 * mean(&losses[..5]), "{losses:?}");

    scratch.write("model", model);
    scratch.write("g.txt", sound_curve(10.0));
    scratch.expect_exit(0, "run g.txt --model model --samples 50 --out out");
    assert_eq!(scratch.json("out/g/summary.json")["model"]["name"], "smoke");

    let scores = scratch.run_json("eval --model model --cases 20 --samples 50 --sigma 1e-3");
    assert_within(&scores["sets"][0]["error"]["mean"], 0.1..=0.4);
}

#[test]
fn a_transformer_learns_too() {
    let scratch = scratch_with_config();
    edit_config(&scratch, "[network]", "[network]\nkind = 'dit'\ntokens = 2\nheads = 2");
    scratch.expect_exit(0, &format!("{TRAIN} --steps 100"));
    let losses = scratch.csv_numbers("run/metrics.csv", "denoising_error");
    assert!(mean(&losses[90..]) < 0.8 * mean(&losses[..5]), "{losses:?}");
    let scores =
        scratch.run_json("eval --model run/model.safetensors --cases 10 --samples 50 --sigma 1e-3");
    assert_within(&scores["sets"][0]["error"]["mean"], 0.1..=0.5);
}

#[test]
fn stops_kills_and_other_thread_counts_leave_the_model_unchanged() {
    let scratch = scratch_with_config();
    assert_eq!(scratch.run_json(&format!("{TRAIN} --steps 7 --threads 3"))["step"], 7);

    // The run is frozen so that it still holds its directory when a second one tries to start.
    let running = scratch.start(&format!("{TRAIN} --threads 1"));
    wait_for_step(&scratch, 10);
    running.signal("STOP");
    scratch.expect_error(1, TRAIN, "another process");
    running.signal("INT");
    running.signal("CONT");
    let ended = running.wait();
    assert_eq!(ended.code, Some(0), "{ended:?}");
    assert_contains(&ended.stdout, "to resume");
    let stopped_at = scratch.csv_numbers("run/metrics.csv", "step").len();

    let running = scratch.start(&format!("{TRAIN} --threads 1"));
    wait_for_step(&scratch, stopped_at.max(110));
    running.signal("KILL");
    assert_contains(&running.wait().stderr, &format!("resuming at step {stopped_at} "));

    assert_within(&scratch.run_json(TRAIN)["resumed_from"], 100.0..=150.0);
    assert!(FinishedRun::read(&scratch) == *UNDISTURBED);
}

#[test]
fn a_damaged_checkpoint_is_passed_over_for_the_one_before() {
    let scratch = scratch_with_config();
    scratch.expect_exit(0, &format!("{TRAIN} --steps 120"));
    let newest = "run/checkpoints/step-0000000120.safetensors";
    scratch.write(newest, &scratch.read(newest)[..5000]);
    let log = scratch.expect_exit(0, TRAIN).stderr;
    assert_contains(&log, "passing over");
    assert_contains(&log, "resuming at step 100 ");
    assert!(FinishedRun::read(&scratch) == *UNDISTURBED);
}

#[test]
fn a_run_is_never_overwritten_by_another() {
    let scratch = scratch_with_config();
    scratch.expect_exit(0, &format!("{TRAIN} --steps 5"));
    let read_run = || ["run/model.safetensors", "run/metrics.csv"].map(|file| scratch.read(file));
    let before = read_run();

    scratch.expect_error(1, &format!("{TRAIN} --steps 3"), "already at step 5");
    edit_config(&scratch, "width = 64", "width = 32");
    scratch.expect_error(1, TRAIN, "network.width was 64, and is now 32");
    std::fs::remove_dir_all(scratch.path("run/checkpoints")).unwrap();
    scratch.expect_error(1, TRAIN, "no checkpoint");

    assert!(read_run() == before);
}

#[test]
fn an_unknown_key_is_an_error_with_file_and_line() {
    let scratch = Scratch::new();
    scratch.write("smoke.toml", "[optimiser]\nlearning_rte = 0.1\n");
    let error = scratch.expect_exit(1, TRAIN).stderr;
    for part in ["smoke.toml", "line 2", "learning_rte"] {
        assert_contains(&error, part);
    }
    assert!(!scratch.path("run").exists());
}

#[test]
fn each_built_in_model_is_the_finished_run_of_its_committed_config() {
    for name in ["physics", "paper-prior"] {
        let config = TrainConfig::read(&repository(&format!("configs/{name}.toml"))).unwrap();
        let model = Model::open(name.as_ref()).unwrap();
        let TrainingRecord::Acctl { steps, config: recorded, .. } = &model.card().training else {
            panic!("{name} was not trained by acctl");
        };
        assert_eq!(*steps, config.steps());
        // The size of a shard changes only the rounding.
        let mut recorded = recorded.clone();
        let mut committed = config.to_json();
        for config in [&mut recorded, &mut committed] {
            config["optimiser"].as_object_mut().unwrap().remove("shard");
            // The model that a run went on from is not kept.
            config.as_object_mut().unwrap().remove("start");
        }
        recorded["engine"] = serde_json::json!(model.card().engine());
        assert_eq!(recorded, committed);
    }
}
