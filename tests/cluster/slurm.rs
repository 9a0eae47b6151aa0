//! `acctl slurm`, and the plain scripts in `deploy/slurm`, on a real Slurm.

use serde_json::Value;

use crate::eventually;
use crate::jobs::{scratch, tree, write_curves};
use crate::services::Slurm;
use crate::support::{EndedProcess, RunningProcess, Scratch, repository};
use crate::training::COMPACT;

/// Slow enough for a job to be caught part of the way through.
const SAMPLING: &str = "--samples 2000 --seed 7";

struct Cluster {
    slurm: Slurm,
    scratch: Scratch,
}

impl Cluster {
    fn start() -> Self {
        let mut scratch = scratch();
        scratch.write(
            "run.toml",
            COMPACT.replace("checkpoint_every = 25", "checkpoint_every = 99999"),
        );
        Self { slurm: Slurm::start(&mut scratch), scratch }
    }

    fn acctl(&self, arguments: &str) -> RunningProcess {
        self.scratch.start_under(&self.slurm.on_node, arguments)
    }

    /// Null if it prints nothing.
    fn ask(&self, arguments: &str) -> Value {
        let EndedProcess { stdout, .. } = self.acctl(&format!("{arguments} --json")).wait();
        serde_json::from_str(&stdout).unwrap_or_default()
    }

    fn command(&self, command: &str) -> String {
        self.slurm.command(&self.scratch, command)
    }

    fn submit(&self, arguments: &str) -> u64 {
        self.acctl(&format!("slurm {arguments} --json")).wait_for_json()["slurm_job"]
            .as_u64()
            .unwrap()
    }

    fn serve(&self) -> RunningProcess {
        let mut service = self.acctl("up --workers 0 --listen 0.0.0.0:0");
        service.wait_for_log("listening at");
        service
    }

    fn field(&self, job: u64, name: &str) -> String {
        let (all, key) = (self.command(&format!("scontrol show job {job}")), format!("{name}="));
        all.split_whitespace().find_map(|pair| pair.strip_prefix(&key)).unwrap_or("").into()
    }

    fn log(&self, job: u64) -> String {
        std::fs::read_to_string(self.field(job, "StdOut")).unwrap_or_default()
    }

    #[track_caller]
    fn ends(&self, job: u64, state: &str) -> String {
        let ended = ["COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"];
        eventually("the job ends", || ended.contains(&&*self.field(job, "JobState")));
        assert_eq!(self.field(job, "JobState"), state, "{}", self.log(job));
        self.log(job)
    }

    #[track_caller]
    fn restarts(&self, job: u64, count: u32) {
        eventually("the job is requeued", || self.field(job, "Restarts") == count.to_string());
        eventually("it runs again", || self.field(job, "JobState") != "COMPLETING");
    }

    /// The step of a run, once both workers have taken it past `after`.
    fn trains(&self, after: u64) -> u64 {
        let mut step = 0;
        eventually("two workers train", || {
            let status = self.ask("train-status --access run/access.toml");
            step = status["step"].as_u64().unwrap_or(0);
            status["workers"][1]["waiting_seconds"].is_number() && step > after
        });
        step
    }

    fn done(&self, flags: &str) -> u64 {
        self.ask(&format!("status last --patience 0{flags}"))["done"].as_u64().unwrap_or(0)
    }

    /// `out` holds the bytes that `run` gives.
    fn assert_whole(&self, out: &str, arguments: &str) {
        self.scratch.expect_exit(0, &format!("run {arguments} --out local"));
        assert!(tree(&self.scratch.path(out)) == tree(&self.scratch.path("local")));
    }
}

/// The steps from which the starts of a coordinator went on.
fn resumptions(log: &str) -> Vec<u64> {
    let step = |rest: &str| rest.split(' ').next().unwrap().parse().unwrap();
    log.split("resuming at step ").skip(1).map(step).collect()
}

#[test]
fn a_run_survives_its_time_limit_and_a_requeue_and_its_model_finishes_a_campaign() {
    let cluster = Cluster::start();
    let _service = cluster.serve();
    let train =
        "train --config run.toml --out run --workers 2 --gpus 1 --devices cpu --time 1:00:00";
    let job = cluster.submit(&format!("{train} --partition other --publish mine"));
    let first = cluster.trains(0);
    assert_eq!(cluster.field(job, "Partition"), "other");
    let tasks = String::from_utf8(cluster.scratch.read("slurm/tasks")).unwrap();
    assert!(tasks.contains("0 0\n") && tasks.contains("0 1\n"), "a GPU each: {tasks}");

    // Slurm itself sends the warning, when it next looks at the limits.
    cluster.command(&format!("scontrol update JobId={job} TimeLimit=1"));
    cluster.restarts(job, 1);
    cluster.command(&format!("scontrol update JobId={job} TimeLimit=60"));
    eventually("it resumes", || resumptions(&cluster.log(job)).len() == 1);
    let second = cluster.trains(resumptions(&cluster.log(job))[0]);
    cluster.command(&format!("scontrol requeue {job}"));
    eventually("it resumes again", || resumptions(&cluster.log(job)).len() == 2);
    let third = cluster.trains(resumptions(&cluster.log(job))[1]);
    cluster.command(&format!("scancel {job}"));
    let resumed = resumptions(&cluster.ends(job, "CANCELLED"));
    // No checkpoint falls due in this run, so only the stops have saved these.
    assert!(resumed[0] >= first && resumed[1] >= second, "{resumed:?}, {first}, {second}");
    assert_eq!(cluster.ask("model list --published"), serde_json::json!([]));

    let steps = cluster.scratch.csv_numbers("run/metrics.csv", "step").len() + 20;
    let log = cluster
        .ends(cluster.submit(&format!("{train} --publish mine --steps {steps}")), "COMPLETED");
    assert!(resumptions(&log)[0] >= third);
    let all: Vec<f64> = (1..=steps).map(|step| step as f64).collect();
    assert_eq!(cluster.scratch.csv_numbers("run/metrics.csv", "step"), all);

    write_curves(&cluster.scratch, "in", 150);
    cluster.acctl(&format!("submit in --model mine {SAMPLING} --json")).wait_for_json();
    let pool = cluster.submit("workers --workers 2 --idle-timeout 1");
    eventually("a curve is done", || cluster.done("") > 0);
    cluster.command(&format!("scancel --batch --signal=USR1 {pool}"));
    cluster.ends(pool, "COMPLETED");
    assert_eq!(cluster.field(pool, "Restarts"), "1");
    cluster.acctl("fetch last --out results --json").wait_for_json();
    cluster.assert_whole("results", &format!("in --model run/model.safetensors {SAMPLING}"));
}

#[test]
fn a_campaign_in_one_allocation_goes_on_after_a_requeue_and_keeps_odd_names_as_text() {
    let cluster = Cluster::start();
    let (odd, comment) = ("$(touch${IFS}x);'\"`y`\n#SBATCH", "a\"b'c\\#d");
    write_curves(&cluster.scratch, odd, 150);
    let curves = format!("{odd} --model tiny {SAMPLING} --window 1:5 --keep-samples --fit true");
    let job = cluster
        .submit(&format!("campaign {curves} --out out --workers 2 --sbatch=--comment={comment}"));
    assert_eq!(cluster.field(job, "Comment"), comment);
    let mut access = String::new();
    eventually("a curve is done", || {
        let state = cluster.scratch.path("out").read_dir().ok().and_then(|mut all| all.next());
        access = state.map_or("none".into(), |state| state.unwrap().path().display().to_string());
        cluster.done(&format!(" --access {access}/access.toml")) > 0
    });
    cluster.command(&format!("scancel --batch --signal=USR1 {job}"));
    let log = cluster.ends(job, "COMPLETED");
    assert_eq!(cluster.field(job, "Restarts"), "1");
    assert_eq!(log.matches("a job has been submitted").count(), 1, "{log}");
    assert!(!cluster.scratch.path("x").exists());
    cluster.assert_whole("out", &curves);

    // A bad file fails the job, and takes nothing from the others.
    write_curves(&cluster.scratch, "mixed", 2);
    cluster.scratch.write("mixed/bad.txt", "no numbers");
    cluster.ends(cluster.submit("campaign mixed --model tiny --out mixed-out"), "FAILED");
    assert_eq!(cluster.scratch.csv("mixed-out/index.csv")["status"], ["failed", "ok", "ok"]);
}

#[test]
fn work_that_cannot_go_on_frees_its_allocation_and_is_not_requeued() {
    let cluster = Cluster::start();
    let refused = cluster.acctl("slurm train --config run.toml --out run --partition none").wait();
    assert!(refused.code == Some(1) && refused.stderr.contains("invalid partition"), "{refused:?}");

    let train = "train --config run.toml --out run --workers 2";
    let job = cluster.submit(&format!("{train} --max-requeues 0"));
    cluster.trains(0);
    cluster.command(&format!("scancel --batch --signal=USR1 {job}"));
    assert!(cluster.ends(job, "FAILED").contains("the same command goes on from here"));

    let job = cluster.submit(train);
    cluster.trains(0);
    cluster.command(&format!("scancel --signal=KILL {job}.0"));
    cluster.ends(job, "FAILED");
    assert_eq!(cluster.field(job, "Restarts"), "0");

    let _service = cluster.serve();
    let pool = cluster.submit("workers --idle-timeout 1h --patience 2");
    eventually("the worker starts", || cluster.log(pool).contains("working on"));
    cluster.command("pkill -f ^[^[:space:]]*acctl.up");
    assert!(cluster.ends(pool, "FAILED").contains("cannot reach"));
    assert_eq!(cluster.acctl("slurm workers").wait().code, Some(1));
}

#[test]
fn the_plain_scripts_do_their_jobs() {
    let cluster = Cluster::start();
    let sbatch = |flags: &str, name: &str, arguments: &str| -> u64 {
        cluster.scratch.copy(&repository(&format!("deploy/slurm/{name}.sbatch")), "script");
        let command = format!("sbatch --parsable --cpus-per-task=1{flags} script{arguments}");
        cluster.command(&command).parse().unwrap()
    };
    let job = sbatch(" --nodes=1", "train", " run.toml run");
    let step = cluster.trains(0);
    cluster.command(&format!("scancel --signal=USR1 {job}"));
    cluster.ends(job, "FAILED");
    assert_eq!(cluster.field(job, "ExitCode"), "75:0");
    let saved = cluster.ask("model show run/model.safetensors")["training"]["steps"].as_u64();
    assert!(saved >= Some(step), "{saved:?}, {step}");

    write_curves(&cluster.scratch, "in", 3);
    cluster.ends(sbatch("", "run", " in out --model tiny"), "COMPLETED");
    cluster.assert_whole("out", "in --model tiny");

    let (_service, job) = (cluster.serve(), sbatch(" --array=1", "workers", ""));
    cluster.acctl("submit in --model tiny --wait --json").wait_for_json();
    cluster.command(&format!("scancel --batch --signal=USR1 {job}"));
    cluster.ends(job, "COMPLETED");
}
