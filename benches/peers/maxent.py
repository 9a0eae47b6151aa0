"""Runs the maximum-entropy method (MaxEnt) of the ana-cont package, with α by the χ² rule.

The rule takes the largest α whose χ² is within √(2N) of the least, for N points. It is more
accurate than ana-cont's own choice, the kink of χ².
"""

import contextlib
import io
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from ana_cont.solvers import MaxentSolverSVD, NewtonOptimizer
from spectra import Values, bose_factor, kernel_matrix

GRID_POINTS = 250
# The scan starts at this α times 1/σ², where the default model is hardly changed.
HIGHEST_ALPHA = 1e4
LOWEST_ALPHA = 0.009
# With its own limit of 20,000 steps, MaxEnt spends most of its time on values of α far below the
# chosen one, where it does not converge. The limit is its optimiser's second default argument.
NEWTON_STEPS = int(os.environ.get("NEWTON_STEPS", "500"))
NewtonOptimizer.__init__.__defaults__ = (1, NEWTON_STEPS, None)
# This makes the solver of one curve and one default model, and takes any further options of it.
SolverMaker: TypeAlias = Callable[..., MaxentSolverSVD]


def frequency_grid(window: Values) -> Values:
    """Returns frequencies between the two ends of `window`, with the finest steps near zero."""
    knee = np.ptp(window) / 10
    start, end = np.arcsinh(window / knee)
    return np.asarray(knee * np.sinh(np.linspace(start, end, GRID_POINTS)))


def solve(make_solver: SolverMaker, sigma: Values) -> Values | None:
    """Lowers α by decades, and returns the spectrum that the χ² rule chooses, if there is any."""
    solver = make_solver()
    scan = []
    start = np.zeros(solver.n_sv)
    alpha = HIGHEST_ALPHA / sigma.min() ** 2
    while alpha >= LOWEST_ALPHA:
        # ana-cont raises this warning as an exception when Newton's method does not converge.
        with contextlib.suppress(RuntimeWarning, np.linalg.LinAlgError):
            solution = solver.maxent_optimization(alpha=alpha, ustart=start)
            if np.isfinite(solution.chi2):
                scan.append(solution)
                start = solution.u_opt
        alpha /= 10
    if not scan:
        return None
    limit = min(solution.chi2 for solution in scan) + np.sqrt(2 * solver.im_data.size)
    return np.asarray(next(solution for solution in scan if solution.chi2 <= limit).A_opt)


def solutions(
    kernel: str,
    points: Values,
    g: Any,
    sigma: Values,
    window: Values,
    axis: str = "time",
    method: Callable[[SolverMaker, Values], Values | None] = solve,
) -> Iterator[tuple[Values, Values]]:
    """Yields frequencies and a spectrum for each flat default model on which MaxEnt succeeds.

    All is in units where β = 1, and `window` holds the lowest and the highest frequency. For bosons
    the default model is first flat in χ″/ω, as is usual, and then flat in C.
    On the `axis` "matsubara", MaxEnt is told that the spectrum has ∫A dω = 1 or G(0) = 1.
    """
    omega = frequency_grid(window)
    flat = np.ones_like(omega)
    prefix = "time" if axis == "time" else "freq"
    # ana-cont's spectrum times `to_acctl` is the spectrum in acctl's convention.
    if kernel == "symmetric":
        mode = f"{prefix}_bosonic"
        omega[0] = 0
        to_acctl = np.pi * bose_factor(omega)
        default_shapes = [flat, 1 / to_acctl]
    else:
        mode = f"{prefix}_fermionic"
        to_acctl = flat
        default_shapes = [flat]

    # Each default model is scaled to give the measured sum of the first and the last point of G.
    ends = points[[0, -1]] if axis == "time" else np.array([0.0, 1.0])
    measured_ends = g[[0, -1]].sum() if axis == "time" else 1 + (kernel == "symmetric")
    ends_of_spectrum = kernel_matrix(kernel, ends, omega).sum(axis=0) * np.gradient(omega)
    for shape in default_shapes:
        default = shape * measured_ends / (ends_of_spectrum @ (shape * to_acctl))
        options = {"kernel_mode": mode, "model": default, "stdev": sigma, "optimizer": "newton"}
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            spectrum = method(partial(MaxentSolverSVD, points, omega, g, **options), sigma)
        if spectrum is not None:
            yield omega, spectrum * to_acctl
