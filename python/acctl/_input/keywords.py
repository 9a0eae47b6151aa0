"""Lists the keywords that say how curves are read and continued, and turns them into flags."""

from __future__ import annotations

import difflib
import functools
import json
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._errors import UsageError
from .._types import Array, PathLike

Range: TypeAlias = tuple[float, float] | str
# A stack of curves may have one number for each.
PerCurve: TypeAlias = float | Sequence[float] | Array


class Keywords(TypedDict, total=False):
    """Each flag of `acctl run` is a keyword, with `_` for `-`. `acctl run --help` describes them.

    None leaves a keyword out.
    """

    # These take arrays, or the paths of files.
    tau: ArrayLike | PathLike | None
    frequencies: ArrayLike | PathLike | None
    error: ArrayLike | PathLike | None
    errors: ArrayLike | PathLike | None
    covariance: ArrayLike | PathLike | None
    signs: ArrayLike | PathLike | None
    sign: ArrayLike | PathLike | None
    weights: ArrayLike | PathLike | None
    bins: ArrayLike | bool | None

    # These say what the data are.
    beta: PerCurve | None
    kernel: Literal["symmetric", "fermionic", "bose", "zero-temperature"] | None
    axis: Literal["time", "matsubara", "legendre"] | None
    self_energy: bool | None
    sigma_infinity: PerCurve | None
    signed: bool | None
    negate: bool | None
    times: Literal["values", "fraction", "slices"] | None
    span: Literal["closed", "open", "half"] | None
    drop_tau: ArrayLike | None
    drop_points: ArrayLike | None
    tau_range: Range | None
    point_range: Range | None
    sigma: PerCurve | None
    rebin: int | None
    correlation: float | None
    tau_unit: str | None
    temperature: PerCurve | None

    # These are about files.
    columns: str | Sequence[str] | None
    layout: Literal["columns", "rows"] | None
    dataset: str | Sequence[str] | Mapping[str, str] | None
    select: str | int | Sequence[str | int] | None
    list: PathLike | None
    manifest: PathLike | None

    # These say which spectrum is wanted, and what is known of it.
    spectrum: Literal["power", "structure", "susceptibility", "conductivity"] | None
    omega_unit: str | None
    resolution: PerCurve | None
    omega_range: Range | None
    moment: str | Sequence[str] | Mapping[int, float | tuple[float, float]] | None
    even: bool | None
    fixed_grid: bool | None
    window: Range | PathLike | Sequence[Range | PathLike] | None
    peak: Range | Sequence[Range] | None
    real_time: float | None
    mass: PerCurve | None
    sum_rule: PerCurve | None
    keep_samples: bool | None

    # These say how it is sampled.
    engine: Literal["both", "network", "exact"] | None
    model: PathLike | None
    samples: int | None
    seed: int | None
    solver: Literal["ddim", "dpm"] | None
    sampling_steps: int | None
    guidance: float | None
    fit: bool | None
    precision: Literal["f32", "f16", "bf16"] | None
    devices: str | None
    threads: int | None

    # This says whether a result may replace that of another curve with the same name.
    overwrite: bool | None


# For these flags, two numbers are one range, and not two values.
RANGE_FLAGS = ("tau_range", "omega_range", "window", "peak")


@dataclass(frozen=True)
class FlagShape:
    """Says how a flag takes its value. `name` is its own, where it is looked up by an alias."""

    name: str
    is_switch: bool
    is_repeated: bool


@functools.cache
def flag_shapes() -> dict[str, FlagShape]:
    """Returns the flags of the compiled command, under their keywords."""
    flags = json.loads(_native.run_flags())
    shapes = {spelling.replace("-", "_"): FlagShape(**shape) for spelling, shape in flags.items()}
    return {**shapes, "error": shapes["errors"]}


def under_own_names(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the keywords that are not None, with each alias replaced."""
    renamed: dict[str, Any] = {}
    for keyword, value in keywords.items():
        if keyword not in flag_shapes() or keyword == "out":
            similar = difflib.get_close_matches(keyword, set(flag_shapes()) - {keyword}, 1)
            advice = f"; did you mean {similar[0]}?" if similar else ""
            raise TypeError(f"there is no keyword {keyword}{advice}")
        name = flag_shapes()[keyword].name.replace("-", "_")
        if value is not None:
            if name in renamed:
                raise UsageError(f"{name} is given twice, once as {keyword}")
            renamed[name] = value
    return renamed


def as_flags(keywords: Mapping[str, Any]) -> list[str]:
    """Returns the command's flags for keywords that are under their own names."""
    flags = []
    for keyword, value in keywords.items():
        shape = flag_shapes()[keyword]
        if shape.is_switch:
            if not isinstance(value, bool | np.bool_):
                raise UsageError(f"{keyword} must be True or False, and is {value!r}")
            flags += [f"--{shape.name}"] if value else []
            continue
        values = several_values(keyword, value) if shape.is_repeated else [value]
        # With `=`, a value that starts with a dash cannot be taken for a flag.
        flags += [f"--{shape.name}={as_text(keyword, value)}" for value in values]
    return flags


def several_values(keyword: str, value: Any) -> list[Any]:
    """Returns each value of a flag that may be repeated."""
    if isinstance(value, Mapping):
        return [f"{key}={as_text(keyword, entry, pairs=True)}" for key, entry in value.items()]
    is_one_range = keyword in RANGE_FLAGS and is_pair_of_numbers(value)
    return list(value) if is_sequence(value) and not is_one_range else [value]


def is_sequence(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def is_pair_of_numbers(value: Any) -> bool:
    is_pair = is_sequence(value) and len(value) == 2
    return is_pair and all(isinstance(entry, numbers.Real) for entry in value)


def as_text(keyword: str, value: Any, pairs: bool = False) -> str:
    """Returns one value as the command takes it. A number keeps all its digits."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if (pairs or keyword in RANGE_FLAGS) and is_pair_of_numbers(value):
        return ":".join(as_text(keyword, entry) for entry in value)
    raise UsageError(f"{keyword} cannot be {value!r:.80}")
