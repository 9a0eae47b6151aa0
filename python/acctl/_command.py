"""Runs the `acctl` command, which is compiled into this package."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import _native
from ._errors import AcctlError, UsageError

USAGE_STATUS = 2
# This starts the command from the very package that is running, wherever that was installed.
START_COMMAND = (
    "import sys; sys.path.insert(0, sys.argv.pop(1)); from acctl._command import main; main()"
)


def main() -> None:
    """Runs the command with this process's arguments, and exits."""
    # Python's handler only sets a flag, which nothing would look at.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    script = os.path.abspath(sys.argv[0]) if os.path.isfile(sys.argv[0]) else None
    sys.exit(_native.main(["acctl", *sys.argv[1:]], script))


@dataclass(frozen=True)
class CommandOutput:
    """Holds what a command printed: its JSON, and an error for each curve that it passed over."""

    result: Any
    errors: list[str]


def call(command: str, arguments: list[str]) -> CommandOutput:
    """Runs a command in a process of its own, which Ctrl-C can end at any point.

    It raises the command's errors, unless that still gave a result.
    """
    start = [sys.executable, "-I", "-c", START_COMMAND, str(Path(__file__).parent.parent)]
    ended = subprocess.run(
        [*start, command, "--json", "--log-format=text", *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env={**os.environ, "ACCTL_LOG": "off"},
    )
    # An error may have several lines. What follows a blank line is about typing the command.
    printed = ("\n" + ended.stderr).split("\nerror: ")[1:]
    errors = [error.split("\n\n")[0].strip() for error in printed]
    if ended.stdout and ended.returncode in (0, 1):
        return CommandOutput(json.loads(ended.stdout), errors)

    unexplained = f"acctl {command} ended with status {ended.returncode}: {ended.stderr.strip()}"
    error_type = UsageError if ended.returncode == USAGE_STATUS else AcctlError
    raise error_type("\n".join(errors) or unexplained)
