"""Submits curves to the job service, waits for them, and fetches their results."""

from __future__ import annotations

import os
import time
import warnings
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from . import _command
from ._errors import AcctlError, AcctlWarning, CautionWarning, UnreliableWarning
from ._input.keywords import Keywords
from ._input.prepare import prepared
from ._progress import Progress, shown
from ._results.campaign import Campaign, load, warn_of_failures
from ._types import PathLike

if TYPE_CHECKING:
    from typing_extensions import Unpack

ENDED_STATES = ("done", "failed", "cancelled")
# The pause between two looks at a job grows from the first of these seconds to the second.
SHORTEST_PAUSE = 0.2
LONGEST_PAUSE = 10.0
# A wait outlasts a restart of the service that takes this many seconds.
PATIENCE_WHILE_WAITING = 3600.0


class Client:
    """A user's side of the job service.

        job = acctl.Client().submit(stack, tau=tau, beta=10, labels={"q": q})
        campaign = job.wait().fetch("results")

    Args:
        access: The service's access file. By default it is the one that the command uses.
        patience: After how many seconds to give up on a service that is away. By default that is
            20, or an hour while waiting for a job.
    """

    def __init__(self, access: PathLike | None = None, *, patience: float | None = None) -> None:
        self.access = None if access is None else os.path.abspath(access)
        self.patience = patience

    def _call(
        self, command: str, *arguments: str, patience: float | None = None
    ) -> _command.CommandOutput:
        patience = patience if self.patience is None else self.patience
        flags = [] if self.access is None else [f"--access={self.access}"]
        flags += [] if patience is None else [f"--patience={patience}"]
        return _command.call(command, [*flags, *arguments])

    def submit(
        self,
        data: Any = None,
        *,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
        priority: int = 0,
        key: str | None = None,
        **keywords: Unpack[Keywords],
    ) -> Job:
        """Checks curves and queues them as a job. It takes the data and keywords of `acctl.run`.

        Args:
            name: The job's name, and that of the results of arrays.
            labels: For a stack, the values of each label, with one for each curve.
            priority: From −100 to 100. Among your jobs, a higher one goes first.
            key: Submitting the same data again with the same key gives the same job.
        """
        with prepared(data, name or None, labels, keywords) as inputs:
            name = name or ("curves" if inputs.has_arrays else None)
            flags = [f"--priority={priority}"]
            flags += [] if name is None else [f"--name={name}"]
            flags += [] if key is None else [f"--key={key}"]
            output = self._call("submit", *flags, *inputs.arguments)
        warn_of_failures(list(map(inputs.reworded, output.errors)), output.result["curves"])
        return Job(self, output.result)

    def job(self, job: str = "last") -> Job:
        """Finds a job by its id, the start of its id, or its name. "last" is the newest."""
        return Job(self, self._call("status", "--", job).result)

    def jobs(self) -> list[Job]:
        """Lists your jobs, newest first."""
        return [Job(self, status) for status in self._call("jobs").result]


class Job:
    """A job of the service. `status` has what `acctl status --json` said at the last look."""

    def __init__(self, client: Client, status: dict[str, Any]) -> None:
        self._client = client
        self.status = status
        self.id: str = status["id"]

    @property
    def state(self) -> str:
        """At the last look, this was "queued", "running", "done", "failed" or "cancelled"."""
        return str(self.status["state"])

    def _update(self, command: str, patience: float | None = None) -> Job:
        self.status = self._client._call(command, self.id, patience=patience).result
        return self

    def refresh(self) -> Job:
        """Asks for the job's status again, and returns the job."""
        return self._update("status")

    def cancel(self) -> Job:
        """Stops the job, and returns it. Its results stay."""
        return self._update("cancel")

    def retry(self) -> Job:
        """Queues the failed or cancelled curves again, and returns the job."""
        return self._update("retry")

    def wait(self, timeout: float | None = None, *, progress: Progress = True) -> Job:
        """Waits until the job has ended, and returns it.

        After `timeout` seconds it raises `TimeoutError`. Neither that nor Ctrl-C stops the job.
        """
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        pause = SHORTEST_PAUSE
        with shown(progress) as on_progress:
            while True:
                left = deadline - time.monotonic()
                self._update("status", patience=min(max(left, 1.0), PATIENCE_WHILE_WAITING))
                on_progress(self.status["done"] + self.status["failed"], self.status["curves"])
                if self.state in ENDED_STATES:
                    return self
                if left <= 0:
                    raise TimeoutError("; ".join([f"{self!r} goes on", *self.status["waiting"]]))
                time.sleep(min(pause, left))
                pause = min(1.25 * pause, LONGEST_PAUSE)

    def fetch(self, out: PathLike, *, overwrite: bool = False) -> Campaign:
        """Copies the finished results that are not yet in the directory `out`, and opens that.

        Only with `overwrite` may they replace the results of other curves with the same names.
        """
        flags = [f"--out={os.fspath(out)}", *(["--overwrite"] if overwrite else [])]
        counts = self._client._call("fetch", *flags, self.id).result
        if counts["damaged"]:
            raise AcctlError(
                f"{counts['damaged']} results were damaged in the store and are queued again; "
                "wait, and fetch again"
            )
        campaign: Campaign = load(out)
        campaign.replaced = counts["replaced"]
        warn_of_failures(list(campaign.failures.values()), len(campaign))
        if counts["pending"]:
            message = f"{counts['pending']} curves are not computed yet, and are left out"
            warnings.warn(AcctlWarning(message, "pending"), stacklevel=2)
        warn_of_verdicts(campaign)
        return campaign

    def __repr__(self) -> str:
        status = self.status
        counts = f"{status['done']}/{status['curves']} done, {status['failed']} failed"
        return f"<Job {self.id} {status['name']!r}: {self.state}, {counts}>"


def warn_of_verdicts(campaign: Campaign) -> None:
    """Warns the caller of `fetch` of the results that are not good, once for each verdict."""
    counts: Counter[str] = Counter()
    examples: dict[str, dict[str, Any]] = {}
    for row in campaign.finished().rows():
        counts[row["verdict"]] += 1
        examples.setdefault(row["verdict"], row)
    for verdict, kind in (("caution", CautionWarning), ("unreliable", UnreliableWarning)):
        if example := examples.get(verdict):
            message = (
                f"{counts[verdict]} of {len(campaign)} curves have the verdict {verdict}, such as "
                f"{example['name']}: {example['warnings']}"
            )
            warnings.warn(kind(message, verdict), stacklevel=3)
