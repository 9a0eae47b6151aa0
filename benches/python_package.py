"""Measures what the Python package costs beside the command, in time and in memory.

scripts/bench python_package [time] [memory]
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from harness import ACCTL, ROOT, run_benchmarks

CURVES = 100
TURNS = 6
# Each program starts from arrays, as a user's would. Its time includes Python's start.
LOAD = "import acctl, numpy; tau, error, *stack = numpy.load('arrays.npy'); "
AS_STACK = LOAD + "acctl.run(stack, tau=tau, error=error, beta=2, out='out', {})"
IN_LOOP = LOAD + "[acctl.run(g, tau=tau, error=error, beta=2, {}).verdict for g in stack]"


class RunCost(NamedTuple):
    """The wall time and the peak memory of one process."""

    seconds: float
    megabytes: float


def cost(way: str, count: int, **settings: str | int) -> RunCost:
    """Measures a run on `count` copies of an example, with added noise.

    `way` is "command" for `acctl run`, "stack" for one call from Python, or "loop" for a call for
    each curve. The `settings` are acctl's, by their names in Python.
    """
    tau, g, error = np.loadtxt(ROOT / "examples/curves/oscillator.txt", unpack=True)
    stack = g + error * np.random.default_rng(0).normal(size=(count, len(g)))
    error = error * np.sqrt(2)
    programs = {"stack": AS_STACK, "loop": IN_LOOP}
    with tempfile.TemporaryDirectory() as directory:
        if way == "command":
            Path(directory, "in").mkdir()
            for index, curve in enumerate(stack):
                np.savetxt(f"{directory}/in/{index}.txt", np.c_[tau, curve, error])
            flags = [f"--{name}={value}" for name, value in settings.items()]
            words = [ACCTL, "run", "in", "--beta=2", "--out=out", *flags]
        else:
            np.save(f"{directory}/arrays.npy", [tau, error, *stack])
            program = programs[way].format(f"progress=False, **{settings}")
            words = [sys.executable, "-c", program]
        usage = [sys.executable, str(ROOT / "benches/usage.py"), *words]
        seconds, megabytes, _ = subprocess.check_output(usage, cwd=directory).split()
    return RunCost(float(seconds), float(megabytes))


def time() -> None:
    """Seconds for 100 curves with the default settings, taken in turns."""
    seconds: dict[str, list[float]] = {"command": [], "stack": []}
    for turn in range(TURNS):
        # Each goes first in every other turn, so that a drift of the machine favours neither.
        for way in sorted(seconds, reverse=turn % 2 == 1):
            seconds[way].append(cost(way, CURVES).seconds)
    seconds["loop"] = [cost("loop", CURVES).seconds]
    for way, turns in seconds.items():
        ratio = median(turns) / median(seconds["command"])
        print(f"| {way} | {', '.join(f'{turn:.1f}' for turn in turns)} | {ratio:.3f} |", flush=True)


def memory() -> None:
    """Peak MB against the number of curves, with 50 samples of the network alone."""
    for way in ("command", "stack", "loop"):
        for count in (100, 400) if way == "loop" else (100, 1000, 3000):
            megabytes = cost(way, count, engine="network", samples=50).megabytes
            print(f"| {way} | {count} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    run_benchmarks([time, memory], sys.argv[1:])
