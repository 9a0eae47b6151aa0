"""Keeps MaxEnt's spectra on disk, so that a second run of a scoreboard costs only acctl's time.

An entry is named by a hash of the problem, and of the code and settings that solve it. So none is
ever stale, and the folder may be deleted at any time.
"""

import hashlib
import inspect
import os
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from spectra import Values, bose_factor, kernel_matrix

from peers import maxent

FOLDER = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "acctl-maxent"
Baseline: TypeAlias = Callable[..., Iterator[tuple[Values, Values]]]


@cache
def recipe(baseline: Baseline) -> str:
    """Returns a text that changes whenever the baseline's code or settings do."""
    code: list[Any] = [inspect.getmodule(baseline), maxent, bose_factor, kernel_matrix]
    settings = f"{baseline.__name__} {version('ana-cont')} {maxent.NEWTON_STEPS}"
    return settings + "".join(map(inspect.getsource, code))


def cached(baseline: Baseline, *problem: Any) -> list[tuple[Values, Values]]:
    """Returns all that `baseline(*problem)` yields, from disk if it has been computed before."""
    key = hashlib.sha256(recipe(baseline).encode())
    for array in map(np.asarray, problem):
        key.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    path = FOLDER / f"{key.hexdigest()}.npy"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        # The rename keeps other processes from reading half an entry.
        unfinished = path.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, np.array(list(baseline(*problem))))
        unfinished.replace(path)
    return [(omega, spectrum) for omega, spectrum in np.load(path)]
