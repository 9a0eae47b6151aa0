"""Reads and continues curves on this machine."""

from __future__ import annotations

import json
import os
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _command, _native
from ._errors import AcctlError, AcctlWarning, CautionWarning, CurveError, UnreliableWarning
from ._input.keywords import Keywords
from ._input.prepare import prepared
from ._progress import Progress, shown
from ._results.campaign import Campaign, warn_of_failures
from ._types import PathLike

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The library starts threads in the first process that uses it, and a fork does not copy them.
process_with_threads: int | None = None


def run(
    data: Any = None,
    *,
    out: PathLike | None = None,
    name: str | None = None,
    labels: Mapping[str, Any] | None = None,
    progress: Progress = True,
    **keywords: Unpack[Keywords],
) -> Any:
    """Continues curves, and returns the posterior over their spectra, as `acctl run` does.

        posterior = acctl.run(g, tau=tau, beta=10, error=sigma)
        posterior = acctl.run(bins=bins, tau=tau, beta=10, kernel="fermionic")
        posterior = acctl.run(sigma_iw, frequencies=wn, self_energy=True)
        campaign = acctl.run(stack, tau=tau, beta=10, labels={"q": q}, out="results")
        campaign = acctl.run("runs/*.dat", beta=10, out="results")

    Args:
        data: An array whose last axis holds the points: one curve, a stack (curves, points) or a
            matrix (n, n, points). Or a TRIQS Gf or BlockGf. Or a file, a directory, a pattern, or
            a list of those.
        out: The directory that keeps the results. Curves that are finished there are skipped.
            Without it, they last only as long as the object that is returned.
        name: What the results of arrays are called. Those of a stack get its indices appended.
            Other data under the same name replace them. Without a name they are called "curve",
            and other data get a longer name instead.
        labels: For a stack, the values of each label, such as q, with one for each curve.
        progress: Whether long work shows its progress, or a function that gets the numbers of
            finished curves and of all.
        **keywords: Any flag of `acctl run`, with `_` for `-`. `tau` or `frequencies`, `error`,
            `covariance`, `bins`, `signs` and `weights` also take arrays. A range is a pair.

    Returns:
        A `Posterior` for one curve, which has its samples. A `Campaign` for a stack, a directory, a
        pattern, a list or a file of several curves, which has them only with `keep_samples=True`.
        With `samples=0`, which is quickest, a result has only its estimate, peaks and bands.

    Raises:
        UsageError: The call is wrong in itself.
        CurveError: No curve could be continued. If only some fail, that is a warning.

    Each warning of the results is raised once, as a `CautionWarning` or an `UnreliableWarning`.
    """
    refuse_forked_process()
    temporary = tempfile.TemporaryDirectory(prefix="acctl-results-") if out is None else None
    directory = Path(temporary.name if temporary else out or ".").absolute()
    try:
        with prepared(data, name, labels, keywords) as inputs, shown(progress) as on_progress:
            keeps_samples = keywords.get("keep_samples") is None and not inputs.is_collection
            arguments = [f"--out={directory}", *inputs.arguments]
            outcome = json.loads(_native.run(arguments, keeps_samples, on_progress))

        names = outcome["names"]
        failures = {name: inputs.reworded(cause) for name, cause in outcome["failures"].items()}
        if len(failures) == len(names):
            raise CurveError(failures[names[0]])
        campaign = Campaign(directory, names, failures, temporary)
        campaign.replaced = outcome["replaced"]
        result = campaign if inputs.is_collection or len(names) > 1 else campaign[0]
    except BaseException:
        if temporary:
            temporary.cleanup()
        raise

    warn_of_failures(list(failures.values()), len(names))
    if inputs.has_arrays and outcome["renamed"]:
        usual, given = outcome["renamed"]
        message = f"{directory / usual} is of other data, so this is called {given}; "
        message += "give another name=, or overwrite=True"
        warnings.warn(AcctlWarning(message, "renamed"), stacklevel=2)
    for code, tally in outcome["warnings"].items():
        kind = UnreliableWarning if tally["verdict"] == "unreliable" else CautionWarning
        where = f" in {tally['curves']} of {len(names)} curves, such as {tally['name']}"
        message = f"{code}{where if len(names) > 1 else ''}: {tally['message']}"
        warnings.warn(kind(message, code), stacklevel=2)
    return result


def refuse_forked_process() -> None:
    """Raises an error where a run would wait for ever on threads that are not there."""
    global process_with_threads
    if process_with_threads not in (None, os.getpid()):
        raise AcctlError(
            "acctl.run cannot work in a fork of a process that has already called it; pass it all "
            "curves at once, which uses every core, or use multiprocessing.get_context('spawn')"
        )
    process_with_threads = os.getpid()


def inspect(
    data: Any = None,
    *,
    name: str | None = None,
    labels: Mapping[str, Any] | None = None,
    **keywords: Unpack[Keywords],
) -> list[dict[str, Any]]:
    """Shows how `run` would read the data, without sampling, as `acctl inspect --points` does.

    It takes the keywords of `run` that are about the data and the spectrum. Each curve gets a
    dictionary with its `name`, `kernel`, `beta`, `notes` and `warnings`, and the arrays `tau`, `g`
    and `sigma` as they will be used. A curve that cannot be read has an `error` instead.
    """
    with prepared(data, name, labels, keywords) as inputs:
        output = _command.call("inspect", ["--points", *inputs.arguments])
    curves: list[dict[str, Any]] = output.result["curves"]
    for curve in curves:
        if "error" in curve:
            curve["error"] = inputs.reworded(curve["error"])
        else:
            curve.update({key: np.array(curve[key]) for key in ("tau", "g", "sigma")})
    return curves
