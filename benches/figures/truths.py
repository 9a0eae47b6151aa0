"""Computes, from a true spectrum, each number that acctl quotes. docs/results.md defines them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from families.masses import Masses
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks
from scores import Case, trapezoid_weights
from spectra import Values, bose_factor

# A gap is looked for on so many even steps of |ω|.
GAP_STEPS = 700
WIDTH_PER_DEVIATION = 2.35482


def outline_deviation(omega: Values | float) -> Values:
    """Returns the deviation of the Gaussian under which peaks are measured."""
    return np.asarray(np.hypot(0.4, 0.06 * omega))


def density(case: Case) -> Values:
    """Returns the density of a spectrum whose frequencies are evenly spaced."""
    return case.truth.mass / trapezoid_weights(case.truth.omega, case.truth.omega[0] == 0)


def at_zero(case: Case) -> float | None:
    """Returns the value at ω = 0 of a smooth spectrum, unless it is negligible."""
    omega = case.truth.omega
    if not case.is_smooth or omega[0] > omega[1] - omega[0]:
        return None
    value = float(np.interp(0, omega, density(case)))
    return value if value > 0.02 * density(case).max() else None


def diffusion(case: Case) -> float:
    """Returns D = πC(0)/(2∫C/b dω) in ħ/m, where b is the Bose factor."""
    kubo_weight = case.truth.mass @ (1 / bose_factor(case.truth.omega))
    return float(np.pi * density(case)[0] / (2 * kubo_weight))


def quasiparticle_weight(case: Case) -> float:
    """Returns 1/(1 + λ), with λ = ∫(ρ(ω) − ρ(0))/ω² dω for a self-energy's spectrum ρ."""
    omega = case.truth.omega
    step = omega[1] - omega[0]
    rho = case.truth.mass / step
    # The sum magnifies any error of ρ(0), so a straight line between two points would not do.
    centre = CubicSpline(omega, rho)(0)
    beyond_grid = 2 * centre / (omega[-1] + step / 2)
    return float(1 / (1 + step * np.sum((rho - centre) / omega**2) - beyond_grid))


def weight(case: Case, start: float, end: float) -> float:
    """Returns the weight between two frequencies."""
    return float(case.truth.mass[(start <= case.truth.omega) & (case.truth.omega < end)].sum())


def gap(case: Case) -> float:
    """Returns the |ω| at which the spectrum reaches half of its first plateau, or 0."""
    distance = np.abs(case.truth.omega)
    mass = case.truth.mass / case.truth.mass.sum()
    scale = distance @ mass
    places = np.linspace(0, 2.5 * scale, GAP_STEPS)
    within = np.r_[0, np.cumsum(np.histogram(distance, places, weights=mass)[0])]

    excess = np.where(within <= 0.5, 0.12 * places / (2 * scale) - within, -np.inf)
    has_fallen = np.maximum.accumulate(excess) - excess > 0.005
    onset = int(np.argmax(excess[: np.argmax(has_fallen)]))
    if onset == 0:
        return 0.0
    end = np.searchsorted(places, places[onset] + 0.35 * scale)
    plateau = (within[end] - within[onset]) / (places[end] - places[onset])
    edge = places[onset + np.argmax((plateau / 2 * places - within)[onset:end])]
    return float(edge) if edge >= 2 else 0.0


def real_time(case: Case, times: Values) -> Values:
    """Returns Re G(τ = it)."""
    omega = case.truth.omega
    if case.kernel == "symmetric":
        at_start = (1 + np.exp(-omega)) / (2 * np.pi)
    else:
        at_start = (1 + np.tanh(omega / 2)) / 2
    return np.asarray(np.cos(np.outer(times, omega)) @ (at_start * case.truth.mass))


@dataclass
class Outline:
    """A true spectrum at the resolution at which peaks are measured."""

    case: Case

    @cached_property
    def omega(self) -> Values:
        """Returns frequencies that resolve it."""
        lowest, highest = 1.5 * self.case.window + [-2 * (self.case.kernel != "symmetric"), 2]
        return np.asarray(
            np.sinh(np.linspace(np.arcsinh(min(lowest, 0)), np.arcsinh(max(highest, 2)), 3000))
        )

    @cached_property
    def values(self) -> Values:
        """Returns its density, up to a factor."""
        return self.smeared(self.case.truth)

    def smeared(self, spectrum: Masses) -> Values:
        """Returns any spectrum's density at that resolution."""
        centres = spectrum.omega[:, None]
        deviation = outline_deviation(centres)
        shapes = np.exp(-0.5 * ((self.omega - centres) / deviation) ** 2)
        if self.case.kernel == "symmetric":
            shapes += np.exp(-0.5 * ((self.omega + centres) / deviation) ** 2)
        return np.asarray(spectrum.mass @ (shapes / deviation))

    def has_maximum(self, centre: float, width: float) -> bool:
        """Says whether a maximum lies within this width, and stands out by a fifth."""
        tops, found = find_peaks(np.r_[0, self.values, 0], prominence=0)
        stands_out = found["prominences"] > 0.2 * self.values[tops - 1]
        reach = np.hypot(width, WIDTH_PER_DEVIATION * outline_deviation(centre)) / 2
        return bool(np.any(np.abs(self.omega[tops - 1][stands_out] - centre) <= reach))

    def has_flanks(self, omega: Values, estimate: Values, peak: Any) -> bool:
        """Says whether the truth is lower by a fifth on both flanks of a peak of the estimate."""
        masses = Masses(omega, estimate * trapezoid_weights(omega))
        found = self.smeared(masses)
        centre, (start, end) = peak["omega"], peak["between"]
        dips = np.interp([start, end], self.omega, found, left=0, right=0) * (
            omega[[0, -1]] != [start, end]
        )
        is_low = found < (np.interp(centre, self.omega, found) + dips.max()) / 2
        half_width = np.abs(self.omega[is_low] - centre).min()
        flanks = [max(start, centre - 2 * half_width), min(end, centre + 2 * half_width)]
        if not is_low[self.omega < centre].any():
            del flanks[0]

        def average(place: float) -> float:
            gaussian = np.exp(-0.5 * (3 * (self.omega - place) / half_width) ** 2)
            return float(np.average(self.values, weights=gaussian * np.gradient(self.omega)))

        return all(average(flank) < 0.8 * average(centre) for flank in flanks)

    def shape_within(self, start: float, end: float) -> tuple[float, float]:
        """Returns the position of the highest point in a range, and the full width at half that."""
        is_inside = (start <= self.omega) & (self.omega <= end)
        omega, values = self.omega[is_inside], self.values[is_inside]
        top = int(np.argmax(values))
        position = float(omega[top])
        if 0 < top < omega.size - 1:
            near = slice(top - 1, top + 2)
            curvature, slope, _ = np.polyfit(omega[near] - position, np.log(values[near]), 2)
            position -= slope / (2 * curvature)
        width = np.ptp(omega[values >= values[top] / 2]) + np.gradient(omega)[top]
        smearing = WIDTH_PER_DEVIATION * outline_deviation(position)
        return position, float(np.sqrt(max(0, width**2 - smearing**2)))
