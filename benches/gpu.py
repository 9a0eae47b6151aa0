"""Times training and sampling on a GPU, beside PyTorch in the same run.

    scripts/bench gpu [start] [training] [sampling] [projection]

ACCTL_DEVICES names the GPU. With SMALL=1 the paper's network is cut down, to try this script out.
"""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

from devices.projection import projection
from devices.timing import benchmark, time_training
from harness import ROOT, Workspace, run_benchmarks, shipped_config, temporary_workspace
from pytorch.on_gpu import Cost, sampling_costs, training_costs

IS_SMALL = bool(os.environ.get("SMALL"))
SIZES = {"frequencies": 32, "blocks": 1, "width": 32, "draws": 500} if IS_SMALL else {}
PAPER = shipped_config("paper", **SIZES)
BATCH = 50
SAMPLES = 1000
STEPS = 40


def one_step_model(workspace: Workspace) -> Path:
    """Returns a model file of the paper's network, from which PyTorch takes its weights."""
    quick = {**SIZES, "draws": 500, "batch": 1, "validation_examples": 1}
    (workspace.path / "run.toml").write_text(shipped_config("paper", **quick))
    outcome = workspace.run_acctl("train --config run.toml --out run --steps 1")
    return workspace.path / str(outcome["model"])


def print_costs(work: str, count: int, ours: Cost, pytorch: Iterable[tuple[str, Cost]]) -> None:
    print(f"| | {work} a second | Over acctl's | Kernels | Peak MB |")

    def print_row(title: str, cost: Cost) -> None:
        memory = f"{cost.peak_bytes / 1e6:.0f}" if cost.peak_bytes else ""
        rates = f"{count / cost.seconds:.0f}", f"{ours.seconds / cost.seconds:.2f}"
        print("", title, *rates, cost.kernels or "", memory, "", sep=" | ", flush=True)

    print_row("acctl", ours)
    for mode, cost in pytorch:
        print_row(f"PyTorch, {mode}", cost)


def start() -> None:
    """each shipped config's seconds until the end of its first step, and its pace"""
    print("| | Empty cache | Warm | Examples a second | The host can make | Kernels | Distinct |")
    for path in sorted((ROOT / "configs").glob("smoke.toml" if IS_SMALL else "*.toml")):
        with temporary_workspace() as workspace:
            cold, warm = (time_training(workspace.path, path.read_text()) for _ in range(2))
        cells = [f"{times['first_step_seconds']:.1f}" for times in (cold, warm)]
        cells.append(f"{warm['examples_per_second']:.0f}")
        cells.append(f"{warm['batch'] / warm['making_examples_seconds']:.0f}")
        cells += [warm["kernels_in_step"], warm["distinct_kernels"]]
        print("", path.stem, *cells, "", sep=" | ", flush=True)


def training() -> None:
    """whole steps of the paper's network, at its batch of 50"""
    with temporary_workspace() as workspace:
        times = time_training(workspace.path, PAPER)
        ours = Cost(times["step_seconds"], times["kernels_in_step"], times["peak_bytes"])
        print_costs("Examples", BATCH, ours, training_costs(one_step_model(workspace), BATCH))


def sampling() -> None:
    """1000 samples of the paper's network, in 40 steps"""
    with temporary_workspace() as workspace:
        times = benchmark(workspace.path, PAPER, "--samples", str(SAMPLES))["sampling"]
        ours = Cost(times["seconds"], times["kernels"], times["peak_bytes"])
        pytorch = sampling_costs(one_step_model(workspace), SAMPLES, STEPS)
        print_costs("Samples", SAMPLES, ours, pytorch)


if __name__ == "__main__":
    run_benchmarks([start, training, sampling, projection], sys.argv[1:])
