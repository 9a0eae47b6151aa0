//! This file starts the Redis server that `acctl up` keeps for itself.

use std::path::Path;
use std::process::Command;

use crate::process::ChildProcesses;

/// Redis does not stop when its stdin closes, so this shell script waits for that and stops it.
const REDIS_UNTIL_STDIN_CLOSES: &str = "redis-server \"$@\" & read -r _; kill $!; wait";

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

/// Starts a durable Redis with its files in `data_directory`. It has no port, and listens only on
/// `socket`, which should be in a private directory. It runs until the result is dropped.
pub(super) fn start_redis(data_directory: &Path, socket: &Path) -> anyhow::Result<ChildProcesses> {
    require_redis()?;

    let mut command = Command::new("sh");
    command.current_dir(data_directory);
    // The word after the script is its `$0`. The rest go to Redis.
    command.args(["-c", REDIS_UNTIL_STDIN_CLOSES, "redis"]);
    command.args(["--port", "0"]);
    command.args(["--appendonly", "yes"]);
    command.args(["--appendfsync", "always"]);
    command.args(["--logfile", "redis.log"]);
    command.args(["--save", ""]);
    command.arg("--unixsocket").arg(socket);

    let mut redis = ChildProcesses::default();
    redis.spawn(command)?;
    Ok(redis)
}
