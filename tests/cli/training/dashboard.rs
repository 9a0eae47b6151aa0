//! Tests `acctl train --dashboard` in a real pseudo-terminal.

use crate::support::{Scratch, assert_contains};

/// This runs its arguments in a terminal, types `qs` once a plot has appeared, and prints all that
/// the terminal has shown.
const IN_A_TERMINAL: &str = r#"
import os, pty, sys, termios
child, terminal = pty.fork()
if child == 0:
    termios.tcsetwinsize(0, (40, 140))
    os.execv(sys.argv[1], sys.argv[1:])
shown = b""
has_typed = False
try:
    while piece := os.read(terminal, 65536):
        shown += piece
        if b"Validation" in shown and not has_typed:
            has_typed = True
            os.write(terminal, b"qs")
except OSError:
    pass
sys.stdout.write(shown.decode(errors="replace"))
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"#;

#[test]
fn the_dashboard_plots_the_run_and_quitting_it_saves_and_shows_the_log() {
    let scratch = Scratch::new();
    let train = "train --config smoke --out run --steps 1000000 --threads 1 --dashboard";
    scratch.expect_error(2, train, "needs a terminal");

    scratch.write("terminal.py", IN_A_TERMINAL);
    let ended = scratch.start_under("python3 terminal.py", train).wait();
    assert_eq!(ended.code, Some(0), "{ended:?}");
    for part in ["Loss", "Gradient", "validation error", "run the same command to resume"] {
        assert_contains(&ended.stdout, part);
    }
    assert!(scratch.path("run/model.safetensors").exists());
}
