"""Distributed training: scripts/bench training [scaling] [failure] [volume] [exchange]"""

import itertools
import re
import signal
import statistics
import sys
import time

from harness import ROOT, Process, Site, main, site, traffic, wait_until


def config(name: str, **changes: object) -> str:
    """A shipped config, with no pauses for validation, and quick to start."""
    text = (ROOT / "configs" / f"{name}.toml").read_text()
    quiet = {"draws": 2000, "validate_every": 10**6, "checkpoint_every": 10**6}
    for key, value in {**quiet, **changes}.items():
        text = re.sub(rf"(?m)^{key} = .*$", f"{key} = {value}", text, count=1)
    return text.replace('precision = "f16"', 'precision = "f32"')


def steps(here: Site) -> int:
    log = here.path / "run/metrics.csv"
    return log.read_bytes().count(b"\n") - 1 if log.exists() else 0


def reach(here: Site, step: int) -> float:
    return wait_until(lambda: steps(here) >= step, pause=0.01)


def launch(here: Site, text: str, workers: int, flags: str = "") -> list[Process]:
    """The coordinator, and then workers of one thread, pinned to two cores in turn."""
    (here.path / "run.toml").write_text(text)
    lead = f"coordinator --config run.toml --out run --listen 127.0.0.1:0 {flags}"
    coordinator = here.start(f"{lead} --expect-workers {workers}")
    return [coordinator, *(here.start("train-worker --threads 1", k % 2) for k in range(workers))]


def seconds_per_step(text: str, count: int, workers: int, copies: int) -> float:
    """Of a run with this many workers, or of one of this many unconnected `acctl train`."""
    with site() as here:
        if workers:
            launch(here, text, workers)
        for core, out in enumerate(["run", "other"][:copies]):
            (here.path / f"{out}.toml").write_text(text)
            here.start(f"train --config {out}.toml --out {out} --threads 1", core)
        warm = max(1, count // 10)
        start = reach(here, warm)
        return (reach(here, warm + count) - start) / count


def scaling() -> None:
    """two one-core workers against one, beside what two unconnected processes get of the machine"""
    for name, text, count in [
        ("paper-prior", config("paper-prior"), 25),
        ("paper-prior, batch 4096", config("paper-prior", batch=4096), 6),
        ("paper-small", config("paper-small"), 60),
    ]:
        # In turn, as a shared machine's speed drifts.
        crews = [(1, 0), (2, 0), (0, 1), (0, 2)]
        tries = [[seconds_per_step(text, count, *crew) for crew in crews] for _ in range(3)]
        one, two, alone, beside = map(statistics.median, zip(*tries, strict=True))
        each = ", ".join(f"{times[0] / times[1]:.2f}" for times in tries)
        print(f"{name}: {one:.4f} and {two:.4f} s a step, {one / two:.2f} times ({each});", end=" ")
        print(f"unconnected {alone:.4f} and {beside:.4f}, {2 * alone / beside:.2f}", flush=True)


def failure() -> None:
    """the longest step around the loss of one of three paper-prior workers"""
    for fault in (signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP):
        with site() as here:
            victim = launch(here, config("paper-prior"), 3)[-1]
            usual = -(reach(here, 5) - reach(here, 15)) / 10
            times = [time.monotonic()]
            time.sleep(usual / 2)
            victim.send_signal(fault)
            times += [reach(here, step) for step in range(16, 20)]
            longest = max(after - before for before, after in itertools.pairwise(times))
            print(f"{fault.name}: {longest:.2f} s, against {usual:.2f} s before", flush=True)


def volume() -> None:
    """bytes a step on the wire, with TLS and pings"""
    cases = [("paper-prior", workers, "f32") for workers in (2, 4, 8, 16)]
    cases += [("paper-prior", 16, "bf16"), ("smoke", 2, "f32")]
    for name, workers, wire in cases:
        with site() as here:
            text = config(name, batch=64, steps=10**6)
            processes = launch(here, text, workers, f"--wire {wire}")[:2]
            counts = []
            for step in (2, 1000 if name == "smoke" else 32):
                reach(here, step)
                processes[0].send_signal(signal.SIGSTOP)
                # The round in hand runs to its end, and the next does not begin.
                time.sleep(2)
                counts.append([steps(here), *(n for p in processes for n in traffic(p))])
                processes[0].send_signal(signal.SIGCONT)
            taken, *moved = (after - before for before, after in zip(*counts, strict=True))
            lead, sent = sum(moved[:2]) / taken, moved[2] / taken / 1e6
            print(f"{name}, {workers} workers, {wire}: a worker sends {sent:.2f} MB;", end=" ")
            print(f"the coordinator sends and receives {lead:.0f} B", flush=True)


def exchange() -> None:
    """the median all-reduce of the paper's 45.5 MB between two workers, each on one core"""
    for wire in ("f32", "bf16"):
        with site() as here:
            launch(here, config("paper", batch=2), 2, f"--wire {wire}")
            reach(here, 20)
            print(f"{wire}: {1e3 * here.ask('train-status')['exchange_seconds']:.1f} ms")


if __name__ == "__main__":
    main([scaling, failure, volume, exchange], sys.argv[1:])
