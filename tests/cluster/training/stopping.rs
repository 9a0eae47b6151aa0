//! Checks that processes stop when they should, and that SIGTERM loses no step.

use super::comparison::assert_matches_single_process;
use super::processes::{
    WORKER, scratch_with_config, start_coordinator, start_workers, step_of, training_status,
    wait_for_training,
};
use crate::files::COMPACT_CONFIG;
use crate::polling::eventually;
use crate::support::{NO_WRAPPER, Scratch};

/// Makes a directory for a run in which no checkpoint falls due by itself.
fn scratch_without_checkpoints() -> Scratch {
    let config = COMPACT_CONFIG.replace("checkpoint_every = 25", "checkpoint_every = 100000");
    scratch_with_config(&config)
}

#[test]
fn the_last_worker_to_leave_saves_and_a_later_one_goes_on_from_there() {
    let scratch = scratch_without_checkpoints();
    let coordinator = start_coordinator(&scratch, "run");
    let workers = start_workers::<3>(&scratch);
    wait_for_training(&scratch, NO_WRAPPER, 3);

    let [first, rest @ ..] = workers;
    first.signal("TERM");
    assert_eq!(first.wait_for_json()["finished"], false);
    assert_eq!(wait_for_training(&scratch, NO_WRAPPER, 2)["saved_step"], 0);

    for worker in &rest {
        worker.signal("TERM");
    }
    let reached = rest.map(|worker| step_of(&worker.wait_for_json())).into_iter().max().unwrap();
    assert_eq!(training_status(&scratch, NO_WRAPPER)["saved_step"], reached);
    let mut next = scratch.start(WORKER);
    next.wait_for_log(&format!("training from step {reached} "));

    // Both are stopped at once, as Slurm does at the end of an allocation.
    next.signal("TERM");
    coordinator.signal("TERM");
    let held = step_of(&next.wait_for_json());
    let output = coordinator.wait_for_json();
    assert_eq!(output["finished"], false, "{output}");
    assert_eq!(step_of(&output), held, "{output}");

    scratch.expect_exit(0, &format!("train --config run.toml --out run --steps {}", held + 1));
    assert_matches_single_process(&scratch, "run", held + 1);
}

#[test]
fn local_workers_end_with_their_parent_however_it_ends() {
    let mut scratch = scratch_without_checkpoints();
    scratch.environment.push(("ACCTL_ACCESS", "run/access.toml".into()));
    for signal in ["INT", "KILL"] {
        let parent = scratch.start("train --config run.toml --out run --workers 2 --json");
        let before = wait_for_training(&scratch, NO_WRAPPER, 2);
        parent.signal(signal);
        if signal == "INT" {
            assert!(step_of(&parent.wait_for_json()) >= step_of(&before));
        }

        for worker in before["workers"].as_array().unwrap() {
            // A worker's name ends with the id of its process.
            let id = worker["name"].as_str().unwrap().rsplit('/').next().unwrap();
            eventually("its workers end", || {
                std::fs::read_link(format!("/proc/{id}/exe")).is_err()
            });
        }
    }
}

#[test]
fn a_worker_gives_its_allocation_back_when_there_is_nothing_to_do() {
    let scratch = scratch_without_checkpoints();
    let coordinator = start_coordinator(&scratch, "run");
    let worker = scratch.start(&format!("{WORKER} --patience 1"));
    wait_for_training(&scratch, NO_WRAPPER, 1);
    drop(coordinator);
    worker.wait().assert_failed_with("cannot reach");

    let coordinator = start_coordinator(&scratch, "run --steps 2");
    let worker = scratch.start(WORKER);
    assert_eq!(coordinator.wait_for_json()["finished"], true);
    assert_eq!(worker.wait_for_json()["steps"], 2);

    // A worker or a coordinator that comes after the end has nothing to wait for.
    assert_eq!(scratch.run_json("train-worker --patience 0")["finished"], true);
    assert_eq!(start_coordinator(&scratch, "run --steps 2").wait_for_json()["finished"], true);
}
