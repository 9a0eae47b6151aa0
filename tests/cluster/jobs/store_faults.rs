//! Checks that a store that hangs or refuses, or one bad file in it, holds up no more than it must.

use std::os::unix::fs::PermissionsExt;

use super::deployment::{Deployment, QUICK_FLAGS, StoreKind, field_of_each};
use super::monitoring::{MONITOR_FLAG, Monitor};
use crate::files::COMPACT_CONFIG;
use crate::polling::eventually;
use crate::services::TcpRelay;
use crate::support::assert_contains;

/// Under this wrapper even root is bound by the permissions of its own files.
const UNPRIVILEGED: &str = "unshare --user --map-user=1 --map-group=1";

#[test]
fn a_worker_whose_bucket_never_answers_says_so_and_gives_its_curves_back() {
    let deployment = Deployment::start(StoreKind::S3);
    let own_relay = TcpRelay::to(deployment.s3.as_ref().unwrap().relay.address.port());
    let job = deployment.submit(&format!("in {QUICK_FLAGS}"));
    let wrapper = format!("env AWS_ENDPOINT_URL=http://{}", own_relay.address);
    let _cut_off = deployment.start_under(&wrapper, "worker --threads 1");
    eventually("a curve is done", || deployment.count(&job, "done") > 0);

    own_relay.set_silent(true);
    deployment.wait_for_reason(&job, "no answer in 15 s");
    let _healthy = deployment.start_worker();
    deployment.assert_job_matches_run(&job);
}

#[test]
fn a_worker_that_may_not_write_takes_no_curves_from_one_that_may() {
    let deployment = Deployment::start(StoreKind::Directory);
    let job = deployment.submit(&format!("in {QUICK_FLAGS}"));
    let start_without_writing = |directory: &str| {
        let script = format!("mount --bind -o ro {directory} {directory} && exec \"$@\"");
        deployment.write("read-only", script);
        let wrapper = "unshare --user --map-root-user --mount sh read-only";
        deployment.start_under(wrapper, "worker --threads 1")
    };
    start_without_writing("store").wait().assert_failed_with("must be able to write");

    let _refused = start_without_writing("store/jobs");
    deployment.wait_for_reason(&job, "Read-only file system");
    let _healthy = deployment.start_worker();
    deployment.assert_job_matches_run(&job);
}

#[test]
fn a_store_that_stops_taking_writes_is_not_healthy() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    deployment.scratch.environment.push(("ACCTL_REDIS", deployment.redis.url()));
    let serve = format!("serve --store store --listen 127.0.0.1:0{MONITOR_FLAG}");
    let mut service = deployment.start_under(UNPRIVILEGED, &serve);
    let monitor = Monitor::of(&mut service);
    eventually("it is healthy", || monitor.is_healthy("store"));

    for (mode, is_healthy) in [(0o555, false), (0o755, true)] {
        std::fs::set_permissions(deployment.path("store"), PermissionsExt::from_mode(mode))
            .unwrap();
        eventually("its health follows", || monitor.is_healthy("store") == is_healthy);
    }
}

#[test]
fn unreadable_files_of_old_jobs_stop_neither_the_service_nor_other_results() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    let [sealed, unindexed, damaged] =
        [(); 3].map(|()| deployment.submit(&format!("in/c0000[1-3].txt {QUICK_FLAGS}")));
    let _worker = deployment.start_worker();
    for job in [&sealed, &unindexed, &damaged] {
        deployment.expect_exit(0, &format!("wait {job}"));
    }

    deployment.service = None;
    deployment.redis.command(&deployment, "FLUSHALL");
    let set_mode = |job: &str, mode| {
        let result = deployment.path(&format!("store/jobs/{job}/results/c00002"));
        std::fs::set_permissions(result, PermissionsExt::from_mode(mode)).unwrap();
    };
    set_mode(&sealed, 0);
    set_mode(&unindexed, 0);
    std::fs::remove_file(deployment.path(&format!("store/jobs/{unindexed}/results/index.csv")))
        .unwrap();
    deployment.write_stored(&format!("jobs/{damaged}/job.json"), b"{");

    let wrapper = format!("env ACCTL_REDIS={} {UNPRIVILEGED}", deployment.redis.url());
    let mut service = deployment.start_under(&wrapper, "serve --store store --listen 127.0.0.1:0");
    service.wait_for_log("listening at");
    assert_eq!(field_of_each(&deployment.run_json("jobs"), "id"), [&*unindexed, &*sealed]);
    deployment.expect_error(1, &format!("status {damaged}"), "job.json is damaged");

    let fetched = deployment.expect_exit(1, &format!("fetch {sealed} --out fetched")).stdout;
    assert_contains(&fetched, "2 fetched");
    for job in [&sealed, &unindexed] {
        let status = deployment.expect_exit(1, &format!("wait {job}")).stdout;
        assert_contains(&status, "2 done, 1 failed");
        assert_contains(&status, "Permission denied");
        set_mode(job, 0o755);
    }
    deployment.expect_exit(0, &format!("retry {sealed}"));
    deployment.expect_exit(0, &format!("wait {sealed}"));
}

/// One old job's manifest is a named pipe, so the rebuild cannot end until the test opens that.
#[test]
fn the_service_works_while_old_jobs_are_read_and_never_passes_some_of_them_for_all() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    let old = deployment.submit(&format!("in/c00001.txt --name old {QUICK_FLAGS}"));
    deployment.service = None;
    deployment.redis.command(&deployment, "FLUSHALL");
    let pipe = "store/jobs/000000000000/job.json";
    std::fs::create_dir(deployment.path("store/jobs/000000000000")).unwrap();
    assert_eq!(deployment.spawn(["mkfifo", pipe].into_iter()).wait().code, Some(0));
    deployment.service = Some(deployment.start_service());

    let listed = deployment.expect_exit(0, "jobs");
    assert_contains(&listed.stdout, &old);
    assert_contains(&listed.stderr, "some jobs may be missing");
    for command in ["jobs --json", "status last", "status old", "remove --older-than 0"] {
        deployment.expect_error(1, &format!("{command} --patience 0"), "still being read");
    }
    let new = deployment.submit(&format!("in/c00002.txt {QUICK_FLAGS}"));
    assert_eq!(deployment.status("last --patience 0")["id"], *new);
    assert_eq!(deployment.work_until_idle(), 2);

    std::fs::rename(deployment.path(pipe), deployment.path("pipe")).unwrap();
    deployment.write("pipe", "");
    assert_eq!(field_of_each(&deployment.run_json("jobs"), "id"), [new, old]);
}

#[test]
fn each_of_many_models_that_take_turns_is_loaded_once() {
    let deployment = Deployment::start(StoreKind::Directory);
    deployment.write("run.toml", COMPACT_CONFIG);
    for steps in 1..=6 {
        deployment.expect_exit(0, &format!("train --config run.toml --out run --steps {steps}"));
        deployment.submit("in/c0000?.txt --model run/model.safetensors --samples 20");
    }
    let worker = deployment.start("worker --threads 1 --idle-timeout 0").wait();
    assert_contains(&worker.stdout, "60 curves done");
    assert_eq!(worker.stderr.matches("loading the model").count(), 6);
}
