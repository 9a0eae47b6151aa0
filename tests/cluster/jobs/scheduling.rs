//! Checks whose curves run when.

use super::deployment::{CURVES, Deployment, ENDLESS, QUICK_FLAGS, StoreKind, on_both_stores};
use crate::files::write_curves;
use crate::polling::eventually;
use crate::support::assert_contains;

on_both_stores!(
    a_small_job_passes_a_huge_one,
    cancel_stops_a_curve_that_has_begun,
    sigterm_hands_curves_back
);

fn a_small_job_passes_a_huge_one(deployment: Deployment) {
    write_curves(&deployment, "huge", 10_000);
    let huge = deployment.submit(&format!("huge {QUICK_FLAGS}"));
    let _worker = deployment.start_worker();
    eventually("the huge job runs", || deployment.count(&huge, "done") > 0);

    let small = deployment.run_json(&format!("submit in/c0000[0-4].txt --wait {QUICK_FLAGS}"));
    assert_eq!(small["done"], 5);
    assert!(deployment.count(&huge, "done") < 1000);
}

fn cancel_stops_a_curve_that_has_begun(deployment: Deployment) {
    let endless = deployment.submit(ENDLESS);
    let mut worker = deployment.start_worker();
    worker.wait_for_log("computing");
    let waiting = deployment.start(&format!("wait {endless}"));

    let job = deployment.run_json("cancel last");
    assert_eq!(job["state"], "cancelled", "{job}");
    assert_eq!(job["running"], 0, "{job}");
    assert_eq!(waiting.wait().code, Some(1));

    let next = deployment.submit(&format!("in {QUICK_FLAGS}"));
    deployment.assert_job_matches_run(&next);
    assert_eq!(deployment.count(&endless, "done"), 0);
}

fn sigterm_hands_curves_back(deployment: Deployment) {
    deployment.submit(ENDLESS);
    // A curve is set aside after three deaths of its worker. Four stops show that none counts.
    for _ in 0..4 {
        let mut worker = deployment.start_worker();
        worker.wait_for_log("computing");
        worker.signal("TERM");
        assert_eq!(worker.wait_for_json()["done"], 0);
        let counts = ["queued", "running", "workers"].map(|what| deployment.count("last", what));
        assert_eq!(counts, [CURVES as u64, 0, 0]);
    }
}

#[test]
fn priority_goes_first_and_status_says_why_a_job_waits() {
    let deployment = Deployment::start(StoreKind::Directory);
    let why_waiting = |job: &str| deployment.status(job)["waiting"].to_string();
    let low = deployment.submit(&format!("in --priority -1 {QUICK_FLAGS}"));
    assert_contains(&why_waiting(&low), "no worker");

    let high = deployment.submit(ENDLESS);
    let mut worker = deployment.start_worker();
    worker.wait_for_log("computing");
    assert_contains(&why_waiting(&low), "higher priority");
    assert_eq!(deployment.count(&low, "queued"), CURVES as u64);

    deployment.run_json(&format!("cancel {high}"));
    deployment.assert_job_matches_run(&low);
}

#[test]
fn a_job_whose_model_is_lost_holds_up_no_other() {
    let deployment = Deployment::start(StoreKind::Directory);
    let lost = deployment.submit(&format!("in --priority 9 {QUICK_FLAGS}"));
    let hash = deployment.status("last")["model_sha256"].as_str().unwrap().to_owned();
    deployment.write_stored(&format!("models/{hash}.safetensors"), b"rotten");

    let worker = deployment.start_worker();
    deployment.expect_exit(0, "submit in/c00001.txt --samples 2 --wait");
    assert_contains(&deployment.expect_exit(0, &format!("status {lost}")).stdout, "is damaged");

    // Publishing the model again mends the stored copy.
    deployment.expect_exit(0, "model publish tiny");
    drop(worker);
    deployment.work_until_idle();
    deployment.assert_job_matches_run(&lost);
}
