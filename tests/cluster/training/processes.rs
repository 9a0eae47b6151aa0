//! Starts coordinators and training workers, and watches their progress.

use serde_json::Value;

use crate::polling::eventually;
use crate::support::{RunningProcess, Scratch};

/// These arguments start a coordinator, once the value of `--out` is appended.
pub(super) const COORDINATOR: &str = "coordinator --config run.toml --json --out";
pub(super) const WORKER: &str = "train-worker --threads 1 --json";

/// Workers count as training together once they have taken this many steps.
const STEPS_TOGETHER: u64 = 3;

/// Makes a directory with `config` in the file `run.toml`.
pub(super) fn scratch_with_config(config: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("run.toml", config);
    scratch
}

/// Starts a coordinator on loopback. `out_and_flags` begins with the value of `--out`.
pub(super) fn start_coordinator(scratch: &Scratch, out_and_flags: &str) -> RunningProcess {
    let arguments = format!("{COORDINATOR} {out_and_flags} --listen 127.0.0.1:0");
    let mut coordinator = scratch.start(&arguments);
    coordinator.wait_for_log("listening at");
    coordinator
}

pub(super) fn start_workers<const N: usize>(scratch: &Scratch) -> [RunningProcess; N] {
    std::array::from_fn(|_| scratch.start(WORKER))
}

/// Runs `acctl train-status` through `wrapper`. The result is null if no coordinator answers.
pub(super) fn training_status(scratch: &Scratch, wrapper: &str) -> Value {
    let ended = scratch.start_under(wrapper, "train-status --json").wait();
    serde_json::from_str(&ended.stdout).unwrap_or_default()
}

/// Waits until exactly `count` workers have taken some steps together, and returns the status then.
#[track_caller]
pub(super) fn wait_for_training(scratch: &Scratch, wrapper: &str, count: usize) -> Value {
    let mut together_since = None;
    let mut status = Value::Null;
    eventually(&format!("{count} workers train"), || {
        status = training_status(scratch, wrapper);
        let workers = status["workers"].as_array().map(Vec::as_slice).unwrap_or_default();
        let has_newcomer = workers.iter().any(|worker| worker["waiting_seconds"].is_null());
        if workers.len() != count || has_newcomer {
            together_since = None;
            return false;
        }

        let step = step_of(&status);
        let first_step = *together_since.get_or_insert(step);
        step >= first_step + STEPS_TOGETHER
    });
    status
}

/// Returns the step in a status, or in what a coordinator or worker prints at its end.
pub(super) fn step_of(output: &Value) -> u64 {
    output["step"].as_u64().unwrap()
}

/// Asserts that each worker ends well, at `step`, and with the same replica of the model.
pub(super) fn assert_equal_replicas(workers: impl IntoIterator<Item = RunningProcess>, step: u64) {
    let outputs: Vec<Value> = workers.into_iter().map(RunningProcess::wait_for_json).collect();
    for output in &outputs {
        assert_eq!(output["finished"], true, "{outputs:?}");
        assert_eq!(output["step"], step, "{outputs:?}");
        assert!(output["hash"].is_string(), "{outputs:?}");
        assert_eq!(output["hash"], outputs[0]["hash"], "{outputs:?}");
    }
}
