//! Tests the job service's commands, as users meet them.

use serde_json::Value;

use super::deployment::{CURVES, Deployment, QUICK_FLAGS, field_of_each, on_both_stores};
use crate::files::{assert_same_tree, line_curve, write_curves};
use crate::support::{assert_contains, assert_within};

on_both_stores!(
    results_equal_those_of_run_and_a_bad_curve_fails_alone,
    a_manifest_of_many_curves_and_second_files_gives_what_run_gives,
    a_fermionic_job_gets_its_default_model_and_gives_what_run_gives,
    curves_of_several_kernels_and_axes_give_what_run_gives,
    archives_of_any_size_give_what_run_gives,
    fetch_gives_what_is_done_and_resumes,
    a_job_keeps_the_model_that_it_named,
    old_jobs_are_removed_whole,
);

fn results_equal_those_of_run_and_a_bad_curve_fails_alone(deployment: Deployment) {
    write_curves(&deployment, "mixed", 3);
    deployment.write("mixed/words.txt", "0 1 0.1\n0.5 one 0.1\n");
    // This curve can be read, and fails only when it is sampled.
    let row = |i: i32| {
        let g_and_error = if i % 10 == 0 { "4 1" } else { "-1 0.01" };
        format!("{} {g_and_error}\n", f64::from(i) / 20.0)
    };
    deployment.write("mixed/negative.txt", (0..=20).map(row).collect::<String>());
    deployment.write("list", "in/c00001.txt\r\n\r\nmissing.txt\n");

    let inputs = "mixed in/*0[56].txt --list list --samples 30 --seed 3 --keep-samples \
                  --mass 2 --temperature 14 --beta 1";
    let _worker = deployment.start_worker();
    let ended = deployment.expect_exit(1, &format!("submit {inputs} --wait --json"));
    assert_contains(&ended.stderr, "words.txt, line 2");
    assert!(!ended.stderr.contains("negative"), "{ended:?}");

    let job: Value = serde_json::from_str(&ended.stdout).unwrap();
    assert_eq!(job["state"], "failed", "{job}");
    assert_eq!(job["done"], 6, "{job}");
    assert_eq!(job["name"], "mixed", "{job}");
    assert_eq!(field_of_each(&job["failures"], "name"), ["negative", "words", "missing"]);
    assert_contains(&deployment.expect_exit(0, "status mixed").stdout, "flip its sign");

    // A client has neither the store's keys nor Redis's address.
    let fetch = deployment.start_under(
        "env -u AWS_ACCESS_KEY_ID -u AWS_SECRET_ACCESS_KEY",
        "fetch last --out fetched",
    );
    assert_eq!(fetch.wait().stdout, "6 fetched, 3 failed; see fetched/report.html and index.csv\n");
    deployment.expect_exit(1, &format!("run {inputs} --out local"));
    assert_same_tree(&deployment, "fetched", "local");
}

fn curves_of_several_kernels_and_axes_give_what_run_gives(deployment: Deployment) {
    // These are two poles, at β = 1, in the columns of two spins.
    let row = |n: i32| {
        let omega = f64::from(2 * n + 1) * std::f64::consts::PI;
        let [up, down] = [-7.0, 9.0_f64].map(|pole| {
            let squared = omega * omega + pole * pole;
            format!("{} {}", 2.0 - pole / squared, -omega / squared)
        });
        format!("{omega} {up} {down}\n")
    };
    deployment.write("sigma.txt", (0..20).map(row).collect::<String>());
    deployment.write("boson.txt", line_curve(0, 21));
    deployment.write(
        "cold.txt",
        (0..20).map(|t| format!("{t} {}\n", 0.8_f64.powi(t))).collect::<String>(),
    );
    deployment.write(
        "manifest",
        "file,kernel,Self Energy\nsigma.txt,,yes\nboson.txt,,\ncold.txt,zero-temperature,\n",
    );

    let inputs = "--manifest manifest --sigma 0.01 --samples 20";
    deployment.submit(inputs);
    assert_eq!(deployment.work_until_idle(), 4);
    deployment.expect_exit(0, "fetch last --out fetched");
    deployment.expect_exit(0, &format!("run {inputs} --out local"));
    assert_same_tree(&deployment, "fetched", "local");
    let constant =
        &deployment.json("fetched/sigma_2/summary.json")["observables"]["sigma_infinity"];
    assert_within(&constant["mean"], 1.98..=2.02);
    // A second fetch also recognises the results that the fermionic model served.
    assert_eq!(deployment.run_json("fetch last --out fetched")["skipped"], 4);
}

fn archives_of_any_size_give_what_run_gives(deployment: Deployment) {
    deployment.write_archive("large.h5", "old_triqs.h5.gz", 1 << 30);
    deployment.write_archive("many.h5", "w2dynamics.h5.gz", 0);
    deployment.write("weight", "0 1\n2 0\n");
    deployment.write("manifest", "file,curve\nlarge.h5,\nmany.h5,*siw_band1_up\n");
    let inputs = "--manifest manifest --sigma 0.01 --samples 20 --window thermal --window weight";

    let (output, megabytes) = deployment.measure_memory(&format!("submit {inputs}"));
    assert!(megabytes < 200, "{megabytes} MB: {output}");
    assert_eq!(deployment.work_until_idle(), 2);
    deployment.expect_exit(0, "fetch last --out fetched");
    deployment.expect_exit(0, &format!("run {inputs} --out local"));
    assert_same_tree(&deployment, "fetched", "local");
}

fn a_fermionic_job_gets_its_default_model_and_gives_what_run_gives(deployment: Deployment) {
    let row = |i: i32| {
        let tau = f64::from(i) / 40.0;
        let g = -0.6 * (-9.0 * tau).exp() - 0.4 * (14.0 * (tau - 1.0)).exp();
        format!("{tau} {g} 0.001\n")
    };
    deployment.write("green.txt", (0..40).map(row).collect::<String>());
    let inputs = "green.txt --kernel fermionic --beta 1 --sum-rule 1 --window -20:0 --samples 30 \
                  --omega-range -40:40 --moment 1=-0.2:0.01 --resolution 0.1";
    deployment.expect_error(
        2,
        &format!("submit {inputs} --model tiny"),
        "for the symmetric kernel",
    );

    deployment.submit(inputs);
    assert_eq!(deployment.work_until_idle(), 1);
    deployment.expect_exit(0, "fetch last --out fetched");
    deployment.expect_exit(0, &format!("run {inputs} --out local"));
    assert_same_tree(&deployment, "fetched", "local");

    // The line at ω = −14 has the weight 0.4.
    let weight = &deployment.json("fetched/green/summary.json")["observables"]["weight_-20_to_0"];
    assert_within(&weight["q50"], 0.3..=0.41);
}

fn a_manifest_of_many_curves_and_second_files_gives_what_run_gives(deployment: Deployment) {
    let scan: String = (0..3).map(|k| format!("# q = {k}\n{}", line_curve(k, 21))).collect();
    deployment.write("scan", scan);
    deployment.write("errors", "0.02\n".repeat(21));
    let manifest = "file,beta,errors,T\n\
                    scan,2,,1\n\
                    in/c00000.txt,3,errors,2\n\
                    in/c00001.txt,4,,3\n";
    deployment.write("manifest", manifest);

    let inputs =
        format!("--manifest manifest --spectrum susceptibility --window 1:2 {QUICK_FLAGS}");
    deployment.submit(&inputs);
    deployment.expect_exit(0, &format!("run {inputs} --out local"));

    // The job has its own copy of everything.
    deployment.write("scan", "");
    deployment.write("errors", "");
    assert_eq!(deployment.work_until_idle(), 5);
    assert_eq!(deployment.run_json("fetch last --out fetched")["fetched"], 5);
    assert_same_tree(&deployment, "fetched", "local");
    assert_eq!(deployment.run_json("fetch last --out fetched")["skipped"], 5);
}

fn fetch_gives_what_is_done_and_resumes(deployment: Deployment) {
    let (job, worker) = deployment.freeze_worker_midway();
    let first = deployment.run_json("fetch last --out fetched");
    let count = first["fetched"].as_u64().unwrap();
    assert!(count > 0, "{first}");
    assert_eq!(first["pending"], CURVES as u64 - count, "{first}");
    assert_eq!(deployment.csv("fetched/index.csv")["name"].len() as u64, count);

    deployment.run_json("cancel last");
    worker.signal("CONT");
    assert_ne!(deployment.run_json("retry last")["state"], "cancelled");
    deployment.expect_exit(0, "wait last");

    // A later fetch skips what it has, apart from a result that has been damaged since.
    let name = &deployment.csv("fetched/index.csv")["name"][0];
    deployment.write(&format!("fetched/{name}/spectrum.csv"), "cut short");
    assert_eq!(deployment.run_json("fetch last --out fetched")["skipped"], count - 1);
    deployment.assert_job_matches_run(&job);

    // Another job's curve of the same name must not replace one that has been fetched.
    deployment.write("other/c00002.txt", line_curve(99, 21));
    deployment.expect_exit(0, &format!("submit other --wait {QUICK_FLAGS}"));
    deployment.expect_error(1, "fetch last --out fetched", "of another file");
    assert_same_tree(&deployment, "fetched", "local");
}

fn a_job_keeps_the_model_that_it_named(deployment: Deployment) {
    deployment.write_stored("a-run/model.safetensors", &deployment.read("tiny"));
    let run = if deployment.s3.is_some() { "s3://bucket/store/a-run" } else { "store/a-run" };
    let first = deployment.run_json(&format!("model publish {run} --name ../best"));
    let job = deployment.submit(&format!("in {}", QUICK_FLAGS.replace("tiny", "../best")));

    let second = deployment.run_json("model publish paper-prior --name ../best");
    assert_ne!(first["sha256"], second["sha256"]);
    assert_eq!(deployment.run_json("model list --published"), Value::Array(vec![second]));
    assert_eq!(deployment.status("last")["model_sha256"], first["sha256"]);

    let worker = deployment.start_worker();
    deployment.assert_job_matches_run(&job);
    assert_eq!(worker.log().matches("loading the model").count(), 1);

    deployment.expect_error(1, "submit in --model worst", "--published");
    deployment.expect_error(2, "model publish tiny --name paper-prior", "built-in");
}

fn old_jobs_are_removed_whole(deployment: Deployment) {
    let submit = format!("in/c00001.txt --key same {QUICK_FLAGS}");
    let ended = deployment.submit(&submit);
    deployment.work_until_idle();
    deployment.expect_exit(0, "wait last");

    // A key that has been used gives the same job again, and only for the same submission.
    assert_eq!(deployment.submit(&submit), ended);
    deployment.expect_error(1, &format!("submit {submit} --sigma 0.1"), "other curves or settings");

    let queued = deployment.submit(&format!("in {QUICK_FLAGS}"));
    assert_eq!(field_of_each(&deployment.run_json("jobs"), "id"), [queued.clone(), ended.clone()]);
    deployment.expect_error(1, &format!("remove {ended} last"), "cancel it first");
    assert!(field_of_each(&deployment.run_json("remove --older-than 1d"), "id").is_empty());

    let result = format!("jobs/{ended}/results/c00001/summary.json");
    for (flag, is_left) in [(" --dry-run", true), ("", false)] {
        let removed = deployment.run_json(&format!("remove --older-than 0{flag}"));
        assert_eq!(field_of_each(&removed, "id"), [&*ended]);
        assert_eq!(deployment.read_stored(&result).is_some(), is_left);
    }
    assert_eq!(deployment.redis.command(&deployment, &format!("KEYS *{ended}*")), "");

    // The job does not come back when Redis is rebuilt from the store.
    deployment.redis.command(&deployment, "FLUSHALL");
    assert_eq!(field_of_each(&deployment.run_json("jobs"), "id"), [&*queued]);
    deployment.expect_error(1, &format!("status {ended}"), "no job");
    assert_eq!(deployment.status(&queued[..5])["id"], *queued);
}
