//! This file runs the Redis server that `acctl up` keeps for itself.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::Context;

use crate::process::ChildProcesses;

/// Redis does not stop when its stdin closes, so a subshell waits for that and stops their process
/// group. Redis replaces the shell, so that the parent notices when Redis exits.
const REDIS_UNTIL_STDIN_CLOSES: &str =
    "exec 3<&0; (read -r _ <&3; kill 0) & exec redis-server \"$@\"";
const LOG_FILE: &str = "redis.log";
/// Redis 7 keeps its data under the first name, and earlier versions under the second.
const DATA_FILES: [&str; 2] = ["appendonlydir", "appendonly.aof"];
const DAMAGED_DIRECTORY: &str = "damaged";
/// Redis has this long to read its data.
const STARTS_WITHIN: Duration = Duration::from_secs(120);
const PING_EVERY: Duration = Duration::from_millis(20);

/// Checks that `redis-server` can be run, and says how to install it if not.
pub(crate) fn require_redis() -> anyhow::Result<()> {
    if let Err(cause) = Command::new("redis-server").arg("--version").output() {
        anyhow::bail!(
            "cannot run redis-server: {cause}; install Redis (`conda install -c conda-forge \
             redis-server` needs no root), or use `acctl run`, which needs none"
        );
    }
    Ok(())
}

/// A durable Redis, which runs until this is dropped. It has no port, and listens only on a socket.
pub(super) struct PrivateRedis {
    data_directory: PathBuf,
    socket: PathBuf,
    process: ChildProcesses,
}

impl PrivateRedis {
    /// Starts the server with its files in `data_directory`. `socket` should be in a directory that
    /// no other user can enter.
    pub(super) fn start(data_directory: &Path, socket: &Path) -> anyhow::Result<Self> {
        require_redis()?;
        let mut redis = Self {
            data_directory: data_directory.into(),
            socket: socket.into(),
            process: ChildProcesses::default(),
        };
        redis.start_or_start_afresh()?;
        Ok(redis)
    }

    /// Starts the server again if it has ended.
    pub(super) fn restart_if_ended(&mut self) -> anyhow::Result<()> {
        if self.process.any_running() {
            return Ok(());
        }
        tracing::warn!("Redis has ended, and is started again");
        self.start_or_start_afresh()
    }

    /// Starts the server. If that fails, as when a crash has damaged its data, it sets the data
    /// aside and tries again. Nothing is lost, since the service rebuilds the queue from the store.
    fn start_or_start_afresh(&mut self) -> anyhow::Result<()> {
        if self.try_starting()? {
            return Ok(());
        }
        let damaged = self.data_directory.join(DAMAGED_DIRECTORY);
        tracing::warn!("Redis does not start; its data go to {}", damaged.display());
        let _ = std::fs::remove_dir_all(&damaged);
        std::fs::create_dir(&damaged)
            .with_context(|| format!("cannot make {}", damaged.display()))?;
        for name in DATA_FILES {
            // At most one of them exists.
            let _ = std::fs::rename(self.data_directory.join(name), damaged.join(name));
        }

        let log = self.data_directory.join(LOG_FILE);
        anyhow::ensure!(self.try_starting()?, "Redis does not start; see {}", log.display());
        Ok(())
    }

    /// Starts the server, and waits until it answers. Returns false if it ends instead.
    fn try_starting(&mut self) -> anyhow::Result<bool> {
        let mut command = Command::new("sh");
        command.current_dir(&self.data_directory);
        // The word after the script is its `$0`. The rest go to Redis.
        command.args(["-c", REDIS_UNTIL_STDIN_CLOSES, "redis"]);
        command.args(["--port", "0"]);
        command.args(["--appendonly", "yes"]);
        command.args(["--appendfsync", "always"]);
        command.args(["--logfile", LOG_FILE]);
        command.args(["--save", ""]);
        command.arg("--unixsocket").arg(&self.socket);
        self.process = ChildProcesses::default();
        self.process.spawn(command)?;

        let start = Instant::now();
        while self.process.any_running() {
            if self.ping().is_ok_and(|reply| reply.starts_with("+PONG")) {
                return Ok(true);
            }
            anyhow::ensure!(start.elapsed() < STARTS_WITHIN, "Redis runs, but does not answer");
            std::thread::sleep(PING_EVERY);
        }
        Ok(false)
    }

    fn ping(&self) -> std::io::Result<String> {
        let mut stream = UnixStream::connect(&self.socket)?;
        stream.set_read_timeout(Some(Duration::from_secs(1)))?;
        stream.write_all(b"PING\r\n")?;
        let mut reply = String::new();
        BufReader::new(stream).read_line(&mut reply)?;
        Ok(reply)
    }
}
