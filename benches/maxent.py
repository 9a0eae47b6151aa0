"""Runs the maximum-entropy method (MaxEnt) of the ana-cont package, with α from the kink of χ²."""

import contextlib
import io
import os
import warnings
from collections.abc import Iterator

import numpy as np
from ana_cont.continuation import AnalyticContinuationProblem
from ana_cont.solvers import NewtonOptimizer
from spectra import Values, bose_factor, kernel_matrix

GRID_POINTS = 250
# With its own limit of 20,000 steps, MaxEnt spends most of its time on values of α far below the
# kink, at which it does not converge. The limit is the second default argument of its optimiser.
NEWTON_STEPS = int(os.environ.get("NEWTON_STEPS", "500"))
NewtonOptimizer.__init__.__defaults__ = (1, NEWTON_STEPS, None)


def frequency_grid(window: Values) -> Values:
    """Returns frequencies between the two ends of `window`, with the finest steps near zero."""
    knee = np.ptp(window) / 10
    start, end = np.arcsinh(window / knee)
    return np.asarray(knee * np.sinh(np.linspace(start, end, GRID_POINTS)))


def solve_quietly(problem: AnalyticContinuationProblem, sigma: Values, default: Values) -> Values:
    """Returns ana-cont's spectrum for this default model, and discards what ana-cont prints."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        solution, _ = problem.solve(
            method="maxent_svd",
            alpha_determination="chi2kink",
            optimizer="newton",
            stdev=sigma,
            model=default,
            alpha_start=1e12,
            alpha_end=1e-2,
            verbose=False,
        )
    return np.asarray(solution.A_opt)


def solutions(
    kernel: str, tau: Values, g: Values, sigma: Values, window: Values
) -> Iterator[tuple[Values, Values]]:
    """Yields frequencies and a spectrum for each flat default model on which MaxEnt succeeds.

    All is in units where β = 1, and `window` holds the lowest and the highest frequency. For bosons
    the default model is first flat in χ″/ω, as is usual, and then flat in C.
    """
    omega = frequency_grid(window)
    flat = np.ones_like(omega)
    # ana-cont's spectrum times `to_acctl` is the spectrum in acctl's convention.
    if kernel == "symmetric":
        mode = "time_bosonic"
        omega[0] = 0
        to_acctl = np.pi * bose_factor(omega)
        default_shapes = [flat, 1 / to_acctl]
    else:
        mode = "time_fermionic"
        to_acctl = flat
        default_shapes = [flat]

    # Each default model is scaled to give the measured sum of the first and the last point of G.
    measured_ends = g[[0, -1]].sum()
    ends_of_spectrum = kernel_matrix(kernel, tau[[0, -1]], omega).sum(axis=0) * np.gradient(omega)
    for shape in default_shapes:
        problem = AnalyticContinuationProblem(
            im_axis=tau, re_axis=omega, im_data=g, kernel_mode=mode, beta=1.0
        )
        default = shape * measured_ends / (ends_of_spectrum @ (shape * to_acctl))
        try:
            spectrum = solve_quietly(problem, sigma, default)
        except (RuntimeError, IndexError):
            continue
        yield omega, spectrum * to_acctl
