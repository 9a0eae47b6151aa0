//! A one-node Slurm with two pretend GPUs, in namespaces of its own: it has only loopback, and all
//! its processes end with the test. It needs no root.

use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};

use crate::eventually;
use crate::support::{RunningProcess, Scratch};

/// Slurm changes groups if it is root, which a user namespace forbids. So it runs as user 1.
const AS_USER: &str = "unshare --user --map-user=1 --map-group=1";

const CONFIG: &str = "ClusterName=test
SlurmctldHost=localhost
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
MailProg=/bin/true
GresTypes=gpu
StateSaveLocation=HERE/state
SlurmdSpoolDir=HERE/spool
SlurmctldPidFile=HERE/slurmctld.pid
SlurmdPidFile=HERE/slurmd.pid
TaskProlog=HERE/prolog
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000 Gres=gpu:2
PartitionName=main Nodes=ALL Default=YES
PartitionName=other Nodes=ALL
";

/// Records the GPUs of each task.
const PROLOG: &str = "#!/bin/sh\necho \"$SLURM_STEP_ID $CUDA_VISIBLE_DEVICES\" >>HERE/tasks\n";

pub(crate) struct Slurm {
    /// The parent of the namespaces' first process, which ends when its stdin closes.
    holder: Child,
    /// The wrapper that runs a command on the node.
    pub(crate) on_node: String,
    _daemons: Vec<RunningProcess>,
}

impl Slurm {
    pub(crate) fn start(scratch: &mut Scratch) -> Self {
        let here = scratch.path("slurm").display().to_string();
        scratch.write("slurm/slurm.conf", CONFIG.replace("HERE", &here));
        scratch.write("slurm/gres.conf", "Name=gpu File=/dev/zero\nName=gpu File=/dev/full\n");
        scratch.write("slurm/prolog", PROLOG.replace("HERE", &here));
        std::fs::set_permissions(scratch.path("slurm/prolog"), PermissionsExt::from_mode(0o755))
            .unwrap();
        let binaries = std::path::Path::new(env!("CARGO_BIN_EXE_acctl")).parent().unwrap();
        let path = format!("{}:{}:/usr/sbin", binaries.display(), std::env::var("PATH").unwrap());
        scratch
            .environment
            .extend([("SLURM_CONF", format!("{here}/slurm.conf")), ("PATH", path.clone())]);

        // Names are looked up only if there is an address besides 127.0.0.1. `sh` reaps orphans.
        let set_up = "hostname localhost; ip link set lo up; ip address add 127.0.0.2/8 dev lo; \
                      mkdir state spool; touch ready; cat; true";
        let holder = Command::new("unshare")
            .args("--user --map-root-user --net --uts --pid --mount-proc --kill-child".split(' '))
            .args(["sh", "-ec", set_up])
            .env("PATH", path)
            .current_dir(&here)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        eventually("Slurm's namespaces exist", || scratch.path("slurm/ready").exists());
        let on_node = format!(
            "nsenter --target {0} --user --net --uts --mount --pid=/proc/{0}/ns/pid_for_children \
             --preserve-credentials --wdns={1} {AS_USER}",
            holder.id(),
            scratch.path("").display()
        );
        let daemon = |name| scratch.spawn(on_node.split(' ').chain([name, "-D"]));
        let slurm = Self { holder, _daemons: vec![daemon("slurmctld"), daemon("slurmd")], on_node };
        eventually("the node is idle", || slurm.command(scratch, "sinfo -h -o %t") == "idle");
        slurm
    }

    /// What a command prints on the node.
    pub(crate) fn command(&self, scratch: &Scratch, command: &str) -> String {
        scratch.spawn(self.on_node.split(' ').chain(command.split(' '))).wait().stdout.trim().into()
    }
}

impl Drop for Slurm {
    fn drop(&mut self) {
        // Its child is killed with it, and so is all else in the namespace.
        let _ = self.holder.kill().and_then(|()| self.holder.wait());
    }
}
