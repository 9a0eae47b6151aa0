"""Measures what a curve and a training step cost, beside PyTorch and the machine's limit.

    scripts/bench speed [curve] [training] [paper] [overlap] [growth]

A shared machine's speed drifts, so what is compared is timed in turns, and medians are given.
"""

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
from harness import ACCTL, ROOT, run_benchmarks, temporary_workspace
from pytorch.compact import PytorchNetwork
from pytorch.trainer import (
    BOSONIC_BATCH,
    TrainingBatch,
    checked_case,
    one_step_model,
    paper,
    training,
)
from spectra import write_campaign
from training import benchmark_config

CURVES = ["oscillator.txt", "two-peaks.csv"]
# These are the names of the spans in acctl's log, in the order in which a curve passes them.
STAGES = ["model", "read", "likelihood", "condition", "heads", "network", "matching", "fit"]
STAGES += ["bands", "pca", "statistics", "encode", "write", "report"]
SAMPLES = 1000
TURNS = 9
SECONDS_PER_UNIT = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
# A library's threads spin for a while after their work, so the next timing waits this long.
SETTLING_SECONDS = 0.3


@dataclass
class RunCost:
    """The wall time and the peak memory of one `acctl run`, and the seconds in each stage."""

    seconds: float
    megabytes: float
    stages: dict[str, float]

    def milliseconds(self, stage: str) -> float:
        return 1e3 * self.stages[stage]


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def stage_seconds(log: str) -> dict[str, float]:
    """Sums the busy time of each kind of span in acctl's JSON log."""
    stages: dict[str, float] = defaultdict(float)
    for line in log.splitlines():
        record = json.loads(line)
        if busy := re.fullmatch(r"([\d.]+)(\D+)", record.get("time.busy", "")):
            number, unit = busy.groups()
            stages[record["span"]["name"]] += float(number) * SECONDS_PER_UNIT[unit]
    # The span of the network contains that of decoding.
    stages["network"] -= stages["decode"]
    return stages


def measure_run(inputs: Path, *flags: str) -> RunCost:
    """Measures `acctl run` with the network alone, from the start of its process to the end."""
    with temporary_workspace() as workspace:
        command = [ACCTL, "run", str(inputs), "--out", "out", "--log-format", "json", *flags]
        command += ["--engine", "network"]
        done = subprocess.run(
            [sys.executable, "-S", str(ROOT / "benches/usage.py"), *command],
            cwd=workspace.path,
            env={**os.environ, "ACCTL_LOG": "acctl=debug"},
            capture_output=True,
            text=True,
            check=True,
        )
    seconds, megabytes, _ = map(float, done.stdout.split())
    return RunCost(seconds, megabytes, stage_seconds(done.stderr))


def matrix_product_rate() -> float:
    """Returns the best GFLOP/s of PyTorch and NumPy on square f32 matrices, on every core."""
    rates = []
    for side in (1024, 2048):
        tensors = [torch.randn(side, side) for _ in range(3)]
        arrays = [tensor.numpy() for tensor in tensors]
        for multiply, (a, b, out) in ((torch.mm, tensors), (np.matmul, arrays)):
            best = min(seconds_of(partial(multiply, a, b, out=out)) for _ in range(3))
            rates.append(2e-9 * side**3 / best)
            time.sleep(SETTLING_SECONDS)
    return max(rates)


def checked_pytorch_network(model: Path) -> tuple[PytorchNetwork, TrainingBatch]:
    """Returns the PyTorch network and a batch, once its loss and samples are known to be ours."""
    network = PytorchNetwork(model)
    batch, samples = checked_case(network, model, BOSONIC_BATCH)
    with torch.no_grad():
        own_samples = network.sample(
            batch.features[:1], batch.noisy, network.card["sampling"]["steps"]
        )
    torch.testing.assert_close(own_samples, samples, rtol=0, atol=1e-3)
    return network, batch


def print_row(title: str, *cells: str) -> None:
    print("", title, *cells, "", sep=" | ")


def curve() -> None:
    """one curve from file to stored result, in milliseconds"""
    with temporary_workspace() as workspace:
        print_curve_costs(one_step_model(workspace, benchmark_config("bosonic")))


def print_curve_costs(compact_model: Path) -> None:
    """Times the default network's stages, and a compact model's network beside PyTorch's."""
    network, batch = checked_pytorch_network(compact_model)
    steps = network.card["sampling"]["steps"]

    def sample_in_pytorch() -> None:
        with torch.inference_mode():
            noise = torch.randn(SAMPLES, batch.clean.shape[1])
            network.decode(network.sample(batch.features[:1], noise, steps))

    rates = []
    pytorch_times = []
    compact_times = []
    costs: dict[str, list[RunCost]] = {name: [] for name in CURVES}
    for _ in range(TURNS):
        rates.append(matrix_product_rate())
        pytorch_times.append(seconds_of(sample_in_pytorch))
        time.sleep(SETTLING_SECONDS)
        compact = measure_run(ROOT / "examples/curves" / CURVES[0], f"--model={compact_model}")
        compact_times.append(compact.stages["network"] + compact.stages["decode"])
        for name in CURVES:
            costs[name].append(measure_run(ROOT / "examples/curves" / name))
    rate = median(rates)
    print(f"matrix products: {rate:.0f} GFLOP/s, from {min(rates):.0f} to {max(rates):.0f}")

    def print_medians(title: str, figure: Callable[[RunCost], float], form: str = ".0f") -> None:
        medians = [median(map(figure, turns)) for turns in costs.values()]
        print_row(title, *(format(value, form) for value in medians))

    print_row("", *CURVES)
    for stage in STAGES:
        print_medians(stage, partial(RunCost.milliseconds, stage=stage), ".1f")
    print_medians("the whole process", lambda cost: 1e3 * cost.seconds)
    print_medians("as GFLOP at that rate", lambda cost: rate * cost.seconds)
    print_medians("as GFLOP at the best turn's rate", lambda cost: max(rates) * cost.seconds)
    print_medians("peak MB", lambda cost: cost.megabytes)
    print(
        f"a compact model's network and decode: {1e3 * median(compact_times):.0f} ms, "
        f"and {1e3 * median(pytorch_times):.0f} in PyTorch"
    )


def measure_campaign(count: int, *flags: str) -> RunCost:
    """Measures one `acctl run` on noisy copies of the oscillator's curve."""
    with temporary_workspace() as workspace:
        write_campaign(workspace.path / "curves", count)
        return measure_run(workspace.path / "curves", "--beta", "2", *flags)


def overlap() -> None:
    """what a GPU leaves to the CPU, with one core standing in for the GPU"""
    count = 20
    alone = measure_campaign(count, "--threads", "1")
    outside_network = (alone.seconds - alone.stages["network"]) / count
    print(
        f"one thread: {1e3 * alone.seconds / count:.0f} ms a curve, "
        f"of which {1e3 * alone.stages['network'] / count:.0f} in the network "
        f"and {1e3 * outside_network:.0f}, "
        f"or {outside_network * count / alone.seconds:.0%}, outside it"
    )
    with_device = measure_campaign(count, "--threads", "1", "--devices", "cpu:0")
    lone_curves = [measure_campaign(1, "--threads", "1", "--devices", "cpu:0") for _ in range(5)]
    on_device = median(cost.milliseconds("network") for cost in lone_curves)
    print(
        f"one thread beside a device that needs {on_device:.0f} ms for the network: "
        f"{1e3 * with_device.seconds / count:.0f} ms a curve"
    )


def growth() -> None:
    """time and peak memory of one curve, with more samples"""
    for samples in (SAMPLES, 10 * SAMPLES):
        turns = [measure_campaign(1, "--samples", str(samples)) for _ in range(5)]
        cost = sorted(turns, key=lambda cost: cost.seconds)[len(turns) // 2]
        print(f"{samples} samples: {cost.seconds:.2f} s, {cost.megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    run_benchmarks([curve, training, paper, overlap, growth], sys.argv[1:])
