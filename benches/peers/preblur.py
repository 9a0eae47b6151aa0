"""Runs a stronger MaxEnt than `maxent.py`, with a finer scan of α and with preblur.

With preblur, the entropy is that of a hidden spectrum, whose Gaussian blur is the result. The blur
is widened for as long as the data can be fitted. `preblur_rules.py` scores the choices of `Rule`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from ana_cont import kernels
from ana_cont.solvers import MaxentSolverSVD
from spectra import Values

from peers.maxent import HIGHEST_ALPHA, LOWEST_ALPHA, SolverMaker, solutions

# These are the blur's standard deviations, as shares of the window.
WIDTHS = (0, 0.005, 0.01, 0.02, 0.04, 0.08)
STEPS_PER_DECADE = 4
# α falls by whole decades while χ²/N is above this.
DISTANT_CHI2 = 100
# A scan ends early below this α, once a decade has lowered χ² by less than `LEAST_GAIN`.
SMALL_ALPHA = 1e3
LEAST_GAIN = 0.5


class Rule(NamedTuple):
    """How one spectrum is made of the scans."""

    # In each scan, α is the largest whose χ² is within this many √(2N) of the scan's least.
    tolerance: float = 0.3
    # This many of the widest blurs that fit are passed over.
    skipped: int = 1
    # The spectra of this many of the next widest are averaged.
    averaged: int = 2


class Fit(NamedTuple):
    """A spectrum for one α, and its χ² in units of √(2N)."""

    misfit: float
    spectrum: Values


class BlurredKernel(kernels.Kernel):  # type: ignore[misc]
    """ana-cont's kernel, with a preblur that also works in time, where its own does nothing.

    Each Gaussian is normalised on the grid, so that no weight leaves the window.
    """

    def preblur(self, blur_width: float) -> None:
        """Folds the blur into the kernel. A bosonic spectrum is even, so its blur is mirrored."""
        omega = self.re_axis
        gaussians = np.exp(-0.5 * ((omega[:, None] - omega) / blur_width) ** 2)
        if self.kind.endswith("bosonic"):
            gaussians += np.exp(-0.5 * ((omega[:, None] + omega) / blur_width) ** 2)
        weights = np.gradient(omega)
        weights[[0, -1]] /= 2
        gaussians /= weights @ gaussians
        self.blur_width = blur_width
        self.blurring = gaussians * weights
        self.matrix = (self.original_matrix * weights) @ gaussians

    def blur(self, hidden_spectrum: Values) -> Values:
        """Returns the spectrum of a hidden one."""
        return np.asarray(self.blurring @ hidden_spectrum)


def scan_alpha(solver: MaxentSolverSVD, sigma: Values) -> list[Fit]:
    """Lowers α until χ² has settled, or until Newton's method has failed twice in a row."""
    count = solver.im_data.size
    found: list[Any] = []
    failures = 0
    alpha = HIGHEST_ALPHA / sigma.min() ** 2
    while alpha >= LOWEST_ALPHA and failures < 2:
        start = found[-1].u_opt if found else np.zeros(solver.n_sv)
        try:
            solution = solver.maxent_optimization(alpha=alpha, ustart=start)
        except (RuntimeWarning, np.linalg.LinAlgError):
            solution = None
        if solution is not None and np.isfinite(solution.chi2):
            found.append(solution)
            failures = 0
        else:
            failures += 1
        is_small = alpha < SMALL_ALPHA and len(found) > STEPS_PER_DECADE
        if is_small and found[-1 - STEPS_PER_DECADE].chi2 - found[-1].chi2 < LEAST_GAIN:
            break
        is_near = found and found[-1].chi2 < DISTANT_CHI2 * count
        alpha /= 10 ** (1 / STEPS_PER_DECADE) if is_near else 10
    return [Fit(one.chi2 / np.sqrt(2 * count), one.A_opt) for one in found]


def least_misfit(scan: list[Fit]) -> float:
    """Returns the least χ² of a scan, in units of √(2N)."""
    return min((fit.misfit for fit in scan), default=np.inf)


def scan_widths(make_solver: SolverMaker, sigma: Values) -> list[list[Fit]]:
    """Returns a scan of α for each blur that reaches within √(2N) of the least χ² of all."""
    plain = make_solver().kernel
    scans: list[list[Fit]] = []
    least = np.inf
    for width in WIDTHS:
        # ana-cont makes its own kernel, and would compute the same slow matrix for each width.
        with (
            patch.object(kernels, "Kernel", BlurredKernel),
            patch.object(BlurredKernel, "kernel_matrix", return_value=plain.original_matrix),
        ):
            solver = make_solver(preblur=width > 0, blur_width=width * np.ptp(plain.re_axis))
        scans.append(scan_alpha(solver, sigma))
        least = min(least, least_misfit(scans[-1]))
        if least_misfit(scans[-1]) > least + 1:
            break
    return [scan for scan in scans if scan and least_misfit(scan) <= least + 1]


def choose(scans: list[list[Fit]], rule: Rule) -> Values | None:
    """Returns the spectrum that the rule makes of the scans, if there are any."""
    spectra = []
    for scan in scans[: max(len(scans) - rule.skipped, 1)][-rule.averaged :]:
        limit = least_misfit(scan) + rule.tolerance
        spectra.append(next(fit.spectrum for fit in scan if fit.misfit <= limit))
    return np.asarray(np.mean(spectra, axis=0)) if spectra else None


def blurred_solutions(
    kernel: str, points: Values, g: Any, sigma: Values, window: Values, axis: str = "time"
) -> Iterator[tuple[Values, Values]]:
    """Yields frequencies and a spectrum for each default model, as `maxent.solutions` does."""

    def method(make_solver: SolverMaker, sigma: Values) -> Values | None:
        return choose(scan_widths(make_solver, sigma), Rule())

    return solutions(kernel, points, g, sigma, window, axis, method)
