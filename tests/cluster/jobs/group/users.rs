//! Checks that users share one service fairly, and can touch only what is theirs.

use acctl_net::{AccessFile, ServerRole, health};
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::tasks_client::TasksClient;
use acctl_proto::jobs::{FetchRequest, Heartbeat, JobName, LeaseRequest, Outcomes, User};
use tonic::Code;

use super::members::{ADA, BEN, add_users};
use crate::files::{ACCESS_FILE, COMPACT_CONFIG};
use crate::jobs::deployment::{
    CURVES, Deployment, QUICK_FLAGS, StoreKind, field_of_each, on_both_stores,
};

on_both_stores!(each_user_has_jobs_of_their_own, a_revoked_user_can_do_nothing);

fn each_user_has_jobs_of_their_own(deployment: Deployment) {
    add_users(&deployment);
    // The same key and name give each of the three a job of their own.
    let submit = |access| {
        deployment.submit(&format!("in/c00001.txt --key k --name n {QUICK_FLAGS} {access}"))
    };
    let administrator = format!("--access {ACCESS_FILE}");
    let [of_admin, of_ada, of_ben] = [&*administrator, ADA, BEN].map(submit);
    assert_eq!(submit(ADA), of_ada);
    assert_eq!(deployment.run_json(&format!("worker --idle-timeout 0 {ADA}"))["done"], 3);

    // The owners come back from the store.
    deployment.redis.command(&deployment, "FLUSHALL");
    for (access, job) in [(&*administrator, &of_admin), (ADA, &of_ada), (BEN, &of_ben)] {
        assert_eq!(field_of_each(&deployment.run_json(&format!("jobs {access}")), "id"), [&**job]);
        for name in ["last", "n", &job[..6]] {
            assert_eq!(deployment.run_json(&format!("wait {name} {access}"))["id"], **job);
        }
    }
    let all = deployment.run_json("jobs --all-users");
    assert_eq!(field_of_each(&all, "owner"), ["ben", "ada", "admin"]);
    assert_eq!(field_of_each(&deployment.run_json("jobs --all-users --limit 1"), "id"), [&*of_ben]);

    for command in ["status", "cancel", "retry", "remove", "fetch --out out"] {
        deployment.expect_error(1, &format!("{command} {of_ada} {BEN}"), "belongs to ada");
    }
    for command in
        ["jobs --all-users", "user list", "user revoke ada", "remove --older-than 0 --all-users"]
    {
        deployment.expect_error(1, &format!("{command} {BEN}"), "only the administrator");
    }
    deployment.expect_error(1, &format!("user add eve {BEN}"), "cannot add users");
    deployment.expect_error(1, &format!("worker {BEN}"), "may not run workers");
    deployment.expect_exit(0, &format!("model publish tiny --name best {ADA}"));
    deployment.expect_error(
        1,
        &format!("model publish tiny --name best {BEN}"),
        "ada has published",
    );
    assert_service_refuses_ben(&deployment, &of_ada);

    assert_eq!(field_of_each(&deployment.run_json("remove --older-than 0"), "id"), [&*of_admin]);
    deployment.expect_exit(0, &format!("remove last {BEN}"));
    deployment.expect_exit(0, &format!("remove {of_ada}"));
    assert!(field_of_each(&deployment.run_json("jobs --all-users"), "id").is_empty());
}

/// Makes Ben's calls on another's job directly, since the commands look a job up first and stop
/// there.
fn assert_service_refuses_ben(deployment: &Deployment, job: &str) {
    let access = AccessFile::read(&deployment.path("ben.toml"), ServerRole::JobService).unwrap();
    acctl_net::runtime(1).unwrap().block_on(async {
        let (channel, _) = access.connect_any(ServerRole::JobService).await.unwrap();
        let mut jobs = JobsClient::new(channel.clone());
        let mut tasks = TasksClient::new(channel);
        let name = || JobName { job: job.into() };
        let refusals = [
            jobs.cancel(name()).await.unwrap_err(),
            jobs.retry(name()).await.unwrap_err(),
            jobs.remove(name()).await.unwrap_err(),
            jobs.curves(name()).await.unwrap_err(),
            jobs.fetch(FetchRequest { job: job.into(), ..Default::default() }).await.unwrap_err(),
            jobs.add_user(User::default()).await.unwrap_err(),
            tasks.lease(LeaseRequest::default()).await.unwrap_err(),
            tasks.renew(Heartbeat::default()).await.unwrap_err(),
            tasks.complete(Outcomes::default()).await.unwrap_err(),
        ];
        assert_eq!(refusals.map(|status| status.code()), [Code::PermissionDenied; 9]);
    });
}

fn a_revoked_user_can_do_nothing(deployment: Deployment) {
    add_users(&deployment);
    let job = deployment.submit(&format!("in/c00001.txt {QUICK_FLAGS} {ADA}"));
    let worker = deployment.start(&format!("worker {ADA}"));
    deployment.expect_exit(0, &format!("wait last {ADA}"));

    // Ada's file names only the first replica, and she is revoked at a second one.
    let first = deployment.access_file().addresses(ServerRole::JobService)[0].to_string();
    let _second = deployment.start_service();
    let second = deployment.access_file().addresses(ServerRole::JobService)[0].to_string();
    deployment.redirect_access_file("second", &first, &second);
    deployment.expect_exit(0, "user revoke ada --access second");

    for command in [
        "jobs",
        "submit in",
        "status last",
        "cancel last",
        "remove last",
        "fetch last --out out",
        "model publish tiny",
        "model list --published",
        "worker",
    ] {
        deployment.expect_error(1, &format!("{command} {ADA}"), "revoked");
    }
    worker.wait().assert_failed_with("revoked");
    assert_eq!(field_of_each(&deployment.run_json("user list"), "name"), ["ben"]);

    // A new file gives her her jobs back, and the old one stays worthless.
    deployment.expect_exit(0, "user add ada --out new.toml");
    assert_eq!(deployment.run_json("status last --access new.toml")["id"], *job);
    deployment.expect_error(1, &format!("jobs {ADA}"), "revoked");
}

/// The test is the worker here, so that it sees each turn.
#[test]
fn a_hundred_jobs_of_one_user_get_half_the_turns_beside_one_of_another() {
    let deployment = Deployment::start(StoreKind::Directory);
    add_users(&deployment);
    for _ in 0..100 {
        deployment.submit(&format!("in/c00001.txt --priority 100 {QUICK_FLAGS} {ADA}"));
    }
    let of_ben = deployment.submit(&format!("in {QUICK_FLAGS} {BEN}"));

    let access = deployment.access_file();
    let turns_of_ben = acctl_net::runtime(1).unwrap().block_on(async {
        let (channel, _) = access.connect_any(ServerRole::JobService).await.unwrap();
        let mut tasks = TasksClient::new(channel);
        let mut turns_of_ben = 0;
        for turn in 0..100 {
            let lease = format!("{turn:016x}");
            let request = LeaseRequest { lease, slots: 1, idle: true, ..Default::default() };
            let grant = tasks.lease(request).await.unwrap().into_inner();
            assert_eq!(grant.curves.len(), 1);
            turns_of_ben += u32::from(grant.job == of_ben);
        }
        turns_of_ben
    });
    assert_eq!(turns_of_ben, 50);
}

#[test]
fn a_users_queue_is_limited_even_for_submissions_at_the_same_moment() {
    let deployment = Deployment::start(StoreKind::Directory);
    deployment.expect_exit(0, &format!("user add ada --max-queued {}", CURVES + 5));
    let submit = format!("submit in {QUICK_FLAGS} {ADA}");

    let submissions = ["a", "b", "c", "d"]
        .map(|key| deployment.start(&format!("{submit} --key {key} --name {key}")));
    let codes = submissions.map(|submission| submission.wait().code.unwrap());
    assert_eq!(codes.iter().filter(|&&code| code == 0).count(), 1, "{codes:?}");
    deployment.expect_error(1, &submit, "beside your 60 would pass your limit of 65");

    // Repeating a submission takes no room, cancelling frees it, and a retry needs it again.
    let first = deployment.status(&format!("last {ADA}"))["name"].as_str().unwrap().to_owned();
    deployment.expect_exit(0, &format!("{submit} --key {first} --name {first}"));
    deployment.expect_exit(0, &format!("cancel last {ADA}"));
    deployment.expect_exit(0, &submit);
    deployment.expect_error(1, &format!("retry {first} {ADA}"), "your limit");
    deployment.expect_exit(0, "user set ada --max-queued 120");
    deployment.expect_exit(0, &format!("retry {first} {ADA}"));
}

#[test]
fn a_users_file_outlasts_a_restart_and_opens_nothing_but_the_job_service() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    add_users(&deployment);
    deployment.service = None;
    deployment.service = Some(deployment.start_service());
    deployment.expect_exit(0, &format!("jobs --patience 0 {ADA}"));

    for name in ["admin", "Ada", "a:b", "a*", "_a"] {
        deployment.expect_error(2, &format!("user add {name}"), "lower-case letters");
    }
    deployment.expect_error(1, "user add ada --out other.toml", "is a user already");
    assert!(!deployment.path("other.toml").exists());
    deployment.expect_error(1, &format!("up {ADA}"), "cannot start a server");

    // This coordinator has the very access file with which Ada's was signed.
    deployment.write("run.toml", COMPACT_CONFIG);
    let mut coordinator =
        deployment.start("coordinator --config run.toml --out run --listen 127.0.0.1:0");
    coordinator.wait_for_log("listening at");
    let address = deployment.access_file().addresses(ServerRole::Coordinator)[0].clone();
    let is_let_in = |file: &str| {
        let access = AccessFile::read(&deployment.path(file), ServerRole::JobService).unwrap();
        acctl_net::runtime(1).unwrap().block_on(async {
            let Ok(channel) = access.connect(&address).await else { return false };
            health::ask(channel, "alive").await.is_ok()
        })
    };
    assert!(is_let_in(ACCESS_FILE) && !is_let_in("ada.toml"));
}
