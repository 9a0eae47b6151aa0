//! Checks that users share the workers by time, however slow their curves are.

use acctl_net::ServerRole;
use acctl_proto::jobs::tasks_client::TasksClient;
use acctl_proto::jobs::{LeaseRequest, Outcomes};

use super::members::{ADA, BEN, add_users};
use crate::files::write_curves;
use crate::jobs::deployment::{CURVES, Deployment, ENDLESS, QUICK_FLAGS, StoreKind};
use crate::polling::eventually;
use crate::support::assert_contains;

#[test]
fn one_users_endless_curves_do_not_keep_anothers_from_a_worker() {
    let deployment = Deployment::start(StoreKind::Directory);
    add_users(&deployment);
    let endless = deployment.submit(&format!("{ENDLESS} {ADA}"));
    let mut worker = deployment.start_worker();
    worker.wait_for_log("computing");

    let quick = deployment.submit(&format!("in {QUICK_FLAGS} {BEN}"));
    deployment.assert_job_matches_run(&quick);
    assert_eq!(deployment.count(&endless, "done"), 0);
}

#[test]
fn a_curve_fails_once_it_has_had_its_users_time() {
    let deployment = Deployment::start(StoreKind::Directory);
    deployment.expect_exit(0, "user add ada --max-curve-time 1s");
    let _worker = deployment.start_worker();
    let job = deployment.submit(&format!("{ENDLESS} {ADA}"));
    eventually("a curve fails", || deployment.count(&job, "failed") > 0);
    assert_contains(&deployment.status(&job)["failures"].to_string(), "stopped after 1s");
}

/// The test is the worker here, and says that Ada's curves take ten times as long as Ben's.
#[test]
fn each_user_gets_the_same_time_and_not_the_same_turns() {
    let deployment = Deployment::start(StoreKind::Directory);
    add_users(&deployment);
    write_curves(&deployment, "many", 10 * CURVES);
    let of_ada = deployment.submit(&format!("many {QUICK_FLAGS} {ADA}"));
    deployment.submit(&format!("many {QUICK_FLAGS} {BEN}"));

    let access = deployment.access_file();
    let mut seconds_of = [0.0; 2];
    acctl_net::runtime(1).unwrap().block_on(async {
        let (channel, _) = access.connect_any(ServerRole::JobService).await.unwrap();
        let mut tasks = TasksClient::new(channel);
        for turn in 0..200 {
            let lease = format!("{turn:016x}");
            let request = LeaseRequest { lease: lease.clone(), slots: 1, ..Default::default() };
            let grant = tasks.lease(request).await.unwrap().into_inner();
            let (user, each) = if grant.job == of_ada { (0, 10.0) } else { (1, 1.0) };
            let seconds = each * grant.curves.len() as f64;
            seconds_of[user] += seconds;
            let outcomes = Outcomes { lease, done: grant.curves, seconds, ..Default::default() };
            tasks.complete(outcomes).await.unwrap();
        }
    });
    // They can differ by one slow curve.
    assert!(f64::abs(seconds_of[0] - seconds_of[1]) <= 10.0, "{seconds_of:?}");
}

#[test]
fn the_time_left_grows_while_a_jobs_curves_are_held_up() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    deployment.service = None;
    deployment.service = Some(deployment.start_service_with(" --lease 1h"));
    let job = deployment.submit(&format!("in {QUICK_FLAGS}"));
    let access = deployment.access_file();
    acctl_net::runtime(1).unwrap().block_on(async {
        let (channel, _) = access.connect_any(ServerRole::JobService).await.unwrap();
        let mut tasks = TasksClient::new(channel);
        let lease = format!("{:016x}", 0);
        let request = LeaseRequest { lease: lease.clone(), slots: 100, ..Default::default() };
        let curves = tasks.lease(request).await.unwrap().into_inner().curves;
        // The rate is first measured after two seconds. The last curve is never reported.
        std::thread::sleep(std::time::Duration::from_secs(2));
        let done = curves[1..].to_vec();
        tasks.complete(Outcomes { lease, done, ..Default::default() }).await.unwrap();
    });
    eventually("over a second is left", || {
        deployment.status(&job)["eta_seconds"].as_f64() > Some(1.0)
    });
}
