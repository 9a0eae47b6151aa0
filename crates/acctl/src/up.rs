//! `acctl up`.

use std::fs::{DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use acctl_jobs::ServeOptions;
use acctl_net::Endpoint;
use acctl_objects::Credentials;
use anyhow::anyhow;

use crate::crew::Crew;
use crate::flags::{DeviceFlag, count};
use crate::links::AccessFlag;
use crate::monitor::MonitorFlag;
use crate::serve::{LEASE, LOOK_EVERY, start};
use crate::signal;

/// Run a private Redis, the job service and workers on this machine
#[derive(clap::Args)]
pub(crate) struct Up {
    /// Where the queue and the store are kept, from one start to the next
    #[arg(long, value_name = "DIR", env = "ACCTL_DIR", default_value = "acctl-service")]
    dir: PathBuf,
    /// Worker processes, which share the devices and threads
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count::<0, 256>)]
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
    #[command(flatten)]
    monitor: MonitorFlag,
}

pub(crate) fn require_redis() -> anyhow::Result<()> {
    Command::new("redis-server").arg("--version").output().map(drop).map_err(|cause| {
        anyhow!(
            "cannot run redis-server: {cause}; install Redis (`conda install -c conda-forge \
             redis-server` needs no root), or use `acctl run`, which needs none"
        )
    })
}

/// A durable Redis with no port, on a socket in a private directory. The shell ends it when its
/// stdin closes.
fn redis(data: &Path, socket: &Path) -> anyhow::Result<Crew> {
    require_redis()?;
    let mut command = Command::new("sh");
    command
        .args(["-c", "redis-server \"$@\" & read -r _; kill $!; wait", "redis"])
        .current_dir(data);
    command.args("--port 0 --appendonly yes --appendfsync always --logfile redis.log".split(' '));
    command.args(["--save", "", "--unixsocket"]).arg(socket);
    let mut crew = Crew::default();
    crew.add(command)?;
    Ok(crew)
}

impl Up {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let (interrupter, data) = (signal::interrupter()?, self.dir.join("redis"));
        let unusable = |cause| anyhow!("cannot use {}: {cause}", self.dir.display());
        DirBuilder::new().recursive(true).mode(0o700).create(&data).map_err(unusable)?;
        let lock = File::create(data.join("lock")).map_err(unusable)?;
        let is_taken = matches!(lock.try_lock(), Err(std::fs::TryLockError::WouldBlock));
        anyhow::ensure!(!is_taken, "another `acctl up` is using {}", self.dir.display());

        // The path of a socket must be short, so it is not beside the data.
        let private = std::os::unix::fs::PermissionsExt::from_mode(0o700);
        let sockets = tempfile::Builder::new().permissions(private).tempdir()?;
        let socket = sockets.path().join("redis");
        let _redis = redis(&data, &socket)?;
        let options = ServeOptions {
            redis: format!("unix://{}", socket.display()),
            store: self.dir.join("store").as_path().into(),
            credentials: Credentials::Environment,
            access: self.access.path(),
            listen: self.listen,
            advertise: self.advertise,
            lease: LEASE,
            is_monitored: self.monitor.is_given(),
        };
        let _monitor = self.monitor.start(&acctl_jobs::SERVICE_PARTS)?;
        let _service = start(&options, json)?;
        let arguments = ["worker".as_ref(), "--access".as_ref(), options.access.as_os_str()];
        let mut workers = Crew::workers(&arguments, self.workers, &self.devices.devices)?;
        for look in (0_u64..).take_while(|_| !interrupter.should_stop()) {
            std::thread::sleep(LOOK_EVERY);
            if look % 30 == 0 {
                workers.revive()?;
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}
