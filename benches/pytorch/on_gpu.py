"""Times the paper's network in PyTorch on a GPU: eager, compiled, and compiled as a CUDA graph.

Products are in bf16, which spares PyTorch a loss scale, and its batch is ready-made on the GPU.
With no GPU the same code runs on the CPU, which only shows that it works.
"""

import math
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

import torch
from torch import Tensor
from torch.profiler import ProfilerActivity, profile

from pytorch.paper import PytorchPaperNetwork
from pytorch.trainer import PytorchTrainer, TrainingBatch, checked_case

HAS_GPU = torch.cuda.is_available()
DEVICE = "cuda" if HAS_GPU else "cpu"
# These are the modes of `torch.compile`.
MODES = {"eager": None, "compiled": "default", "as a CUDA graph": "reduce-overhead"}
# A CUDA graph is recorded in the third call.
WARM_UP_CALLS = 3
SAMPLES_AT_ONCE = 250


class Cost(NamedTuple):
    """What one step of training, or one curve's samples, cost."""

    seconds: float
    kernels: int
    peak_bytes: int | None


def cost_of(work: Callable[[], object], calls_in_turn: int) -> Cost:
    """Times turns of calls, and waits for the GPU only at the end of each turn."""

    def turn_seconds(calls: int) -> float:
        start = time.perf_counter()
        for _ in range(calls):
            work()
        if HAS_GPU:
            torch.cuda.synchronize()
        return (time.perf_counter() - start) / calls

    turn_seconds(WARM_UP_CALLS)
    seconds = median(turn_seconds(calls_in_turn) for _ in range(3))
    if not HAS_GPU:
        return Cost(seconds, 0, None)
    peak_bytes = torch.cuda.max_memory_reserved()
    with profile(activities=[ProfilerActivity.CUDA]) as profiler:
        turn_seconds(1)
    events = profiler.events() or []
    return Cost(seconds, sum(event.device_type.name == "CUDA" for event in events), peak_bytes)


def in_each_mode(model: Path) -> Iterator[tuple[str, PytorchPaperNetwork, TrainingBatch]]:
    """Yields a fresh network for each mode, and two examples for which it gives acctl's loss."""
    pair, _ = checked_case(PytorchPaperNetwork(model), model, examples=2)
    for title, mode in MODES.items():
        torch.compiler.reset()
        if HAS_GPU:
            torch.cuda.empty_cache()
            torch.cuda.reset_peak_memory_stats()
        network = PytorchPaperNetwork(model, DEVICE)
        predict = torch.autocast(DEVICE, torch.bfloat16)(network.predict)
        if mode:
            predict = torch.compile(predict, mode=mode, dynamic=False)
        network.predict = predict  # type: ignore[method-assign]
        yield title, network, TrainingBatch(*(tensor.to(DEVICE) for tensor in pair))


def training_costs(model: Path, examples: int) -> Iterator[tuple[str, Cost]]:
    """Yields the cost of a whole step in each mode."""
    for title, network, pair in in_each_mode(model):
        batch = TrainingBatch(*(tensor.repeat(examples, 1)[:examples] for tensor in pair))
        trainer = PytorchTrainer(network, timed_steps=0)

        def step(trainer: PytorchTrainer = trainer, batch: TrainingBatch = batch) -> None:
            torch.compiler.cudagraph_mark_step_begin()
            trainer.step(batch, examples)

        yield title, cost_of(step, calls_in_turn=20)


def draw(network: PytorchPaperNetwork, features: Tensor, x: Tensor, steps: int) -> Tensor:
    """Follows DPM-Solver++ from the noise `x`, at the paper's times."""

    def denoise(x: Tensor, t: float) -> Tensor:
        torch.compiler.cudagraph_mark_step_begin()
        return network.predict(features, x, torch.full((1, 1), t, device=DEVICE)).float().clone()

    times = [max(1 - 0.4 / steps, 0.99), *(1 - index / steps for index in range(1, steps))]
    prediction = previous = denoise(x, times[0])
    previous_step = math.inf
    for now, following in pairwise(times):
        step = math.log((1 - following) / following * now / (1 - now))
        target = torch.lerp(prediction, previous, -step / (2 * previous_step))
        x = torch.lerp(target, x, following / now)
        previous, previous_step = prediction, step
        prediction = denoise(x, following)
    return prediction


def sampling_costs(model: Path, samples: int, steps: int) -> Iterator[tuple[str, Cost]]:
    """Yields the cost of one curve's samples in each mode."""
    for title, network, pair in in_each_mode(model):

        def sample(network: PytorchPaperNetwork = network, pair: TrainingBatch = pair) -> None:
            noise = torch.randn(samples, pair.clean.shape[1], device=DEVICE)
            with torch.no_grad():
                for chunk in noise.split(SAMPLES_AT_ONCE):
                    draw(network, pair.features[:1], chunk, steps).cpu()

        yield title, cost_of(sample, calls_in_turn=1)
