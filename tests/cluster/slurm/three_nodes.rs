//! Takes a campaign and a training run on three nodes through a preemption and the loss of two
//! nodes.

use super::cluster::SlurmCluster;
use crate::files::{COMPACT_CONFIG, write_curves};
use crate::polling::eventually;
use crate::services::SlurmNodes;
use crate::training::assert_matches_single_process;

/// Causes each fault in turn. After each, `progress` must rise again.
fn go_through_faults(
    cluster: &mut SlurmCluster<SlurmNodes>,
    job: u64,
    progress: fn(&SlurmCluster<SlurmNodes>) -> u64,
) {
    // The first count after a restart may be only what was saved, so it must rise from there.
    let wait_for_progress = |cluster: &SlurmCluster<SlurmNodes>, after: &str| {
        let mut first = 0;
        eventually(&format!("the work goes on after {after}"), || {
            let now = progress(cluster);
            first = if first == 0 { now } else { first };
            now > first + 10
        });
        println!("after {after}, the work went on from {first}");
    };
    wait_for_progress(cluster, "its start");
    eventually("the last node works", || cluster.job_log(job).contains("\n2: "));

    cluster.preempt(job);
    wait_for_progress(cluster, "a preemption");

    assert_eq!(cluster.job_field(job, "BatchHost"), "node1");
    cluster.machines.cut_power(1);
    eventually("Slurm requeues the job", || cluster.job_field(job, "Restarts") == "2");
    cluster.machines.boot(&cluster.scratch, 1);
    wait_for_progress(cluster, "the loss of the first node");

    cluster.machines.cut_power(3);
    eventually("Slurm gives the node up", || cluster.job_field(job, "NodeList") == "node[1-2]");
    wait_for_progress(cluster, "the loss of another node");

    cluster.wait_for_end(job, "COMPLETED");
    assert_eq!(cluster.job_field(job, "Restarts"), "2");
}

#[test]
#[ignore = "it takes minutes; scripts/test-deployments slurm runs it"]
fn a_campaign_gives_what_run_gives() {
    let mut cluster = SlurmCluster::start_three_nodes();
    write_curves(&cluster.scratch, "in", 600);
    let curves = "in --model tiny --samples 2000 --seed 7";
    let job = cluster.submit(&format!("campaign {curves} --out out --nodes 3"));
    go_through_faults(&mut cluster, job, SlurmCluster::campaign_curves_done);
    cluster.assert_matches_run("out", curves);
}

#[test]
#[ignore = "it takes minutes; scripts/test-deployments slurm runs it"]
fn a_training_run_gives_the_model_of_one_process() {
    const STEPS: u64 = 600;
    let mut cluster = SlurmCluster::start_three_nodes();
    // Large steps make the run outlast the faults, since rounding errors grow with the number of
    // steps.
    cluster.scratch.write("run.toml", COMPACT_CONFIG.replace("batch = 60", "batch = 900"));
    let job =
        cluster.submit(&format!("train --config run.toml --out run --nodes 3 --steps {STEPS}"));
    go_through_faults(&mut cluster, job, |cluster| {
        cluster.query("train-status --access run/access.toml")["step"].as_u64().unwrap_or(0)
    });
    assert_matches_single_process(&cluster.scratch, "run", STEPS);
}
