"""Holds the statistics of a number, or of a function of ω, over the samples of a posterior."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import UsageError
from .._types import Array

# A result stores the bands of these levels, as these quantiles.
STORED_BANDS = {0.9: ("q05", "q95"), 0.68: ("q16", "q84")}


@dataclass(frozen=True, eq=False)
class Estimate:
    """A quantity's mean, standard deviation and 5, 50 and 95 % quantiles over the samples.

    Each is a number, or an array if the quantity is one. `values` has the quantity of each sample,
    if it comes from `Posterior.evaluate`.
    """

    mean: Any
    std: Any
    q05: Any
    q50: Any
    q95: Any
    unit: str = ""
    values: Array | None = field(default=None, repr=False)

    @classmethod
    def of_values(cls, values: Array) -> Estimate:
        q05, q50, q95 = np.quantile(values, [0.05, 0.5, 0.95], axis=0)
        return cls(values.mean(axis=0), values.std(axis=0, ddof=1), q05, q50, q95, values=values)

    @classmethod
    def of_observable(cls, stored: Mapping[str, Any]) -> Estimate:
        # JSON has null for a number that is not finite.
        figures = [stored[key] for key in ("mean", "std", "q05", "q50", "q95")]
        mean, std, q05, q50, q95 = (math.nan if value is None else value for value in figures)
        return cls(mean, std, q05, q50, q95, stored["unit"])

    def __str__(self) -> str:
        if np.ndim(self.mean) > 0:
            return repr(self)
        mean, low, high = (resolved(value, self.std) for value in (self.mean, self.q05, self.q95))
        return (
            f"{mean} ± {resolved(self.std, self.std)} (90 %: {low} to {high}) {self.unit}".rstrip()
        )


def resolved(value: float, error: float) -> str:
    """Formats a value down to the second digit of its error."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return f"{value:g}"
    digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return f"{value:#.{min(max(digits, 1), 15)}g}".replace(".e", "e").rstrip(".")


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
