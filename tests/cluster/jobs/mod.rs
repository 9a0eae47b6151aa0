//! The job service gives what `acctl run` gives, whatever happens to its parts.

mod commands;
mod faults;
mod guards;
mod operation;
mod scheduling;
mod stored;

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;

use crate::eventually;
use crate::services::{Redis, S3};
use crate::support::{RunningProcess, Scratch, repository};

const ACCESS: &str = "config/acctl/access.toml";
/// A few hundredths of a second for each curve.
const QUICK: &str = "--model tiny --samples 400 --seed 7";
const CURVES: usize = 60;

struct Site {
    service: Option<RunningProcess>,
    redis: Redis,
    s3: Option<S3>,
    scratch: Scratch,
}

impl std::ops::Deref for Site {
    type Target = Scratch;

    fn deref(&self) -> &Scratch {
        &self.scratch
    }
}

/// The exact curve of one line, which depends on `k`.
fn curve(k: usize, points: usize) -> String {
    let omega = 5.0 + (k as f64 * 0.618).fract() * 10.0;
    let row = |i: usize| {
        let tau = i as f64 / (points - 1) as f64;
        format!("{tau} {} 0.01\n", (-omega * tau).exp() + (omega * (tau - 1.0)).exp())
    };
    (0..points).map(row).collect()
}

/// Has the model `tiny`.
pub(crate) fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&repository("tests/fixtures/v1/compact/model.safetensors"), "tiny");
    scratch
}

pub(crate) fn write_curves(scratch: &Scratch, directory: &str, count: usize) {
    (0..count).for_each(|k| scratch.write(&format!("{directory}/c{k:05}.txt"), curve(k, 21)));
}

/// Every file under a directory.
pub(crate) fn tree(root: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in root.read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        match entry.path().is_dir() {
            true => files
                .extend(tree(&entry.path()).into_iter().map(|(k, v)| (format!("{name}/{k}"), v))),
            false => drop(files.insert(name, std::fs::read(entry.path()).unwrap())),
        }
    }
    files
}

/// Makes a test for each kind of store from each function of a [`Site`].
macro_rules! on_both_stores {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            #[test]
            fn in_a_directory() {
                super::$test(super::Site::start(false));
            }

            #[test]
            fn in_s3() {
                super::$test(super::Site::start(true));
            }
        }
    )+};
}
use on_both_stores;

impl Site {
    /// With [`CURVES`] curves in `in`.
    fn start(is_s3: bool) -> Self {
        let mut scratch = scratch();
        write_curves(&scratch, "in", CURVES);
        let (redis, s3) = (Redis::start(&scratch), is_s3.then(|| S3::start(&mut scratch)));
        let mut site = Self { service: None, redis, s3, scratch };
        site.service = Some(site.serve());
        site
    }

    /// Only the service is told where Redis is.
    fn serve(&self) -> RunningProcess {
        self.serve_with("")
    }

    fn serve_with(&self, flags: &str) -> RunningProcess {
        let store = if self.s3.is_some() { "s3://bucket/store" } else { "store" };
        let arguments = format!("serve --store {store} --listen 127.0.0.1:0 --lease 3{flags}");
        let mut service =
            self.start_under(&format!("env ACCTL_REDIS={}", self.redis.url()), &arguments);
        service.wait_for_log("listening at");
        service
    }

    fn worker(&self) -> RunningProcess {
        self.start_under(
            "env ACCTL_LOG=acctl=info,acctl_jobs::worker=debug",
            "worker --threads 1 --json",
        )
    }

    /// Works until nothing is left, and returns how many curves it did.
    fn drain(&self) -> u64 {
        self.run_json("worker --idle-timeout 0")["done"].as_u64().unwrap()
    }

    fn submit(&self, arguments: &str) -> String {
        self.run_json(&format!("submit {arguments}"))["id"].as_str().unwrap().into()
    }

    fn count(&self, job: &str, what: &str) -> u64 {
        self.run_json(&format!("status {job}"))[what].as_u64().unwrap()
    }

    /// Submits `in`, and freezes a worker part of the way through, with curves in hand.
    fn midway(&self) -> (String, RunningProcess) {
        let (job, mut worker) = (self.submit(&format!("in {QUICK}")), self.worker());
        eventually("a curve is done", || self.count(&job, "done") > 0);
        let next = worker.log().matches("computing").count() + 1;
        worker.wait_for_log(&format!("computing curve=\"c{next:05}\""));
        worker.signal("STOP");
        assert!(self.count(&job, "running") > 0, "it was frozen too late");
        (job, worker)
    }

    fn stored(&self, key: &str) -> Option<Vec<u8>> {
        match &self.s3 {
            Some(s3) => s3.request("GET", &format!("store/{key}"), b""),
            None => std::fs::read(self.path(&format!("store/{key}"))).ok(),
        }
    }

    fn overwrite(&self, key: &str, bytes: &[u8]) {
        match &self.s3 {
            Some(s3) => drop(s3.request("PUT", &format!("store/{key}"), bytes).unwrap()),
            None => self.write(&format!("store/{key}"), bytes),
        }
    }

    /// The job ends with each curve done once, and both the store and a fetch have the bytes that
    /// `run` gives.
    #[track_caller]
    fn assert_whole(&self, job: &str) {
        eventually("the job ends", || self.run_json(&format!("status {job}"))["state"] == "done");
        let counts = ["done", "failed", "running", "queued"].map(|what| self.count(job, what));
        assert_eq!(counts, [CURVES as u64, 0, 0, 0]);
        self.expect_exit(0, &format!("run in --out local {QUICK}"));
        let local = tree(&self.path("local"));
        assert_eq!(local.len(), 3 * CURVES + 2);
        for (key, bytes) in &local {
            assert!(
                self.stored(&format!("jobs/{job}/results/{key}")).as_ref() == Some(bytes),
                "{key}"
            );
        }
        self.expect_exit(0, &format!("fetch {job} --out fetched"));
        assert!(tree(&self.path("fetched")) == local);
    }
}

fn column(rows: &Value, key: &str) -> Vec<String> {
    rows.as_array().unwrap().iter().map(|row| row[key].as_str().unwrap().into()).collect()
}
