"""Projects how well the paper's network would train on 8 to 256 GPUs, in nodes of eight.

One GPU's steps and the host's work are measured. The speeds of the links are assumed.
"""

from typing import Any

from harness import shipped_config, temporary_workspace
from training import exchange_seconds, quick_config_of_papers_size

from devices.timing import time_training

GPUS_PER_NODE = 8
# These rates are in bytes a second. The first is that of PCIe 4, between two GPUs.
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


def efficiency(one_gpu: Any, exchanging_with_one_node: float, gpus: int) -> float:
    """Returns the share of a step in which the GPUs compute, given the timings of one alone."""
    computing: float = one_gpu["network_seconds"]
    busy = max(computing, GPUS_PER_NODE * one_gpu["making_examples_seconds"])
    step: float = busy + one_gpu["update_seconds"] + COPY_ROUNDS * GRADIENT_BYTES / BUS_RATE

    nodes = gpus // GPUS_PER_NODE
    if nodes > 1:
        trip = one_gpu["to_host_and_back_seconds"]
        gradients_sent = 2 * (nodes - 1) / nodes
        exchange = gradients_sent * max(exchanging_with_one_node, GRADIENT_BYTES / LINK_RATE)
        exposed = max(exchange - BACKWARD_SHARE * busy, LAST_BUCKET_SHARE * exchange)
        # A review takes two trips' worth of copies, and about as long again to hash.
        step += trip + exposed + 4 * trip / STEPS_PER_REVIEW
    return computing / step


def projection() -> None:
    """the share of a step in which 8 to 256 such GPUs would compute, for the paper's network"""
    exchanging = exchange_seconds(quick_config_of_papers_size(), "f32")
    print(f"the exchange with one other node takes {1e3 * exchanging:.0f} ms")
    print("| Examples a GPU | One GPU's step, ms | 8 GPUs | 64 | 256 |")
    with temporary_workspace() as workspace:
        for examples in (6, 50, 250):
            config = shipped_config("paper", batch=examples, draws=2000)
            one_gpu = time_training(workspace.path, config)
            cells = [f"{efficiency(one_gpu, exchanging, gpus):.0%}" for gpus in (8, 64, 256)]
            print("", examples, f"{1e3 * one_gpu['step_seconds']:.1f}", *cells, "", sep=" | ")
