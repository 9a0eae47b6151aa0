"""Times whole training steps of acctl and of PyTorch in turns, for `scripts/bench speed`."""

import fcntl
import os
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import torch
from harness import Process, Workspace, temporary_workspace
from training import benchmark_config, cluster_step_seconds, time_steps

from pytorch.compact import PytorchNetwork
from pytorch.paper import PytorchPaperNetwork

BOSONIC_BATCH = 1536
BOSONIC_STEPS = 20
# The published batch is 50. A smaller one gives more turns, and the update weighs more in it.
PAPER_BATCH = 10
PAPER_STEPS = 2
# PyTorch runs the paper's network on each of these numbers of examples at a time.
PAPER_SHARDS = (2, 5, 10)
TURNS = 5

AnyNetwork = PytorchNetwork | PytorchPaperNetwork


class TrainingBatch(NamedTuple):
    """The arguments of a network's `loss`, in the order in which `network_case` sends them."""

    features: torch.Tensor
    clean: torch.Tensor
    noisy: torch.Tensor
    times: torch.Tensor


def checked_case(
    network: AnyNetwork, model: Path, examples: int
) -> tuple[TrainingBatch, torch.Tensor]:
    """Returns a batch and acctl's samples for it, and checks that `network` gives acctl's loss."""
    with temporary_workspace() as workspace:
        command = ["network_case", str(model), str(examples), "case.npz"]
        subprocess.run(command, cwd=workspace.path, input=b"", check=True)
        arrays = np.load(workspace.path / "case.npz")
        case = {name: torch.tensor(array).float() for name, array in arrays.items()}
    batch = TrainingBatch(case["features"], case["clean"], case["noisy"], case["times"])
    with torch.no_grad():
        torch.testing.assert_close(network.loss(*batch), case["loss"][0], rtol=1e-4, atol=0)
    return batch, case["samples"]


class PytorchTrainer:
    """Takes whole training steps, with clipping, AdamW and a moving average, as acctl does."""

    def __init__(self, network: AnyNetwork, timed_steps: int) -> None:
        self.network = network
        self.timed_steps = timed_steps
        self.weights = list(network.weights.values())
        self.average = [weight.detach().clone() for weight in self.weights]
        self.optimiser = torch.optim.AdamW(
            self.weights, lr=1e-4, betas=(0.9, 0.99), weight_decay=0.02, fused=True
        )

    def step(self, batch: TrainingBatch, shard: int) -> None:
        """Takes a step, for which the network runs on `shard` examples at a time."""
        self.optimiser.zero_grad()
        for parts in zip(*(tensor.split(shard) for tensor in batch), strict=True):
            (self.network.loss(*parts) * shard / len(batch.times)).backward()
        torch.nn.utils.clip_grad_norm_(self.weights, 1.0)
        self.optimiser.step()
        with torch.no_grad():
            torch._foreach_lerp_(self.average, self.weights, 0.005)

    def step_seconds(self, next_batch: Callable[[], TrainingBatch], shard: int) -> float:
        """Returns the mean seconds of a step, with the making of its batch, after a warm-up."""
        self.step(next_batch(), shard)
        start = time.perf_counter()
        for _ in range(self.timed_steps):
            self.step(next_batch(), shard)
        return (time.perf_counter() - start) / self.timed_steps


def request_batch(generator: Process, like: TrainingBatch) -> TrainingBatch:
    """Asks a running `network_case` for a fresh batch, which has the shapes of `like`."""
    assert generator.stdin and generator.stdout
    os.write(generator.stdin.fileno(), b"\n")
    tensors = []
    for part in like:
        raw = bytearray(generator.stdout.read(part.nbytes))
        tensors.append(torch.frombuffer(raw, dtype=torch.float32).view(len(part), -1))
    return TrainingBatch(*tensors)


def one_process_step_seconds(config: str, steps: int) -> float:
    """Returns the seconds for a step of `acctl train` on every core."""
    with temporary_workspace() as workspace:
        (workspace.path / "run.toml").write_text(config)
        workspace.start_acctl("train --config run.toml --out run")
        return time_steps(workspace, steps)


def print_rates(examples: int, timers: dict[str, Callable[[], float]]) -> None:
    """Prints examples a second. Each of the `timers` returns the seconds for a step."""
    rates_by_title: dict[str, list[float]] = {title: [] for title in timers}
    for _ in range(TURNS):
        for title, step_seconds in timers.items():
            rates_by_title[title].append(examples / step_seconds())
    for title, rates in rates_by_title.items():
        print(f"{title}: {median(rates):.5g}, from {min(rates):.5g} to {max(rates):.5g}")


def one_step_model(workspace: Workspace, config: str) -> Path:
    """Trains a config for one step, and returns the file from which PyTorch takes its weights."""
    (workspace.path / "run.toml").write_text(config)
    outcome = workspace.run_acctl("train --config run.toml --out run --steps 1")
    return workspace.path / str(outcome["model"])


def training() -> None:
    """examples a second in training the compact preset `bosonic`"""
    config = benchmark_config("bosonic")
    with temporary_workspace() as workspace:
        print_compact_rates(one_step_model(workspace, config), config)


def print_compact_rates(model: Path, config: str) -> None:
    """Times acctl's training of `config`, and PyTorch's of a model that it gave."""
    network = PytorchNetwork(model)
    batch, _ = checked_case(network, model, BOSONIC_BATCH)
    trainer = PytorchTrainer(network, BOSONIC_STEPS)

    command = ["network_case", str(model), str(BOSONIC_BATCH), os.devnull]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as generator:
        assert generator.stdout
        fcntl.fcntl(generator.stdout, fcntl.F_SETPIPE_SZ, 1 << 20)
        timers: dict[str, Callable[[], float]] = {
            "acctl, one process": partial(one_process_step_seconds, config, BOSONIC_STEPS),
            "acctl, two workers of one core": partial(
                cluster_step_seconds, config, BOSONIC_STEPS, workers=2
            ),
            "PyTorch, with fresh examples from acctl's generator": partial(
                trainer.step_seconds, lambda: request_batch(generator, like=batch), BOSONIC_BATCH
            ),
            "PyTorch, on one batch that costs nothing to make": partial(
                trainer.step_seconds, lambda: batch, BOSONIC_BATCH
            ),
        }
        print_rates(BOSONIC_BATCH, timers)


def paper() -> None:
    """examples a second in training the paper's network in f32"""
    config = benchmark_config("paper", batch=PAPER_BATCH, validation_examples=1)
    with temporary_workspace() as workspace:
        model = one_step_model(workspace, config)
        network = PytorchPaperNetwork(model)
        pair, _ = checked_case(network, model, examples=2)
    batch = TrainingBatch(*(tensor.repeat(PAPER_BATCH // 2, 1) for tensor in pair))

    trainer = PytorchTrainer(network, PAPER_STEPS)
    timers: dict[str, Callable[[], float]] = {
        "acctl, one process": partial(one_process_step_seconds, config, PAPER_STEPS)
    }
    for shard in PAPER_SHARDS:
        title = f"PyTorch, on a ready-made batch, {shard} examples at a time"
        timers[title] = partial(trainer.step_seconds, lambda: batch, shard)
    print_rates(PAPER_BATCH, timers)
