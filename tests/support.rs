//! Runs the real binary in a scratch directory, with a time limit.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

const LIMIT: Duration = Duration::from_secs(900);

/// A path from the repository's root.
pub(crate) fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < LIMIT, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A directory, and variables for the environment.
pub(crate) struct Scratch(TempDir, pub(crate) Vec<(&'static str, String)>);

/// A process, killed if the test ends first.
pub(crate) struct Running {
    pub(crate) child: Child,
    streams: [NamedTempFile; 2],
}

#[derive(Debug)]
pub(crate) struct Ended {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Scratch {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap(), Vec::new())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// Copies a file in, under the name `name`.
    pub(crate) fn copy(&self, from: &Path, name: &str) {
        self.write(name, fs::read(from).unwrap_or_else(|e| panic!("{}: {e}", from.display())));
    }

    pub(crate) fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    /// The columns of a CSV file, by heading.
    pub(crate) fn csv(&self, name: &str) -> BTreeMap<String, Vec<String>> {
        let mut reader = csv::Reader::from_reader(File::open(self.path(name)).unwrap());
        let rows: Vec<csv::StringRecord> = reader.records().map(Result::unwrap).collect();
        let column = |k: usize| rows.iter().map(|row| row[k].to_string()).collect();
        reader.headers().unwrap().iter().enumerate().map(|(k, h)| (h.into(), column(k))).collect()
    }

    pub(crate) fn numbers(&self, name: &str, heading: &str) -> Vec<f64> {
        self.csv(name)[heading].iter().map(|cell| cell.parse().unwrap()).collect()
    }

    /// Starts `acctl` with arguments separated by spaces.
    pub(crate) fn start(&self, arguments: &str) -> Running {
        let streams = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let child = Command::new(env!("CARGO_BIN_EXE_acctl"))
            .args(arguments.split(' '))
            .current_dir(self.0.path())
            .env_remove("ACCTL_LOG")
            .env_remove("ACCTL_DEVICES")
            .env("XDG_CACHE_HOME", self.path("cache"))
            .envs(self.1.clone())
            .stdin(Stdio::null())
            .stdout(streams[0].reopen().unwrap())
            .stderr(streams[1].reopen().unwrap())
            .spawn()
            .unwrap();
        Running { child, streams }
    }

    /// Runs `acctl`, which must exit with `code`.
    pub(crate) fn expect(&self, code: i32, arguments: &str) -> Ended {
        let ended = self.start(arguments).wait();
        assert_eq!(ended.code, Some(code), "acctl {arguments}\n{}{}", ended.stdout, ended.stderr);
        ended
    }

    /// Runs `acctl --json`, which must succeed.
    pub(crate) fn outcome(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.expect(0, &format!("{arguments} --json")).stdout).unwrap()
    }
}

impl Running {
    pub(crate) fn wait(mut self) -> Ended {
        wait_until("acctl exits", || self.child.try_wait().unwrap().is_some());
        let [stdout, stderr] =
            self.streams.each_ref().map(|file| fs::read_to_string(file).unwrap());
        assert!(!stderr.contains("panicked"), "{stderr}");
        Ended { code: self.child.wait().unwrap().code(), stdout, stderr }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The codes of a summary's warnings.
pub(crate) fn codes(summary: &Value) -> Vec<&str> {
    summary["warnings"].as_array().unwrap().iter().map(|w| w["code"].as_str().unwrap()).collect()
}

#[track_caller]
pub(crate) fn assert_within(value: &Value, range: std::ops::RangeInclusive<f64>) {
    assert!(range.contains(&value.as_f64().unwrap()), "{value} is not in {range:?}");
}
