//! A job's script. Users' text enters it only as the quoted values of variables.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, anyhow};
use serde_json::json;

use super::allocation::Allocation;
use crate::terminal;

const PRELUDE: &str = include_str!("prelude.sh");

pub(super) struct Script<'a> {
    allocation: &'a Allocation,
    name: &'static str,
    text: Vec<u8>,
}

fn quoted(word: &OsStr) -> Vec<u8> {
    let quote = |part| shlex::bytes::try_quote(part).expect("no argument has a zero byte");
    // sbatch refuses a script with DOS line ends.
    let parts = word.as_bytes().split(|&byte| byte == b'\r');
    parts.map(quote).collect::<Vec<_>>().join(&b"$'\\r'"[..])
}

impl<'a> Script<'a> {
    pub(super) fn new(name: &'static str, allocation: &'a Allocation) -> anyhow::Result<Self> {
        let text = format!("#!/bin/bash\n{}\n", allocation.directives(name)?).into();
        let mut script = Self { allocation, name, text };
        script.set("acctl", std::env::current_exe()?).set("directory", std::env::current_dir()?);
        script.set("cpus", allocation.cpus.to_string()).set("devices", allocation.devices()?);
        script.set("max_requeues", allocation.max_requeues.to_string());
        Ok(script)
    }

    pub(super) fn set(&mut self, variable: &str, value: impl AsRef<OsStr>) -> &mut Self {
        self.text.extend([variable.as_bytes(), b"=", &quoted(value.as_ref()), b"\n"].concat());
        self
    }

    pub(super) fn set_list(&mut self, variable: &str, words: &[OsString]) -> &mut Self {
        let words = words.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(&b' ');
        self.text.extend([variable.as_bytes(), b"=(", &words, b")\n"].concat());
        self
    }

    /// Ends it with `body`, and submits or prints it. `follow` tells the user how to watch the job.
    pub(super) fn submit(
        mut self,
        body: &str,
        follow: &str,
        json: bool,
    ) -> anyhow::Result<ExitCode> {
        let lines = [PRELUDE, body].into_iter().flat_map(|part| part.split_inclusive('\n'));
        self.text
            .extend(lines.filter(|line| !line.starts_with("# shellcheck")).flat_map(str::bytes));
        if self.allocation.dry_run && !json {
            std::io::stdout().write_all(&self.text)?;
        } else if self.allocation.dry_run {
            let script = json!({ "script": String::from_utf8_lossy(&self.text) });
            terminal::outcome(json, &script, String::new)?;
        } else {
            let id = sbatch(&self.text)?;
            terminal::outcome(json, &json!({ "slurm_job": id }), || {
                let log = format!("acctl-{}-{id}.log", self.name);
                format!("submitted Slurm job {id}, which logs to {log} by default\n{follow}")
            })?;
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Gives the job's number. sbatch's own messages go to the user as they are.
fn sbatch(script: &[u8]) -> anyhow::Result<u64> {
    let mut command = Command::new("sbatch");
    let child = command.arg("--parsable").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut child = child.map_err(|cause| {
        anyhow!("cannot run sbatch: {cause}; use a login node, or --dry-run to print the script")
    })?;
    let sent = child.stdin.take().expect("it is piped").write_all(script);
    let output = child.wait_with_output()?;
    anyhow::ensure!(output.status.success(), "sbatch refused the job; --dry-run prints its script");
    sent?;
    // Sites print banners before it, and a federation adds the cluster's name.
    let answer = String::from_utf8_lossy(&output.stdout);
    let id = answer.lines().rev().find_map(|line| line.split(';').next()?.trim().parse().ok());
    id.with_context(|| format!("sbatch named no job in its answer {answer:?}; see squeue"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bash_reads_any_word_back_as_it_was() {
        let ascii = (1..=255).map(|byte| vec![b'a', byte, byte, b'\n', byte]);
        let words = ["", "$(x) `x` ${x} ~ * !", "it's\r\n\"\\\r", "\r'\r$\r"].map(Vec::from);
        for word in ascii.chain(words) {
            let script =
                [b"x=(", &*quoted(OsStr::from_bytes(&word)), b"); printf %s \"$x\""].concat();
            assert!(!script.contains(&b'\r'));
            let bash = Command::new("bash").arg("-c").arg(OsStr::from_bytes(&script)).output();
            assert_eq!(bash.unwrap().stdout, word);
        }
    }
}
