//! Checks that every curve ends with exactly one whole result, whichever part fails on the way.

use std::time::Duration;

use acctl_net::ServerRole;
use serde_json::Value;

use super::deployment::{
    CURVES, Deployment, QUICK_FLAGS, StoreKind, field_of_each, on_both_stores,
};
use crate::files::{ACCESS_FILE, line_curve};
use crate::polling::eventually;
use crate::support::assert_contains;

on_both_stores!(
    a_worker_is_killed,
    a_frozen_worker_wakes_after_its_lease_has_moved_on,
    the_service_is_killed,
    redis_is_killed_and_restarted,
    redis_is_wiped,
    the_store_is_down_for_a_while,
    a_submission_is_retried_after_a_lost_reply,
    two_replicas_serve_at_once,
    a_curve_that_kills_its_worker_is_set_aside,
    foreign_and_damaged_files_are_replaced,
);

fn a_worker_is_killed(deployment: Deployment) {
    let (job, worker) = deployment.freeze_worker_midway();
    drop(worker);
    let _next = deployment.start_worker();
    deployment.assert_job_matches_run(&job);
}

fn a_frozen_worker_wakes_after_its_lease_has_moved_on(deployment: Deployment) {
    let (job, frozen) = deployment.freeze_worker_midway();
    let next = deployment.start_worker();
    deployment.assert_job_matches_run(&job);
    next.signal("TERM");
    next.wait_for_json();

    frozen.signal("CONT");
    // The woken worker deals with what it held before it gets to this job.
    deployment.expect_exit(0, &format!("submit in/c00001.txt --wait {QUICK_FLAGS}"));
    frozen.signal("TERM");
    frozen.wait_for_json();
    deployment.assert_job_matches_run(&job);
}

fn the_service_is_killed(mut deployment: Deployment) {
    let (job, mut worker) = deployment.freeze_worker_midway();
    let waiting = deployment.start(&format!("wait {job} --json --patience 5m"));

    deployment.service = None;
    worker.signal("CONT");
    worker.wait_for_log("trying for up to");

    deployment.service = Some(deployment.start_service());
    assert_eq!(waiting.wait_for_json()["state"], "done");
    deployment.assert_job_matches_run(&job);
}

/// The outage outlasts a lease, and yet no curve is taken from the worker.
fn redis_is_killed_and_restarted(mut deployment: Deployment) {
    let (job, mut worker) = deployment.freeze_worker_midway();
    deployment.redis.server = None;
    worker.signal("CONT");
    worker.wait_for_log("Redis");
    std::thread::sleep(Duration::from_secs(4));

    deployment.redis.restart(&deployment.scratch);
    deployment.assert_job_matches_run(&job);
    assert_eq!(worker.log().matches("computing").count(), CURVES);
    // The only rebuild is that of the empty Redis at the start.
    let log = deployment.service.as_ref().unwrap().log();
    assert_eq!(log.matches("loading the queue from the store").count(), 1);
}

fn redis_is_wiped(deployment: Deployment) {
    deployment.write("bad/empty.txt", "");
    deployment.expect_exit(
        1,
        &format!("submit bad in/c00001.txt --name ended --priority 3 {QUICK_FLAGS}"),
    );
    deployment.work_until_idle();
    let cancelled = deployment.submit(&format!("in {QUICK_FLAGS}"));
    deployment.run_json(&format!("cancel {cancelled}"));
    let (job, worker) = deployment.freeze_worker_midway();

    // These parts of the two idle jobs' statuses must outlast Redis.
    let keys = ["id", "name", "state", "priority", "submitted_ms", "done", "failures", "queued"];
    let lasting_fields = |job: &str| {
        let status = deployment.status(job);
        keys.map(|key| status[key].clone())
    };
    let ended_before = lasting_fields("ended");
    let cancelled_before = lasting_fields(&cancelled);
    let done_before = deployment.count(&job, "done");

    assert_eq!(deployment.redis.command(&deployment, "FLUSHALL"), "OK");
    assert!(deployment.count(&job, "done") >= done_before);
    assert_eq!(lasting_fields("ended"), ended_before);
    assert_eq!(lasting_fields(&cancelled), cancelled_before);

    worker.signal("CONT");
    deployment.assert_job_matches_run(&job);
}

fn the_store_is_down_for_a_while(deployment: Deployment) {
    let (job, worker) = deployment.freeze_worker_midway();
    deployment.set_store_down(true);
    let mut fetching = deployment.start(&format!("fetch {job} --out fetched --patience 5m --json"));
    fetching.wait_for_log("cannot read");
    worker.signal("CONT");
    deployment.wait_for_reason(&job, "cannot");

    deployment.set_store_down(false);
    fetching.wait();
    deployment.assert_job_matches_run(&job);
}

fn a_submission_is_retried_after_a_lost_reply(mut deployment: Deployment) {
    let relay = deployment.relay_service();

    deployment.expect_exit(0, "model publish tiny");

    // A frozen Redis holds the reply back until the relay is ready to lose it.
    deployment.redis.server.as_ref().unwrap().signal("STOP");
    let submitting = deployment.start(&format!("submit in --access relayed --json {QUICK_FLAGS}"));
    deployment.service.as_mut().unwrap().wait_for_log("a submission has begun");
    relay.lose_replies();
    deployment.redis.server.as_ref().unwrap().signal("CONT");
    eventually("the job is queued", || {
        field_of_each(&deployment.run_json("jobs"), "id").len() == 1
    });
    // This breaks the client's connection, and lets its next one through.
    relay.set_down(false);

    let ended = submitting.wait();
    assert_eq!(ended.code, Some(0), "{ended:?}");
    assert_contains(&ended.stderr, "trying for up to");
    let [job] = field_of_each(&deployment.run_json("jobs"), "id").try_into().unwrap();
    assert_contains(&ended.stdout, &job);
    assert_eq!(deployment.work_until_idle(), CURVES as u64);
    deployment.assert_job_matches_run(&job);
}

fn two_replicas_serve_at_once(mut deployment: Deployment) {
    // The access files `first` and `second` each lead to one replica only.
    std::fs::copy(deployment.path(ACCESS_FILE), deployment.path("first")).unwrap();
    let _second = deployment.start_service();
    let access = deployment.access_file();
    let [second, first] = access.addresses(ServerRole::JobService) else {
        panic!("the access file should have two addresses");
    };
    deployment.redirect_access_file("second", &first.to_string(), &second.to_string());
    let start_at_each = |command: &str| {
        ["first", "second"]
            .map(|file| deployment.start(&format!("{command} --json --access {file}")))
    };

    let submissions = start_at_each(&format!("submit in --key once {QUICK_FLAGS}"));
    let [job, same_job] = submissions.map(|submission| submission.wait_for_json()["id"].clone());
    assert_eq!(job, same_job);
    assert_eq!(field_of_each(&deployment.run_json("jobs"), "id").len(), 1);

    assert_eq!(deployment.redis.command(&deployment, "FLUSHALL"), "OK");
    let mut workers = Vec::new();
    for file in ["first", "second"] {
        // Each is frozen at its first curve, so that it cannot finish the job before the next
        // starts.
        let mut worker = deployment.start_worker_with(&format!(" --access {file}"));
        worker.wait_for_log("computing");
        worker.signal("STOP");
        workers.push(worker);
    }
    workers.iter().for_each(|worker| worker.signal("CONT"));
    eventually("the job ends", || deployment.status(job.as_str().unwrap())["state"] == "done");

    deployment.service = None;
    deployment.assert_job_matches_run(job.as_str().unwrap());
}

/// The test stands in for the kernel's out-of-memory killer. The curve is long, and so takes
/// seconds.
fn a_curve_that_kills_its_worker_is_set_aside(deployment: Deployment) {
    deployment.write("in/c00007.txt", line_curve(7, 100_000));
    // The default engines are slow, so the job has only the first ten curves.
    deployment.submit("in/c0000?.txt --samples 2");
    let mut worker = deployment.start_worker();
    let mut deaths = 0;
    eventually("the job ends", || {
        if worker.log().contains("computing curve=\"c00007\"") {
            // Replacing the worker kills it.
            worker = deployment.start_worker();
            deaths += 1;
        }
        deployment.status("last")["state"] == "failed"
    });

    let job = deployment.status("last");
    assert_eq!(deaths, 3);
    assert_eq!(job["done"], 9);
    assert_eq!(field_of_each(&job["failures"], "name"), ["c00007"]);
    assert!(field_of_each(&job["failures"], "error")[0].starts_with("set aside"));

    assert_eq!(deployment.run_json("retry last")["failed"], 0);
    assert_eq!(deployment.run_json("wait last")["done"], 10);
}

fn foreign_and_damaged_files_are_replaced(deployment: Deployment) {
    let job = deployment.submit(&format!("in {QUICK_FLAGS}"));
    let key = |file| format!("jobs/{job}/results/{file}");
    deployment.write_stored(
        &key("c00003/spectrum.csv"),
        b"from a worker that rounded otherwise, and died",
    );
    let _worker = deployment.start_worker();
    deployment.expect_exit(0, "wait last");

    deployment.write_stored(&key("c00004/posterior.npz"), b"rotten");
    let printed = deployment.expect_exit(1, "fetch last --out fetched --json").stdout;
    let output: Value = serde_json::from_str(&printed).unwrap();
    assert_eq!(output["damaged"], Value::from(1));
    assert_eq!(output["fetched"], Value::from(CURVES - 1));
    assert!(!deployment.path("fetched/c00004").exists());
    deployment.assert_job_matches_run(&job);
}

/// At this rate the upload takes 12 s, and a ping that queues behind it must not end the link.
#[test]
fn a_large_job_is_submitted_over_a_slow_link() {
    let deployment = Deployment::start(StoreKind::Directory);
    for index in 0..6 {
        let comments = format!("# {}\n", "-".repeat(1000)).repeat(1000);
        deployment.write(&format!("large/c{index}.txt"), comments + &line_curve(index, 21));
    }
    let relay = deployment.relay_service();
    relay.limit_rate(4_000_000 / 8);

    let submit = format!("submit large --access relayed --patience 0 {QUICK_FLAGS}");
    assert_eq!(deployment.run_json(&submit)["queued"], 6);
}
