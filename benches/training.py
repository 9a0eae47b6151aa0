"""Measures distributed training: its speed-up, the cost of losing a worker, and its traffic.

scripts/bench training [scaling] [failure] [volume] [exchange]
"""

import itertools
import re
import signal
import sys
import time
from statistics import median
from typing import NamedTuple

from harness import (
    ROOT,
    Process,
    Workspace,
    run_benchmarks,
    temporary_workspace,
    traffic,
    wait_until,
)

# These settings make a run quick to start, and keep validation and checkpoints from pausing it.
UNINTERRUPTED = {"draws": 2000, "validate_every": 10**6, "checkpoint_every": 10**6}
CORES = 2


def benchmark_config(name: str, **changes: object) -> str:
    """Returns the text of a shipped config, made fit for timing, and with these keys changed."""
    text = (ROOT / "configs" / f"{name}.toml").read_text()
    for key, value in {**UNINTERRUPTED, **changes}.items():
        text = re.sub(rf"(?m)^{key} = .*$", f"{key} = {value}", text, count=1)
    return text.replace('precision = "f16"', 'precision = "f32"')


def steps_done(workspace: Workspace) -> int:
    """Counts the steps of the run in `run/`, whose log has a heading and a line for each."""
    log = workspace.path / "run/metrics.csv"
    if not log.exists():
        return 0
    return log.read_bytes().count(b"\n") - 1


def wait_for_step(workspace: Workspace, step: int) -> float:
    """Returns the monotonic time at which the run is seen to have done this step."""
    return wait_until(lambda: steps_done(workspace) >= step, pause=0.01)


def start_cluster(
    workspace: Workspace, config: str, workers: int, flags: str = ""
) -> tuple[Process, list[Process]]:
    """Starts and returns a coordinator, and workers of one thread, pinned to the cores in turn."""
    (workspace.path / "run.toml").write_text(config)
    coordinator = workspace.start_acctl(
        f"coordinator --config run.toml --out run --listen 127.0.0.1:0 {flags} "
        f"--expect-workers {workers}"
    )
    worker_processes = [
        workspace.start_acctl("train-worker --threads 1", core=number % CORES)
        for number in range(workers)
    ]
    return coordinator, worker_processes


def time_steps(workspace: Workspace, steps: int) -> float:
    """Returns the mean seconds of this many steps of the run in `run/`, after a warm-up."""
    warm_up = max(1, steps // 10)
    start = wait_for_step(workspace, warm_up)
    end = wait_for_step(workspace, warm_up + steps)
    return (end - start) / steps


def cluster_step_seconds(config: str, steps: int, workers: int) -> float:
    """Returns the seconds for a step of a run with this many workers."""
    with temporary_workspace() as workspace:
        start_cluster(workspace, config, workers)
        return time_steps(workspace, steps)


def unconnected_step_seconds(config: str, steps: int, processes: int) -> float:
    """Returns the seconds for a step of one of 1 or 2 unconnected `acctl train`, a core each."""
    with temporary_workspace() as workspace:
        for core, out in enumerate(["run", "other"][:processes]):
            (workspace.path / f"{out}.toml").write_text(config)
            workspace.start_acctl(f"train --config {out}.toml --out {out} --threads 1", core)
        return time_steps(workspace, steps)


def scaling() -> None:
    """two one-core workers against one, beside what two unconnected processes get of the machine"""
    for name, config, steps in [
        ("paper-prior", benchmark_config("paper-prior"), 25),
        ("paper-prior, batch 4096", benchmark_config("paper-prior", batch=4096), 6),
        ("paper-small", benchmark_config("paper-small"), 60),
    ]:
        one_worker = []
        two_workers = []
        one_process = []
        two_processes = []
        # The four are timed in turn, because a shared machine's speed drifts.
        for _ in range(3):
            one_worker.append(cluster_step_seconds(config, steps, workers=1))
            two_workers.append(cluster_step_seconds(config, steps, workers=2))
            one_process.append(unconnected_step_seconds(config, steps, processes=1))
            two_processes.append(unconnected_step_seconds(config, steps, processes=2))

        speed_up = median(one_worker) / median(two_workers)
        turns = zip(one_worker, two_workers, strict=True)
        speed_up_by_turn = ", ".join(f"{one / two:.2f}" for one, two in turns)
        unconnected_speed_up = 2 * median(one_process) / median(two_processes)
        print(
            f"{name}: {median(one_worker):.4f} and {median(two_workers):.4f} s a step, "
            f"{speed_up:.2f} times ({speed_up_by_turn}); "
            f"unconnected {median(one_process):.4f} and {median(two_processes):.4f}, "
            f"{unconnected_speed_up:.2f}",
            flush=True,
        )


def failure() -> None:
    """the longest step around the loss of one of three paper-prior workers"""
    for fault in (signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP):
        with temporary_workspace() as workspace:
            _, workers = start_cluster(workspace, benchmark_config("paper-prior"), workers=3)
            at_step_5 = wait_for_step(workspace, 5)
            at_step_15 = wait_for_step(workspace, 15)
            usual = (at_step_15 - at_step_5) / 10

            # The signal comes in the middle of step 16.
            step_ends = [time.monotonic()]
            time.sleep(usual / 2)
            workers[-1].send_signal(fault)
            step_ends += [wait_for_step(workspace, step) for step in range(16, 20)]
            longest = max(after - before for before, after in itertools.pairwise(step_ends))
            print(f"{fault.name}: {longest:.2f} s, against {usual:.2f} s before", flush=True)


class RunTotals(NamedTuple):
    """The steps of a run so far, and the bytes that they took on the wire."""

    steps: int
    coordinator_sent_and_received: int
    worker_sent: int


def totals_after_step(
    workspace: Workspace, step: int, coordinator: Process, worker: Process
) -> RunTotals:
    """Waits for a step, and pauses the run to count its bytes between two rounds."""
    wait_for_step(workspace, step)
    coordinator.send_signal(signal.SIGSTOP)
    # The round in progress runs to its end, and the next does not begin.
    time.sleep(2)
    totals = RunTotals(steps_done(workspace), sum(traffic(coordinator)), traffic(worker).sent)
    coordinator.send_signal(signal.SIGCONT)
    return totals


def volume() -> None:
    """bytes a step on the wire, with TLS and pings"""
    cases = [("paper-prior", count, "f32") for count in (2, 4, 8, 16)]
    cases += [("paper-prior", 16, "bf16"), ("smoke", 2, "f32")]
    for name, worker_count, wire in cases:
        with temporary_workspace() as workspace:
            config = benchmark_config(name, batch=64, steps=10**6)
            coordinator, workers = start_cluster(workspace, config, worker_count, f"--wire {wire}")
            last_step = 1000 if name == "smoke" else 32
            before = totals_after_step(workspace, 2, coordinator, workers[0])
            after = totals_after_step(workspace, last_step, coordinator, workers[0])

            steps = after.steps - before.steps
            worker_megabytes = (after.worker_sent - before.worker_sent) / steps / 1e6
            coordinator_bytes = (
                after.coordinator_sent_and_received - before.coordinator_sent_and_received
            ) / steps
            print(
                f"{name}, {worker_count} workers, {wire}: "
                f"a worker sends {worker_megabytes:.2f} MB; "
                f"the coordinator sends and receives {coordinator_bytes:.0f} B",
                flush=True,
            )


def exchange() -> None:
    """the median all-reduce of the paper's 45.5 MB between two workers, each on one core"""
    for wire in ("f32", "bf16"):
        with temporary_workspace() as workspace:
            config = benchmark_config("paper", batch=2)
            start_cluster(workspace, config, workers=2, flags=f"--wire {wire}")
            wait_for_step(workspace, 20)
            status = workspace.run_acctl("train-status")
            print(f"{wire}: {1e3 * status['exchange_seconds']:.1f} ms")


if __name__ == "__main__":
    run_benchmarks([scaling, failure, volume, exchange], sys.argv[1:])
