//! Sets up a job service with its own Redis and store, and acts as its clients and workers.

use acctl_net::{AccessFile, ServerRole};
use serde_json::Value;

use crate::files::{ACCESS_FILE, read_tree, scratch_with_tiny_model, write_curves};
use crate::polling::eventually;
use crate::services::{RedisServer, S3Server, TcpRelay};
use crate::support::{RunningProcess, Scratch};

/// With these flags, each curve takes a few hundredths of a second.
pub(super) const QUICK_FLAGS: &str = "--model tiny --samples 400 --seed 7";

/// One curve of this job takes some ten minutes, so a test ends in time only if it is dropped.
pub(super) const ENDLESS: &str = "in --samples 20000 --sampling-steps 1000";

/// A deployment starts with this many curves in the directory `in`.
pub(super) const CURVES: usize = 60;

/// Where a deployment keeps its objects.
pub(super) enum StoreKind {
    Directory,
    S3,
}

/// A job service, and all that it needs. It dereferences to its scratch directory.
pub(super) struct Deployment {
    /// Setting this to `None` kills the service.
    pub(super) service: Option<RunningProcess>,
    pub(super) redis: RedisServer,
    /// Services that start from now on look for Redis here.
    pub(super) redis_url: String,
    /// This is `None` if the store is the directory `store`.
    pub(super) s3: Option<S3Server>,
    pub(super) scratch: Scratch,
}

impl std::ops::Deref for Deployment {
    type Target = Scratch;

    fn deref(&self) -> &Scratch {
        &self.scratch
    }
}

/// Makes a test for each kind of store from each named function, which takes a [`Deployment`].
macro_rules! on_both_stores {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            use $crate::jobs::deployment::{Deployment, StoreKind};

            #[test]
            fn in_a_directory() {
                super::$test(Deployment::start(StoreKind::Directory));
            }

            #[test]
            fn in_s3() {
                super::$test(Deployment::start(StoreKind::S3));
            }
        }
    )+};
}
pub(super) use on_both_stores;

impl Deployment {
    /// Starts the servers and the service, but no worker.
    pub(super) fn start(store: StoreKind) -> Self {
        let mut scratch = scratch_with_tiny_model();
        write_curves(&scratch, "in", CURVES);
        let redis = RedisServer::start(&scratch);
        let s3 = match store {
            StoreKind::Directory => None,
            StoreKind::S3 => Some(S3Server::start(&mut scratch)),
        };

        let mut deployment = Self { service: None, redis_url: redis.url(), redis, s3, scratch };
        deployment.service = Some(deployment.start_service());
        deployment
    }

    pub(super) fn start_service(&self) -> RunningProcess {
        self.start_service_with("")
    }

    /// Starts a service with more flags, which must begin with a space. Only the service is told
    /// where Redis is.
    pub(super) fn start_service_with(&self, flags: &str) -> RunningProcess {
        let store = if self.s3.is_some() { "s3://bucket/store" } else { "store" };
        let wrapper = format!("env ACCTL_LEASE=3 ACCTL_REDIS={}", self.redis_url);
        let arguments = format!("serve --store {store} --listen 127.0.0.1:0{flags}");
        let mut service = self.start_under(&wrapper, &arguments);
        service.wait_for_log("listening at");
        service
    }

    /// Reads the access file, which has the service's addresses and credentials.
    pub(super) fn access_file(&self) -> AccessFile {
        AccessFile::read(&self.path(ACCESS_FILE), ServerRole::JobService).unwrap()
    }

    /// Replaces the service with one that reaches Redis through the relay that is returned.
    pub(super) fn relay_redis(&mut self) -> TcpRelay {
        let relay = TcpRelay::to(0);
        relay.redirect(self.redis.address());
        self.redis_url = RedisServer::url_at(relay.address);
        self.service = None;
        self.service = Some(self.start_service());
        relay
    }

    /// Writes a copy of the access file under `name`, with the address `from` replaced by `to`.
    pub(super) fn redirect_access_file(&self, name: &str, from: &str, to: &str) {
        let text = self.read_text(ACCESS_FILE);
        // Copying first gives the new file the private permissions of the original.
        std::fs::copy(self.path(ACCESS_FILE), self.path(name)).unwrap();
        self.write(name, text.replace(from, to));
    }

    /// Starts a relay to the service, and writes the access file `relayed` that leads through it.
    pub(super) fn relay_service(&self) -> TcpRelay {
        let address = self.access_file().addresses(ServerRole::JobService)[0].clone();
        let relay = TcpRelay::to(address.port);
        self.redirect_access_file("relayed", &address.to_string(), &relay.address.to_string());
        relay
    }

    /// Makes the store unreachable, or reachable again. A directory is moved away for the time.
    pub(super) fn set_store_down(&self, is_down: bool) {
        let store = self.path("store");
        let away = self.path("away");
        if let Some(s3) = &self.s3 {
            s3.relay.set_down(is_down);
        } else if is_down {
            std::fs::rename(&store, away).unwrap();
        } else {
            // A write that was under way may have made the directory again.
            let _ = std::fs::remove_dir_all(&store);
            std::fs::rename(away, store).unwrap();
        }
    }

    /// Starts a worker that logs each curve as it begins it.
    pub(super) fn start_worker(&self) -> RunningProcess {
        self.start_worker_with("")
    }

    /// Starts such a worker with more flags, which must begin with a space.
    pub(super) fn start_worker_with(&self, flags: &str) -> RunningProcess {
        let wrapper = "env ACCTL_LOG=acctl=info,acctl_jobs::worker=debug";
        self.start_under(wrapper, &format!("worker --threads 1 --json{flags}"))
    }

    /// Runs a worker until nothing is left, and returns how many curves it did.
    pub(super) fn work_until_idle(&self) -> u64 {
        self.run_json("worker --idle-timeout 0")["done"].as_u64().unwrap()
    }

    /// Submits a job, and returns its id.
    pub(super) fn submit(&self, arguments: &str) -> String {
        self.run_json(&format!("submit {arguments}"))["id"].as_str().unwrap().into()
    }

    pub(super) fn status(&self, job: &str) -> Value {
        self.run_json(&format!("status {job}"))
    }

    /// Waits until the status of a job gives a reason for waiting that contains `text`.
    #[track_caller]
    pub(super) fn wait_for_reason(&self, job: &str, text: &str) {
        eventually(text, || self.status(job)["waiting"].to_string().contains(text));
    }

    /// Returns one of the counts in a job's status, such as "done" or "queued".
    pub(super) fn count(&self, job: &str, key: &str) -> u64 {
        self.status(job)[key].as_u64().unwrap()
    }

    /// Submits `in`, and freezes a worker part of the way through, while it holds curves. Returns
    /// the job's id and that worker.
    pub(super) fn freeze_worker_midway(&self) -> (String, RunningProcess) {
        let job = self.submit(&format!("in {QUICK_FLAGS}"));
        let mut worker = self.start_worker();
        eventually("a curve is done", || self.count(&job, "done") > 0);

        let next = worker.log().matches("computing").count() + 1;
        worker.wait_for_log(&format!("computing curve=\"c{next:05}\""));
        worker.signal("STOP");
        assert!(self.count(&job, "running") > 0, "it was frozen too late");
        (job, worker)
    }

    /// Reads an object straight from the store, if it is there.
    pub(super) fn read_stored(&self, key: &str) -> Option<Vec<u8>> {
        let path = format!("store/{key}");
        match &self.s3 {
            Some(s3) => s3.request("GET", &path, b""),
            None => std::fs::read(self.path(&path)).ok(),
        }
    }

    /// Writes an object straight into the store, without the service's knowledge.
    pub(super) fn write_stored(&self, key: &str, bytes: &[u8]) {
        let path = format!("store/{key}");
        if let Some(s3) = &self.s3 {
            s3.request("PUT", &path, bytes).unwrap();
        } else {
            self.write(&path, bytes);
        }
    }

    /// Waits for a job of the curves in `in` to end. Asserts that each was done once, and that both
    /// the store and a fetch have the bytes that `acctl run` gives.
    #[track_caller]
    pub(super) fn assert_job_matches_run(&self, job: &str) {
        eventually("the job ends", || self.status(job)["state"] == "done");
        let counts = ["done", "failed", "running", "queued"].map(|key| self.count(job, key));
        assert_eq!(counts, [CURVES as u64, 0, 0, 0]);

        self.expect_exit(0, &format!("run in --out local {QUICK_FLAGS}"));
        let local = read_tree(&self.path("local"));
        // Each curve has three files, and then there are the index and the report.
        assert_eq!(local.len(), 3 * CURVES + 2);
        for (key, bytes) in &local {
            let stored = self.read_stored(&format!("jobs/{job}/results/{key}"));
            assert!(stored.as_ref() == Some(bytes), "{key}");
        }

        self.expect_exit(0, &format!("fetch {job} --out fetched"));
        assert!(read_tree(&self.path("fetched")) == local);
    }
}

/// Returns the string under `key` of each object in a JSON list.
pub(super) fn field_of_each(list: &Value, key: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|object| object[key].as_str().unwrap().into()).collect()
}
