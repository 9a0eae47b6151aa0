"""Holds a spectrum as masses at frequencies, so that lines and continua are treated alike."""

from dataclasses import dataclass

import numpy as np
from spectra import Values

# A continuum is cut into this many steps.
POINTS = 1500
# A spectrum's `extent`, which is the window that MaxEnt is given, leaves out this share of the mass
# at each end.
NEGLIGIBLE_TAIL = 1e-6


@dataclass(frozen=True)
class Masses:
    """A spectrum Σ massᵢ·δ(ω − omegaᵢ). For a continuum alone, `omega` rises in equal steps."""

    omega: Values
    mass: Values

    def __add__(self, other: "Masses") -> "Masses":
        return Masses(np.r_[self.omega, other.omega], np.r_[self.mass, other.mass])

    def with_total(self, total: float) -> "Masses":
        """Returns the spectrum scaled to this total mass."""
        return Masses(self.omega, self.mass * total / self.mass.sum())

    def extent(self) -> tuple[float, float]:
        """Returns the lowest and the highest frequency that matter."""
        order = np.argsort(self.omega)
        shares = np.cumsum(np.abs(self.mass[order])) / np.abs(self.mass).sum()
        ends = np.searchsorted(shares, [NEGLIGIBLE_TAIL, 1 - NEGLIGIBLE_TAIL])
        lowest, highest = self.omega[order][ends]
        return float(lowest), float(highest)


def midpoints(start: float, end: float, count: int = POINTS) -> Values:
    """Returns the middles of `count` equal steps from `start` to `end`."""
    return np.asarray(start + (end - start) * (np.arange(count) + 0.5) / count)


def from_density(omega: Values, density: Values) -> Masses:
    """Turns a density on evenly spaced frequencies into masses.

    If the first frequency is 0, it gets only half a step's mass.
    """
    mass = np.maximum(density, 0) * (omega[1] - omega[0])
    if omega[0] == 0:
        mass[0] /= 2
    return Masses(omega, mass)


def from_levels(levels: Values, weights: Values | None = None) -> Masses:
    """Turns a great many levels, such as those of a band, into a histogram."""
    mass, edges = np.histogram(levels, bins=POINTS, weights=weights)
    return Masses((edges[1:] + edges[:-1]) / 2, mass.astype(np.float64))


def lines(omega: Values | list[float], mass: Values | list[float]) -> Masses:
    """Returns exact lines, without those whose mass is only rounding."""
    omega_array = np.asarray(omega, dtype=np.float64).ravel()
    mass_array = np.asarray(mass, dtype=np.float64).ravel()
    is_kept = mass_array > 1e-10 * mass_array.max()
    return Masses(omega_array[is_kept], mass_array[is_kept])
