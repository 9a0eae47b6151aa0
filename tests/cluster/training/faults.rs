//! Processes that die, freeze or are cut off.

use std::time::Duration;

use super::*;
use crate::services::{Network, S3};

/// Freezes `other` at a moment that leaves `worker` waiting for it within an exchange.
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
    let (scratch, network) = (scratch(COMPACT), Network::new(5));
    let centre = &network.on(0);
    let lead = |more: &str| {
        let arguments = format!("{LEAD} run --listen {}:0{more}", Network::address(0));
        let mut coordinator = scratch.start_under(centre, &arguments);
        coordinator.wait_for_log("listening at");
        coordinator
    };
    let work = |host| {
        scratch.start_under(&format!("{} env ACCTL_LOG=acctl=debug", network.on(host)), WORK)
    };
    let coordinator = lead(" --expect-workers 3");
    let [doomed, frozen, parted] = [1, 2, 3].map(work);
    train_with(&scratch, centre, 3);

    catch_in_exchange(&doomed, &frozen);
    doomed.signal("KILL");
    frozen.signal("CONT");
    train_with(&scratch, centre, 2);

    frozen.signal("STOP");
    train_with(&scratch, centre, 1);
    frozen.signal("CONT");
    let late = work(4);
    train_with(&scratch, centre, 3);

    network.cut_off(3);
    train_with(&scratch, centre, 2);
    network.mend(3);
    let reached = step(&train_with(&scratch, centre, 3));

    coordinator.signal("KILL");
    coordinator.wait();
    let last = scratch.csv_numbers("run/metrics.csv", "step").len() as u64 + 300;
    let ended = lead(&format!(" --steps {last} --expect-workers 3")).wait();
    assert_eq!(ended.code, Some(0), "{ended:?}");
    let resumed =
        ended.stderr.rsplit("going on from step ").next().unwrap().lines().next().unwrap();
    assert!(resumed.parse::<u64>().unwrap() >= reached, "steps were lost: {ended:?}");

    assert_equal_replicas([frozen, parted, late], last);
    assert_as_alone(&scratch, "run", last);
}

#[test]
fn workers_that_cannot_reach_each_other_do_not_stop_the_run() {
    let (scratch, network) = (scratch(COMPACT), Network::new(3));
    let centre = &network.on(0);
    let arguments = format!("{LEAD} run --listen {}:0", Network::address(0));
    let mut coordinator = scratch.start_under(centre, &arguments);
    let workers = [1, 2].map(|host| scratch.start_under(&network.on(host), WORK));
    train_with(&scratch, centre, 2);

    (1..=2).for_each(|host| network.isolate(host, true));
    coordinator.wait_for_log("its link with another worker failed");
    train_with(&scratch, centre, 1);
    (1..=2).for_each(|host| network.isolate(host, false));
    train_with(&scratch, centre, 2);

    coordinator.signal("TERM");
    let last = step(&coordinator.wait_for_json()) + 5;
    let arguments = format!("{arguments} --steps {last} --expect-workers 2");
    scratch.start_under(centre, &arguments).wait_for_json();
    assert_equal_replicas(workers, last);
    assert_as_alone(&scratch, "run", last);
}

#[test]
fn with_every_process_killed_a_damaged_checkpoint_is_passed_over() {
    let scratch = scratch(COMPACT);
    let processes = [lead(&scratch, "run"), scratch.start(WORK), scratch.start(WORK)];
    eventually("three saves", || status(&scratch, "env")["saved_step"].as_u64() >= Some(75));
    drop(processes);

    let mut saved: Vec<_> =
        scratch.path("run/checkpoints").read_dir().unwrap().flatten().map(|e| e.path()).collect();
    saved.sort();
    let newest = saved.pop().unwrap();
    std::fs::write(&newest, &std::fs::read(&newest).unwrap()[..5000]).unwrap();
    scratch.write("run/staging/1-999.checkpoint", "half of a checkpoint");
    scratch.write("run/terms/0000000001.json", "{\"format_ver");

    let last = scratch.csv_numbers("run/metrics.csv", "step").len() as u64 + 10;
    let coordinator = lead(&scratch, &format!("run --steps {last} --expect-workers 2"));
    assert_equal_replicas([(); 2].map(|()| scratch.start(WORK)), last);
    let log = coordinator.wait().stderr;
    let name = newest.file_name().unwrap().to_str().unwrap();
    assert!(log.contains(&format!("passing over checkpoints/{name}")), "{log}");
    assert!(!scratch.path("run/staging").exists());
    assert_as_alone(&scratch, "run", last);
}

#[test]
fn a_run_in_a_bucket_outlives_an_outage_and_has_one_coordinator() {
    let mut scratch = scratch(&COMPACT.replace("checkpoint_every = 25", "checkpoint_every = 100"));
    let s3 = S3::start(&mut scratch);
    let mut first = lead(&scratch, "s3://bucket/a/run");
    let workers = [(); 2].map(|()| scratch.start(WORK));
    train_with(&scratch, "env", 2);
    s3.relay.set_down(true);
    first.wait_for_log("no checkpoint was saved");
    let last = step(&train_with(&scratch, "env", 2)) + 200;
    // The run is held still from here on, as rounding errors grow with its length.
    workers.iter().for_each(|worker| worker.signal("STOP"));
    s3.relay.set_down(false);

    let rival = format!("{LEAD} s3://bucket/a/run --listen 127.0.0.1:0 --access other.toml");
    assert!(scratch.expect_exit(1, &rival).stderr.contains("is leading the run"));

    // One that is only frozen is replaced, and gives way when it wakes.
    first.signal("STOP");
    let second = lead(&scratch, &format!("s3://bucket/a/run --steps {last} --expect-workers 2"));
    first.signal("CONT");
    let ended = first.wait();
    assert!(ended.code == Some(1) && ended.stderr.contains("taken over"), "{ended:?}");
    workers.iter().for_each(|worker| worker.signal("CONT"));
    assert_eq!(step(&second.wait_for_json()), last);
    assert_equal_replicas(workers, last);

    for file in ["metrics.csv", "model.safetensors"] {
        scratch.write(
            &format!("run/{file}"),
            s3.request("GET", &format!("a/run/{file}"), b"").unwrap(),
        );
    }
    assert_as_alone(&scratch, "run", last);
}
