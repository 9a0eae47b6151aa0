"""Times PyTorch's gloo all-reduce of the paper's gradient, between two processes of one core each.

This is the figure to set beside that of `scripts/bench training exchange`.
"""

import os
import statistics
import tempfile
import time

import torch
import torch.distributed as dist

# The paper's network has this many parameters.
PARAMETERS = 11_383_564
PROCESSES = 2
REPEATS = 40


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
        print(f"torch {torch.__version__}: median {1e3 * statistics.median(times):.1f} ms")
    dist.destroy_process_group()


if __name__ == "__main__":
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    with tempfile.TemporaryDirectory() as directory:
        torch.multiprocessing.spawn(time_all_reduce, args=(directory,), nprocs=PROCESSES)
