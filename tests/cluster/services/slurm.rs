//! Runs a one-node Slurm with two pretend GPUs, in namespaces of its own: it has only loopback, and
//! all its processes end with the test. It needs no root.

use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};

use crate::polling::eventually;
use crate::support::{RunningProcess, Scratch};

/// Slurm changes groups if it is root, which a user namespace forbids. So it runs as user 1.
pub(super) const AS_USER: &str = "unshare --user --map-user=1 --map-group=1";

/// Every test's `slurm.conf` has these lines. `HERE` stands for the directory of Slurm's files, as
/// it does in `PROLOG`. A job in the partition `urgent` preempts any other.
const COMMON_CONFIG: &str = "ClusterName=test
SlurmUser=1
SlurmdUser=1
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1,nohold_on_prolog_fail
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
MailProg=/bin/true
StateSaveLocation=HERE/state
SlurmdSpoolDir=HERE/spool-%n
SlurmctldPidFile=HERE/slurmctld.pid
SlurmdPidFile=HERE/slurmd-%n.pid
TaskProlog=HERE/prolog
PartitionName=main Nodes=ALL Default=YES GraceTime=120
PartitionName=other Nodes=ALL
PartitionName=urgent Nodes=ALL PriorityTier=2
";

const ONE_NODE_CONFIG: &str = "SlurmctldHost=localhost
GresTypes=gpu
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000 Gres=gpu:2
";

/// This script records the step and the GPUs of each task, and Slurm's variables.
const PROLOG: &str = "#!/bin/sh
echo \"$SLURM_STEP_ID $CUDA_VISIBLE_DEVICES\" >>HERE/tasks
env | grep ^SLURM_ >>HERE/variables
";

pub(crate) struct SlurmNode {
    /// This is the parent of the namespaces' first process, which ends when its stdin closes.
    holder: Child,
    /// This wrapper runs a command on the node.
    pub(crate) wrapper: String,
    _daemons: Vec<RunningProcess>,
}

/// Writes Slurm's files into the folder `slurm`. `machines` has the lines of `slurm.conf` that
/// describe the hosts. All that `scratch` starts from now on has this configuration, and a `PATH`
/// with `acctl` on it. Returns that `PATH`.
pub(super) fn configure(scratch: &mut Scratch, machines: &str) -> String {
    let here = &scratch.path("slurm").display().to_string();
    scratch.write("slurm/slurm.conf", format!("{machines}{}", COMMON_CONFIG.replace("HERE", here)));
    scratch.write("slurm/prolog", PROLOG.replace("HERE", here));
    let executable = PermissionsExt::from_mode(0o755);
    std::fs::set_permissions(scratch.path("slurm/prolog"), executable).unwrap();

    let binaries = std::path::Path::new(env!("CARGO_BIN_EXE_acctl")).parent().unwrap();
    let path = format!("{}:{}:/usr/sbin", binaries.display(), std::env::var("PATH").unwrap());
    scratch
        .environment
        .extend([("SLURM_CONF", format!("{here}/slurm.conf")), ("PATH", path.clone())]);
    path
}

/// Waits until every node can take jobs. `wrapper` runs a command where Slurm can be reached.
pub(super) fn wait_until_idle(scratch: &Scratch, wrapper: &str) {
    eventually("the nodes are idle", || {
        let words = wrapper.split(' ').chain(["sinfo", "-h", "-o", "%t"]);
        scratch.spawn(words).wait().stdout.trim() == "idle"
    });
}

impl SlurmNode {
    /// Starts Slurm, and waits until it can take jobs.
    pub(crate) fn start(scratch: &mut Scratch) -> Self {
        let path = configure(scratch, ONE_NODE_CONFIG);
        scratch.write("slurm/gres.conf", "Name=gpu File=/dev/zero\nName=gpu File=/dev/full\n");

        // Names are looked up only if there is an address besides 127.0.0.1. `sh` reaps orphans.
        let set_up = "hostname localhost; ip link set lo up; ip address add 127.0.0.2/8 dev lo; \
                      mkdir state spool-localhost; touch ready; cat; true";
        let holder = Command::new("unshare")
            .args("--user --map-root-user --net --uts --pid --mount-proc --kill-child".split(' '))
            .args(["sh", "-ec", set_up])
            .env("PATH", path)
            .current_dir(scratch.path("slurm"))
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        eventually("Slurm's namespaces exist", || scratch.path("slurm/ready").exists());

        let wrapper = format!(
            "nsenter --target {0} --user --net --uts --mount --pid=/proc/{0}/ns/pid_for_children \
             --preserve-credentials --wdns={1} {AS_USER}",
            holder.id(),
            scratch.path("").display()
        );
        let start_daemon = |name| scratch.spawn(wrapper.split(' ').chain([name, "-D"]));
        let daemons = vec![start_daemon("slurmctld"), start_daemon("slurmd")];

        wait_until_idle(scratch, &wrapper);
        Self { holder, wrapper, _daemons: daemons }
    }
}

impl Drop for SlurmNode {
    fn drop(&mut self) {
        // The holder's child is killed with it, and so is all else in the namespace.
        if self.holder.kill().is_ok() {
            let _ = self.holder.wait();
        }
    }
}
