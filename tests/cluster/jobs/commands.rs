//! The commands, as users meet them.

use super::*;

on_both_stores!(
    results_equal_those_of_run_and_a_bad_curve_fails_alone,
    a_manifest_of_many_curves_and_second_files_gives_what_run_gives,
    a_fermionic_job_gets_its_default_model_and_gives_what_run_gives,
    fetch_gives_what_is_done_and_resumes,
    a_job_keeps_the_model_that_it_named,
    old_jobs_are_removed_whole,
);

fn results_equal_those_of_run_and_a_bad_curve_fails_alone(site: Site) {
    write_curves(&site, "mixed", 3);
    site.write("mixed/words.txt", "0 1 0.1\n0.5 one 0.1\n");
    // It can be read, and fails only when it is sampled.
    let row = |i: i32| {
        format!("{} {}\n", f64::from(i) / 20.0, if i % 10 == 0 { "4 1" } else { "-1 0.01" })
    };
    site.write("mixed/negative.txt", (0..=20).map(row).collect::<String>());
    site.write("list", "in/c00001.txt\r\n\r\nmissing.txt\n");
    let inputs = "mixed in/*0[56].txt --list list --samples 30 --seed 3 --keep-samples --mass 2 --temperature 14 --beta 1";
    let _worker = site.worker();
    let ended = site.expect_exit(1, &format!("submit {inputs} --wait --json"));
    assert!(
        ended.stderr.contains("words.txt, line 2") && !ended.stderr.contains("negative"),
        "{ended:?}"
    );
    let job: Value = serde_json::from_str(&ended.stdout).unwrap();
    assert!(job["state"] == "failed" && job["done"] == 6 && job["name"] == "mixed", "{job}");
    assert_eq!(column(&job["failures"], "name"), ["negative", "words", "missing"]);
    assert!(site.expect_exit(0, "status mixed").stdout.contains("flip its sign"));

    // A client has neither the store's keys nor Redis's address.
    let fetch = site.start_under(
        "env -u AWS_ACCESS_KEY_ID -u AWS_SECRET_ACCESS_KEY",
        "fetch last --out fetched",
    );
    assert_eq!(fetch.wait().stdout, "6 fetched, 3 failed; see fetched/report.html and index.csv\n");
    site.expect_exit(1, &format!("run {inputs} --out local"));
    assert!(tree(&site.path("fetched")) == tree(&site.path("local")));
}

fn a_fermionic_job_gets_its_default_model_and_gives_what_run_gives(site: Site) {
    let row = |i: i32| {
        let tau = f64::from(i) / 40.0;
        format!("{tau} {} 0.001\n", -0.6 * (-9.0 * tau).exp() - 0.4 * (14.0 * (tau - 1.0)).exp())
    };
    site.write("green.txt", (0..40).map(row).collect::<String>());
    let inputs = "green.txt --kernel fermionic --beta 1 --sum-rule 1 --window -20:0 --samples 30";
    let refused = site.expect_exit(2, &format!("submit {inputs} --model tiny")).stderr;
    assert!(refused.contains("for the symmetric kernel"), "{refused}");
    site.submit(inputs);
    assert_eq!(site.drain(), 1);
    site.expect_exit(0, "fetch last --out fetched");
    site.expect_exit(0, &format!("run {inputs} --out local"));
    assert!(tree(&site.path("fetched")) == tree(&site.path("local")));
    let weight = &site.json("fetched/green/summary.json")["observables"]["weight_-20_to_0"];
    crate::support::assert_within(&weight["q50"], 0.3..=0.41);
}

fn a_manifest_of_many_curves_and_second_files_gives_what_run_gives(site: Site) {
    site.write("scan", (0..3).map(|k| format!("# q = {k}\n{}", curve(k, 21))).collect::<String>());
    site.write("errors", "0.02\n".repeat(21));
    site.write(
        "manifest",
        "file,beta,errors,T\nscan,2,,1\nin/c00000.txt,3,errors,2\nin/c00001.txt,4,,3\n",
    );
    let inputs = format!("--manifest manifest --spectrum susceptibility --window 1:2 {QUICK}");
    site.submit(&inputs);
    site.expect_exit(0, &format!("run {inputs} --out local"));
    // The job has its own copy of everything.
    ["scan", "errors"].iter().for_each(|file| site.write(file, ""));
    assert_eq!(site.drain(), 5);
    assert_eq!(site.run_json("fetch last --out fetched")["fetched"], 5);
    assert!(tree(&site.path("fetched")) == tree(&site.path("local")));
    assert_eq!(site.run_json("fetch last --out fetched")["skipped"], 5);
}

fn fetch_gives_what_is_done_and_resumes(site: Site) {
    let (job, worker) = site.midway();
    let first = site.run_json("fetch last --out fetched");
    let count = first["fetched"].as_u64().unwrap();
    assert!(count > 0 && first["pending"] == CURVES as u64 - count, "{first}");
    assert_eq!(site.csv("fetched/index.csv")["name"].len() as u64, count);

    site.run_json("cancel last");
    worker.signal("CONT");
    assert_ne!(site.run_json("retry last")["state"], "cancelled");
    site.expect_exit(0, "wait last");
    site.write(
        &format!("fetched/{}/spectrum.csv", site.csv("fetched/index.csv")["name"][0]),
        "cut short",
    );
    assert_eq!(site.run_json("fetch last --out fetched")["skipped"], count - 1);
    site.assert_whole(&job);

    site.write("other/c00002.txt", curve(99, 21));
    site.expect_exit(0, &format!("submit other --wait {QUICK}"));
    assert!(site.expect_exit(1, "fetch last --out fetched").stderr.contains("of another file"));
    assert!(tree(&site.path("fetched")) == tree(&site.path("local")));
}

fn a_job_keeps_the_model_that_it_named(site: Site) {
    site.overwrite("a-run/model.safetensors", &site.read("tiny"));
    let run = if site.s3.is_some() { "s3://bucket/store/a-run" } else { "store/a-run" };
    let first = site.run_json(&format!("model publish {run} --name ../best"));
    let job = site.submit(&format!("in {}", QUICK.replace("tiny", "../best")));
    let second = site.run_json("model publish paper-prior --name ../best");
    assert_ne!(first["sha256"], second["sha256"]);
    assert_eq!(site.run_json("model list --published"), Value::Array(vec![second]));
    assert_eq!(site.run_json("status last")["model_sha256"], first["sha256"]);
    let worker = site.worker();
    site.assert_whole(&job);
    assert_eq!(worker.log().matches("loading the model").count(), 1);
    assert!(site.expect_exit(1, "submit in --model worst").stderr.contains("--published"));
    assert!(
        site.expect_exit(2, "model publish tiny --name paper-prior").stderr.contains("built-in")
    );
}

fn old_jobs_are_removed_whole(site: Site) {
    let submit = format!("in/c00001.txt --key same {QUICK}");
    let ended = site.submit(&submit);
    site.drain();
    site.expect_exit(0, "wait last");
    assert_eq!(site.submit(&submit), ended);
    assert!(
        site.expect_exit(1, &format!("submit {submit} --sigma 0.1"))
            .stderr
            .contains("other curves or settings")
    );
    let queued = site.submit(&format!("in {QUICK}"));
    assert_eq!(column(&site.run_json("jobs"), "id"), [queued.clone(), ended.clone()]);
    assert!(
        site.expect_exit(1, &format!("remove {ended} last")).stderr.contains("cancel it first")
    );
    assert!(column(&site.run_json("remove --older-than 1d"), "id").is_empty());

    let result = format!("jobs/{ended}/results/c00001/summary.json");
    for (flag, is_left) in [(" --dry-run", true), ("", false)] {
        assert_eq!(
            column(&site.run_json(&format!("remove --older-than 0{flag}")), "id"),
            [&*ended]
        );
        assert_eq!(site.stored(&result).is_some(), is_left);
    }
    assert_eq!(site.redis.command(&site, &format!("KEYS *{ended}*")), "");
    site.redis.command(&site, "FLUSHALL");
    assert_eq!(column(&site.run_json("jobs"), "id"), [&*queued]);
    assert!(site.expect_exit(1, &format!("status {ended}")).stderr.contains("no job"));
    assert_eq!(site.run_json(&format!("status {}", &queued[..5]))["id"], *queued);
}

#[test]
fn one_command_brings_all_up_and_keeps_its_jobs_from_one_start_to_the_next() {
    let scratch = scratch();
    write_curves(&scratch, "in", 5);
    let up = |workers: u8| {
        let mut up = scratch.start(&format!("up --workers {workers}"));
        up.wait_for_log("listening at");
        up
    };
    // Its Redis and workers are those that run in its directory.
    let children = || {
        let directories = Path::new("/proc")
            .read_dir()
            .unwrap()
            .flatten()
            .flat_map(|p| p.path().join("cwd").read_link());
        directories.filter(|directory| directory.starts_with(scratch.path(""))).count()
    };
    let first = up(0);
    scratch.expect_exit(0, &format!("submit in {QUICK}"));
    assert!(scratch.expect_exit(1, "up").stderr.contains("another `acctl up`"));
    assert!(children() >= 2 && !first.log().contains("not durable"));
    drop(first);
    eventually("nothing outlives a kill", || children() == 0);

    let second = up(2);
    assert_eq!(scratch.run_json("wait last")["done"], 5);
    second.signal("INT");
    assert_eq!((second.wait().code, children()), (Some(0), 0));
}
