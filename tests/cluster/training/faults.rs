//! Tests runs whose processes die, freeze or are cut off.

use std::path::PathBuf;
use std::time::Duration;

use super::comparison::assert_matches_single_process;
use super::processes::{
    COORDINATOR, WORKER, assert_equal_replicas, scratch_with_config, start_coordinator,
    start_workers, step_of, training_status, wait_for_training,
};
use crate::files::COMPACT_CONFIG;
use crate::polling::eventually;
use crate::services::{S3Server, VirtualNetwork};
use crate::support::{NO_WRAPPER, RunningProcess, Scratch, assert_contains};

/// Counts the steps that the metrics in the directory `run` record.
fn recorded_steps(scratch: &Scratch) -> u64 {
    scratch.csv_numbers("run/metrics.csv", "step").len() as u64
}

fn newest_checkpoint(scratch: &Scratch) -> PathBuf {
    let entries = scratch.path("run/checkpoints").read_dir().unwrap();
    entries.flatten().map(|entry| entry.path()).max().unwrap()
}

/// Freezes `other` at a moment that leaves `worker` waiting for it within an exchange of
/// gradients.
fn catch_in_exchange(worker: &RunningProcess, other: &RunningProcess) {
    eventually("a worker is within an exchange", || {
        other.signal("STOP");
        std::thread::sleep(Duration::from_millis(300));
        let log = worker.log();
        let is_caught = log.rfind("exchanging") > log.rfind("exchanged");
        if !is_caught {
            other.signal("CONT");
        }
        is_caught
    });
}

#[test]
fn a_run_through_every_fault_is_the_single_process_run() {
    run_through_every_fault("cpu");
}

/// Here the training state is on the devices, and the workers exchange buckets of the gradient
/// during the backward pass.
#[test]
fn a_run_through_every_fault_on_two_devices_a_worker_is_the_single_process_run() {
    run_through_every_fault("cpu:0,1");
}

fn run_through_every_fault(devices: &str) {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let network = VirtualNetwork::new(5);
    let coordinator_host = &network.on(0);
    let start_on_network = |flags: &str| {
        let arguments =
            format!("{COORDINATOR} run --listen {}:0{flags}", VirtualNetwork::address(0));
        let mut coordinator = scratch.start_under(coordinator_host, &arguments);
        coordinator.wait_for_log("listening at");
        coordinator
    };
    let start_worker_on = |host| {
        let wrapper = format!("{} env ACCTL_LOG=acctl=debug", network.on(host));
        scratch.start_under(&wrapper, &format!("{WORKER} --devices {devices}"))
    };

    let coordinator = start_on_network(" --expect-workers 3");
    let killed = start_worker_on(1);
    let frozen = start_worker_on(2);
    let cut_off = start_worker_on(3);
    wait_for_training(&scratch, coordinator_host, 3);

    // One worker dies in the middle of an exchange.
    catch_in_exchange(&killed, &frozen);
    killed.signal("KILL");
    frozen.signal("CONT");
    wait_for_training(&scratch, coordinator_host, 2);

    // Another freezes until the run goes on without it. Then it comes back, and a new one joins.
    frozen.signal("STOP");
    wait_for_training(&scratch, coordinator_host, 1);
    frozen.signal("CONT");
    let late = start_worker_on(4);
    wait_for_training(&scratch, coordinator_host, 3);

    // The third loses its link for a while.
    network.cut_off(3);
    wait_for_training(&scratch, coordinator_host, 2);
    network.reconnect(3);
    let reached = step_of(&wait_for_training(&scratch, coordinator_host, 3));

    // The coordinator dies, and its successor loses none of the steps.
    coordinator.signal("KILL");
    coordinator.wait();
    let last = recorded_steps(&scratch) + 300;
    let ended = start_on_network(&format!(" --steps {last} --expect-workers 3")).wait();
    assert_eq!(ended.code, Some(0), "{ended:?}");
    let rest_of_log = ended.stderr.rsplit("going on from step ").next().unwrap();
    let resumed: u64 = rest_of_log.lines().next().unwrap().parse().unwrap();
    assert!(resumed >= reached, "steps were lost: {ended:?}");

    assert_equal_replicas([frozen, cut_off, late], last);
    assert_matches_single_process(&scratch, "run", last);
}

#[test]
fn workers_that_cannot_reach_each_other_do_not_stop_the_run() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let network = VirtualNetwork::new(3);
    let coordinator_host = &network.on(0);
    let arguments = format!("{COORDINATOR} run --listen {}:0", VirtualNetwork::address(0));
    let mut coordinator = scratch.start_under(coordinator_host, &arguments);
    let workers = [1, 2].map(|host| scratch.start_under(&network.on(host), WORKER));
    wait_for_training(&scratch, coordinator_host, 2);

    network.isolate(1, true);
    network.isolate(2, true);
    coordinator.wait_for_log("its link with another worker failed");
    wait_for_training(&scratch, coordinator_host, 1);

    network.isolate(1, false);
    network.isolate(2, false);
    wait_for_training(&scratch, coordinator_host, 2);

    coordinator.signal("TERM");
    let last = step_of(&coordinator.wait_for_json()) + 5;
    let arguments = format!("{arguments} --steps {last} --expect-workers 2");
    scratch.start_under(coordinator_host, &arguments).wait_for_json();
    assert_equal_replicas(workers, last);
    assert_matches_single_process(&scratch, "run", last);
}

#[test]
fn with_every_process_killed_a_damaged_checkpoint_is_passed_over() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let processes =
        [start_coordinator(&scratch, "run"), scratch.start(WORKER), scratch.start(WORKER)];
    eventually("three saves", || {
        training_status(&scratch, NO_WRAPPER)["saved_step"].as_u64() >= Some(75)
    });
    drop(processes);

    // These are files as a crash might leave them, cut short.
    let newest = newest_checkpoint(&scratch);
    std::fs::write(&newest, &std::fs::read(&newest).unwrap()[..5000]).unwrap();
    scratch.write("run/staging/1-999.checkpoint", "half of a checkpoint");
    scratch.write("run/terms/0000000001.json", "{\"format_ver");

    let last = recorded_steps(&scratch) + 10;
    let coordinator =
        start_coordinator(&scratch, &format!("run --steps {last} --expect-workers 2"));
    assert_equal_replicas(start_workers::<2>(&scratch), last);
    let log = coordinator.wait().stderr;
    let name = newest.file_name().unwrap().to_str().unwrap();
    assert_contains(&log, &format!("passing over checkpoints/{name}"));
    assert_eq!(scratch.path("run/staging").read_dir().unwrap().count(), 0);
    assert_matches_single_process(&scratch, "run", last);
}

#[test]
fn a_run_in_a_bucket_outlives_an_outage_and_has_one_coordinator() {
    let config = COMPACT_CONFIG.replace("checkpoint_every = 25", "checkpoint_every = 100");
    let mut scratch = scratch_with_config(&config);
    let s3 = S3Server::start(&mut scratch);
    let mut first = start_coordinator(&scratch, "s3://bucket/a/run");
    let workers = start_workers::<2>(&scratch);
    wait_for_training(&scratch, NO_WRAPPER, 2);

    s3.relay.set_down(true);
    first.wait_for_log("no checkpoint was saved");
    let last = step_of(&wait_for_training(&scratch, NO_WRAPPER, 2)) + 200;
    // The run is held still from here on, as rounding errors grow with its length.
    for worker in &workers {
        worker.signal("STOP");
    }
    s3.relay.set_down(false);

    let rival = format!("{COORDINATOR} s3://bucket/a/run --listen 127.0.0.1:0 --access other.toml");
    scratch.expect_error(1, &rival, "is leading the run");

    // A coordinator that is only frozen is replaced, and gives way when it wakes.
    first.signal("STOP");
    let second = start_coordinator(
        &scratch,
        &format!("s3://bucket/a/run --steps {last} --expect-workers 2"),
    );
    first.signal("CONT");
    first.wait().assert_failed_with("taken over");

    for worker in &workers {
        worker.signal("CONT");
    }
    assert_eq!(step_of(&second.wait_for_json()), last);
    assert_equal_replicas(workers, last);

    for file in ["metrics.csv", "model.safetensors"] {
        let bytes = s3.request("GET", &format!("a/run/{file}"), b"").unwrap();
        scratch.write(&format!("run/{file}"), bytes);
    }
    assert_matches_single_process(&scratch, "run", last);
}
