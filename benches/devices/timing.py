"""Runs `acctl doctor --benchmark` on the devices that ACCTL_DEVICES names, or on the first GPU."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

from harness import ACCTL

DEVICES = os.environ.get("ACCTL_DEVICES", "cuda:0")
SECONDS = 5


def benchmark(directory: Path, config: str, *flags: str) -> Any:
    """Returns the report of one process. All caches of kernels are in `directory`."""
    (directory / "timed.toml").write_text(config)
    command = [ACCTL, "doctor", "--benchmark", "--config", "timed.toml", "--devices", DEVICES]
    command += ["--duration", str(SECONDS), "--json", *flags]
    caches = {"XDG_CACHE_HOME": str(directory / "cache"), "CUDA_CACHE_PATH": str(directory / "jit")}
    environment = {**os.environ, "ACCTL_LOG": "warn", **caches}
    return json.loads(subprocess.check_output(command, cwd=directory, env=environment))


def time_training(directory: Path, config: str) -> Any:
    """Returns the timings of training on one device."""
    return benchmark(directory, config)["timings"][0]
