"""Measures the job service's overhead, its throughput, and how it grows with a job's size.

scripts/bench jobs [queue] [rerun] [throughput] [growth] [old_jobs]
"""

import contextlib
import math
import os
import random
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

from harness import ACCTL, ROOT, Process, Workspace, run_benchmarks, temporary_workspace, wait_until

# This model costs almost nothing to sample, so that what is timed is the service.
TINY_MODEL = ROOT / "tests/fixtures/v1/compact/model.safetensors"
POINTS = 100
SIGMA = 0.01
# Linux counts processor time in ticks of this rate.
TICKS_PER_SECOND = 100


def write_curves(workspace: Workspace, count: int) -> None:
    """Writes distinct noisy curves at β = 1 into `in/`. Each has a spectrum of five lines."""
    rng = random.Random(0)
    (workspace.path / "in").mkdir()
    for number in range(count):
        lines = [rng.uniform(5, 15) + shift for shift in range(5)]
        rows = []
        for point in range(POINTS):
            tau = point / (POINTS - 1)
            g = sum(math.exp(-omega * tau) + math.exp(omega * (tau - 1)) for omega in lines)
            rows.append(f"{tau:.9f} {g + rng.gauss(0, SIGMA):.9f} {SIGMA}\n")
        (workspace.path / f"in/c{number:06}.txt").write_text("".join(rows))


def start_service(workspace: Workspace, flags: str = "") -> Process:
    """Returns a service that stores in a directory, once it answers."""
    service = workspace.start_acctl(
        f"serve --redis unix://{workspace.path}/redis --store store --listen 127.0.0.1:0{flags}"
    )
    wait_until(lambda: time_listing(workspace, "--limit=1", "--patience=0") is not None, pause=0.05)
    return service


def time_listing(workspace: Workspace, *flags: str) -> float | None:
    """Returns the seconds that `acctl jobs` takes, or None if it fails."""
    start = time.monotonic()
    done = subprocess.run(
        [ACCTL, "jobs", *flags],
        cwd=workspace.path,
        env=workspace.environment,
        capture_output=True,
        check=False,
    )
    return time.monotonic() - start if done.returncode == 0 else None


def start_servers(workspace: Workspace) -> tuple[Process, Process]:
    """Returns the service and its durable Redis, once they answer."""
    redis_flags = "--port 0 --unixsocket redis --appendonly yes --appendfsync always".split()
    redis = workspace.spawn(["redis-server", *redis_flags, "--save", ""])
    return start_service(workspace), redis


def time_acctl(workspace: Workspace, arguments: str, field: str, expected: int) -> float:
    """Returns the seconds that a command takes. Its outcome must have `expected` under `field`."""
    start = time.monotonic()
    outcome = workspace.run_acctl(arguments)
    if outcome is None or outcome[field] != expected:
        raise RuntimeError(f"acctl {arguments} gave {outcome}")
    return time.monotonic() - start


def cpu_seconds(process: Process) -> float:
    """Returns the processor time that a running process has used so far."""
    # The fields are counted from the end of the program's name, which may itself hold spaces.
    fields = Path(f"/proc/{process.pid}/stat").read_text().rsplit(")", 1)[1].split()
    user_ticks = int(fields[11])
    system_ticks = int(fields[12])
    return (user_ticks + system_ticks) / TICKS_PER_SECOND


def peak_megabytes(process: Process) -> float:
    """Returns the most memory that a running process has held so far."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    kilobytes = int(status.split("VmHWM:")[1].split()[0])
    return kilobytes / 1e3


def peak_megabytes_at_exit(process: Process) -> float:
    """Waits for a process to end, and returns the last peak of memory that was seen."""
    peak = 0.0
    while process.poll() is None:
        # A process that has just ended has no VmHWM line.
        with contextlib.suppress(IndexError):
            peak = peak_megabytes(process)
        time.sleep(0.01)
    return peak


def queue() -> None:
    """curves of 2 samples, from submission to the index"""
    for name, model, count in [("tiny", TINY_MODEL, 10_000), ("built-in", "paper-prior", 2000)]:
        with temporary_workspace() as workspace:
            write_curves(workspace, count)
            servers = start_servers(workspace)
            flags = f"in --beta 1 --samples 2 --model {model}"

            submit_seconds = time_acctl(workspace, f"submit {flags}", "curves", count)
            workspace.start_acctl("worker")
            work_seconds = time_acctl(workspace, "wait last", "done", count)
            server_seconds = sum(map(cpu_seconds, servers))
            fetch_seconds = time_acctl(workspace, "fetch last --out out", "fetched", count)
            local_seconds = time_acctl(workspace, f"run {flags} --out local", "computed", count)
            print(
                f"{name}: submitted in {submit_seconds:.1f} s; "
                f"{count / work_seconds:.0f} curves/s (run: {count / local_seconds:.0f}); "
                f"service and Redis {1e3 * server_seconds / count:.2f} ms of CPU a curve; "
                f"fetched in {fetch_seconds:.1f} s",
                flush=True,
            )


def rerun() -> None:
    """10,000 curves of 2 samples by `run`: computed, skipped, replaced, and skipped after a move"""
    count = 10_000
    with temporary_workspace() as workspace:
        write_curves(workspace, count)

        def time_run(inputs: str, seed: int, field: str) -> float:
            flags = f"--beta 1 --samples 2 --seed {seed} --model {TINY_MODEL} --out out"
            return time_acctl(workspace, f"run {inputs} {flags}", field, count)

        print(f"computed: {time_run('in', 0, 'computed'):.1f} s", flush=True)
        skipping = statistics.median(time_run("in", 0, "skipped") for _ in range(5))
        print(f"skipped: {skipping:.2f} s", flush=True)
        print(f"replaced: {time_run('in', 1, 'computed'):.1f} s", flush=True)
        (workspace.path / "in").rename(workspace.path / "moved")
        print(f"skipped after a move: {time_run('moved', 1, 'skipped'):.1f} s", flush=True)


def throughput() -> None:
    """40 curves at the default settings, by `run` and by `submit --wait`, twice in turn"""
    count = 40
    with temporary_workspace() as workspace:
        write_curves(workspace, count)
        start_servers(workspace)
        workspace.start_acctl("worker")
        for turn in range(2):
            local = time_acctl(workspace, f"run in --beta 1 --out local{turn}", "computed", count)
            cluster = time_acctl(workspace, "submit in --beta 1 --wait", "done", count)
            print(f"run {local:.1f} s, cluster {cluster:.1f} s: {local / cluster:.1%}", flush=True)


def growth() -> None:
    """time and memory against the number of curves, with a tiny model and 2 samples"""
    for count in (10_000, 100_000):
        with temporary_workspace() as workspace:
            write_curves(workspace, count)
            service, redis = start_servers(workspace)

            start = time.monotonic()
            client = workspace.start_acctl(f"submit in --beta 1 --samples 2 --model {TINY_MODEL}")
            client_megabytes = peak_megabytes_at_exit(client)
            submit_seconds = time.monotonic() - start

            status_seconds = statistics.median(
                time_acctl(workspace, "status last", "queued", count) for _ in range(20)
            )
            worker = workspace.start_acctl("worker")
            work_seconds = time_acctl(workspace, "wait last", "done", count)
            print(
                f"{count}: submit {submit_seconds:.1f} s, status {1e3 * status_seconds:.0f} ms, "
                f"work {work_seconds:.0f} s; peak MB: client {client_megabytes:.0f}, "
                f"service {peak_megabytes(service):.0f}, Redis {peak_megabytes(redis):.0f}, "
                f"worker {peak_megabytes(worker):.0f}",
                flush=True,
            )


def old_jobs() -> None:
    """starting beside 20,000 ended jobs, first with an empty Redis, and listing them"""
    count = 20_000
    with temporary_workspace() as workspace:
        write_curves(workspace, 3)
        service, _ = start_servers(workspace)
        worker = workspace.start_acctl("worker")
        job = workspace.run_acctl(f"submit in --beta 1 --samples 2 --model {TINY_MODEL} --wait")
        worker.kill()
        service.kill()
        jobs = workspace.path / "store/jobs"
        for number in range(1, count):
            shutil.copytree(jobs / job["id"], jobs / f"{number:012x}", copy_function=os.link)
        # The copies have no signatures of their own, as in a store from before those.
        identity = workspace.path / "store/store.json"
        identity.write_text(identity.read_text().replace('"signature"', '"none"'))
        start = time.monotonic()
        service = start_service(workspace, " --adopt-store")
        print(f"signing the store and starting took {time.monotonic() - start:.1f} s", flush=True)
        service.kill()
        service.wait()
        workspace.spawn(["redis-cli", "-s", "redis", "FLUSHALL"]).wait()

        for redis_state in ("empty", "whole"):
            start = time.monotonic()
            service = start_service(workspace)
            ready_seconds = time.monotonic() - start
            first_seconds = time_listing(workspace, "--limit=50")
            listed = workspace.run_acctl("jobs --limit 1 --patience 10m")
            loaded_seconds = time.monotonic() - start
            if not listed or len(workspace.run_acctl("jobs")) != count:
                raise RuntimeError("some jobs are missing")

            print(
                f"Redis {redis_state}: ready in {ready_seconds:.1f} s, the first listing took "
                f"{first_seconds:.2f} s, all jobs were loaded after {loaded_seconds:.1f} s"
            )
            for flag in ("--limit=50", "--limit=0", "--json"):
                turns = sorted(time_listing(workspace, flag) or math.inf for _ in range(5))
                print(f"  jobs {flag}: {turns[2]:.2f} s", flush=True)
            service.kill()
            service.wait()


if __name__ == "__main__":
    run_benchmarks([queue, rerun, throughput, growth, old_jobs], sys.argv[1:])
