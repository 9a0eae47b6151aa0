//! Checks that `fetch` loses and mixes no result, beside other fetches and beside `remove`.

use super::deployment::{CURVES, Deployment, QUICK_FLAGS, StoreKind};
use crate::files::{line_curve, read_tree, write_curves};
use crate::polling::eventually;
use crate::support::assert_contains;

#[test]
fn fetches_into_one_directory_at_once_lose_and_mix_nothing() {
    let deployment = Deployment::start(StoreKind::Directory);
    for index in 0..CURVES {
        deployment.write(&format!("rival/c{index:05}.txt"), line_curve(CURVES + index, 21));
        deployment.write(&format!("apart/d{index:05}.txt"), line_curve(index, 21));
    }
    let jobs =
        ["in", "rival", "apart"].map(|input| deployment.submit(&format!("{input} {QUICK_FLAGS}")));
    deployment.work_until_idle();
    let fetch_together = |pair: [usize; 2], out: &str| {
        pair.map(|i| deployment.start(&format!("fetch {} --out {out}", jobs[i])))
            .map(|fetch| fetch.wait())
    };

    assert_eq!(fetch_together([0, 2], "both").map(|ended| ended.code), [Some(0); 2]);
    assert_eq!(deployment.csv("both/index.csv")["name"].len(), 2 * CURVES);

    // Two jobs cannot both have one name, so at least one must say that it was refused.
    let ended = fetch_together([0, 1], "one");
    assert!(
        ended.iter().any(|ended| ended.code == Some(1) && ended.stderr.contains("--overwrite"))
    );
    assert_eq!(deployment.csv("one/index.csv")["name"].len(), CURVES);
    for name in &deployment.csv("one/index.csv")["name"] {
        let fetched = read_tree(&deployment.path(&format!("one/{name}")));
        let stored = |job| read_tree(&deployment.path(&format!("store/jobs/{job}/results/{name}")));
        assert!(jobs[..2].iter().any(|job| stored(job) == fetched), "{name}");
    }

    let overwritten = deployment.run_json(&format!("fetch {} --out both --overwrite", jobs[1]));
    assert_eq!(overwritten["replaced"], CURVES);
}

#[test]
fn the_function_in_real_time_arrives_as_run_writes_it() {
    let deployment = Deployment::start(StoreKind::Directory);
    let flags = format!("{QUICK_FLAGS} --real-time 2 --peak 0:20");
    deployment.submit(&format!("in {flags}"));
    deployment.work_until_idle();
    deployment.expect_exit(0, "fetch last --out fetched");
    deployment.expect_exit(0, &format!("run in {flags} --out local"));

    let [fetched, local] =
        ["fetched", "local"].map(|out| deployment.path(&format!("{out}/c00000")));
    assert!(fetched.join("correlation.csv").is_file());
    assert!(read_tree(&fetched) == read_tree(&local));
}

#[test]
fn a_fetch_drops_curves_that_the_file_has_lost_and_spares_the_users_files() {
    let deployment = Deployment::start(StoreKind::Directory);
    let listed_after_fetching = |blocks: usize, flags: &str| {
        let curves: Vec<String> = (0..blocks).map(|index| line_curve(index, 21)).collect();
        deployment.write("scan.txt", curves.join("\n"));
        deployment.submit(&format!("scan.txt --bins=false {QUICK_FLAGS}{flags}"));
        deployment.work_until_idle();
        deployment.expect_exit(0, "fetch last --out out");
        deployment.csv("out/index.csv")["name"].len()
    };
    assert_eq!(listed_after_fetching(4, ""), 4);
    assert_eq!(listed_after_fetching(3, " --select 1"), 4);
    assert_eq!(listed_after_fetching(2, ""), 2);

    for file in ["a/index.csv", "b/scan_1/spectrum.csv"] {
        deployment.write(file, "mine");
        deployment.expect_error(1, &format!("fetch last --out {}", &file[..1]), "did not write");
        assert_eq!(deployment.read_text(file), "mine");
    }
}

#[test]
fn a_job_that_is_removed_during_a_fetch_leaves_nothing_and_is_not_called_damaged() {
    let deployment = Deployment::start(StoreKind::Directory);
    write_curves(&deployment, "many", 200);
    let job = deployment.submit("many --model tiny --samples 20");
    deployment.work_until_idle();
    deployment.expect_exit(0, "wait last");

    let relay = deployment.relay_service();
    relay.limit_rate(500_000);
    let fetching = deployment.start(&format!("fetch {job} --out out --access relayed"));
    eventually("a result has come", || {
        deployment.path("out").read_dir().is_ok_and(|mut entries| entries.nth(2).is_some())
    });
    deployment.expect_exit(0, &format!("remove {job}"));
    relay.limit_rate(0);

    let ended = fetching.wait();
    assert_eq!(ended.code, Some(1), "{ended:?}");
    assert_contains(&ended.stderr, "has been removed");
    assert!(!deployment.service.as_ref().unwrap().log().contains("damaged"));
    assert!(!deployment.csv("out/index.csv")["name"].is_empty());
    assert_eq!(deployment.work_until_idle(), 0);
    eventually("nothing is left", || !deployment.path(&format!("store/jobs/{job}")).exists());
}

/// A directory in the report's place keeps the job from ever getting its index.
#[test]
fn a_job_whose_curves_are_all_done_can_be_removed_before_it_has_its_index() {
    let deployment = Deployment::start(StoreKind::Directory);
    let job = deployment.submit(&format!("in/c00001.txt {QUICK_FLAGS}"));
    deployment.write_stored(&format!("jobs/{job}/results/report.html/obstacle"), b"");
    deployment.work_until_idle();
    deployment.wait_for_reason(&job, "its index is not written yet");

    deployment.expect_exit(0, &format!("remove {job}"));
    eventually("nothing is left", || !deployment.path(&format!("store/jobs/{job}")).exists());
}
