"""The job service: scripts/bench jobs [queue] [throughput] [growth]"""

import contextlib
import math
import random
import statistics
import sys
import time
from pathlib import Path

from harness import ROOT, Process, Site, main, site, wait_until

TINY = ROOT / "tests/fixtures/v1/compact/model.safetensors"


def write_curves(here: Site, count: int) -> None:
    """Distinct curves of 100 points with errors, each from five lines."""
    noise = random.Random(0)
    (here.path / "in").mkdir()
    for k in range(count):
        lines = [noise.uniform(5, 15) + step for step in range(5)]
        rows = []
        for tau in (i / 99 for i in range(100)):
            g = sum(math.exp(-omega * tau) + math.exp(omega * (tau - 1)) for omega in lines)
            rows.append(f"{tau:.9f} {g + noise.gauss(0, 0.01):.9f} 0.01\n")
        (here.path / f"in/c{k:06}.txt").write_text("".join(rows))


def serve(here: Site) -> tuple[Process, Process]:
    """The service on a directory, and its durable Redis."""
    durable = "--port 0 --unixsocket redis --appendonly yes --appendfsync always --save".split()
    redis = here.spawn(["redis-server", *durable, ""])
    service = here.start(
        f"serve --redis unix://{here.path}/redis --store store --listen 127.0.0.1:0"
    )
    wait_until(lambda: here.ask("jobs") is not None)
    return service, redis


def timed(here: Site, arguments: str, field: str, expected: int) -> float:
    start = time.monotonic()
    outcome = here.ask(arguments)
    if outcome is None or outcome[field] != expected:
        raise RuntimeError(f"acctl {arguments} gave {outcome}")
    return time.monotonic() - start


def cpu_seconds(process: Process) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / 100


def peak_megabytes(process: Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1e3


def queue() -> None:
    """curves of 2 samples, from submission to the index"""
    for name, model, count in [("tiny", TINY, 10_000), ("built-in", "paper-prior", 2000)]:
        with site() as here:
            write_curves(here, count)
            flags, servers = f"in --beta 1 --samples 2 --model {model}", serve(here)
            submit = timed(here, f"submit {flags}", "curves", count)
            here.start("worker")
            work = timed(here, "wait last", "done", count)
            spent = sum(map(cpu_seconds, servers))
            fetch = timed(here, "fetch last --out out", "fetched", count)
            run = timed(here, f"run {flags} --out local", "computed", count)
            print(f"{name}: submitted in {submit:.1f} s; {count / work:.0f} curves/s", end=" ")
            print(f"(run: {count / run:.0f}); service and Redis {1e3 * spent / count:.2f}", end=" ")
            print(f"ms of CPU a curve; fetched in {fetch:.1f} s", flush=True)


def throughput() -> None:
    """40 curves at the default settings, by `run` and by `submit --wait`, twice in turn"""
    with site() as here:
        write_curves(here, 40)
        serve(here)
        here.start("worker")
        for k in range(2):
            run = timed(here, f"run in --beta 1 --out local{k}", "computed", 40)
            cluster = timed(here, "submit in --beta 1 --wait", "done", 40)
            print(f"run {run:.1f} s, cluster {cluster:.1f} s: {run / cluster:.1%}", flush=True)


def growth() -> None:
    """time and memory against the number of curves, with a tiny model and 2 samples"""
    for count in (10_000, 100_000):
        with site() as here:
            write_curves(here, count)
            processes, start = list(serve(here)), time.monotonic()
            client, peak = here.start(f"submit in --beta 1 --samples 2 --model {TINY}"), 0.0
            while client.poll() is None:
                with contextlib.suppress(IndexError):
                    peak = peak_megabytes(client)
                time.sleep(0.01)
            submit = time.monotonic() - start
            status = statistics.median(
                timed(here, "status last", "queued", count) for _ in range(20)
            )
            processes.append(here.start("worker"))
            work = timed(here, "wait last", "done", count)
            service, redis, worker = map(peak_megabytes, processes)
            print(f"{count}: submit {submit:.1f} s, status {1e3 * status:.0f} ms,", end=" ")
            print(f"work {work:.0f} s; peak MB: client {peak:.0f},", end=" ")
            print(f"service {service:.0f}, Redis {redis:.0f}, worker {worker:.0f}", flush=True)


if __name__ == "__main__":
    main([queue, throughput, growth], sys.argv[1:])
