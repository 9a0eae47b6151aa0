"""Shows on stderr how far long work has come."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import TypeAlias

# This gets the numbers of finished curves and of all curves.
ProgressFunction: TypeAlias = Callable[[int, int], object]
Progress: TypeAlias = bool | ProgressFunction

# Work that ends within this many seconds shows nothing.
QUIET_SECONDS = 3.0
# A terminal's or a notebook's line is drawn again this often, and a log gets a new one this often.
REDRAW_SECONDS = 1.0
LOG_SECONDS = 30.0


class ProgressLine:
    """One line with the count of curves, and an estimate of the time left."""

    def __init__(self) -> None:
        self.can_redraw = sys.stderr.isatty() or "ipykernel" in sys.modules
        self.start = time.monotonic()
        self.due = QUIET_SECONDS if self.can_redraw else LOG_SECONDS
        self.finished_at_start: int | None = None
        self.width = 0

    def __call__(self, finished: int, total: int) -> None:
        if self.finished_at_start is None:
            self.finished_at_start = finished
        elapsed = time.monotonic() - self.start
        if elapsed < self.due:
            return
        self.due = elapsed + (REDRAW_SECONDS if self.can_redraw else LOG_SECONDS)

        count = f"{finished}/{total} curves" if total else "reading the inputs"
        text = f"acctl: {count}, {timedelta(seconds=round(elapsed))} so far"
        if finished > self.finished_at_start:
            left = elapsed * (total - finished) / (finished - self.finished_at_start)
            text += f", about {timedelta(seconds=round(left))} left"
        if self.can_redraw:
            self.width = max(self.width, len(text))
            print("\r" + text.ljust(self.width), end="", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self.width:
            print("\r" + " " * self.width, end="\r", file=sys.stderr, flush=True)


@contextlib.contextmanager
def shown(progress: Progress) -> Iterator[ProgressFunction]:
    """Yields the function to tell of progress. A user's own hears only of changes."""
    if progress is True:
        line = ProgressLine()
        try:
            yield line
        finally:
            line.clear()
        return

    last = (0, 0)

    def pass_on_changes(finished: int, total: int) -> None:
        nonlocal last
        if callable(progress) and (finished, total) != last:
            last = (finished, total)
            progress(finished, total)

    yield pass_on_changes
