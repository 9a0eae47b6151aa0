"""Projects how well the paper's network would train on 8 to 256 GPUs, in nodes of eight.

    scripts/bench projection

The host's work is measured. The speeds of the GPUs and of the links between them are assumed.
"""

from statistics import median
from typing import Any, NamedTuple

from harness import temporary_workspace
from training import benchmark_config, exchange_seconds, quick_config_of_papers_size

GPUS_PER_NODE = 8
CORES_PER_NODE = 32
# An example takes this long on a GPU of 20 TFLOP/s.
GPU_SECONDS_PER_EXAMPLE = 0.002
# These rates are in bytes a second. The first is that of PCIe 4, between two GPUs or to the host.
BUS_RATE = 25e9
LINK_RATE = 10e9 / 8
GRADIENT_BYTES = 4 * 11_383_564
# The weights go out over eight GPUs in three rounds of copies, and the gradients return in three.
COPY_ROUNDS = 6
# The exchange overlaps with the backward pass, but for one of the twelve blocks' buckets.
BACKWARD_SHARE = 2 / 3
LAST_BUCKET_SHARE = 1 / 12
# The replicas are compared once in this many steps. Such a review copies four vectors of the
# gradient's size to the host.
STEPS_PER_REVIEW = 100


class HostSeconds(NamedTuple):
    """What one core of the host needs for each of its tasks."""

    # This is the time to pass one step's operations through burn, for one device.
    launching: float
    making_an_example: float
    copying_the_gradient_out_and_back: float
    exchanging_with_one_node: float


def benchmark_on_one_device(config: str) -> Any:
    """Returns the timings of `acctl doctor --benchmark` for a thread that stands in for a GPU."""
    with temporary_workspace() as workspace:
        (workspace.path / "run.toml").write_text(config)
        flags = "--config run.toml --devices cpu:0 --threads 1 --duration 2"
        return workspace.run_acctl(f"doctor --benchmark {flags}")["timings"][0]


def measure_host() -> HostSeconds:
    full_size = benchmark_on_one_device(benchmark_config("paper", batch=2))
    # This network has all of the paper's operations, on tensors too small to cost anything.
    sizes = {"frequencies": 32, "patch": 16, "width": 8, "heads": 1, "time_features": 8}
    tiny = benchmark_on_one_device(benchmark_config("paper", batch=1, **sizes))
    # Examples are made four at a time.
    example_seconds = full_size["making_examples_seconds"] / 4
    return HostSeconds(
        tiny["step_seconds"],
        example_seconds,
        full_size["to_host_and_back_seconds"],
        exchange_seconds(quick_config_of_papers_size(), "f32"),
    )


def efficiency(host: HostSeconds, examples_per_gpu: int, gpus: int) -> float:
    """Returns the share of a step in which the GPUs compute."""
    computing = examples_per_gpu * GPU_SECONDS_PER_EXAMPLE
    making = examples_per_gpu * GPUS_PER_NODE * host.making_an_example / CORES_PER_NODE
    busy = max(computing, host.launching, making)
    step = busy + COPY_ROUNDS * GRADIENT_BYTES / BUS_RATE

    nodes = gpus // GPUS_PER_NODE
    if nodes > 1:
        trip = host.copying_the_gradient_out_and_back + 2 * GRADIENT_BYTES / BUS_RATE
        gradients_sent = 2 * (nodes - 1) / nodes
        exchange = gradients_sent * max(host.exchanging_with_one_node, GRADIENT_BYTES / LINK_RATE)
        exposed = max(exchange - BACKWARD_SHARE * busy, LAST_BUCKET_SHARE * exchange)
        # A review takes two trips' worth of copies, and about as long again to hash.
        step += trip + exposed + 4 * trip / STEPS_PER_REVIEW
    return computing / step


def main() -> None:
    host = HostSeconds(*map(median, zip(*(measure_host() for _ in range(3)), strict=True)))
    for task, seconds in host._asdict().items():
        print(f"{task}: {1e3 * seconds:.3g} ms")
    print("| Examples a GPU | 8 GPUs | 64 | 256 |")
    for examples in (6, 50, 250):
        cells = [f"{efficiency(host, examples, gpus):.0%}" for gpus in (8, 64, 256)]
        print("", examples, *cells, "", sep=" | ")


if __name__ == "__main__":
    main()
