//! Whose curves run when.

use super::*;

on_both_stores!(
    a_small_job_passes_a_huge_one,
    cancel_stops_a_curve_that_has_begun,
    sigterm_hands_curves_back
);

/// Some ten minutes for one curve, so a test ends in time only if the curve is dropped.
const ENDLESS: &str = "in --samples 20000 --sampling-steps 1000";

fn a_small_job_passes_a_huge_one(site: Site) {
    write_curves(&site, "huge", 10_000);
    let (huge, _worker) = (site.submit(&format!("huge {QUICK}")), site.worker());
    eventually("the huge job runs", || site.count(&huge, "done") > 0);
    assert_eq!(site.run_json(&format!("submit in/c0000[0-4].txt --wait {QUICK}"))["done"], 5);
    assert!(site.count(&huge, "done") < 1000);
}

fn cancel_stops_a_curve_that_has_begun(site: Site) {
    let (endless, mut worker) = (site.submit(ENDLESS), site.worker());
    worker.wait_for_log("computing");
    let waiting = site.start(&format!("wait {endless}"));
    let job = site.run_json("cancel last");
    assert!(job["state"] == "cancelled" && job["running"] == 0, "{job}");
    assert_eq!(waiting.wait().code, Some(1));
    let next = site.submit(&format!("in {QUICK}"));
    site.assert_whole(&next);
    assert_eq!(site.count(&endless, "done"), 0);
}

fn sigterm_hands_curves_back(site: Site) {
    site.submit(ENDLESS);
    // More often than a curve may be with a worker that dies.
    for _ in 0..4 {
        let mut worker = site.worker();
        worker.wait_for_log("computing");
        worker.signal("TERM");
        assert_eq!(worker.wait_for_json()["done"], 0);
        let counts = ["queued", "running", "workers"].map(|what| site.count("last", what));
        assert_eq!(counts, [CURVES as u64, 0, 0]);
    }
}

#[test]
fn priority_goes_first_and_status_says_why_a_job_waits() {
    let site = Site::start(false);
    let why = |job: &str| site.run_json(&format!("status {job}"))["waiting"].to_string();
    let low = site.submit(&format!("in --priority -1 {QUICK}"));
    assert!(why(&low).contains("no worker"));
    let (high, mut worker) = (site.submit(ENDLESS), site.worker());
    worker.wait_for_log("computing");
    assert!(why(&low).contains("higher priority") && site.count(&low, "queued") == CURVES as u64);
    site.run_json(&format!("cancel {high}"));
    site.assert_whole(&low);
}

#[test]
fn a_job_whose_model_is_lost_holds_up_no_other() {
    let site = Site::start(false);
    let lost = site.submit(&format!("in --priority 9 {QUICK}"));
    let hash = site.run_json("status last")["model_sha256"].as_str().unwrap().to_owned();
    site.overwrite(&format!("models/{hash}.safetensors"), b"rotten");
    let worker = site.worker();
    site.expect_exit(0, "submit in/c00001.txt --samples 2 --wait");
    assert!(site.expect_exit(0, &format!("status {lost}")).stdout.contains("is damaged"));
    site.expect_exit(0, "model publish tiny");
    drop(worker);
    site.drain();
    site.assert_whole(&lost);
}
