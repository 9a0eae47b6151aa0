//! Checks that all that a user puts into the store counts towards the user's limit in bytes.

use super::members::ADA;
use crate::files::{line_curve, read_tree};
use crate::jobs::deployment::{CURVES, Deployment, QUICK_FLAGS, StoreKind};
use crate::polling::eventually;

fn used_bytes(deployment: &Deployment) -> u64 {
    deployment.run_json("user list")[0]["used_bytes"].as_u64().unwrap()
}

/// Asserts that the user's count is what the store holds, but for the service's small records.
#[track_caller]
fn assert_all_is_counted(deployment: &Deployment) {
    let held: usize = read_tree(&deployment.path("store")).values().map(Vec::len).sum();
    let counted = used_bytes(deployment);
    assert!((held as u64).abs_diff(counted) < 50_000, "{counted} of {held} are counted");
}

#[test]
fn models_and_the_inputs_of_cancelled_jobs_count_until_they_are_removed() {
    let deployment = Deployment::start(StoreKind::Directory);
    deployment.expect_exit(0, "user add ada --max-bytes 10kB");
    deployment.expect_error(1, &format!("model publish tiny {ADA}"), "would pass your limit");
    assert_all_is_counted(&deployment);

    // The limit has room for the model and for two of these jobs.
    deployment.write("long.txt", line_curve(0, 20_000));
    let size = deployment.read("long.txt").len();
    deployment.expect_exit(0, &format!("user set ada --max-bytes {}", size * 29 / 10));
    let submit = format!("submit long.txt {QUICK_FLAGS} {ADA}");
    let submissions = [(); 4].map(|()| deployment.start(&submit));
    let codes = submissions.map(|submission| submission.wait().code.unwrap());
    assert_eq!(codes.iter().filter(|&&code| code == 0).count(), 2, "{codes:?}");

    deployment.expect_exit(0, &format!("cancel last {ADA}"));
    deployment.expect_error(1, &submit, "acctl remove");
    deployment.redis.command(&deployment, "FLUSHALL");
    deployment.expect_error(1, &submit, "acctl remove");
    deployment.expect_exit(0, &format!("remove last {ADA}"));
    deployment.expect_exit(0, &format!("{submit} --key k"));

    // A submission that is refused only once it has come leaves nothing either.
    deployment.write("long.txt", line_curve(1, 20_000));
    deployment.expect_error(1, &format!("{submit} --key k"), "other curves");
    assert_all_is_counted(&deployment);
}

#[test]
fn a_job_whose_results_fill_the_limit_waits_and_says_so() {
    let deployment = Deployment::start(StoreKind::Directory);
    deployment.expect_exit(0, "user add ada --max-bytes 2MB");
    let job = deployment.submit(&format!("in --keep-samples {QUICK_FLAGS} {ADA}"));
    assert!(deployment.work_until_idle() < CURVES as u64);
    deployment.wait_for_reason(&job, "ada has no room left");
    assert_all_is_counted(&deployment);

    deployment.redis.command(&deployment, "FLUSHALL");
    assert_eq!(deployment.work_until_idle(), 0);
    deployment.expect_exit(0, "user set ada --max-bytes 1GB");
    deployment.work_until_idle();
    deployment.expect_exit(0, &format!("wait {job}"));
    deployment.expect_exit(0, &format!("remove {job}"));
    eventually("nothing counts any more", || used_bytes(&deployment) == 0);
}

#[test]
fn an_upload_that_breaks_off_is_deleted() {
    let deployment = Deployment::start(StoreKind::Directory);
    for index in 0..16 {
        deployment.write(&format!("long/{index}.txt"), line_curve(index, 15_000));
    }
    let relay = deployment.relay_service();
    let jobs = deployment.path("store/jobs");
    relay.limit_rate(3_000_000);
    let submitting = deployment.start(&format!("submit long {QUICK_FLAGS} --access relayed"));
    eventually("a batch is stored", || jobs.exists() && !read_tree(&jobs).is_empty());
    drop(submitting);
    eventually("nothing is left", || jobs.read_dir().unwrap().next().is_none());
}
