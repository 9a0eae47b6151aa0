//! A durable Redis server with a password.

use std::sync::atomic::{AtomicU8, Ordering};

use crate::support::{RunningProcess, Scratch};

pub(crate) struct Redis {
    /// A loopback address of its own, so that its port stays free while it is down.
    host: String,
    pub(crate) server: Option<RunningProcess>,
}

impl Redis {
    pub(crate) const PASSWORD: &str = "password-of-the-test";

    pub(crate) fn start(scratch: &Scratch) -> Self {
        static COUNT: AtomicU8 = AtomicU8::new(1);
        let [.., high, low] = std::process::id().to_be_bytes();
        let host = format!("127.{}.{low}.{}", high.max(1), COUNT.fetch_add(1, Ordering::Relaxed));
        let mut redis = Self { host, server: None };
        redis.revive(scratch);
        redis
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://:{}@{}:16379", Self::PASSWORD, self.host)
    }

    pub(crate) fn revive(&mut self, scratch: &Scratch) {
        let (host, password) = (&self.host, Self::PASSWORD);
        let command = format!(
            "redis-server --bind {host} --port 16379 --requirepass {password} --appendonly yes \
             --appendfsync always --logfile /dev/stderr"
        );
        self.server.insert(scratch.spawn(command.split(' '))).wait_for_log("Ready to accept");
    }

    pub(crate) fn command(&self, scratch: &Scratch, command: &str) -> String {
        let command =
            format!("redis-cli -h {} -p 16379 -a {} {command}", self.host, Self::PASSWORD);
        scratch.spawn(command.split(' ')).wait().stdout.trim().into()
    }
}
