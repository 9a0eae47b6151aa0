"""Times the all-reduce of the paper's gradient between two processes of one core each.

    scripts/bench exchange

acctl's own and PyTorch's gloo take turns. acctl's does not overlap with computing here.
"""

import os
import tempfile
import time
from pathlib import Path
from statistics import median

import torch
import torch.distributed as dist
from training import benchmark_config, exchange_seconds, quick_config_of_papers_size

# The paper's network has this many parameters.
PARAMETERS = 11_383_564
PROCESSES = 2
REPEATS = 15
TURNS = 7


def time_all_reduce(rank: int, directory: str) -> None:
    """Runs in each process. The processes find each other through a file in `directory`."""
    os.sched_setaffinity(0, {rank})
    torch.set_num_threads(1)
    dist.init_process_group("gloo", f"file://{directory}/file", rank=rank, world_size=PROCESSES)

    gradient = torch.zeros(PARAMETERS)
    times = []
    for _ in range(REPEATS):
        gradient.normal_()
        dist.barrier()
        start = time.perf_counter()
        dist.all_reduce(gradient)
        times.append(time.perf_counter() - start)

    if rank == 0:
        Path(directory, "seconds").write_text(str(median(times)))
    dist.destroy_process_group()


def gloo_seconds() -> float:
    with tempfile.TemporaryDirectory() as directory:
        torch.multiprocessing.spawn(time_all_reduce, args=(directory,), nprocs=PROCESSES)
        return float(Path(directory, "seconds").read_text())


def main() -> None:
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    quick = quick_config_of_papers_size()
    paper = benchmark_config("paper", batch=PROCESSES)
    cases = {
        "acctl": (quick, "f32"),
        "in bf16": (quick, "bf16"),
        "in the paper's run": (paper, "f32"),
    }
    turns = [
        [gloo_seconds(), *(exchange_seconds(*case) for case in cases.values())]
        for _ in range(TURNS)
    ]
    titles = [f"gloo of torch {torch.__version__}", *cases]
    by_kind = list(zip(*turns, strict=True))
    for title, times in zip(titles, by_kind, strict=True):
        each = ", ".join(f"{1e3 * seconds:.0f}" for seconds in times)
        ratio = median(times) / median(by_kind[0])
        print(f"{title}: {1e3 * median(times):.1f} ms ({each}), {ratio:.2f} times gloo's")


if __name__ == "__main__":
    main()
