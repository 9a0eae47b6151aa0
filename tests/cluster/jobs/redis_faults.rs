//! Checks the service beside a Redis that fails over, is full, or has lost single keys.

use super::deployment::{CURVES, Deployment, QUICK_FLAGS, StoreKind, field_of_each};
use super::monitoring::{MONITOR_FLAG, restart_with_monitor};
use crate::polling::eventually;
use crate::services::RedisServer;

/// Promotes a replica that has missed a submission and a cancellation. The service's connection to
/// the old primary stays open, and `depose` says what becomes of that server.
fn fail_over(depose: fn(&Deployment, &RedisServer)) {
    let mut deployment = Deployment::start(StoreKind::Directory);
    let relay = deployment.relay_redis();
    let cancelled = deployment.submit(&format!("in {QUICK_FLAGS}"));
    let replica = RedisServer::start(&deployment);
    replica.follow(&deployment, &deployment.redis);
    replica.command(&deployment, "REPLICAOF NO ONE");

    deployment.expect_exit(0, "cancel last");
    let missed = deployment.submit(&format!("in {QUICK_FLAGS}"));
    relay.redirect(replica.address());
    depose(&deployment, &replica);

    deployment.submit(&format!("in/c00001.txt {QUICK_FLAGS}"));
    eventually("the cancellation is back", || {
        deployment.status(&cancelled)["state"] == "cancelled"
    });
    assert_eq!(deployment.work_until_idle(), CURVES as u64 + 1);
    deployment.assert_job_matches_run(&missed);
}

#[test]
fn the_service_leaves_a_primary_that_has_become_a_replica() {
    fail_over(|deployment, new_primary| deployment.redis.follow(deployment, new_primary));
}

#[test]
fn the_service_leaves_a_primary_that_has_fallen_silent() {
    fail_over(|deployment, _| deployment.redis.server.as_ref().unwrap().signal("STOP"));
}

#[test]
fn a_replica_that_takes_no_writes_is_not_healthy() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    let monitor = restart_with_monitor(&mut deployment, MONITOR_FLAG);
    let primary = RedisServer::start(&deployment);
    primary.follow(&deployment, &deployment.redis);
    primary.command(&deployment, "REPLICAOF NO ONE");
    deployment.redis.follow(&deployment, &primary);
    eventually("the health check fails", || !monitor.is_healthy("redis"));
}

#[test]
fn a_full_redis_refuses_new_jobs_and_still_finishes_cancels_and_removes_old_ones() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    let monitor = restart_with_monitor(&mut deployment, MONITOR_FLAG);
    let job = deployment.submit(&format!("in {QUICK_FLAGS}"));
    deployment.submit(&format!("in {QUICK_FLAGS}"));
    assert_eq!(deployment.redis.command(&deployment, "CONFIG SET maxmemory 1"), "OK");

    deployment.expect_error(1, &format!("submit in {QUICK_FLAGS}"), "Redis is full");
    eventually("the health check says so", || !monitor.is_healthy("redis_room"));
    assert!(monitor.is_healthy("redis"));
    assert_eq!(deployment.run_json("cancel last")["state"], "cancelled");
    deployment.expect_exit(0, "remove last");
    assert_eq!(deployment.work_until_idle(), CURVES as u64);
    deployment.assert_job_matches_run(&job);
    assert_eq!(field_of_each(&deployment.run_json("jobs"), "id"), [job]);
}

#[test]
fn a_job_that_has_lost_a_key_is_rebuilt_and_stops_no_other() {
    let deployment = Deployment::start(StoreKind::Directory);
    let (begun, worker) = deployment.freeze_worker_midway();
    drop(worker);
    let submit = || deployment.submit(&format!("in/c0000[12].txt --priority 1 {QUICK_FLAGS}"));
    // Each job loses the Redis key whose name ends in the job's id and this suffix.
    let losses =
        [(submit(), ":tasks"), (submit(), ":suspects"), (submit(), ""), (begun.clone(), ":done")];
    for (job, suffix) in &losses {
        let key = deployment.redis.command(&deployment, &format!("KEYS *:job:{job}{suffix}"));
        assert_eq!(deployment.redis.command(&deployment, &format!("DEL {key}")), "1");
    }

    let _worker = deployment.start_worker();
    for (job, _) in &losses {
        deployment.expect_exit(0, &format!("wait {job}"));
    }
    deployment.assert_job_matches_run(&begun);
}
