//! Builds a network of hosts on a switch, each a network namespace with no way out. It needs no
//! root.

use std::process::{Child, Command, Stdio};

use crate::support::wait_until;

/// Hosts, numbered from 0, whose links a test can break.
///
/// A namespace lasts as long as a process is in it. So each has a holder: a `cat`, which ends when
/// its stdin closes.
pub(crate) struct VirtualNetwork {
    switch: Child,
    hosts: Vec<Child>,
}

/// Starts a holder in the namespaces that `wrapper` makes, and waits until they exist.
fn start_holder(wrapper: &str) -> Child {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("exec {wrapper} cat")]).stdin(Stdio::piped());
    let mut child = command.spawn().unwrap();
    wait_until("a namespace exists", || {
        assert!(child.try_wait().unwrap().is_none(), "`{wrapper}` failed; namespaces are needed");
        std::fs::read(format!("/proc/{}/comm", child.id())).is_ok_and(|name| name == b"cat\n")
    });
    child
}

/// Returns the wrapper that runs a command in a holder's namespaces.
fn wrapper_into(holder: &Child) -> String {
    format!("nsenter --target {} --user --net --preserve-credentials", holder.id())
}

/// Runs a shell script in a holder's namespaces. It must succeed.
fn run_in(holder: &Child, script: &str) {
    let command = format!("PATH=$PATH:/usr/sbin:/sbin {} sh -ec '{script}'", wrapper_into(holder));
    assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success(), "{script}");
}

impl VirtualNetwork {
    pub(crate) fn new(host_count: usize) -> Self {
        let switch = start_holder("unshare --user --map-root-user --net");
        run_in(&switch, "ip link add switch type bridge; ip link set switch up");

        let mut hosts = Vec::new();
        for k in 0..host_count {
            let host = start_holder(&format!("{} unshare --net", wrapper_into(&switch)));
            let cable = format!("ip link add port{k} type veth peer name wire netns {}", host.id());
            run_in(&switch, &format!("{cable}; ip link set port{k} master switch up"));
            let address = format!("ip address add {}/24 dev wire", Self::address(k));
            run_in(&host, &format!("{address}; ip link set wire up; ip link set lo up"));
            hosts.push(host);
        }
        Self { switch, hosts }
    }

    /// Returns a host's address, which is in a range reserved for documentation.
    pub(crate) fn address(host: usize) -> String {
        format!("192.0.2.{}", host + 1)
    }

    /// Returns the wrapper that runs a command on a host.
    pub(crate) fn on(&self, host: usize) -> String {
        wrapper_into(&self.hosts[host])
    }

    /// Makes the host's packets vanish, with no sign to either side.
    pub(crate) fn cut_off(&self, host: usize) {
        run_in(&self.switch, &format!("ip link set port{host} nomaster"));
    }

    pub(crate) fn reconnect(&self, host: usize) {
        run_in(&self.switch, &format!("ip link set port{host} master switch"));
    }

    /// Sets whether a host is isolated. Isolated hosts reach all others, but not each other.
    pub(crate) fn isolate(&self, host: usize, is_isolated: bool) {
        let state = if is_isolated { "on" } else { "off" };
        run_in(&self.switch, &format!("bridge link set dev port{host} isolated {state}"));
    }
}

impl Drop for VirtualNetwork {
    fn drop(&mut self) {
        // Waiting for a holder closes its stdin, and so ends it.
        for host in &mut self.hosts {
            let _ = host.wait();
        }
        let _ = self.switch.wait();
    }
}
