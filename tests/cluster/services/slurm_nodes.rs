//! Runs Slurm on a login host and three nodes. Each has its own name, network address and
//! processes, and they share the file system. It needs no root.

use super::network::VirtualNetwork;
use super::slurm::{AS_USER, configure, wait_until_idle};
use crate::support::{RunningProcess, Scratch};

/// Host 0 of the network is the login host, which also runs the controller.
const HOST_NAMES: [&str; 4] = ["login", "node1", "node2", "node3"];

const CONFIG: &str = "SlurmctldHost=login
SlurmdTimeout=10
MessageTimeout=5
ReturnToService=2
NodeName=node[1-3] CPUs=1 RealMemory=4000
";

pub(crate) struct SlurmNodes {
    /// This wrapper runs a command on the login host.
    pub(crate) wrapper: String,
    /// Each host's daemon is in a process namespace that ends with it. A node that is down has
    /// none.
    daemons: Vec<Option<RunningProcess>>,
    network: VirtualNetwork,
}

impl SlurmNodes {
    /// Starts Slurm, and waits until it can take jobs.
    pub(crate) fn start(scratch: &mut Scratch) -> Self {
        configure(scratch, CONFIG);
        let mut hosts = "127.0.0.1 localhost\n".to_owned();
        for (host, name) in HOST_NAMES.iter().enumerate() {
            hosts += &format!("{} {name}\n", VirtualNetwork::address(host));
            std::fs::create_dir(scratch.path(&format!("slurm/spool-{name}"))).unwrap();
        }
        std::fs::create_dir(scratch.path("slurm/state")).unwrap();
        scratch.write("slurm/hosts", hosts);
        // The shell stays, as the first process of its namespace, to reap orphans.
        let enter = format!(
            "hostname $1; shift; mount --bind slurm/hosts /etc/hosts; {AS_USER} \"$@\"; exit"
        );
        scratch.write("slurm/enter", enter);

        let network = VirtualNetwork::new(HOST_NAMES.len());
        let wrapper = wrapper_on(&network, 0);
        let mut slurm = Self { wrapper, daemons: HOST_NAMES.map(|_| None).into(), network };
        for host in 0..HOST_NAMES.len() {
            slurm.boot(scratch, host);
        }
        wait_until_idle(scratch, &slurm.wrapper);
        slurm
    }

    /// Starts a host's daemon, as after a power cut.
    pub(crate) fn boot(&mut self, scratch: &Scratch, host: usize) {
        self.network.reconnect(host);
        let daemon = if host == 0 { "slurmctld" } else { "slurmd" };
        let wrapper = wrapper_on(&self.network, host);
        self.daemons[host] = Some(scratch.spawn(wrapper.split(' ').chain([daemon, "-D"])));
    }

    /// Kills all that runs on a node. It is cut off first, so that no one hears its sockets close.
    pub(crate) fn cut_power(&mut self, node: usize) {
        self.network.cut_off(node);
        self.daemons[node] = None;
    }
}

fn wrapper_on(network: &VirtualNetwork, host: usize) -> String {
    let namespaces = "unshare --uts --pid --mount-proc --kill-child";
    format!("{} {namespaces} sh -e slurm/enter {}", network.on(host), HOST_NAMES[host])
}
