//! Checks that what released versions of the service stored still works.

use std::os::unix::fs::PermissionsExt;

use super::deployment::field_of_each;
use crate::files::{read_tree, scratch_with_tiny_model};
use crate::support::{RunningProcess, Scratch, repository};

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

/// Starts a service on a copy of a fixture that has the user Ada. Its keys were made for these
/// tests, and have never guarded anything.
fn start_with_user(scratch: &Scratch, fixture: &str) -> RunningProcess {
    for (file, bytes) in read_tree(&repository(&format!("tests/fixtures/{fixture}"))) {
        scratch.write(&file, bytes);
        std::fs::set_permissions(scratch.path(&file), PermissionsExt::from_mode(0o600)).unwrap();
    }
    // The port that the fixture's service had may be another's here.
    scratch.write("service.toml", scratch.read_text("service.toml").replace(":47070", ":0"));
    let mut up = scratch.start("up --dir . --workers 0 --access service.toml");
    up.wait_for_log("listening at");
    let address =
        up.log().split("listening at ").nth(1).unwrap().split(';').next().unwrap().to_owned();
    scratch.write("ada.toml", scratch.read_text("ada.toml").replace("127.0.0.1:47070", &address));
    up
}

/// Each fixture has Ada's published model, her jobs that are done, cancelled and queued, and the
/// results of a `run`. Only the models' files are left out of it, since the repository has them.
#[test]
fn a_groups_store_and_results_open_whole_whether_unsigned_or_signed() {
    for (fixture, is_signed) in [("v2/group", false), ("v3/group", true)] {
        let scratch = Scratch::new();
        for model in [
            "tests/fixtures/v2/pilot/model.safetensors",
            "tests/fixtures/v2/models/bosonic.safetensors",
        ] {
            let hash = acctl_objects::sha256(&std::fs::read(repository(model)).unwrap());
            scratch.copy(&repository(model), &format!("store/models/{hash}.safetensors"));
        }
        let up = start_with_user(&scratch, fixture);
        assert_eq!(up.log().contains("signing the records"), !is_signed);
        let as_ada = |command: &str| scratch.run_json(&format!("{command} --access ada.toml"));
        assert_eq!(field_of_each(&as_ada("jobs"), "state"), ["queued", "cancelled", "done"]);
        assert_eq!(field_of_each(&as_ada("model list --published"), "owner"), ["ada"]);
        let user = &scratch.run_json("user list --access service.toml")[0];
        assert!(user["max_queued"] == 7 && user["used_bytes"].as_u64() > Some(100_000), "{user}");

        // The job's results are those that `run` has left in `out`.
        let mut of_run = read_tree(&scratch.path("out"));
        of_run.remove("index.csv");
        let old_index = scratch.csv("out/index.csv");
        assert_eq!(as_ada("fetch ended --out out")["skipped"], 2);
        assert_eq!(as_ada("fetch ended --out fetched")["fetched"], 2);
        for out in ["out", "fetched"] {
            let found = read_tree(&scratch.path(out));
            assert!(of_run.iter().all(|(file, bytes)| found[file] == *bytes), "{out}");
            // An observable's own column had its mean, which now has a column apart.
            let index = scratch.csv(&format!("{out}/index.csv"));
            for (heading, cells) in &old_index {
                assert_eq!(index.get(&format!("{heading}_mean")).unwrap_or(&index[heading]), cells);
            }
        }

        let flags = "--manifest in/manifest.csv --columns tau,g,error,... --samples 20";
        let again = as_ada(&format!("submit {flags} --name queued --key again"));
        assert_eq!(again["submitted_ms"], as_ada("status queued")["submitted_ms"]);
        as_ada("retry cancelled");
        assert_eq!(scratch.run_json("worker --idle-timeout 0 --access service.toml")["done"], 4);
        assert_eq!(as_ada("fetch queued --out queued")["fetched"], 2);
        let summary = scratch.json("queued/scan_q1/summary.json");
        assert!(summary["engine"] == "both" && summary["settings"]["labels"]["T"] == 0.5);
    }
}

#[test]
fn a_users_file_of_version_2_opens_that_users_job() {
    let scratch = Scratch::new();
    let _up = start_with_user(&scratch, "v2/users");
    let jobs = scratch.run_json("jobs --access ada.toml");
    assert_eq!(
        [field_of_each(&jobs, "owner"), field_of_each(&jobs, "state")],
        [["ada"], ["queued"]]
    );
    assert_eq!(scratch.run_json("user list --access service.toml")[0]["max_queued"], 7);
}
