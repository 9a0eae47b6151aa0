//! Runs the real binary in a scratch directory, with a time limit, and reads what it leaves there.

#![allow(dead_code, reason = "each test binary uses a part of this")]

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

/// A test fails if it waits this long for one thing, such as the end of a process.
const TIME_LIMIT: Duration = Duration::from_secs(900);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// Variables with these prefixes hold the user's settings and cloud credentials.
const WITHHELD_PREFIXES: [&str; 4] = ["ACCTL_", "AWS_", "AZURE_", "GOOGLE_"];

/// A failing test prints this many of the last log lines of each process that it still holds.
const LOG_LINES_ON_FAILURE: usize = 15;

/// This Python script runs its arguments, and then prints their peak memory in kilobytes.
const MEASURE_MEMORY: &str = "import resource, subprocess, sys
subprocess.run(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)";

/// Resolves a path from the repository's root.
pub(crate) fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// Waits for a condition that is cheap to check. `what` describes it in the failure message.
pub(crate) fn wait_until(what: &str, holds: impl FnMut() -> bool) {
    poll(what, TIME_LIMIT, POLL_INTERVAL, holds);
}

/// Calls `holds` until it is true, with a `pause` between calls, and fails after `limit`.
#[track_caller]
pub(crate) fn poll(what: &str, limit: Duration, pause: Duration, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < limit, "timed out waiting until {what}");
        std::thread::sleep(pause);
    }
}

/// A temporary directory in which a test writes files and starts processes.
///
/// File names are relative to the directory. Command lines are split at each space and pass through
/// no shell, so an argument may hold any other character.
pub(crate) struct Scratch {
    directory: TempDir,
    /// Every process that is started from here gets these variables.
    pub(crate) environment: Vec<(&'static str, String)>,
}

impl Scratch {
    pub(crate) fn new() -> Self {
        Self { directory: TempDir::new().unwrap(), environment: Vec::new() }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Writes a file, and makes its directories first.
    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    /// Copies a file in, under the name `name`.
    pub(crate) fn copy(&self, from: &Path, name: &str) {
        let bytes = fs::read(from).unwrap_or_else(|error| panic!("{}: {error}", from.display()));
        self.write(name, bytes);
    }

    /// Unpacks an archive from `crates/formats/tests/inputs`, and pads it with zeros to `size`
    /// bytes. The padding takes no room on disk.
    pub(crate) fn write_archive(&self, name: &str, archive: &str, size: u64) {
        let packed =
            File::open(repository(&format!("crates/formats/tests/inputs/{archive}"))).unwrap();
        let mut file = File::create(self.path(name)).unwrap();
        let length = std::io::copy(&mut flate2::read::GzDecoder::new(packed), &mut file).unwrap();
        file.set_len(length.max(size)).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub(crate) fn read_text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub(crate) fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    /// Reads the columns of a CSV file, by heading.
    pub(crate) fn csv(&self, name: &str) -> BTreeMap<String, Vec<String>> {
        let mut reader = csv::Reader::from_reader(File::open(self.path(name)).unwrap());
        let rows: Vec<csv::StringRecord> = reader.records().map(Result::unwrap).collect();

        let mut columns = BTreeMap::new();
        for (index, heading) in reader.headers().unwrap().iter().enumerate() {
            let cells = rows.iter().map(|row| row[index].to_string()).collect();
            columns.insert(heading.to_string(), cells);
        }
        columns
    }

    /// Reads one column of a CSV file as numbers.
    pub(crate) fn csv_numbers(&self, name: &str, heading: &str) -> Vec<f64> {
        self.csv(name)[heading].iter().map(|cell| cell.parse().unwrap()).collect()
    }

    /// Returns the share of the first result's frequencies at which its smeared 90 % band meets the
    /// second's. A frequency counts only if the first's smeared mean there exceeds 5 % of its peak.
    pub(crate) fn band_overlap(&self, results: [String; 2]) -> f64 {
        let [[omega, mean, low, high], [other_omega, _, other_low, other_high]] =
            results.map(|result| {
                ["omega", "smeared_mean", "smeared_q05", "smeared_q95"]
                    .map(|name| self.csv_numbers(&format!("{result}/spectrum.csv"), name))
            });
        let top = mean.iter().copied().fold(0.0, f64::max);
        let counted: Vec<usize> = (0..omega.len()).filter(|&i| mean[i] > 0.05 * top).collect();
        let meets = |&&i: &&usize| {
            let j = other_omega.partition_point(|&other| other < omega[i]);
            low[i] <= other_high[j] && other_low[j] <= high[i]
        };
        counted.iter().filter(meets).count() as f64 / counted.len() as f64
    }

    /// Starts `acctl`.
    pub(crate) fn start(&self, arguments: &str) -> RunningProcess {
        self.start_under(NO_WRAPPER, arguments)
    }

    /// Starts `acctl` through a wrapper, which is a command that ends by executing its arguments.
    pub(crate) fn start_under(&self, wrapper: &str, arguments: &str) -> RunningProcess {
        let words = wrapper.split(' ').chain([env!("CARGO_BIN_EXE_acctl")]);
        self.spawn(words.chain(arguments.split(' ')))
    }

    /// Starts any program. It gets none of the user's settings or cloud credentials.
    pub(crate) fn spawn<'a>(&self, mut words: impl Iterator<Item = &'a str>) -> RunningProcess {
        let stdout = NamedTempFile::new().unwrap();
        let stderr = NamedTempFile::new().unwrap();

        let program = words.next().unwrap();
        let mut command = Command::new(program);
        for (name, _) in std::env::vars_os() {
            if WITHHELD_PREFIXES.iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
                command.env_remove(name);
            }
        }

        let child = command
            .args(words)
            .current_dir(self.directory.path())
            .env("XDG_CACHE_HOME", self.path("cache"))
            .env("XDG_CONFIG_HOME", self.path("config"))
            .env("NO_PROXY", "127.0.0.1")
            .envs(self.environment.clone())
            .stdin(Stdio::null())
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap())
            .spawn()
            .unwrap_or_else(|cause| panic!("{program}: {cause}; scripts/test installs it"));
        RunningProcess { child, stdout, stderr }
    }

    /// Runs `acctl`, which must exit with `code`.
    pub(crate) fn expect_exit(&self, code: i32, arguments: &str) -> EndedProcess {
        let ended = self.start(arguments).wait();
        assert_eq!(ended.code, Some(code), "acctl {arguments}\n{}{}", ended.stdout, ended.stderr);
        ended
    }

    /// Runs `acctl`, which must exit with `code` and have `message` in its stderr.
    #[track_caller]
    pub(crate) fn expect_error(&self, code: i32, arguments: &str, message: &str) {
        let stderr = self.expect_exit(code, arguments).stderr;
        assert!(stderr.contains(message), "acctl {arguments} did not say {message:?}:\n{stderr}");
    }

    /// Runs `acctl`, and returns all that it printed and its peak memory in megabytes.
    pub(crate) fn measure_memory(&self, arguments: &str) -> (String, u64) {
        self.write("measure.py", MEASURE_MEMORY);
        let ended = self.start_under("python3 measure.py", arguments).wait();
        let kilobytes: u64 = ended.stdout.lines().last().unwrap().parse().unwrap();
        (ended.stderr + &ended.stdout, kilobytes / 1000)
    }

    /// Runs `acctl` with `--json`, which must succeed, and parses what it prints.
    pub(crate) fn run_json(&self, arguments: &str) -> Value {
        let ended = self.expect_exit(0, &format!("{arguments} --json"));
        serde_json::from_str(&ended.stdout).unwrap()
    }
}

/// This wrapper for [`Scratch::start_under`] runs its arguments and changes nothing.
pub(crate) const NO_WRAPPER: &str = "env";

/// A process that a test has started. Dropping this kills it.
pub(crate) struct RunningProcess {
    pub(crate) child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl RunningProcess {
    /// Returns what the process has written to stderr so far.
    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into()
    }

    /// Waits until the log contains `text`, and fails if the process ends without it.
    pub(crate) fn wait_for_log(&mut self, text: &str) {
        poll(text, TIME_LIMIT / 8, POLL_INTERVAL, || {
            // The log is read second, so that it is complete if the process has ended.
            let has_ended = self.child.try_wait().unwrap().is_some();
            let log = self.log();
            assert!(!has_ended || log.contains(text), "it ended without {text:?}:\n{log}");
            log.contains(text)
        });
    }

    /// Sends a signal, named as `kill` names it.
    pub(crate) fn signal(&self, name: &str) {
        let command = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }

    /// Waits for the process to end, which it must do without a panic.
    pub(crate) fn wait(mut self) -> EndedProcess {
        wait_until("acctl exits", || self.child.try_wait().unwrap().is_some());
        let stdout = fs::read_to_string(&self.stdout).unwrap();
        let stderr = fs::read_to_string(&self.stderr).unwrap();
        assert!(!stderr.contains("panicked"), "{stderr}");
        EndedProcess { code: self.child.wait().unwrap().code(), stdout, stderr }
    }

    /// Waits for a process that was started with `--json` to succeed, and parses what it printed.
    #[track_caller]
    pub(crate) fn wait_for_json(self) -> Value {
        let ended = self.wait();
        assert_eq!(ended.code, Some(0), "{}{}", ended.stdout, ended.stderr);
        serde_json::from_str(&ended.stdout).unwrap()
    }
}

impl Drop for RunningProcess {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();

        if std::thread::panicking() {
            let log = self.log();
            let skipped = log.lines().count().saturating_sub(LOG_LINES_ON_FAILURE);
            for line in log.lines().skip(skipped) {
                eprintln!("[{}] {line}", self.child.id());
            }
        }
    }
}

/// The exit code and the output of a process that has ended.
#[derive(Debug)]
pub(crate) struct EndedProcess {
    /// This is `None` if a signal ended the process.
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl EndedProcess {
    /// Asserts that the process exited with 1 and has `message` in its stderr.
    #[track_caller]
    pub(crate) fn assert_failed_with(&self, message: &str) {
        assert!(self.code == Some(1) && self.stderr.contains(message), "{self:?}");
    }
}

/// Lists the codes of the warnings in a curve's summary.
pub(crate) fn warning_codes(summary: &Value) -> Vec<&str> {
    let warnings = summary["warnings"].as_array().unwrap();
    warnings.iter().map(|warning| warning["code"].as_str().unwrap()).collect()
}

/// Asserts that an observable's 90 % interval holds the `truth`, and is at most this wide.
#[track_caller]
pub(crate) fn assert_holds(observable: &Value, truth: f64, width: f64) {
    let [low, high] = ["q05", "q95"].map(|end| observable[end].as_f64().unwrap());
    assert!((low..=high).contains(&truth) && high - low <= width, "{observable} for {truth}");
}

/// Asserts that a JSON value is a number in `range`.
#[track_caller]
pub(crate) fn assert_within(value: &Value, range: RangeInclusive<f64>) {
    assert!(range.contains(&value.as_f64().unwrap()), "{value} is not in {range:?}");
}

#[track_caller]
pub(crate) fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// Asserts that two lists have one length, and differ by less than `tolerance` at each index.
#[track_caller]
pub(crate) fn assert_close(left: &[f64], right: &[f64], tolerance: f64) {
    assert!(!left.is_empty() && left.len() == right.len(), "{} and {}", left.len(), right.len());
    for (index, (a, b)) in left.iter().zip(right).enumerate() {
        assert!((a - b).abs() < tolerance, "at {index}, {a} is not within {tolerance} of {b}");
    }
}
