//! `acctl completions` prints a completion script for a shell.

use std::io::Write;
use std::process::ExitCode;

/// Print a script that completes acctl's commands and flags in a shell
#[derive(clap::Args)]
pub(crate) struct CompletionsCommand {
    shell: clap_complete::Shell,
}

impl CompletionsCommand {
    /// Prints the script for `interface`, which is clap's description of the whole program.
    pub(crate) fn execute(self, mut interface: clap::Command) -> anyhow::Result<ExitCode> {
        // The generator panics if it cannot write, so it writes to memory and not to stdout.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut interface, "acctl", &mut script);
        std::io::stdout().write_all(&script)?;
        Ok(ExitCode::SUCCESS)
    }
}
