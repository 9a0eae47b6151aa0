//! `acctl up` runs a whole job service on one machine, with its own Redis, store and workers.

use std::fs::{DirBuilder, File, Permissions, TryLockError};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use acctl_jobs::{SERVICE_PARTS, ServeOptions, share_with_group};
use acctl_net::Endpoint;
use acctl_objects::Credentials;
use anyhow::anyhow;

use super::private_redis::PrivateRedis;
use super::serve::{DEFAULT_LEASE, STOP_CHECK_EVERY, start_service};
use crate::flags::{AccessFlag, DeviceFlag, MonitorFlag, parse};
use crate::process::{ChildProcesses, stop_on_signals};

/// Only its owner can enter a directory with this mode.
const OWNER_ONLY: u32 = 0o700;
/// Workers or a Redis that have ended are started again once in this many checks for a stop.
const STOP_CHECKS_PER_RESTART: u64 = 30;

/// Run a private Redis, the job service and workers on this machine
#[derive(clap::Args)]
pub(crate) struct UpCommand {
    /// Where the queue and the store are kept, from one start to the next. It is private, unless
    /// you have made it for a group, with mode 2770
    #[arg(long, value_name = "DIR", env = "ACCTL_DIR", default_value = "acctl-service")]
    dir: PathBuf,
    /// Worker processes, which share the devices and threads
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = parse::count::<0, 256>)]
    workers: usize,
    #[command(flatten)]
    access: AccessFlag,
    #[command(flatten)]
    devices: DeviceFlag,
    /// The address to serve on; 0.0.0.0:0 lets workers on other nodes in, if they share --dir
    #[arg(long, value_name = "ADDR", env = "ACCTL_LISTEN", default_value = "127.0.0.1:0")]
    listen: Endpoint,
    /// The address that others should use [default: that of --listen, or this host's name]
    #[arg(long, value_name = "HOST[:PORT]", env = "ACCTL_ADVERTISE")]
    advertise: Option<Endpoint>,
    /// Take the store's records on trust although it has lost this service's signature; give it
    /// once
    #[arg(long)]
    adopt_store: bool,
    #[command(flatten)]
    monitor: MonitorFlag,
}

impl UpCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        // Variables are dropped in reverse order. So the workers stop first, then the service,
        // then Redis, and the lock is released last.
        let interrupter = stop_on_signals()?;
        share_with_group(&self.dir.as_path().into());
        let redis_directory = self.dir.join("redis");
        let _lock = self.create_and_lock(&redis_directory)?;

        // The path of a socket must be short, so it is not beside the data.
        let private = Permissions::from_mode(OWNER_ONLY);
        let socket_directory = tempfile::Builder::new().permissions(private).tempdir()?;
        let socket = socket_directory.path().join("redis");
        let mut redis = PrivateRedis::start(&redis_directory, &socket)?;

        let options = ServeOptions {
            redis: format!("unix://{}", socket.display()),
            store: self.dir.join("store").as_path().into(),
            credentials: Credentials::Environment,
            adopts_store: self.adopt_store,
            access: self.access.path(),
            listen: self.listen,
            advertise: self.advertise,
            lease: DEFAULT_LEASE,
            is_monitored: self.monitor.is_given(),
        };
        let _monitor = self.monitor.start(&SERVICE_PARTS)?;
        let _service = start_service(&options, json)?;

        let devices = self.devices.list();
        let mut workers =
            ChildProcesses::start_workers("worker", &options.access, self.workers, devices)?;
        let mut checks: u64 = 0;
        while !interrupter.should_stop() {
            std::thread::sleep(STOP_CHECK_EVERY);
            if checks.is_multiple_of(STOP_CHECKS_PER_RESTART) {
                redis.restart_if_ended()?;
                workers.restart_ended()?;
            }
            checks += 1;
        }
        Ok(ExitCode::SUCCESS)
    }

    /// Creates Redis's directory, and keeps any other `acctl up` out until the file is dropped.
    /// A file system that has no locks is used without one.
    fn create_and_lock(&self, redis_directory: &Path) -> anyhow::Result<File> {
        let unusable = |cause| anyhow!("cannot use {}: {cause}", self.dir.display());
        DirBuilder::new()
            .recursive(true)
            .mode(OWNER_ONLY)
            .create(redis_directory)
            .map_err(unusable)?;

        let lock = File::create(redis_directory.join("lock")).map_err(unusable)?;
        let is_taken = matches!(lock.try_lock(), Err(TryLockError::WouldBlock));
        anyhow::ensure!(!is_taken, "another `acctl up` is using {}", self.dir.display());
        Ok(lock)
    }
}
