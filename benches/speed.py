"""What a curve and a training step cost, beside PyTorch, MaxEnt and the machine's limit.

    scripts/bench speed [curve] [training] [overlap] [growth]

A shared machine's speed drifts, so what is compared is timed in turns, and medians are given.
"""

import fcntl
import json
import os
import re
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import torch
from harness import ACCTL, ROOT, main, site
from maxent import solutions
from spectra import Values
from training import config, seconds_per_step
from twin import Twin

MODEL = ROOT / "crates/model/models/bosonic.safetensors"
# With each one's β, and its heading lines.
CURVES = {"oscillator.txt": (2, 2), "two-peaks.csv": (10, 1)}
STAGES = ["model", "read", "condition", "network", "decode", "fit", "pca", "statistics"]
STAGES += ["encode", "write", "report"]
SAMPLES = 1000
TURNS = 9
UNITS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0}


@dataclass
class Cost:
    seconds: float
    megabytes: float
    stages: dict[str, float]

    def milliseconds(self, stage: str) -> float:
        return 1e3 * self.stages[stage]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def run(inputs: Path, *flags: str) -> Cost:
    """Of `acctl run`, from the start of its process to the end, with its stages from its log."""
    with site() as here:
        call = [ACCTL, "run", str(inputs), "--out", "out", "--log-format", "json", *flags]
        done = subprocess.run(
            [sys.executable, "-S", str(ROOT / "benches/usage.py"), *call],
            cwd=here.path,
            env={**os.environ, "ACCTL_LOG": "acctl=debug"},
            capture_output=True,
            text=True,
            check=True,
        )
    stages: dict[str, float] = defaultdict(float)
    for record in map(json.loads, done.stderr.splitlines()):
        if spent := re.fullmatch(r"([\d.]+)(\D+)", record.get("time.busy", "")):
            stages[record["span"]["name"]] += float(spent[1]) * UNITS[spent[2]]
    stages["network"] -= stages["decode"]
    elapsed, megabytes = map(float, done.stdout.split())
    return Cost(elapsed, megabytes, stages)


def product_rate() -> float:
    """The best GFLOP/s of PyTorch and NumPy on square f32 matrices, on every core."""
    rates = []
    for side in (1024, 2048):
        tensors = [torch.randn(side, side) for _ in range(3)]
        for multiply, (a, b, out) in (
            (torch.mm, tensors),
            (np.matmul, [tensor.numpy() for tensor in tensors]),
        ):
            best = min(seconds(partial(multiply, a, b, out=out)) for _ in range(3))
            rates.append(2e-9 * side**3 / best)
            # Each library's threads spin for a while after their work.
            time.sleep(0.3)
    return max(rates)


def checked_twin() -> tuple[Twin, list[torch.Tensor]]:
    """The PyTorch network, once its loss and samples are known to be ours, and a batch."""
    with site() as here:
        subprocess.run(["network_case", "case.npz"], cwd=here.path, input=b"", check=True)
        case = {k: torch.tensor(v).float() for k, v in np.load(here.path / "case.npz").items()}
    twin, batch = Twin(MODEL), [case[k] for k in ("features", "clean", "noisy", "times")]
    with torch.no_grad():
        torch.testing.assert_close(twin.loss(*batch), case["loss"][0], rtol=1e-4, atol=0)
        samples = twin.sample(case["features"][:1], case["noisy"])
        torch.testing.assert_close(samples, case["samples"], rtol=0, atol=1e-3)
    return twin, batch


def curve() -> None:
    """one curve from file to stored result, in milliseconds"""
    twin, (features, clean, *_) = checked_twin()

    def sample() -> None:
        with torch.inference_mode():
            twin.decode(twin.sample(features[:1], torch.randn(SAMPLES, clean.shape[1])))

    rates, theirs = [], []
    costs: dict[str, list[Cost]] = {name: [] for name in CURVES}
    for _ in range(TURNS):
        rates.append(product_rate())
        theirs.append(seconds(sample))
        time.sleep(0.3)
        for name, own in costs.items():
            own.append(run(ROOT / "examples/curves" / name))
    rate, pytorch = median(rates), median(theirs)
    print(f"matrix products: {rate:.0f} GFLOP/s, from {min(rates):.0f} to {max(rates):.0f}")

    def row(title: str, of: Callable[[Cost], float], form: str = ".0f") -> None:
        cells = (format(median(map(of, own)), form) for own in costs.values())
        print("", title, *cells, "", sep=" | ")

    print("", "", *CURVES, "", sep=" | ")
    for stage in STAGES:
        row(stage, partial(Cost.milliseconds, stage=stage), ".1f")
    row("the whole process", lambda cost: 1e3 * cost.seconds)
    row("as GFLOP at that rate", lambda cost: rate * cost.seconds)
    row("as GFLOP at the best turn's rate", lambda cost: max(rates) * cost.seconds)
    row("peak MB", lambda cost: cost.megabytes)
    row("PyTorch's network and decode", lambda _: 1e3 * pytorch)
    row("over ours", lambda cost: pytorch / (cost.stages["network"] + cost.stages["decode"]), ".2f")
    maxent = (f"{1e3 * median(maxent_seconds(name) for _ in range(3)):.0f}" for name in CURVES)
    print("", "MaxEnt", *maxent, "", sep=" | ")


def columns(name: str) -> Values:
    lines = (ROOT / "examples/curves" / name).read_text().replace(",", " ").splitlines()
    return np.loadtxt(lines[CURVES[name][1] :])


def maxent_seconds(name: str) -> float:
    tau, g, sigma = columns(name).T
    found = solutions("symmetric", tau / CURVES[name][0], g, sigma, np.array([0.0, 50.0]))
    return seconds(lambda: next(found))


def training() -> None:
    """examples a second in training the default model"""
    twin, ready = checked_twin()
    weights, examples = list(twin.weights.values()), len(ready[0])
    average = [weight.detach().clone() for weight in weights]
    optimiser = torch.optim.AdamW(weights, 1e-4, (0.9, 0.99), weight_decay=0.02, fused=True)

    def rate(make: Callable[[], list[torch.Tensor]], steps: int = 20) -> float:
        def step() -> None:
            optimiser.zero_grad()
            twin.loss(*make()).backward()
            torch.nn.utils.clip_grad_norm_(weights, 1.0)
            optimiser.step()
            with torch.no_grad():
                torch._foreach_lerp_(average, weights, 0.005)

        step()
        return examples * steps / sum(seconds(step) for _ in range(steps))

    call, pipe = ["network_case", os.devnull], subprocess.PIPE
    with subprocess.Popen(call, stdin=pipe, stdout=pipe) as maker:
        assert maker.stdout
        fcntl.fcntl(maker.stdout, fcntl.F_SETPIPE_SZ, 1 << 20)

        def fresh() -> list[torch.Tensor]:
            assert maker.stdin and maker.stdout
            os.write(maker.stdin.fileno(), b"\n")
            parts = [bytearray(maker.stdout.read(part.nbytes)) for part in ready]
            return [torch.frombuffer(p, dtype=torch.float32).view(examples, -1) for p in parts]

        text = config("bosonic")
        ways: dict[str, Callable[[], float]] = {
            "acctl, two workers of one core": lambda: examples / seconds_per_step(text, 20, 2, 0),
            "PyTorch, with fresh examples from acctl's generator": lambda: rate(fresh),
            "PyTorch, on one batch that costs nothing to make": lambda: rate(lambda: ready),
        }
        turns = [[way() for way in ways.values()] for _ in range(5)]
    for title, rates in zip(ways, zip(*turns, strict=True), strict=True):
        print(f"{title}: {median(rates):.0f}, from {min(rates):.0f} to {max(rates):.0f}")


def campaign(count: int, *flags: str) -> Cost:
    """Of the oscillator's curve, each time with further noise."""
    rng, (tau, g, sigma) = np.random.default_rng(0), columns("oscillator.txt").T
    with site() as here:
        for k in range(count):
            noisy = g + sigma * rng.normal(size=g.size)
            np.savetxt(here.path / f"{k}.txt", np.column_stack([tau, noisy, sigma * 2**0.5]))
        return run(here.path, "--beta", "2", *flags)


def overlap() -> None:
    """what a GPU leaves to the CPU, with one core standing in for the GPU"""
    count = 20
    alone = campaign(count, "--threads", "1")
    rest = (alone.seconds - alone.stages["network"]) / count
    print(f"one thread: {1e3 * alone.seconds / count:.0f} ms a curve,", end=" ")
    print(f"of which {1e3 * alone.stages['network'] / count:.0f} in the network", end=" ")
    print(f"and {1e3 * rest:.0f}, or {rest * count / alone.seconds:.0%}, outside it")
    beside = campaign(count, "--threads", "1", "--devices", "cpu:0")
    print(f"one thread beside a device: {1e3 * beside.seconds / count:.0f} ms a curve")


def growth() -> None:
    """time and peak memory, with more curves and with more samples"""
    for count, samples in [(100, SAMPLES), (1000, SAMPLES), (1, SAMPLES), (1, 10 * SAMPLES)]:
        turns = [campaign(count, "--samples", str(samples)) for _ in range(5 if count == 1 else 1)]
        cost = sorted(turns, key=lambda cost: cost.seconds)[len(turns) // 2]
        print(f"{count} × {samples} samples: {cost.seconds:.2f} s, {cost.megabytes:.0f} MB", end="")
        print(f", {cost.stages['pca'] / count:.3f} s a curve in PCA", flush=True)


if __name__ == "__main__":
    main([curve, training, overlap, growth], sys.argv[1:])
