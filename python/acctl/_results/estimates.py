"""Holds the statistics of a number, or of a function of ω, over the samples of a posterior."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._errors import UsageError
from .._types import Array

# A result stores the bands of these levels, as these quantiles.
STORED_BANDS = {0.9: ("q05", "q95"), 0.68: ("q16", "q84")}


@dataclass(frozen=True, eq=False)
class Estimate:
    """A quantity's 5, 50 and 95 % quantiles, mean and standard deviation over the samples.

    Each is a number, or an array if the quantity is one. For a complex quantity, the real part of
    each is that figure of its real part, and likewise the imaginary one. `values` has the quantity
    of each sample, if it comes from `Posterior.evaluate`.
    """

    mean: Any
    std: Any
    q05: Any
    q50: Any
    q95: Any
    unit: str = ""
    values: NDArray[Any] | None = field(default=None, repr=False)

    @property
    def median(self) -> Any:
        """The value to quote, which is `q50`."""
        return self.q50

    @property
    def interval(self) -> tuple[Any, Any]:
        """The ends of the 90 % interval."""
        return self.q05, self.q95

    @classmethod
    def of_values(cls, values: NDArray[Any]) -> Estimate:
        def figures(part: Array) -> list[Any]:
            quantiles = np.quantile(part, [0.05, 0.5, 0.95], axis=0)
            return [part.mean(axis=0), part.std(axis=0, ddof=1), *quantiles]

        found = figures(values.real)
        if np.iscomplexobj(values):
            found = [re + 1j * im for re, im in zip(found, figures(values.imag), strict=True)]
        mean, std, q05, q50, q95 = found
        return cls(mean, std, q05, q50, q95, values=values)

    @classmethod
    def of_observable(cls, stored: Mapping[str, Any]) -> Estimate:
        # JSON has null for a number that is not finite.
        figures = [stored[key] for key in ("mean", "std", "q05", "q50", "q95")]
        mean, std, q05, q50, q95 = (math.nan if value is None else value for value in figures)
        return cls(mean, std, q05, q50, q95, stored["unit"])

    def __str__(self) -> str:
        if np.ndim(self.mean) > 0:
            return repr(self)
        real, imaginary = (
            _native.quote((part(self.q05), part(self.q50), part(self.q95)), self.unit)
            for part in (np.real, np.imag)
        )
        return f"Re {real}, Im {imaginary}" if np.iscomplexobj(self.q50) else real


@dataclass(frozen=True, eq=False)
class Correlation:
    """The real-time function c(t) = G(τ = it), with the ends of its 90 % band, all complex.

    Up to `trusted_time`, it is known to a tenth of its largest size.
    """

    t: Array
    median: NDArray[np.complex128]
    q05: NDArray[np.complex128]
    q95: NDArray[np.complex128]
    trusted_time: float

    @classmethod
    def of_columns(cls, columns: Mapping[str, Array], trusted_time: float) -> Correlation:
        median, q05, q95 = (
            np.asarray(columns[f"real{end}"] + 1j * columns[f"imaginary{end}"], np.complex128)
            for end in ("", "_q05", "_q95")
        )
        return cls(columns["t"], median, q05, q95, trusted_time)


class Bands:
    """A function of ω over the samples: its mean, and the bands in which it lies."""

    def __init__(self, columns: Mapping[str, Array], samples: Callable[[], Array]) -> None:
        self._columns = columns
        self._samples = samples

    @property
    def mean(self) -> Array:
        """The mean at each frequency."""
        return self._columns["mean"]

    @property
    def estimate(self) -> Array:
        """The best single function. It is the mean where no other is stored, as for a real part."""
        return self._columns.get("estimate", self.mean)

    def band(self, level: float = 0.9) -> tuple[Array, Array]:
        """Returns the lower and the upper edge of the central band that has this probability.

        It holds at each frequency by itself. Levels other than the stored ones need the samples.
        """
        if not 0 < level < 1:
            raise UsageError(f"the level of a band lies between 0 and 1, and is {level}")
        lower, upper = STORED_BANDS.get(level, ("", ""))
        if lower in self._columns:
            return self._columns[lower], self._columns[upper]
        edges = np.quantile(self._samples(), [(1 - level) / 2, (1 + level) / 2], axis=0)
        return edges[0], edges[1]
