//! Submits jobs to a test's own Slurm, and watches them.

use serde_json::Value;

use crate::files::{COMPACT_CONFIG, assert_same_tree, scratch_with_tiny_model};
use crate::polling::eventually;
use crate::services::{SlurmNode, SlurmNodes};
use crate::support::{RunningProcess, Scratch};

/// A running Slurm, and its working directory with the model `tiny`.
pub(super) struct SlurmCluster<Machines = SlurmNode> {
    pub(super) machines: Machines,
    /// This runs a command on the login host, which is the node itself if there is only one.
    wrapper: String,
    pub(super) scratch: Scratch,
}

impl SlurmCluster {
    /// Starts one node. In the training run of its `run.toml`, no checkpoint falls due.
    pub(super) fn start() -> Self {
        let mut scratch = scratch_with_tiny_model();
        let config = COMPACT_CONFIG.replace("checkpoint_every = 25", "checkpoint_every = 99999");
        scratch.write("run.toml", config);
        let machines = SlurmNode::start(&mut scratch);
        Self { wrapper: machines.wrapper.clone(), machines, scratch }
    }
}

impl SlurmCluster<SlurmNodes> {
    pub(super) fn start_three_nodes() -> Self {
        let mut scratch = scratch_with_tiny_model();
        let machines = SlurmNodes::start(&mut scratch);
        Self { wrapper: machines.wrapper.clone(), machines, scratch }
    }
}

impl<Machines> SlurmCluster<Machines> {
    /// Starts `acctl` on the login host.
    pub(super) fn acctl(&self, arguments: &str) -> RunningProcess {
        self.scratch.start_under(&self.wrapper, arguments)
    }

    /// Runs `acctl` with `--json` on the login host, and lets it fail. The result is null if it
    /// prints no JSON.
    pub(super) fn query(&self, arguments: &str) -> Value {
        let ended = self.acctl(&format!("{arguments} --json")).wait();
        serde_json::from_str(&ended.stdout).unwrap_or_default()
    }

    /// Runs any command on the login host, and returns what it prints.
    pub(super) fn command(&self, command: &str) -> String {
        let words = self.wrapper.split(' ').chain(command.split(' '));
        self.scratch.spawn(words).wait().stdout.trim().into()
    }

    /// Runs `acctl slurm`, and returns the number of the Slurm job that it submits.
    pub(super) fn submit(&self, arguments: &str) -> u64 {
        let output = self.acctl(&format!("slurm {arguments} --json")).wait_for_json();
        output["slurm_job"].as_u64().unwrap()
    }

    /// Starts a job service with no workers. It listens on all addresses of the node, which has
    /// only loopback.
    pub(super) fn start_service(&self) -> RunningProcess {
        let mut service = self.acctl("up --workers 0 --listen 0.0.0.0:0");
        service.wait_for_log("listening at");
        service
    }

    /// Returns a field of `scontrol show job`, or an empty string if there is no such field.
    pub(super) fn job_field(&self, job: u64, name: &str) -> String {
        let fields = self.command(&format!("scontrol show job {job}"));
        let prefix = format!("{name}=");
        fields.split_whitespace().find_map(|field| field.strip_prefix(&prefix)).unwrap_or("").into()
    }

    pub(super) fn job_log(&self, job: u64) -> String {
        std::fs::read_to_string(self.job_field(job, "StdOut")).unwrap_or_default()
    }

    /// Waits for a job to end, which it must do in `state`, and returns its log.
    #[track_caller]
    pub(super) fn wait_for_end(&self, job: u64, state: &str) -> String {
        let end_states = ["COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"];
        eventually("the job ends", || end_states.contains(&&*self.job_field(job, "JobState")));
        assert_eq!(self.job_field(job, "JobState"), state, "{}", self.job_log(job));
        self.job_log(job)
    }

    /// Waits until a job has been requeued `count` times, and its last start has been cleared away.
    #[track_caller]
    pub(super) fn wait_for_restart(&self, job: u64, count: u32) {
        eventually("the job is requeued", || self.job_field(job, "Restarts") == count.to_string());
        eventually("it runs again", || self.job_field(job, "JobState") != "COMPLETING");
    }

    /// Waits until both workers have taken the run past the step `after`, and returns its step.
    pub(super) fn wait_for_training(&self, after: u64) -> u64 {
        let mut step = 0;
        eventually("two workers train", || {
            let status = self.query("train-status --access run/access.toml");
            step = status["step"].as_u64().unwrap_or(0);
            status["workers"][1]["waiting_seconds"].is_number() && step > after
        });
        step
    }

    /// Has an urgent job take all nodes for a moment, and waits until `job` has given way to it.
    #[track_caller]
    pub(super) fn preempt(&self, job: u64) {
        let restarts: u32 = self.job_field(job, "Restarts").parse().unwrap();
        let nodes = self.job_field(job, "NumNodes");
        self.command(&format!("sbatch --partition=urgent --exclusive --nodes={nodes} --wrap=true"));
        self.wait_for_restart(job, restarts + 1);
    }

    /// Returns how many curves the campaign in `out` has done, or 0 if its service does not answer.
    pub(super) fn campaign_curves_done(&self) -> u64 {
        // While the campaign runs, the folder of its service is all that `out` holds.
        let first = self.scratch.path("out").read_dir().ok().and_then(|mut entries| entries.next());
        let Some(Ok(service)) = first else { return 0 };
        self.curves_done(&format!(" --access {}/access.toml", service.path().display()))
    }

    /// Returns how many curves of the service's last job are done, or 0 if no service answers.
    pub(super) fn curves_done(&self, flags: &str) -> u64 {
        self.query(&format!("status last --patience 0{flags}"))["done"].as_u64().unwrap_or(0)
    }

    /// Asserts that the directory `out` holds the bytes that `acctl run` gives for `arguments`.
    pub(super) fn assert_matches_run(&self, out: &str, arguments: &str) {
        self.scratch.expect_exit(0, &format!("run {arguments} --out local"));
        assert_same_tree(&self.scratch, out, "local");
    }
}
