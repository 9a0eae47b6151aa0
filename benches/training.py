"""Measures distributed training: its speed-up, the cost of losing a worker, and its traffic.

scripts/bench training [scaling] [failure] [volume] [slow_link]
"""

import itertools
import signal
import sys
import time
from functools import partial
from statistics import median
from typing import NamedTuple

from harness import (
    ROOT,
    Process,
    Workspace,
    free_ports,
    run_benchmarks,
    shipped_config,
    temporary_workspace,
    traffic,
    wait_until,
)

# These settings make a run quick to start, and keep validation and checkpoints from pausing it.
UNINTERRUPTED = {"draws": 2000, "validate_every": 10**6, "checkpoint_every": 10**6}
CORES = 2
SCALING_TURNS = 11
SCALING_STEPS = 36
# The slow link carries this many bits a second each way, and each arrives this many seconds late.
LINK_RATE = 1e9
LINK_DELAY = 0.002


def benchmark_config(name: str, **changes: object) -> str:
    """Returns the text of a shipped config, made fit for timing, and with these keys changed."""
    text = shipped_config(name, **{**UNINTERRUPTED, **changes})
    return text.replace('precision = "f16"', 'precision = "f32"')


def steps_done(workspace: Workspace) -> int:
    """Counts the steps of the run in `run/`, whose log has a heading and a line for each."""
    log = workspace.path / "run/metrics.csv"
    if not log.exists():
        return 0
    return log.read_bytes().count(b"\n") - 1


def wait_for_step(workspace: Workspace, step: int, pause: float = 0.01) -> float:
    """Returns the monotonic time at which the run is seen to have done this step."""
    return wait_until(lambda: steps_done(workspace) >= step, pause)


def start_cluster(
    workspace: Workspace, config: str, workers: int, flags: str = "", expected: int = 0
) -> tuple[Process, list[Process]]:
    """Starts and returns a coordinator, and workers of one thread, pinned to the cores in turn.

    The first step waits for those workers, and for `expected` more that the caller starts.
    """
    (workspace.path / "run.toml").write_text(config)
    coordinator = workspace.start_acctl(
        f"coordinator --config run.toml --out run --listen 127.0.0.1:0 {flags} "
        f"--expect-workers {workers + expected}"
    )
    worker_processes = [
        workspace.start_acctl("train-worker --threads 1", core=number % CORES)
        for number in range(workers)
    ]
    return coordinator, worker_processes


def last_logged_step(workspace: Workspace, at_least: int) -> tuple[int, float]:
    """Waits for a step, and returns the last that is logged then, with the time of its logging.

    That time is the log's own, so this need not look often, which would take time from the run.
    """
    log = workspace.path / "run/metrics.csv"
    wait_for_step(workspace, at_least, pause=0.2)
    while True:
        written = log.stat().st_mtime
        step = steps_done(workspace)
        if log.stat().st_mtime == written:
            return step, written


def time_steps(workspace: Workspace, steps: int) -> float:
    """Returns the mean seconds of this many steps of the run in `run/`, after a warm-up."""
    # The workers' shares settle in the first steps.
    warm_up = max(1, steps // 3)
    first_step, start = last_logged_step(workspace, warm_up)
    last_step, end = last_logged_step(workspace, first_step + steps)
    return (end - start) / (last_step - first_step)


def cluster_step_seconds(config: str, steps: int, workers: int, flags: str = "") -> float:
    """Returns the seconds for a step of a run with this many workers."""
    with temporary_workspace() as workspace:
        start_cluster(workspace, config, workers, flags)
        return time_steps(workspace, steps)


def unconnected_step_seconds(config: str, steps: int, processes: int) -> float:
    """Returns the seconds for a step of one of 1 or 2 unconnected `acctl train`, a core each."""
    with temporary_workspace() as workspace:
        for core, out in enumerate(["run", "other"][:processes]):
            (workspace.path / f"{out}.toml").write_text(config)
            workspace.start_acctl(f"train --config {out}.toml --out {out} --threads 1", core)
        return time_steps(workspace, steps)


def quick_config_of_papers_size() -> str:
    """Returns a config with as many parameters as the paper's, whose steps compute very little."""
    return benchmark_config("paper-prior", batch=CORES, hidden=5008)


def exchange_seconds(config: str, wire: str) -> float:
    """Returns the median time of the exchange between two workers, with no overlap."""
    with temporary_workspace() as workspace:
        start_cluster(workspace, config, CORES, flags=f"--wire {wire} --no-overlap")
        wait_for_step(workspace, 15, pause=0.5)
        return float(workspace.run_acctl("train-status")["exchange_seconds"])


def scaling() -> None:
    """two one-core workers against one on `bosonic`, beside two unconnected processes"""
    config = benchmark_config("bosonic")
    speed_ups: dict[str, list[float]] = {"two workers": [], "with bf16": [], "unconnected": []}
    one_worker = []
    # A shared machine's speed drifts, so each speed-up is from timings that follow each other.
    for _ in range(SCALING_TURNS):
        two_workers = cluster_step_seconds(config, SCALING_STEPS, workers=2)
        one_worker.append(cluster_step_seconds(config, SCALING_STEPS // 2, workers=1))
        with_bf16 = cluster_step_seconds(config, SCALING_STEPS, workers=2, flags="--wire bf16")
        speed_ups["two workers"].append(one_worker[-1] / two_workers)
        speed_ups["with bf16"].append(one_worker[-1] / with_bf16)

        one_process = unconnected_step_seconds(config, SCALING_STEPS // 2, processes=1)
        two_processes = unconnected_step_seconds(config, SCALING_STEPS // 2, processes=2)
        speed_ups["unconnected"].append(2 * one_process / two_processes)

    print(f"one worker: {median(one_worker):.4f} s a step")
    for title, turns in speed_ups.items():
        each = ", ".join(f"{speed_up:.2f}" for speed_up in turns)
        print(f"{title}: {median(turns):.2f} times ({each})", flush=True)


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


def idle_seconds_on_slow_link(config: str, devices: str, steps: int, flags: str) -> float:
    """Returns the time in a step for which the busier of two workers does not compute."""
    with temporary_workspace() as workspace:
        start_cluster(workspace, config, workers=0, flags=flags, expected=2)
        ports = free_ports(4)
        numbers = map(str, [LINK_RATE, LINK_DELAY, *ports])
        workspace.spawn([sys.executable, "-B", str(ROOT / "benches/slow_link.py"), *numbers])
        for core, (own, relay) in enumerate(zip(ports[:2], ports[2:], strict=True)):
            addresses = f"--listen 127.0.0.1:{own} --advertise 127.0.0.1:{relay}"
            workspace.start_acctl(f"train-worker --threads 1 --devices {devices} {addresses}", core)
        wait_for_step(workspace, steps, pause=0.2)
        workers = workspace.run_acctl("train-status")["workers"]
        assert len(workers) == CORES
        return float(min(worker["waiting_seconds"] for worker in workers))


def slow_link() -> None:
    """how much of the exchange over a slow link is hidden behind computing"""
    for name, config, devices, steps in [
        ("bosonic", benchmark_config("bosonic"), "cpu", 30),
        ("paper", benchmark_config("paper", batch=2), "cpu:0", 8),
    ]:
        idle_seconds = partial(idle_seconds_on_slow_link, config, devices, steps)
        turns = [(idle_seconds("--no-overlap"), idle_seconds("")) for _ in range(3)]
        plain, overlapped = (1e3 * median(times) for times in zip(*turns, strict=True))
        print(
            f"{name} on {devices}: {plain:.0f} ms a step not computing with --no-overlap, "
            f"else {overlapped:.0f}; {1 - overlapped / plain:.0%} is hidden",
            flush=True,
        )


if __name__ == "__main__":
    run_benchmarks([scaling, failure, volume, slow_link], sys.argv[1:])
