//! This file assembles a job script, and submits it with sbatch.
//!
//! A script is its `#SBATCH` lines, its variables, the prelude and a body, in that order. Users'
//! text enters the shell code only as the quoted values of variables.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, anyhow};
use serde_json::json;

use super::allocation::AllocationFlags;
use crate::output::print_result;
use crate::process::own_program;

const PRELUDE: &str = include_str!("prelude.sh");
/// These variables say how to reach Slurm, and not what job a process is in.
const KEPT_VARIABLES: [&str; 4] =
    ["SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT"];

/// This is a bash script for sbatch, to which variables can still be added.
pub(super) struct JobScript {
    /// The job is called `acctl-NAME`.
    name: &'static str,
    is_dry_run: bool,
    /// These also go on sbatch's command line, since an `SBATCH_*` variable would win over their
    /// `#SBATCH` lines.
    options: Vec<String>,
    /// The text is kept as bytes, since paths need not be UTF-8.
    text: Vec<u8>,
}

impl JobScript {
    /// Starts a script with the `#SBATCH` lines, and the variables that the prelude uses.
    pub(super) fn new(name: &'static str, allocation: &AllocationFlags) -> anyhow::Result<Self> {
        let options = allocation.sbatch_options()?;
        let defaults =
            [format!("--job-name=acctl-{name}"), format!("--output=acctl-{name}-%j.log")];
        let directives: String =
            defaults.iter().chain(&options).map(|option| directive(option)).collect();
        let text = format!("#!/bin/bash\n{directives}\n").into();
        let mut script = Self { name, is_dry_run: allocation.dry_run, options, text };
        script.set("acctl", own_program()?);
        script.set("directory", std::env::current_dir()?);
        script.set("cpus", allocation.cores_per_worker().to_string());
        script.set("devices", allocation.worker_devices()?);
        script.set("max_requeues", allocation.max_requeues.to_string());
        Ok(script)
    }

    /// Adds the line `VARIABLE=VALUE`.
    pub(super) fn set(&mut self, variable: &str, value: impl AsRef<OsStr>) {
        let value = quote_for_bash(value.as_ref());
        self.text.extend([variable.as_bytes(), b"=", &value, b"\n"].concat());
    }

    /// Adds the line `VARIABLE=(WORD ...)`.
    pub(super) fn set_array(&mut self, variable: &str, words: &[OsString]) {
        let words: Vec<Vec<u8>> = words.iter().map(|word| quote_for_bash(word)).collect();
        self.text.extend([variable.as_bytes(), b"=(", &words.join(&b' '), b")\n"].concat());
    }

    /// Ends the script with the prelude and `body`, and submits it, or prints it for `--dry-run`.
    /// `hint` tells the user how to watch the job.
    pub(super) fn submit(mut self, body: &str, hint: &str, json: bool) -> anyhow::Result<ExitCode> {
        self.append_template(PRELUDE);
        self.append_template(body);

        if !self.is_dry_run {
            let id = sbatch(&self.text, &self.options)?;
            print_result(json, &json!({ "slurm_job": id }), || {
                let log = format!("acctl-{}-{id}.log", self.name);
                format!("submitted Slurm job {id}, which logs to {log} by default\n{hint}")
            })?;
        } else if json {
            let result = json!({ "script": String::from_utf8_lossy(&self.text) });
            print_result(json, &result, String::new)?;
        } else {
            std::io::stdout().write_all(&self.text)?;
        }
        Ok(ExitCode::SUCCESS)
    }

    /// Appends one of the `.sh` files, without the lines that are meant for its linter.
    fn append_template(&mut self, template: &str) {
        for line in template.split_inclusive('\n') {
            if !line.starts_with("# shellcheck") {
                self.text.extend(line.bytes());
            }
        }
    }
}

/// Returns the `#SBATCH` line for an option. sbatch has its own quoting rules, and expands nothing.
fn directive(option: &str) -> String {
    let needs_quotes = option.contains(|c: char| c.is_whitespace() || "\\\"'#".contains(c));
    if needs_quotes {
        let escaped = option.replace('\\', "\\\\").replace('"', "\\\"");
        format!("#SBATCH \"{escaped}\"\n")
    } else {
        format!("#SBATCH {option}\n")
    }
}

/// Quotes a path for a command that the user may copy into a shell.
pub(super) fn quote_for_display(path: &Path) -> String {
    shlex::try_quote(&path.to_string_lossy()).expect("no path has a zero byte").into()
}

/// Quotes a word so that bash reads it back as it is. A carriage return is written as `$'\r'`,
/// because sbatch refuses a script with DOS line ends.
fn quote_for_bash(word: &OsStr) -> Vec<u8> {
    let mut parts = Vec::new();
    for part in word.as_bytes().split(|&byte| byte == b'\r') {
        parts.push(shlex::bytes::try_quote(part).expect("no argument has a zero byte"));
    }
    parts.join(b"$'\\r'".as_slice())
}

/// Submits a script, and returns the job's number. sbatch's own messages reach the user unchanged.
fn sbatch(script: &[u8], options: &[String]) -> anyhow::Result<u64> {
    let mut command = Command::new("sbatch");
    command.arg("--parsable").args(options).stdin(Stdio::piped()).stdout(Stdio::piped());
    if std::env::var_os("SLURM_JOB_ID").is_some() {
        // The new job's steps would take what describes this job for options of their own.
        for (name, _) in std::env::vars_os() {
            if name.as_bytes().starts_with(b"SLURM_")
                && !KEPT_VARIABLES.iter().any(|kept| name == *kept)
            {
                command.env_remove(name);
            }
        }
    }
    let mut child = command.spawn().map_err(|cause| {
        anyhow!("cannot run sbatch: {cause}; use a login node, or --dry-run to print the script")
    })?;

    // The write may fail because sbatch has refused the job, so a refusal is reported first.
    let sent = child.stdin.take().expect("it is piped").write_all(script);
    let output = child.wait_with_output()?;
    anyhow::ensure!(output.status.success(), "sbatch refused the job; --dry-run prints its script");
    sent?;

    // Some sites print banners before the line with the number.
    let answer = String::from_utf8_lossy(&output.stdout);
    let id = answer.lines().rev().find_map(job_number);
    id.with_context(|| format!("sbatch named no job in its answer {answer:?}; see squeue"))
}

/// Reads a line `NUMBER`, or `NUMBER;CLUSTER` as a federation of clusters prints it.
fn job_number(line: &str) -> Option<u64> {
    let number = line.split(';').next()?;
    number.trim().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bash_reads_any_word_back_as_it_was() {
        let with_each_byte = (1..=255).map(|byte| vec![b'a', byte, byte, b'\n', byte]);
        let awkward = ["", "$(x) `x` ${x} ~ * !", "it's\r\n\"\\\r", "\r'\r$\r"].map(Vec::from);
        for word in with_each_byte.chain(awkward) {
            let quoted = quote_for_bash(OsStr::from_bytes(&word));
            let script = [b"x=(", quoted.as_slice(), b"); printf %s \"$x\""].concat();
            assert!(!script.contains(&b'\r'));

            let bash = Command::new("bash").arg("-c").arg(OsStr::from_bytes(&script)).output();
            assert_eq!(bash.unwrap().stdout, word);
        }
    }
}
