//! Runs a durable Redis server with a password.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU8, Ordering};

use crate::polling::eventually;
use crate::support::{RunningProcess, Scratch};

const PORT: u16 = 16379;

pub(crate) struct RedisServer {
    /// Each server has a loopback address of its own, so that its port stays free while it is down.
    host: String,
    /// Setting this to `None` kills the server.
    pub(crate) server: Option<RunningProcess>,
}

impl RedisServer {
    pub(crate) const PASSWORD: &str = "password-of-the-test";

    /// Returns a loopback address for one server.
    pub(crate) fn new_host() -> String {
        // The process's id and a counter make the address differ from that of any other test.
        static NEXT_NUMBER: AtomicU8 = AtomicU8::new(1);
        let [.., high, low] = std::process::id().to_be_bytes();
        let number = NEXT_NUMBER.fetch_add(1, Ordering::Relaxed);
        format!("127.{}.{low}.{number}", high.max(1))
    }

    pub(crate) fn start(scratch: &Scratch) -> Self {
        let mut redis = Self { host: Self::new_host(), server: None };
        redis.restart(scratch);
        redis
    }

    pub(crate) fn address(&self) -> SocketAddr {
        SocketAddr::new(self.host.parse().unwrap(), PORT)
    }

    pub(crate) fn url(&self) -> String {
        Self::url_at(self.address())
    }

    /// Returns the URL of a server that is reached at this address, such as a relay's.
    pub(crate) fn url_at(address: SocketAddr) -> String {
        format!("redis://:{}@{address}", Self::PASSWORD)
    }

    /// Makes this a replica of `primary`, and waits until it has that server's data.
    pub(crate) fn follow(&self, scratch: &Scratch, primary: &Self) {
        self.command(scratch, &format!("REPLICAOF {} {PORT}", primary.host));
        eventually("the replica is in step", || {
            self.command(scratch, "INFO replication").contains("master_link_status:up")
        });
    }

    /// Starts the server's process, which takes up any data that an earlier one left in `scratch`.
    pub(crate) fn restart(&mut self, scratch: &Scratch) {
        let host = &self.host;
        let password = Self::PASSWORD;
        std::fs::create_dir_all(scratch.path(host)).unwrap();
        let command = format!(
            "redis-server --bind {host} --port {PORT} --requirepass {password} --appendonly yes \
             --appendfsync always --logfile /dev/stderr --dir {host} --masterauth {password} \
             --repl-diskless-sync-delay 0"
        );
        let server = self.server.insert(scratch.spawn(command.split(' ')));
        server.wait_for_log("Ready to accept");
    }

    /// Sends one Redis command, and returns the reply.
    pub(crate) fn command(&self, scratch: &Scratch, command: &str) -> String {
        let command =
            format!("redis-cli -h {} -p {PORT} -a {} {command}", self.host, Self::PASSWORD);
        scratch.spawn(command.split(' ')).wait().stdout.trim().into()
    }
}
