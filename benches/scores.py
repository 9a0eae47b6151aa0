"""Defines the scoreboard's cases and scores, in units where β = 1. docs/benchmarks.md explains."""

import json
import os
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from families import Family
from families.masses import Masses
from harness import Workspace, temporary_workspace
from numpy.random import Generator
from peers.cache import Baseline, cached
from peers.maxent import solutions
from spectra import Values, bose_factor, kernel_matrix

CASES = int(os.environ.get("CASES", "3"))
FLAGS = os.environ.get("FLAGS", "")
SIGMAS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
TAU = np.linspace(0, 1, 201)
INDICES = np.arange(100)
# Noise of σ on each of the times is noise of σ over this on each part of each Matsubara value.
MATSUBARA_GAIN = 20
# Spectra are compared after smearing each mass by this share of its frequency, and at least 1/β.
RESOLUTION = 0.1
COMPARED_FREQUENCIES = 600
# Coverage counts where the mean or the truth exceeds this share of the truth's peak.
COVERAGE_THRESHOLD = 0.05
# MaxEnt's window is wider than the truth by this share, so that no line lies on its end.
WINDOW_MARGIN = 0.05


class Errors(NamedTuple):
    """The relative L² errors of a spectrum. The second is NaN unless the truth is smooth."""

    smeared: float
    pointwise: float


@dataclass
class Case:
    """A noisy curve at the times TAU or the frequencies of INDICES, with its true spectrum."""

    family: str
    kernel: str
    is_smooth: bool
    sigma: float
    g: Any
    truth: Masses
    axis: str = "time"
    # These are for acctl alone.
    flags: str = ""

    @property
    def points(self) -> Values:
        """Returns the times or the frequencies."""
        return TAU if self.axis == "time" else frequencies(self.kernel)

    @property
    def errors_of_g(self) -> Values:
        """Returns the deviation of the noise at each point. A self-energy's grows as ω²."""
        if self.axis == "time":
            return np.full(TAU.size, self.sigma)
        growth = 1 + ("--self-energy" in self.flags) * (self.points / 60) ** 2
        return np.asarray(self.sigma / MATSUBARA_GAIN * growth)

    @cached_property
    def window(self) -> Values:
        """Returns the ends of the frequencies that hold the truth."""
        lowest, highest = self.truth.extent()
        margin = WINDOW_MARGIN * (highest - lowest) + 1
        return np.array([0 if self.kernel == "symmetric" else lowest - margin, highest + margin])

    @property
    def problem(self) -> tuple[str, Values, Any, Values, Values, str]:
        """Returns all that MaxEnt is told, in the order of its arguments."""
        return self.kernel, self.points, self.g, self.errors_of_g, self.window, self.axis

    def smearing(self, omega: Values) -> Values:
        """Returns the matrix that takes masses at `omega` to their smeared density."""
        lowest, highest = self.window
        reach = 4 * np.hypot(1, RESOLUTION * self.window)
        start = 0 if self.kernel == "symmetric" else lowest - reach[0]
        compared = np.linspace(start, highest + reach[1], COMPARED_FREQUENCIES)
        deviation = np.hypot(1, RESOLUTION * omega)[:, None]
        return np.asarray(np.exp(-0.5 * ((compared - omega[:, None]) / deviation) ** 2) / deviation)

    @cached_property
    def smeared_truth(self) -> Values:
        """Returns the truth at the scoreboard's resolution."""
        return self.truth.mass @ self.smearing(self.truth.omega)

    def errors(self, omega: Values, density: Values) -> Errors:
        """Scores a spectrum that is linear between its values at `omega`."""
        smeared = (density * trapezoid_weights(omega)) @ self.smearing(omega)
        pointwise = np.nan
        if self.is_smooth:
            true_density = self.truth.mass / trapezoid_weights(self.truth.omega, halve_ends=False)
            if self.truth.omega[0] == 0:
                true_density[0] *= 2
            found = np.interp(self.truth.omega, omega, density, left=0, right=0)
            pointwise = relative_distance(found, true_density)
        return Errors(relative_distance(smeared, self.smeared_truth), pointwise)

    def coverage(self, omega: Values, samples: Values) -> float:
        """Returns the share of the frequencies at which the smeared 90 % band holds the truth."""
        smeared = (samples * trapezoid_weights(omega)) @ self.smearing(omega)
        truth = self.smeared_truth
        lower, upper = np.quantile(smeared, [0.05, 0.95], axis=0)
        sizes = np.maximum(np.abs(smeared.mean(axis=0)), np.abs(truth))
        counts = sizes > COVERAGE_THRESHOLD * np.abs(truth).max()
        return float(np.mean(((lower <= truth) & (truth <= upper))[counts]))


@dataclass
class Posterior:
    """What acctl made of one curve."""

    summary: Any
    omega: Values
    estimate: Values
    samples: Values
    # These are the rows of correlation.csv, if there is one.
    correlation: Any

    @property
    def mean(self) -> Values:
        """Returns the mean of the samples."""
        return np.asarray(self.samples.mean(axis=0))


def store_curve(workspace: Workspace, points: Values, g: Any, sigma: Values, flags: str) -> Path:
    """Runs acctl on one thread, and returns the result's directory."""
    parts = [g.real, g.imag] if np.iscomplexobj(g) else [g]
    np.savetxt(workspace.path / "g.txt", np.column_stack([points, *parts, sigma]))
    workspace.run_acctl(f"run g.txt --keep-samples --threads 1 --out out {flags} {FLAGS}")
    return workspace.path / "out/g"


def store_case(workspace: Workspace, case: Case) -> Path:
    """Runs acctl on a case, and returns the result's directory."""
    flags = f"--kernel {case.kernel} --beta 1 --axis {case.axis} {case.flags}"
    return store_curve(workspace, case.points, case.g, case.errors_of_g, flags)


def read_posterior(result: Path) -> Posterior:
    """Reads the result in a directory."""
    arrays = np.load(result / "posterior.npz")
    summary = json.loads((result / "summary.json").read_text())
    tables = {
        file.stem: np.genfromtxt(file, delimiter=",", names=True) for file in result.glob("*.csv")
    }
    estimate = tables["spectrum"]["estimate"]
    return Posterior(
        summary, arrays["omega"], estimate, arrays["samples"], tables.get("correlation")
    )


def run_curve(points: Values, g: Any, sigma: Values, flags: str) -> Posterior:
    """Runs acctl on a curve."""
    with temporary_workspace() as workspace:
        return read_posterior(store_curve(workspace, points, g, sigma, flags))


def run_case(case: Case) -> Posterior:
    """Runs acctl on a case."""
    with temporary_workspace() as workspace:
        return read_posterior(store_case(workspace, case))


def trapezoid_weights(omega: Values, halve_ends: bool = True) -> Values:
    """Returns the weights with which Σ weightᵢ·f(ωᵢ) is ∫f dω."""
    weights = np.asarray(np.gradient(omega))
    if halve_ends:
        weights[[0, -1]] /= 2
    return weights


def relative_distance(found: Values, truth: Values) -> float:
    """Returns ‖found − truth‖₂/‖truth‖₂."""
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def draw_case(family: Family, sigma: float, number: int) -> Case:
    """Draws a case with G(0) = 1 or ∫A dω = 1, which depends on the arguments alone."""
    rng = np.random.default_rng([zlib.crc32(f"{family.name} {sigma:.0e}".encode()), number])
    return noisy_case(family.name, family.kernel, family.is_smooth, sigma, family.draw(rng), rng)


def family_cases(families: list[Family]) -> list[Case]:
    """Draws the cases of these families, at every noise."""
    cells = [(family, sigma) for family in families for sigma in SIGMAS]
    return [draw_case(*cell, number) for cell in cells for number in range(CASES)]


def noisy_case(
    name: str, kernel: str, is_smooth: bool, sigma: float, truth: Masses, rng: Generator
) -> Case:
    """Scales a spectrum to G(0) = 1 or ∫A dω = 1, and adds white noise to its curve."""
    g = kernel_matrix(kernel, TAU, truth.omega) @ truth.mass
    norm = g[0] + g[-1] if kernel == "fermionic" else g[0]
    noisy = g / norm + sigma * rng.normal(size=TAU.size)
    return Case(name, kernel, is_smooth, sigma, noisy, Masses(truth.omega, truth.mass / norm))


def frequencies(kernel: str) -> Values:
    """Returns the Matsubara frequencies of INDICES."""
    return np.asarray((2 * INDICES + (kernel == "fermionic")) * np.pi)


def measured_again(case: Case, number: int) -> Case:
    """Gives a case the curve of its truth on its own axis, with fresh noise."""
    rng = np.random.default_rng([zlib.crc32(f"{case.family} {case.sigma:.0e}".encode()), number, 1])
    omega = case.truth.omega
    noise: Any = rng.normal(size=case.points.size)
    matrix: Any
    if case.axis == "time":
        matrix = kernel_matrix(case.kernel, TAU, omega)
    elif case.kernel == "fermionic":
        matrix = 1 / (1j * case.points[:, None] - omega)
        noise = noise + 1j * rng.normal(size=noise.size)
    else:
        squared = np.maximum(omega, 1e-9) ** 2
        matrix = squared / (squared + case.points[:, None] ** 2) / (np.pi * bose_factor(omega))
    return replace(case, g=matrix @ case.truth.mass + case.errors_of_g * noise)


def maxent_errors(case: Case, baseline: Baseline = solutions) -> Errors:
    """Returns MaxEnt's errors, or NaN where it fails or does not apply.

    It is told where the truth lies, and acctl is not. Of its default models, the closest counts.
    """
    if "--signed" in case.flags or "--self-energy" in case.flags:
        return Errors(np.nan, np.nan)
    errors = [case.errors(omega, density) for omega, density in cached(baseline, *case.problem)]
    solved = [error for error in errors if np.isfinite(error.smeared)]
    if not solved:
        return Errors(np.nan, np.nan)
    return Errors(*np.min(solved, axis=0))
