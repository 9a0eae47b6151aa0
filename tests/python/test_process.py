"""A run shares its process well: with other threads, with Ctrl-C, and with forks."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import acctl
import numpy as np
import pytest
from acctl import _progress
from curves import QUICK, SIGMA, TAU, bosonic_stack

pytestmark = pytest.mark.filterwarnings("ignore::acctl.AcctlWarning")
STACK = bosonic_stack(np.linspace(1, 2, 6))
CURVES = {"tau": TAU, "error": SIGMA}


def test_python_s_other_threads_run_meanwhile():
    """The run can get past its input, which is a pipe, only if another thread writes to that."""
    os.mkfifo("pipe")

    def write():
        with open("pipe", "w") as pipe:
            np.savetxt(pipe, np.c_[TAU, STACK[0]])

    threading.Thread(target=write, daemon=True).start()
    assert acctl.run("pipe", error=SIGMA, **QUICK).summary["points"] == len(TAU)


def test_ctrl_c_drops_the_curve_in_hand():
    # A shell's background job starts with the signal ignored, and Python leaves it so.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupt(finished, total):
        threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()

    # This curve takes about a minute, and would be stored if it were finished.
    slow = {"samples": 20_000, "sampling_steps": 100, "engine": "network", "threads": 1}
    with pytest.raises(KeyboardInterrupt):
        acctl.run(STACK[0], out="out", progress=interrupt, **CURVES, **slow)
    assert len(acctl.load("out")) == 0


def test_a_stopped_campaign_keeps_its_results_and_goes_on():
    def stop_at_first(finished, total):
        if finished:
            raise KeyboardInterrupt

    keywords = {"out": "out", "threads": 1, "samples": 500, "engine": "network", **CURVES}
    with pytest.raises(KeyboardInterrupt):
        acctl.run(STACK, progress=stop_at_first, **keywords)
    stopped = acctl.load("out")
    assert 0 < len(stopped) < len(STACK) and not stopped.failures
    written = Path("out/curve_0/summary.json").stat().st_mtime_ns

    counts = []
    done = acctl.run(STACK, progress=lambda *pair: counts.append(pair), **keywords)
    assert list(done) == list(acctl.load("out")) and len(done) == len(STACK)
    assert Path("out/curve_0/summary.json").stat().st_mtime_ns == written
    assert counts == sorted(set(counts)) and counts[-1] == (6, 6)


def test_only_long_work_shows_its_progress(capsys, monkeypatch):
    with _progress.shown(True) as show:
        show(0, 4)
        assert capsys.readouterr().err == ""
        later = time.monotonic() + 60
        monkeypatch.setattr(time, "monotonic", lambda: later)
        show(1, 4)
    assert capsys.readouterr().err == "acctl: 1/4 curves, 0:01:00 so far, about 0:03:00 left\n"


def run_first_curve():
    return acctl.run(STACK[0], **CURVES, **QUICK)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_gets_an_error_where_it_would_hang():
    run_first_curve()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        with pytest.raises(acctl.AcctlError, match="spawn"):
            pool.apply_async(run_first_curve).get(60)


def test_the_command_needs_no_numpy_and_has_its_exit_statuses():
    script = Path(sys.executable).with_name("acctl")
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    ended = subprocess.run([script, "--version"], capture_output=True, text=True, env=environment)
    assert ended.stdout == f"acctl {acctl.__version__}\n"
    assert "acctl._native" in ended.stderr and "numpy" not in ended.stderr
    assert subprocess.run([script, "inspect", "missing"], capture_output=True).returncode == 1
    assert subprocess.run([script, "inspect"], capture_output=True).returncode == 2


def test_a_job_script_starts_the_command_and_not_the_interpreter():
    script = Path(sys.executable).with_name("acctl")
    words = [script, "slurm", "train", "--config", "smoke", "--out", "run", "--dry-run"]
    text = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    assert str(script) in next(line for line in text.splitlines() if line.startswith("acctl="))
