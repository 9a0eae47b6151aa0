"""Cuts a user's arrays into curves, and checks that their shapes agree."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import UsageError
from .._types import Array

# Each of these keywords may hold an array. It then has this name in a curve's file.
ARRAY_NAMES = {
    "tau": "tau",
    "errors": "error",
    "covariance": "covariance",
    "signs": "signs",
    "weights": "weights",
}


@dataclass
class ArrayCurves:
    """Holds curves that are to be written to files, and the keywords that those files need."""

    # Each entry has the end of a file's name, and that file's arrays by their roles.
    files: list[tuple[str, dict[str, Array]]]
    keywords: dict[str, Any] = field(default_factory=dict)
    is_stack: bool = False


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def as_numbers(keyword: str, value: Any) -> Array:
    """Returns an array of doubles, real or complex. A mask is refused, since it would be lost."""
    if has_masked_values(value):
        raise UsageError(f"{keyword} has masked values; leave them out, or use drop_tau")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise UsageError(f"{keyword} must be an array whose rows have one length") from error
    if array.dtype.kind not in "iufc":
        raise UsageError(f"{keyword} must hold numbers, and holds {array.dtype}")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def has_masked_values(value: Any) -> bool:
    """Looks inside lists too, whose arrays lose their masks when NumPy joins them."""
    if isinstance(value, list | tuple):
        return any(has_masked_values(item) for item in value if not isinstance(item, float))
    return bool(np.ma.is_masked(value))


def take_companions(keywords: dict[str, Any]) -> dict[str, Array]:
    """Takes the arrays of times, errors and the like out of the `keywords`. Paths stay."""
    arrays = {}
    for keyword, name in ARRAY_NAMES.items():
        if keyword in keywords and not is_path(keywords[keyword]):
            arrays[name] = as_numbers(name, keywords.pop(keyword))

    if "tau" in arrays and np.iscomplexobj(arrays["tau"]):
        if np.any(arrays["tau"].real):
            raise UsageError("complex frequencies must be iωₙ, with no real part")
        arrays["tau"] = arrays["tau"].imag
    if "error" in arrays and arrays["error"].ndim == 0:
        if "sigma" in keywords:
            raise UsageError("give only one of error and sigma")
        keywords["sigma"] = arrays.pop("error")
    return arrays


def from_arrays(g: Array, companions: dict[str, Array], has_bins: bool) -> ArrayCurves:
    """Cuts `g` into curves. Its last axis has the points, and the one before may have bins."""
    own_axes = 2 if has_bins else 1
    is_matrix = not has_bins and g.ndim == 3 and g.shape[0] == g.shape[1]
    if not is_matrix and g.ndim not in (own_axes, own_axes + 1) or g.size == 0:
        shapes = (
            "(bins, points) or (curves, bins, points)"
            if has_bins
            else "(points,), (curves, points) or, for a matrix, (n, n, points)"
        )
        raise UsageError(f"the data have the shape {g.shape}, and must have {shapes}")

    is_stack = not is_matrix and g.ndim > own_axes
    curves = g if is_stack else g[np.newaxis]
    one_for_each = {
        name: for_each_curve(name, array, curves.shape, is_stack, has_bins)
        for name, array in companions.items()
    }
    digits = len(str(len(curves) - 1))
    role = "bins" if has_bins else "g"
    files = []
    for index, curve in enumerate(curves):
        arrays = {role: curve, **{name: array[index] for name, array in one_for_each.items()}}
        files.append((f"_{index:0{digits}}" if is_stack else "", arrays))

    # Saying what each array is leaves nothing to be guessed from names or shapes.
    keywords: dict[str, Any] = {"dataset": {name: name for name in files[0][1]}}
    if has_bins or is_matrix:
        keywords["layout"] = "rows"
    return ArrayCurves(files, keywords, is_stack)


def for_each_curve(
    name: str, array: Array, shape: tuple[int, ...], is_stack: bool, has_bins: bool
) -> Array:
    """Returns a companion with one entry for each curve, where the curves have this `shape`."""
    count, points = shape[0], shape[-1]
    if name in ("signs", "weights"):
        if not has_bins:
            raise UsageError(f"{name} are for bins; give those as bins=")
        allowed: list[tuple[int, ...]] = [(shape[1],)]
    elif name == "covariance":
        # For complex data it may cover all real parts and then all imaginary ones.
        allowed = [(points, points), (2 * points, 2 * points)]
    elif name == "error" and not has_bins:
        allowed = [shape[1:]]
    else:
        allowed = [(points,)]

    if array.shape in allowed:
        return np.broadcast_to(array, (count, *array.shape))
    if is_stack and array.shape in [(count, *one) for one in allowed]:
        return array
    wanted = f"{allowed[0]} or {(count, *allowed[0])}" if is_stack else f"{allowed[0]}"
    raise UsageError(
        f"{name} has the shape {array.shape}, and must have {wanted}: the data's last axis holds "
        "the points"
    )
