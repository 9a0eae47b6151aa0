//! Checks that whoever can write to the store gains nothing by changing its users or jobs.

use serde_json::Value;

use super::members::{ADA, BEN, add_users};
use crate::files::{ACCESS_FILE, read_tree};
use crate::jobs::deployment::{Deployment, QUICK_FLAGS, StoreKind, field_of_each};
use crate::polling::eventually;

const SERVE: &str = "serve --store store --listen 127.0.0.1:0";

/// Changes a record in the store.
fn edit(deployment: &Deployment, key: &str, change: impl FnOnce(&mut Value)) {
    let mut record = deployment.json(&format!("store/{key}"));
    change(&mut record);
    deployment.write_stored(key, record.to_string().as_bytes());
}

fn key_of_user(deployment: &Deployment, name: &str) -> String {
    let users = deployment.run_json("user list");
    let user = users.as_array().unwrap().iter().find(|user| user["name"] == name).unwrap();
    format!("users/{}.json", user["certificate_sha256"].as_str().unwrap())
}

fn restart(deployment: &mut Deployment) {
    deployment.service = None;
    deployment.service = Some(deployment.start_service());
}

#[test]
fn a_users_record_that_was_changed_copied_or_put_back_lets_nobody_in() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    add_users(&deployment);
    let [of_ada, of_ben] = ["ada", "ben"].map(|name| key_of_user(&deployment, name));
    let adas_record = deployment.read_stored(&of_ada).unwrap();

    edit(&deployment, &of_ben, |user| user["name"] = "ada".into());
    deployment.expect_error(1, &format!("jobs {BEN}"), "not written by this service");
    deployment.write_stored(&of_ben, &adas_record);
    deployment.expect_error(1, &format!("jobs {BEN}"), "not written by this service");

    deployment.expect_exit(0, "user revoke ada");
    deployment.write_stored(&of_ada, &adas_record);
    restart(&mut deployment);
    deployment.expect_error(1, &format!("jobs {ADA}"), "revoked");
    deployment.redis.command(&deployment, "FLUSHALL");
    deployment.expect_error(1, &format!("jobs {ADA}"), "revoked");
    assert!(field_of_each(&deployment.run_json("user list"), "name").is_empty());
}

#[test]
fn a_jobs_record_that_was_changed_is_neither_computed_nor_given_to_another() {
    let deployment = Deployment::start(StoreKind::Directory);
    add_users(&deployment);
    let [changed, other] =
        [(); 2].map(|()| deployment.submit(&format!("in/c00001.txt {QUICK_FLAGS} {ADA}")));
    edit(&deployment, &format!("jobs/{changed}/job.json"), |job| {
        job["user"] = "ben".into();
        job["settings"]["seed"] = 8.into();
    });
    deployment.write_stored(&format!("jobs/{other}/cancelled"), b"");

    let worker = deployment.start_worker();
    eventually("the worker has met both jobs", || {
        deployment.count(&other, "done") == 1 && worker.log().contains("not as the service wrote")
            || deployment.count(&changed, "done") == 1
    });
    assert_eq!(deployment.count(&changed, "done"), 0);

    deployment.redis.command(&deployment, "FLUSHALL");
    assert!(field_of_each(&deployment.run_json(&format!("jobs {BEN}")), "id").is_empty());
    deployment.expect_error(1, &format!("status {changed}"), "not written by this service");
}

#[test]
fn a_store_that_is_made_to_look_unsigned_is_adopted_only_when_that_is_asked_for() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    let job = deployment.submit(&format!("in/c00001.txt {QUICK_FLAGS}"));
    deployment.service = None;
    for key in read_tree(&deployment.path("store")).keys().filter(|key| key.ends_with(".json")) {
        edit(&deployment, key, |record| {
            record.as_object_mut().unwrap().remove("signature");
            record["format_version"] = 1.into();
        });
    }

    // Either the access file or Redis is enough to remember that the store was signed.
    let wrapper = format!("env ACCTL_REDIS={} timeout 20", deployment.redis.url());
    let access = deployment.read_text(ACCESS_FILE);
    deployment.redirect_access_file("forgetful", "has_signed_store", "# has_signed_store");
    let refused = deployment.start_under(&wrapper, &format!("{SERVE} --access forgetful")).wait();
    refused.assert_failed_with("--adopt-store");
    deployment.redis.command(&deployment, "FLUSHALL");
    deployment.start_under(&wrapper, SERVE).wait().assert_failed_with("--adopt-store");
    std::os::unix::fs::symlink("store", deployment.path("link")).unwrap();
    let by_link = SERVE.replace("--store store", "--store link");
    deployment.start_under(&wrapper, &by_link).wait().assert_failed_with("--adopt-store");
    assert_eq!(deployment.read_text(ACCESS_FILE), access);

    deployment.service = Some(deployment.start_service_with(" --adopt-store"));
    assert_eq!(deployment.status(&job)["state"], "queued");

    // A new key takes the store over by itself.
    std::fs::remove_file(deployment.path(ACCESS_FILE)).unwrap();
    restart(&mut deployment);
    assert_eq!(deployment.work_until_idle(), 1);
}
