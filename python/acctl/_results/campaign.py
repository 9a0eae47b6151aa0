"""Opens a directory of results, and reads each only when it is asked for."""

from __future__ import annotations

import contextlib
import csv
import math
import operator
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, SupportsIndex

from .._errors import AcctlError, CurveError, FailedCurvesWarning
from .._types import PathLike
from . import display
from .files import SUMMARY, read_summary, verdict_of
from .posterior import Posterior

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INDEX = "index.csv"
OUTDATED = "outdated.txt"
# A notebook lists this many curves, and draws a map of at most so many without being asked.
SHOWN_ROWS = 10
MAX_MAPPED_CURVES = 200
# At most this many curves get a small plot each.
MAX_SMALL_PLOTS = 24


class Campaign(Mapping[str, Posterior]):
    """The results of many curves. `campaign["name"]` and `campaign[position]` give a `Posterior`.

    A curve that failed keeps its place, so that positions stay those of the inputs. Asking for it
    raises its error. `failures` has the reasons, and `finished()` leaves those curves out.
    `replaced` counts the earlier results that gave way in the call that returned this.
    """

    def __init__(
        self,
        directory: Path,
        names: Sequence[str],
        failures: Mapping[str, str],
        owner: object = None,
    ) -> None:
        self.directory = directory
        self.names = list(names)
        self.failures = dict(failures)
        self.replaced = 0
        self._known_names = set(names)
        # A temporary directory lasts as long as this object does.
        self._owner = owner

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self._known_names

    def __getitem__(self, key: str | SupportsIndex) -> Posterior:
        name = key if isinstance(key, str) else self.names[operator.index(key)]
        if name not in self:
            raise KeyError(f"there is no curve {name!r}; the first are {self.names[:SHOWN_ROWS]}")
        if name in self.failures:
            raise CurveError(self.failures[name])
        return Posterior(self.directory / name)

    def finished(self) -> Campaign:
        """Returns the curves that have a result."""
        names = [name for name in self.names if name not in self.failures]
        return Campaign(self.directory, names, {}, self._owner)

    def where(self, **labels: float | str) -> Campaign:
        """Returns the finished curves that have these labels, or this `beta`: `where(T=0.1)`."""

        def has_labels(name: str) -> bool:
            own = self._coordinates(name)
            return all(is_same(own.get(label), value) for label, value in labels.items())

        names = list(filter(has_labels, self.finished()))
        return Campaign(self.directory, names, {}, self._owner)

    def _coordinates(self, name: str) -> dict[str, Any]:
        summary = read_summary(self.directory / name)
        return {"beta": summary["beta"], **summary["settings"].get("labels", {})}

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yields a row for each curve, with its verdict, labels and observables.

        The keys are the headings of `index.csv`. Only the summaries are read.
        """
        return map(self._row, self.names)

    def _row(self, name: str) -> dict[str, Any]:
        if name in self.failures:
            return {"name": name, "verdict": "failed", "error": self.failures[name]}
        summary = read_summary(self.directory / name)
        row = {"name": name, "verdict": verdict_of(summary)}
        for label, value in summary["settings"].get("labels", {}).items():
            row[f"label_{label}"] = value
        row.update({key: summary[key] for key in ("beta", "chi2_per_point", "upv")})
        row["warnings"] = " ".join(warning["code"] for warning in summary["warnings"])
        for key, figures in summary["observables"].items():
            row[key] = figures["q50"]
            row.update(
                {f"{key}_{end}": figures[end] for end in ("q05", "q95", "mean", "std", "unit")}
            )
        return row

    def table(self) -> pandas.DataFrame:
        """Returns the `rows` as a pandas table, indexed by name."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("table() needs pandas: pip install pandas, or use rows()") from error
        rows = list(self.rows())
        return pandas.DataFrame(rows, columns=None if rows else ["name"]).set_index("name")

    def plot(
        self,
        x: str | None = None,
        ax: Axes | None = None,
        *,
        smeared: bool | None = None,
        omega_range: tuple[float, float] | None = None,
        peaks: bool = True,
        **style: Any,
    ) -> Axes:
        """Draws the estimates as a map over a label and ω, and returns the matplotlib axes.

        Unreliable curves are hatched.

        Args:
            x: The label, such as "q", or "beta". By default it is the only one that varies.
            ax: The axes to draw on. Without them, a new figure is made.
            smeared: Whether to draw smeared spectra. By default they are, if all curves have one.
            omega_range: The frequencies to show. By default they are those with weight.
            peaks: Whether to mark each probable peak, with the 90 % interval of its position.
            **style: Arguments for `pcolormesh`, such as `cmap`, `norm` and `vmax`.
        """
        from .plots import plot_map

        x, positions = self._positions(x)
        return plot_map(self.finished(), x, positions, ax, smeared, omega_range, peaks, style)

    def plot_each(self, figure: Figure | None = None) -> Figure:
        """Draws a small plot for each of the first 24 finished curves, and returns the figure."""
        from .plots import plot_each

        names = self.finished().names[:MAX_SMALL_PLOTS]
        if not names:
            raise AcctlError("there is no finished curve to draw")
        return plot_each(self, names, figure)

    def _positions(self, x: str | None) -> tuple[str, list[float]]:
        """Returns the label of a map, and its value for each finished curve."""
        coordinates = [self._coordinates(name) for name in self.finished()]
        numbers = {
            label: [own[label] for own in coordinates]
            for label in (coordinates[0] if coordinates else ())
            if all(isinstance(own.get(label), float | int) for own in coordinates)
        }
        varying = [label for label, values in numbers.items() if len(set(values)) > 1]
        if x is None and len(varying) == 1:
            x = varying[0]
        if x is None or x not in varying:
            raise AcctlError(
                f"a map needs x, a numeric label that all curves have and that varies, among "
                f"{varying}; curves get labels from labels= or a manifest"
            )
        if len(set(numbers[x])) < len(numbers[x]):
            raise AcctlError(f"several curves have the same {x}; choose among them with where()")
        return x, numbers[x]

    def __repr__(self) -> str:
        failed = f", of which {len(self.failures)} failed" if self.failures else ""
        return f"<Campaign of {len(self)} curves{failed}, in {self.directory}>"

    def _repr_html_(self) -> str:
        verdicts: Counter[str] = Counter()
        table = [("curve", "verdict", "warnings")]
        for row in self.rows():
            verdicts[row["verdict"]] += 1
            if len(table) <= SHOWN_ROWS:
                table.append((row["name"], row["verdict"], row.get("error") or row["warnings"]))
        if len(self) > SHOWN_ROWS:
            table.append((f"and {len(self) - SHOWN_ROWS} more", "", ""))
        title = f"{len(self)} curves: " + ", ".join(f"{n} {word}" for word, n in verdicts.items())

        # Curves with no one label between them have no map, and β alone does not relate them.
        with contextlib.suppress(AcctlError):
            if len(self) <= MAX_MAPPED_CURVES and self._positions(None)[0] != "beta":
                return display.html_of(title, lambda figure: self.plot(ax=figure.subplots()), table)
        is_drawn = 0 < len(self.finished()) <= MAX_SMALL_PLOTS
        return display.html_of(title, self.plot_each if is_drawn else None, table)


def is_same(label: Any, wanted: float | str) -> bool:
    if isinstance(label, float | int) and not isinstance(wanted, str):
        return math.isclose(label, wanted, rel_tol=1e-9, abs_tol=0)
    return bool(label == wanted)


def load(directory: PathLike) -> Any:
    """Opens the results that `run`, `fetch` or the command left in a directory.

    Returns a `Campaign`, which reads each result only when it is asked for. The directory of one
    curve gives its `Posterior`.
    """
    directory = Path(directory).absolute()
    if (directory / SUMMARY).is_file():
        return Posterior(directory)
    if (directory / INDEX).is_file():
        return Campaign(directory, *read_index(directory / INDEX))
    # The index is written last, so a first run that is still going on has none.
    results = (summary.parent for summary in directory.glob(f"*/{SUMMARY}"))
    names = sorted(result.name for result in results if not (result / OUTDATED).exists())
    if not names:
        cause = "holds no results" if directory.is_dir() else "is not a directory"
        raise AcctlError(f"{directory} {cause}")
    return Campaign(directory, names, {})


def read_index(file: Path) -> tuple[list[str], dict[str, str]]:
    """Returns the names in an index, and the reason for each failure."""
    names = []
    failures = {}
    try:
        with file.open(newline="", encoding="utf-8-sig") as table:
            rows = csv.DictReader(table, strict=True)
            if not {"name", "status", "error"} <= set(rows.fieldnames or ()):
                raise ValueError("its first line does not have the headings that acctl wrote")
            for row in rows:
                name = text_of_cell(row["name"])
                is_whole = None not in (*row, *row.values()) and row["status"] in ("ok", "failed")
                if not is_whole or Path(name).parts != (name,) or name == "..":
                    raise ValueError(f"line {rows.line_num} is not as acctl wrote it")
                names.append(name)
                if row["status"] == "failed":
                    failures[name] = text_of_cell(row["error"])
    except (OSError, ValueError, csv.Error) as error:
        advice = "move it away, and the results are found without it"
        raise AcctlError(f"{file} cannot be read ({error}); {advice}") from None
    return names, failures


def text_of_cell(cell: str) -> str:
    """Removes the apostrophe with which the index keeps a spreadsheet from running text."""
    is_guarded = cell.startswith("'") and cell[1:].lstrip().startswith(("=", "+", "-", "@"))
    return cell[1:] if is_guarded else cell


def warn_of_failures(reasons: Sequence[str], total: int) -> None:
    """Warns the caller of a public function, if there are `reasons` why curves failed."""
    if reasons:
        message = f"{len(reasons)} of {total} curves failed, such as {reasons[0]}"
        warnings.warn(FailedCurvesWarning(message, "failed"), stacklevel=3)
