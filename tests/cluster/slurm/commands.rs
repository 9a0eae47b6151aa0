//! Tests `acctl slurm`, and the plain scripts in `deploy/slurm`.

use super::cluster::SlurmCluster;
use crate::files::write_curves;
use crate::polling::eventually;
use crate::support::{assert_contains, repository};

/// These flags are slow enough for a job to be caught part of the way through.
const SAMPLING: &str = "--samples 2000 --seed 7";

/// Returns the step from which the coordinator went on, for each time that it resumed in a log.
fn resumed_steps(log: &str) -> Vec<u64> {
    let step = |rest: &str| rest.split(' ').next().unwrap().parse().unwrap();
    log.split("resuming at step ").skip(1).map(step).collect()
}

#[test]
fn a_run_survives_its_time_limit_and_a_requeue_and_its_model_finishes_a_campaign() {
    let cluster = SlurmCluster::start();
    let _service = cluster.start_service();

    let train =
        "train --config run.toml --out run --workers 2 --gpus 1 --devices cpu --time 1:00:00";
    let job = cluster.submit(&format!("{train} --partition other --publish mine"));
    let first = cluster.wait_for_training(0);
    assert_eq!(cluster.job_field(job, "Partition"), "other");
    let tasks = cluster.scratch.read_text("slurm/tasks");
    assert!(tasks.contains("0 0\n") && tasks.contains("0 1\n"), "a GPU each: {tasks}");

    // Slurm itself sends the warning, when it next looks at the limits.
    cluster.command(&format!("scontrol update JobId={job} TimeLimit=1"));
    cluster.wait_for_restart(job, 1);
    cluster.command(&format!("scontrol update JobId={job} TimeLimit=60"));
    eventually("it resumes", || resumed_steps(&cluster.job_log(job)).len() == 1);
    let second = cluster.wait_for_training(resumed_steps(&cluster.job_log(job))[0]);

    cluster.command(&format!("scontrol requeue {job}"));
    eventually("it resumes again", || resumed_steps(&cluster.job_log(job)).len() == 2);
    let third = cluster.wait_for_training(resumed_steps(&cluster.job_log(job))[1]);

    cluster.command(&format!("scancel {job}"));
    let resumed = resumed_steps(&cluster.wait_for_end(job, "CANCELLED"));
    // No checkpoint falls due in this run, so only the stops have saved these.
    assert!(resumed[0] >= first, "{resumed:?}, {first}");
    assert!(resumed[1] >= second, "{resumed:?}, {second}");
    assert_eq!(cluster.query("model list --published"), serde_json::json!([]));

    // A second job takes the run to its end, and so publishes the model.
    let steps = cluster.scratch.csv_numbers("run/metrics.csv", "step").len() + 20;
    let last_job = cluster.submit(&format!("{train} --publish mine --steps {steps}"));
    let log = cluster.wait_for_end(last_job, "COMPLETED");
    assert!(resumed_steps(&log)[0] >= third);
    let all: Vec<f64> = (1..=steps).map(|step| step as f64).collect();
    assert_eq!(cluster.scratch.csv_numbers("run/metrics.csv", "step"), all);

    // A pool of workers runs a campaign with that model, and is requeued on the way.
    write_curves(&cluster.scratch, "in", 150);
    cluster.acctl(&format!("submit in --model mine {SAMPLING} --json")).wait_for_json();
    let pool = cluster.submit("workers --workers 2 --idle-timeout 1");
    eventually("a curve is done", || cluster.curves_done("") > 0);
    cluster.command(&format!("scancel --batch --signal=USR1 {pool}"));
    cluster.wait_for_end(pool, "COMPLETED");
    assert_eq!(cluster.job_field(pool, "Restarts"), "1");
    cluster.acctl("fetch last --out results --json").wait_for_json();
    cluster.assert_matches_run("results", &format!("in --model run/model.safetensors {SAMPLING}"));
}

#[test]
fn a_campaign_in_one_allocation_goes_on_after_a_requeue_and_keeps_odd_names_as_text() {
    let cluster = SlurmCluster::start();
    // If a shell ever ran this name, it would make the file `x`.
    let odd = "$(touch${IFS}x);'\"`y`\n#SBATCH";
    let comment = "a\"b'c\\#d";
    write_curves(&cluster.scratch, odd, 150);
    let curves = format!("{odd} --model tiny {SAMPLING} --window 1:5 --keep-samples --fit true");
    let job = cluster
        .submit(&format!("campaign {curves} --out out --workers 2 --sbatch=--comment={comment}"));
    assert_eq!(cluster.job_field(job, "Comment"), comment);

    eventually("a curve is done", || cluster.campaign_curves_done() > 0);
    cluster.command(&format!("scancel --batch --signal=USR1 {job}"));
    let log = cluster.wait_for_end(job, "COMPLETED");
    assert_eq!(cluster.job_field(job, "Restarts"), "1");
    assert_eq!(log.matches("a job has been submitted").count(), 1, "{log}");
    assert!(!cluster.scratch.path("x").exists());
    cluster.assert_matches_run("out", &curves);

    // A bad file fails the job, and takes nothing from the others.
    write_curves(&cluster.scratch, "mixed", 2);
    cluster.scratch.write("mixed/bad.txt", "no numbers");
    let job = cluster.submit("campaign mixed --model tiny --out mixed-out");
    cluster.wait_for_end(job, "FAILED");
    assert_eq!(cluster.scratch.csv("mixed-out/index.csv")["status"], ["failed", "ok", "ok"]);
}

#[test]
fn work_that_cannot_go_on_frees_its_allocation_and_is_not_requeued() {
    let cluster = SlurmCluster::start();
    let refused = cluster.acctl("slurm train --config run.toml --out run --partition none").wait();
    refused.assert_failed_with("invalid partition");

    let train = "train --config run.toml --out run --workers 2";
    let job = cluster.submit(&format!("{train} --max-requeues 0"));
    cluster.wait_for_training(0);
    cluster.command(&format!("scancel --batch --signal=USR1 {job}"));
    assert_contains(&cluster.wait_for_end(job, "FAILED"), "the same command goes on from here");

    let job = cluster.submit(train);
    cluster.wait_for_training(0);
    cluster.command(&format!("scancel --signal=KILL {job}.0"));
    cluster.wait_for_end(job, "FAILED");
    assert_eq!(cluster.job_field(job, "Restarts"), "0");

    let _service = cluster.start_service();
    let pool = cluster.submit("workers --idle-timeout 1h --patience 2");
    eventually("the worker starts", || cluster.job_log(pool).contains("working on"));
    // This kills the service. On the node, `pkill` sees only the node's own process namespace.
    cluster.command("pkill -f ^[^[:space:]]*acctl.up");
    assert_contains(&cluster.wait_for_end(pool, "FAILED"), "cannot reach");
    assert_eq!(cluster.acctl("slurm workers").wait().code, Some(1));
}

#[test]
fn the_plain_scripts_do_their_jobs() {
    let cluster = SlurmCluster::start();
    let sbatch = |flags: &str, name: &str, arguments: &str| -> u64 {
        cluster.scratch.copy(&repository(&format!("deploy/slurm/{name}.sbatch")), "script");
        let command = format!("sbatch --parsable --cpus-per-task=1{flags} script{arguments}");
        cluster.command(&command).parse().unwrap()
    };

    let job = sbatch(" --nodes=1", "train", " run.toml run");
    let step = cluster.wait_for_training(0);
    cluster.command(&format!("scancel --signal=USR1 {job}"));
    cluster.wait_for_end(job, "FAILED");
    assert_eq!(cluster.job_field(job, "ExitCode"), "75:0");
    let saved = cluster.query("model show run/model.safetensors")["training"]["steps"].as_u64();
    assert!(saved >= Some(step), "{saved:?}, {step}");

    write_curves(&cluster.scratch, "in", 3);
    cluster.wait_for_end(sbatch("", "run", " in out --model tiny"), "COMPLETED");
    cluster.assert_matches_run("out", "in --model tiny");

    let _service = cluster.start_service();
    let job = sbatch(" --array=1", "workers", "");
    cluster.acctl("submit in --model tiny --wait --json").wait_for_json();
    cluster.command(&format!("scancel --batch --signal=USR1 {job}"));
    cluster.wait_for_end(job, "COMPLETED");
}

#[test]
fn flags_win_over_slurm_s_variables_and_a_preempted_run_comes_back() {
    let mut cluster = SlurmCluster::start();
    let variables =
        [("SBATCH_PARTITION", "other"), ("SBATCH_TIMELIMIT", "7"), ("SBATCH_ACCOUNT", "b")];
    cluster.scratch.environment.extend(variables.map(|(name, value)| (name, value.into())));
    let job = cluster.submit("train --config run.toml --out run --workers 2 -p main -t 30 -A a");
    let fields = ["Partition", "TimeLimit", "Account"].map(|name| cluster.job_field(job, name));
    assert_eq!(fields, ["main", "00:30:00", "a"]);
    cluster.scratch.environment.retain(|(name, _)| !name.starts_with("SBATCH_"));

    let step = cluster.wait_for_training(0);
    cluster.preempt(job);
    eventually("it resumes", || !resumed_steps(&cluster.job_log(job)).is_empty());
    assert!(resumed_steps(&cluster.job_log(job))[0] >= step);
}

#[test]
fn a_campaign_that_is_submitted_again_retries_its_failures_and_computes_only_what_is_new() {
    let mut cluster = SlurmCluster::start();
    cluster.scratch.environment.push(("ACCTL_LOG", "acctl=debug".into()));
    let run_campaign = |state: &str| {
        let log = cluster.wait_for_end(cluster.submit("campaign in --model tiny --out out"), state);
        ["computing", "a curve has failed"].map(|event| log.matches(event).count())
    };

    write_curves(&cluster.scratch, "in", 2);
    cluster.scratch.write("in/bad.txt", "no numbers");
    assert_eq!(run_campaign("FAILED"), [2, 0]);
    assert_eq!(run_campaign("FAILED"), [0, 1]);

    std::fs::remove_file(cluster.scratch.path("in/bad.txt")).unwrap();
    write_curves(&cluster.scratch, "in", 3);
    assert_eq!(run_campaign("COMPLETED"), [1, 0]);
    cluster.scratch.expect_exit(0, "run in --model tiny --out local");
    assert_eq!(cluster.scratch.read("out/index.csv"), cluster.scratch.read("local/index.csv"));
}

/// A shell under `srun` has these variables. This Slurm binds nothing, so the tasks' own are
/// checked.
#[test]
fn a_campaign_that_is_submitted_from_within_a_step_is_not_bound_as_that_was() {
    let mut cluster = SlurmCluster::start();
    write_curves(&cluster.scratch, "in", 2);
    cluster.scratch.environment.extend([
        ("SLURM_JOB_ID", "999".into()),
        ("SLURM_CPU_BIND", "quiet,mask_cpu:0xF00D".into()),
        ("SLURM_CPU_BIND_LIST", "0xF00D".into()),
    ]);
    let job = cluster.submit("campaign in --model tiny --out out");
    cluster.wait_for_end(job, "COMPLETED");
    let variables = cluster.scratch.read_text("slurm/variables");
    assert!(variables.contains("SLURM_STEP_ID") && !variables.contains("F00D"), "{variables}");
}

#[test]
fn a_campaign_whose_results_would_replace_others_is_queued_only_with_overwrite() {
    let cluster = SlurmCluster::start();
    write_curves(&cluster.scratch, "in", 1);
    cluster.scratch.expect_exit(0, "run in --model tiny --out out");
    cluster.scratch.write("other/c00000.txt", crate::files::line_curve(9, 21));
    let campaign = "campaign other --model tiny --out out";
    cluster.acctl(&format!("slurm {campaign}")).wait().assert_failed_with("--overwrite");
    cluster.wait_for_end(cluster.submit(&format!("{campaign} --overwrite")), "COMPLETED");
}
