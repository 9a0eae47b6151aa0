"""Turns what a user passes into the command's arguments, by writing any arrays to files.

Arrays thus pass through the same reader and the same checks as files do.
"""

from __future__ import annotations

import contextlib
import csv
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import AcctlError, UsageError
from . import triqs
from .arrays import ARRAY_NAMES, ArrayCurves, as_numbers, from_arrays, is_path, take_companions
from .keywords import as_flags, as_text, flag_shapes, is_sequence, under_own_names

# A stack may have a number of these for each curve, which goes to a column of its manifest.
PER_CURVE = ("beta", "sigma", "temperature", "mass", "resolution", "sum_rule", "sigma_infinity")
# A manifest takes these headings for settings, besides those of the flags.
OTHER_SETTINGS = re.compile(r"file|curve|bin_weights|moment_?(minus_)?-?\d")
NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")
DEFAULT_NAME = "curve"
ONLY_FOR_FILES = ("columns", "layout", "dataset", "list", "manifest")


@dataclass(frozen=True)
class Inputs:
    """Holds the arguments for the command, and the directory of any files that were written."""

    arguments: list[str]
    directory: Path
    # Whether the call names a collection, however many curves that turns out to hold.
    is_collection: bool
    has_arrays: bool

    def reworded(self, message: str) -> str:
        """Returns a message with the curves' own names, in place of the files written for them."""
        return re.sub(re.escape(f"{self.directory}/") + r"(.+?)\.np[yz]", r"\1", message)


@contextlib.contextmanager
def prepared(
    data: Any,
    name: str | None,
    labels: Mapping[str, Any] | None,
    given: Mapping[str, Any],
) -> Iterator[Inputs]:
    """Yields the inputs for `data` and the keywords `given`. Their files last until the exit."""
    keywords = under_own_names(given)
    is_in_frequency = given.get("frequencies") is not None
    if is_in_frequency:
        state(keywords, "axis", "matsubara", "frequencies")
    if is_sequence(keywords.get("bins")):
        if data is not None:
            raise UsageError("give the bins alone, without their mean")
        data, keywords["bins"] = keywords["bins"], True

    with tempfile.TemporaryDirectory(prefix="acctl-inputs-") as temporary:
        directory = Path(temporary).resolve()
        paths = paths_in(data, keywords)
        if paths is not None:
            if labels:
                raise UsageError("labels are for arrays; files take theirs from a manifest")
            inputs = from_files(paths, is_path(data), keywords, directory)
        else:
            curves = from_memory(data, keywords)
            inputs = from_curves(curves, name, labels or {}, keywords, directory)
        try:
            yield inputs
        except AcctlError as error:
            raise type(error)(inputs.reworded(str(error))) from None


def state(keywords: dict[str, Any], keyword: str, value: Any, source: str) -> None:
    """Sets a keyword to what `source` implies, and refuses another value of the user's."""
    stated = keywords.setdefault(keyword, value)
    is_same = np.allclose(stated, value, 1e-9, 0) if isinstance(value, float) else stated == value
    if not is_same:
        raise UsageError(f"{keyword} is {stated!r}, but must be {value!r} with {source}")


def paths_in(data: Any, keywords: Mapping[str, Any]) -> list[str] | None:
    """Returns the paths that `data` names, or None if it holds the curves themselves."""
    if data is None:
        if "manifest" not in keywords and "list" not in keywords:
            raise UsageError("there are no data: give an array, a path, bins= or manifest=")
        return []
    if is_path(data):
        return [os.fspath(data)]
    if isinstance(data, Iterator):
        raise UsageError("the data are an iterator; give a list")
    if isinstance(data, list | tuple) and data and all(map(is_path, data)):
        return [os.fspath(path) for path in data]
    return None


def from_files(
    paths: list[str], is_one_path: bool, keywords: dict[str, Any], directory: Path
) -> Inputs:
    keyword_of = {name: keyword for keyword, name in ARRAY_NAMES.items()}
    for name, array in take_companions(keywords).items():
        keywords[keyword_of[name]] = directory / f"{name}.npy"
        np.save(keywords[keyword_of[name]], array)
    is_pattern = is_one_path and not os.path.exists(paths[0]) and re.search(r"[*?[]", paths[0])
    is_collection = not is_one_path or bool(is_pattern) or os.path.isdir(paths[0])
    return Inputs([*as_flags(keywords), "--", *paths], directory, is_collection, has_arrays=False)


def from_memory(data: Any, keywords: dict[str, Any]) -> ArrayCurves:
    """Cuts arrays or a Gf into curves, and leaves in `keywords` what is to become flags."""
    for keyword in ONLY_FOR_FILES:
        if keyword in keywords:
            raise UsageError(f"{keyword} is for files, and the data are arrays")
    companions = take_companions(keywords)

    if triqs.is_function(data) or triqs.is_block_function(data):
        if unused := (companions.keys() - {"error"}) | (keywords.keys() & {"bins", "tau"}):
            raise UsageError(
                f"a Gf takes no {' or '.join(sorted(unused))}; give its data as arrays"
            )
        curves = triqs.from_function(data, companions.get("error"))
        keywords["kernel"] = triqs.kernel_of(data, keywords.get("kernel"))
        if keywords["kernel"] == "zero-temperature":
            # A mesh must have a β, even where that means nothing.
            del curves.keywords["beta"]
        source = "this Gf"
    else:
        curves = from_arrays(as_numbers("the data", data), companions, bool(keywords.get("bins")))
        source = "these arrays"

    for keyword, value in curves.keywords.items():
        state(keywords, keyword, value, source)
    return curves


def from_curves(
    curves: ArrayCurves,
    given_name: str | None,
    labels: Mapping[str, Any],
    keywords: dict[str, Any],
    directory: Path,
) -> Inputs:
    """Writes a file for each curve, and a manifest with their labels and their own numbers."""
    name = DEFAULT_NAME if given_name is None else given_name
    if not re.fullmatch(r"\w[\w.+-]{0,99}", name):
        raise UsageError(f"the name {name!r} must be up to 100 letters, digits and _ . + -")
    count = len(curves.files)
    columns = {"file": [f"{name}{suffix}.npz" for suffix, _ in curves.files]}
    if len(set(columns["file"])) < count:
        raise UsageError("two blocks have names that differ only in punctuation")
    for keyword in PER_CURVE:
        if is_sequence(keywords.get(keyword)):
            columns[keyword] = column_of(keyword, keywords.pop(keyword), count)
    for label, values in labels.items():
        heading = re.sub(r"[\s_-]+", "_", label.strip().lower())
        if heading in flag_shapes() or OTHER_SETTINGS.fullmatch(heading):
            raise UsageError(f"{label} cannot be a label, since it is the name of a setting")
        each = values if is_sequence(values) else [values] * count
        columns[label] = column_of(label, list(map(kept_as_text, each)), count)

    for file, (_, arrays) in zip(columns["file"], curves.files, strict=True):
        np.savez(directory / file, **arrays)  # type: ignore[arg-type]
    manifest = directory / "manifest.csv"
    with manifest.open("w", newline="", encoding="utf-8") as table:
        writer = csv.writer(table, quoting=csv.QUOTE_ALL)
        writer.writerows([list(columns), *zip(*columns.values(), strict=True)])
    naming = "unnamed" if given_name is None else "named"
    arguments = [*as_flags(keywords), f"--manifest={manifest}", f"--arrays={naming}"]
    return Inputs(arguments, directory, curves.is_stack, has_arrays=True)


def kept_as_text(label: Any) -> Any:
    """Puts an apostrophe before a string such as "1.10", lest it be taken for a number."""
    return f"'{label}" if isinstance(label, str) and NUMBER.fullmatch(label) else label


def column_of(heading: str, values: Any, count: int) -> list[str]:
    if len(values) != count:
        raise UsageError(
            f"{heading} has {len(values)} values, and needs one for each of {count} curves"
        )
    return [as_text(heading, value) for value in values]
