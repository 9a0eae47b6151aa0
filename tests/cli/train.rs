//! `acctl train` learns, and ends with the same model however it was stopped on the way.

use std::sync::LazyLock;

use acctl_physics::numeric::mean;

use crate::curves::sound;
use crate::support::{Scratch, assert_within, repository, wait_until};

const TRAIN: &str = "train --config smoke.toml --out run";

/// The model of an undisturbed run, and its losses.
static STRAIGHT: LazyLock<(Vec<u8>, Vec<f64>)> = LazyLock::new(|| {
    let scratch = scratch();
    scratch.expect_exit(0, &format!("{TRAIN} --threads 2"));
    products(&scratch)
});

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&repository("configs/smoke.toml"), "smoke.toml");
    scratch
}

fn products(scratch: &Scratch) -> (Vec<u8>, Vec<f64>) {
    assert_eq!(
        scratch.csv_numbers("run/metrics.csv", "step"),
        Vec::from_iter((1..=200).map(f64::from))
    );
    (scratch.read("run/model.safetensors"), scratch.csv_numbers("run/metrics.csv", "loss"))
}

fn edit_config(scratch: &Scratch, from: &str, to: &str) {
    let config = String::from_utf8(scratch.read("smoke.toml")).unwrap();
    assert!(config.contains(from));
    scratch.write("smoke.toml", config.replacen(from, to, 1));
}

fn wait_for_step(scratch: &Scratch, step: usize) {
    let log = || std::fs::read_to_string(scratch.path("run/metrics.csv")).unwrap_or_default();
    wait_until("training gets there", || log().lines().count() > step);
}

#[test]
fn the_smoke_model_learns_and_serves_run_and_eval() {
    let (scratch, (model, losses)) = (scratch(), &*STRAIGHT);
    assert!(mean(&losses[180..]) < 0.6 * mean(&losses[..5]), "{losses:?}");
    scratch.write("model", model);
    scratch.write("g.txt", sound(10.0));
    scratch.expect_exit(0, "run g.txt --model model --samples 50 --out out");
    assert_eq!(scratch.json("out/g/summary.json")["model"]["name"], "smoke");
    let scores = scratch.run_json("eval --model model --cases 20 --samples 50 --sigma 1e-3");
    assert_within(&scores["sets"][0]["error"]["mean"], 0.1..=0.4);
}

#[test]
fn a_transformer_learns_too() {
    let scratch = scratch();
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
    let scratch = scratch();
    assert_eq!(scratch.run_json(&format!("{TRAIN} --steps 7 --threads 3"))["step"], 7);

    let running = scratch.start(&format!("{TRAIN} --threads 1"));
    wait_for_step(&scratch, 10);
    running.signal("STOP");
    assert!(scratch.expect_exit(1, TRAIN).stderr.contains("another process"));
    running.signal("INT");
    running.signal("CONT");
    let ended = running.wait();
    assert!(ended.code == Some(0) && ended.stdout.contains("to resume"), "{ended:?}");
    let stopped_at = scratch.csv_numbers("run/metrics.csv", "step").len();

    let running = scratch.start(&format!("{TRAIN} --threads 1"));
    wait_for_step(&scratch, stopped_at.max(110));
    running.signal("KILL");
    assert!(running.wait().stderr.contains(&format!("resuming at step {stopped_at} ")));

    assert_within(&scratch.run_json(TRAIN)["resumed_from"], 100.0..=150.0);
    assert!(products(&scratch) == *STRAIGHT);
}

#[test]
fn a_damaged_checkpoint_is_passed_over_for_the_one_before() {
    let scratch = scratch();
    scratch.expect_exit(0, &format!("{TRAIN} --steps 120"));
    let newest = "run/checkpoints/step-0000000120.safetensors";
    scratch.write(newest, &scratch.read(newest)[..5000]);
    let log = scratch.expect_exit(0, TRAIN).stderr;
    assert!(log.contains("passing over") && log.contains("resuming at step 100 "), "{log}");
    assert!(products(&scratch) == *STRAIGHT);
}

#[test]
fn a_run_is_never_overwritten_by_another() {
    let scratch = scratch();
    scratch.expect_exit(0, &format!("{TRAIN} --steps 5"));
    let before = ["run/model.safetensors", "run/metrics.csv"].map(|file| scratch.read(file));
    assert!(
        scratch.expect_exit(1, &format!("{TRAIN} --steps 3")).stderr.contains("already at step 5")
    );
    edit_config(&scratch, "width = 64", "width = 32");
    assert!(scratch.expect_exit(1, TRAIN).stderr.contains("network.width was 64, and is now 32"));
    std::fs::remove_dir_all(scratch.path("run/checkpoints")).unwrap();
    assert!(scratch.expect_exit(1, TRAIN).stderr.contains("no checkpoint"));
    assert!(before == ["run/model.safetensors", "run/metrics.csv"].map(|file| scratch.read(file)));
}

#[test]
fn an_unknown_key_is_an_error_with_file_and_line() {
    let scratch = Scratch::new();
    scratch.write("smoke.toml", "[optimiser]\nlearning_rte = 0.1\n");
    let error = scratch.expect_exit(1, TRAIN).stderr;
    assert!(
        ["smoke.toml", "line 2", "learning_rte"].iter().all(|part| error.contains(part)),
        "{error}"
    );
    assert!(!scratch.path("run").exists());
}

#[test]
fn each_built_in_model_is_the_finished_run_of_its_committed_config() {
    for name in acctl_model::builtin_models() {
        let config =
            acctl_train::TrainConfig::read(&repository(&format!("configs/{name}.toml"))).unwrap();
        let model = acctl_model::Model::open(name.as_ref()).unwrap();
        let acctl_model::TrainingRecord::Acctl { steps, config: recorded, .. } =
            &model.card().training
        else {
            panic!("{name} was not trained by acctl");
        };
        assert_eq!((*steps, recorded), (config.steps(), &config.to_json()));
    }
}
