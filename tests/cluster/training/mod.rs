//! Distributed training gives the single process's answer, whatever happens to its processes.

mod faults;
mod refusals;
mod same_answer;
mod stopping;

use acctl_model::Model;
use serde_json::Value;

use crate::eventually;
use crate::support::{RunningProcess, Scratch};

/// The tolerances that `docs/reference/distributed.md` states.
/// One example lost or doubled in one step moves
/// that step's loss by about 1e-2.
const LOSS_TOLERANCE: f64 = 1e-3;
const WEIGHT_TOLERANCE: f64 = 1e-2;

pub(crate) const COMPACT: &str = "steps = 100000
representation = { frequencies = 128, components = 12, draws = 1000 }
measurements = { points = [8, 200] }
network = { blocks = 1, width = 32, hidden = 32, encoder_blocks = 1, encoder_width = 32 }
optimiser = { batch = 60, shard = 16, learning_rate = 2e-4, warmup = 10 }
output = { checkpoint_every = 25, validate_every = 20, validation_examples = 100 }";

const PAPER: &str = "method = 'paper'
steps = 100000
representation = { frequencies = 32, draws = 500, levels = 40 }
network = { blocks = 1, width = 16, heads = 2, patch = 4, time_features = 8 }
optimiser = { batch = 30, shard = 8, learning_rate = 2e-4, warmup = 10 }
output = { checkpoint_every = 25, validate_every = 20, validation_examples = 50 }";

const LEAD: &str = "coordinator --config run.toml --json --out";
const WORK: &str = "train-worker --threads 1 --json";

fn scratch(config: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("run.toml", config);
    scratch
}

/// Starts a coordinator on loopback. `rest` begins with the value of `--out`.
fn lead(scratch: &Scratch, rest: &str) -> RunningProcess {
    let mut coordinator = scratch.start(&format!("{LEAD} {rest} --listen 127.0.0.1:0"));
    coordinator.wait_for_log("listening at");
    coordinator
}

/// Null if no coordinator answers.
fn status(scratch: &Scratch, wrapper: &str) -> Value {
    let ended = scratch.start_under(wrapper, "train-status --json").wait();
    serde_json::from_str(&ended.stdout).unwrap_or_default()
}

/// Waits until exactly `count` workers have taken some steps together, and returns the status then.
#[track_caller]
fn train_with(scratch: &Scratch, wrapper: &str, count: usize) -> Value {
    let (mut since, mut now) = (None, Value::Null);
    eventually(&format!("{count} workers train"), || {
        now = status(scratch, wrapper);
        let workers = now["workers"].as_array().map_or(&[][..], |workers| workers);
        if workers.len() != count
            || workers.iter().any(|worker| worker["waiting_seconds"].is_null())
        {
            since = None;
            return false;
        }
        step(&now) >= *since.get_or_insert(step(&now)) + 3
    });
    now
}

fn step(status: &Value) -> u64 {
    status["step"].as_u64().unwrap()
}

/// Each ends well, at `step`, and with the same replica.
fn assert_equal_replicas(workers: impl IntoIterator<Item = RunningProcess>, step: u64) {
    let ends: Vec<Value> = workers.into_iter().map(RunningProcess::wait_for_json).collect();
    for end in &ends {
        assert!(end["finished"] == true && end["step"] == step, "{ends:?}");
        assert!(end["hash"].is_string() && end["hash"] == ends[0]["hash"], "{ends:?}");
    }
}

/// The largest difference from the directory `alone` in a step's losses, and the distance of the
/// weights as a share of how far they have moved in training.
fn distances(scratch: &Scratch, run: &str) -> (f64, f64) {
    let [own, alone] = [run, "alone"].map(|run| scratch.csv(&format!("{run}/metrics.csv")));
    assert_eq!((&own["step"], &own["learning_rate"]), (&alone["step"], &alone["learning_rate"]));
    let cells =
        ["loss", "denoising_error"].iter().flat_map(|key| own[*key].iter().zip(&alone[*key]));
    let validated = own["validation_error"].iter().zip(&alone["validation_error"]);
    assert!(!own["validation_error"].last().unwrap().is_empty());
    let apart =
        |(a, b): (&String, &String)| (a.parse::<f64>().unwrap() - b.parse::<f64>().unwrap()).abs();
    let cells = cells.chain(validated.filter(|(own, _)| !own.is_empty()));
    let loss = cells.map(apart).max_by(f64::total_cmp).unwrap();

    let steps = own["step"].len();
    let open = |run| Model::open(&scratch.path(&format!("{run}/model.safetensors"))).unwrap();
    let [own, alone] = [run, "alone"].map(open);
    let distance = |from: &[f32]| {
        let squares = from.iter().zip(alone.parameters()).map(|(a, b)| f64::from(a - b).powi(2));
        squares.sum::<f64>().sqrt()
    };
    assert_eq!(own.card(), alone.card());
    let weights = distance(own.parameters()) / distance(&alone.network().initial(0));
    println!("{run}: losses {loss:.1e} and weights {weights:.1e} apart after {steps} steps");
    (loss, weights)
}

/// Trains the directory `alone` up to `steps` in one process, and compares.
#[track_caller]
fn assert_as_alone(scratch: &Scratch, run: &str, steps: u64) {
    scratch.expect_exit(
        0,
        &format!("train --config run.toml --out alone --threads 1 --steps {steps}"),
    );
    let (loss, weights) = distances(scratch, run);
    assert!(loss < LOSS_TOLERANCE && weights < WEIGHT_TOLERANCE, "{run}: {loss}, {weights}");
}
