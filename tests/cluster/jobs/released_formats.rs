//! Checks that what released versions of the service stored still works.

use std::os::unix::fs::PermissionsExt;

use super::deployment::field_of_each;
use crate::files::{read_tree, scratch_with_tiny_model};
use crate::support::repository;

/// Starts a service on a copy of the fixture, with or without its Redis state, and uses its jobs.
///
/// The fixture has a job that has ended with a failure, one that is cancelled, one that is queued,
/// and a published model. Its Redis state is that of the same moment.
fn resume_from_fixture(with_redis: bool) {
    let scratch = scratch_with_tiny_model();
    for (file, bytes) in read_tree(&repository("tests/fixtures/v1/service")) {
        if with_redis || !file.starts_with("redis") {
            scratch.write(&format!("acctl-service/{file}"), bytes);
        }
    }
    let hash = scratch.run_json("model show tiny")["sha256"].as_str().unwrap().to_owned();
    scratch.write(&format!("acctl-service/store/models/{hash}.safetensors"), scratch.read("tiny"));

    let mut up = scratch.start("up --workers 0");
    up.wait_for_log("listening at");
    let jobs = scratch.run_json("jobs");
    assert_eq!(field_of_each(&jobs, "name"), ["queued", "cancelled", "ended"]);
    assert_eq!(field_of_each(&jobs, "state"), ["queued", "cancelled", "failed"]);
    assert_eq!(field_of_each(&scratch.run_json("model list --published"), "sha256"), [hash]);

    scratch.expect_exit(1, "fetch ended --out ended");
    assert_eq!(scratch.csv("ended/index.csv")["status"], ["failed", "ok"]);
    assert_eq!(scratch.run_json("worker --idle-timeout 1")["done"], 1);
    assert_eq!(scratch.run_json("fetch queued --out queued")["fetched"], 1);
    assert_eq!(scratch.json("queued/g/summary.json")["settings"]["seed"], 5);
    assert_eq!(scratch.json("queued/g/summary.json")["engine"], "network");
}

#[test]
fn a_store_of_version_1_opens_with_its_redis() {
    resume_from_fixture(true);
}

#[test]
fn a_store_of_version_1_opens_without_its_redis() {
    resume_from_fixture(false);
}

/// The fixture's keys were made for this test, and have never guarded anything.
#[test]
fn a_users_file_of_version_2_opens_that_users_job() {
    let scratch = scratch_with_tiny_model();
    for (file, bytes) in read_tree(&repository("tests/fixtures/v2/users")) {
        scratch.write(&file, bytes);
        std::fs::set_permissions(scratch.path(&file), PermissionsExt::from_mode(0o600)).unwrap();
    }
    let mut up = scratch.start("up --dir . --workers 0 --access service.toml");
    up.wait_for_log("listening at");
    let address =
        up.log().split("listening at ").nth(1).unwrap().split(';').next().unwrap().to_owned();
    scratch.write("ada.toml", scratch.read_text("ada.toml").replace("127.0.0.1:47070", &address));

    let jobs = scratch.run_json("jobs --access ada.toml");
    assert_eq!(
        [field_of_each(&jobs, "owner"), field_of_each(&jobs, "state")],
        [["ada"], ["queued"]]
    );
    assert_eq!(scratch.run_json("user list --access service.toml")[0]["max_queued"], 7);
}
