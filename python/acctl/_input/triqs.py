"""Takes curves from objects shaped like TRIQS's Gf and BlockGf, without importing TRIQS."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._errors import UsageError
from .._types import Array
from .arrays import ArrayCurves, as_numbers

AXIS_OF_MESH = {
    "MeshImTime": "time",
    "MeshDLRImTime": "time",
    "MeshImFreq": "matsubara",
    "MeshDLRImFreq": "matsubara",
    "MeshLegendre": "legendre",
}


def is_function(value: Any) -> bool:
    return hasattr(value, "mesh") and hasattr(value, "data")


def is_block_function(value: Any) -> bool:
    return hasattr(value, "mesh") and hasattr(value, "indices") and not is_function(value)


def from_function(function: Any, error: Array | None) -> ArrayCurves:
    """Returns the curves of a Gf or a BlockGf. An `error` has the shape of each block's data."""
    is_block = is_block_function(function)
    blocks = [(f"_{name}", block) for name, block in function] if is_block else [("", function)]
    if not blocks:
        raise UsageError("the BlockGf has no blocks")

    files = []
    for suffix, block in blocks:
        data = as_numbers("the Gf's data", block.data)
        points = points_of(block.mesh)
        if len(points) != len(data):
            raise UsageError(f"the mesh has {len(points)} points, and the data have {len(data)}")
        arrays = {"g": with_points_last(data), "tau": points}
        if error is not None:
            if error.shape not in (data.shape, points.shape):
                raise UsageError(f"error has the shape {error.shape}, and must have {data.shape}")
            arrays["error"] = with_points_last(np.broadcast_to(error.T, data.T.shape).T)
        if axis_of(block.mesh) != "matsubara":
            arrays = {name: array.real for name, array in arrays.items()}
        files.append((re.sub(r"[^\w.+-]", "_", suffix), arrays))

    mesh = blocks[0][1].mesh
    keywords = {
        "axis": axis_of(mesh),
        "beta": float(mesh.beta),
        "dataset": {name: name for name in files[0][1]},
    }
    if keywords["axis"] == "time":
        keywords["times"] = "values"
    return ArrayCurves(files, keywords, is_stack=is_block)


def kernel_of(function: Any, stated: str | None) -> str:
    """Returns the kernel for the function's statistic, or the `stated` one if that agrees."""
    is_fermion = str(function.mesh.statistic).lower().startswith("f")
    if stated is None:
        return "fermionic" if is_fermion else "symmetric"
    if stated != "zero-temperature" and is_fermion != (stated == "fermionic"):
        statistic = function.mesh.statistic
        raise UsageError(
            f"the mesh's statistic is {statistic}, which contradicts kernel={stated!r}"
        )
    return stated


def axis_of(mesh: Any) -> str:
    kind = type(mesh).__name__
    if kind not in AXIS_OF_MESH:
        raise UsageError(f"the Gf's mesh is a {kind}, and must be one of {', '.join(AXIS_OF_MESH)}")
    return AXIS_OF_MESH[kind]


def points_of(mesh: Any) -> Array:
    """Returns the times, the frequencies ωₙ or the orders."""
    axis = axis_of(mesh)
    if axis == "legendre":
        return np.arange(len(mesh), dtype=float)
    values = np.array([complex(getattr(point, "value", point)) for point in mesh])
    return np.array(values.imag if axis == "matsubara" else values.real)


def with_points_last(data: Array) -> Array:
    """Returns one curve, or the symmetric part of a matrix, whose spectrum is the real part's."""
    if data.ndim == 1 or data.shape[1:] == (1, 1):
        return data.reshape(-1)
    if data.ndim != 3 or data.shape[1] != data.shape[2]:
        raise UsageError(f"the Gf's target has the shape {data.shape[1:]}, and must be square")
    symmetric: Array = (data + data.swapaxes(1, 2)) / 2
    return symmetric.transpose(1, 2, 0)
