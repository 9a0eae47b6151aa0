//! This file starts child processes that end with their parent, however the parent ends.
//!
//! Each child has a pipe from the parent as its stdin, and stops when that closes.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use acctl_model::DeviceList;
use anyhow::Context;

use super::own_program::own_program;
use super::signals::SUPERVISED_VARIABLE;
use crate::flags::MONITOR_VARIABLE;
use crate::output::logging;

/// A child has this long to stop by itself before it is killed.
const STOP_WITHIN: Duration = Duration::from_secs(10);
const STOP_CHECK_EVERY: Duration = Duration::from_millis(10);

/// Workers do not inherit these variables. They would compete for one port, leave while the parent
/// still needs them, or insist on another config than the parent's.
const NOT_INHERITED: [&str; 4] =
    [MONITOR_VARIABLE, "ACCTL_CONFIG", "ACCTL_IDLE_TIMEOUT", "ACCTL_PEER_LISTEN"];
/// Workers log only warnings and errors, unless the user has chosen a filter.
const WORKER_LOG_FILTER: &str = "error,acctl=warn";

/// A running child is kept with its command, so that it can be started again.
struct RestartableChild {
    command: Command,
    process: Child,
}

/// This owns a set of child processes. Dropping it stops them all.
#[derive(Default)]
pub(crate) struct ChildProcesses {
    children: Vec<RestartableChild>,
}

impl ChildProcesses {
    /// Starts `count` processes of `acctl SUBCOMMAND --access ACCESS`, which share the devices and
    /// this process's number of threads between them.
    pub(crate) fn start_workers(
        subcommand: &str,
        access: &Path,
        count: usize,
        devices: &DeviceList,
    ) -> anyhow::Result<Self> {
        let mut workers = Self::default();
        let all_threads = rayon::current_num_threads();
        for (index, own_devices) in devices.deal(count)?.into_iter().enumerate() {
            // The shares differ by at most one thread, and each worker gets at least one.
            let first_thread = index * all_threads / count;
            let end_thread = (index + 1) * all_threads / count;
            let own_threads = (end_thread - first_thread).max(1);

            let mut command = Command::new(own_program()?);
            command.arg(subcommand).arg("--access").arg(access);
            command.arg("--devices").arg(own_devices.to_string());
            command.arg("--threads").arg(own_threads.to_string());
            set_worker_environment(&mut command);
            workers.spawn(command)?;
        }
        Ok(workers)
    }

    /// Starts one more child, which must stop when its stdin closes. Its stdout is discarded.
    pub(crate) fn spawn(&mut self, mut command: Command) -> anyhow::Result<()> {
        // In a process group of its own, the child is out of reach of the terminal's Ctrl-C. So the
        // parent decides the order of stopping.
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::null());
        let process = command.spawn().with_context(|| format!("cannot start {command:?}"))?;
        self.children.push(RestartableChild { command, process });
        Ok(())
    }

    /// Starts again each child that has ended.
    pub(crate) fn restart_ended(&mut self) -> std::io::Result<()> {
        for child in &mut self.children {
            if let Some(status) = child.process.try_wait()? {
                tracing::warn!("a worker has ended ({status}), and is started again");
                child.process = child.command.spawn()?;
            }
        }
        Ok(())
    }

    /// Returns whether at least one child is still running.
    pub(crate) fn any_running(&mut self) -> bool {
        self.children.iter_mut().any(|child| matches!(child.process.try_wait(), Ok(None)))
    }
}

impl Drop for ChildProcesses {
    fn drop(&mut self) {
        // Closing its stdin asks a child to stop.
        for child in &mut self.children {
            drop(child.process.stdin.take());
        }

        let start = Instant::now();
        while self.any_running() && start.elapsed() < STOP_WITHIN {
            std::thread::sleep(STOP_CHECK_EVERY);
        }

        for child in &mut self.children {
            // These calls fail only for a child that is gone.
            if child.process.kill().is_ok() {
                let _ = child.process.wait();
            }
        }
    }
}

fn set_worker_environment(command: &mut Command) {
    command.env(SUPERVISED_VARIABLE, "1");
    for variable in NOT_INHERITED {
        command.env_remove(variable);
    }

    let log_format = if logging::is_json() { "json" } else { "text" };
    command.env(logging::FORMAT_VARIABLE, log_format);
    if std::env::var_os(logging::FILTER_VARIABLE).is_none() {
        command.env(logging::FILTER_VARIABLE, WORKER_LOG_FILTER);
    }
}
