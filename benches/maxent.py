"""MaxEnt as ana-cont does it, with α from the kink of χ²."""

import contextlib
import io
import os
import warnings
from collections.abc import Iterator

import numpy as np
from ana_cont.continuation import AnalyticContinuationProblem
from ana_cont.solvers import NewtonOptimizer
from spectra import Values, bose, kernel_matrix

# With its own limit of 20,000 steps, MaxEnt spends most of its time on values of α far below the
# kink, at which it does not converge.
NewtonOptimizer.__init__.__defaults__ = (1, int(os.environ.get("NEWTON_STEPS", "500")), None)


def solutions(
    kernel: str, tau: Values, g: Values, sigma: Values, window: Values
) -> Iterator[tuple[Values, Values]]:
    """Frequencies and a spectrum, with β = 1, for each flat default model on which it succeeds.

    For bosons the default is flat in χ″/ω, as is usual, and then in C.
    """
    knee = np.ptp(window) / 10
    grid = knee * np.sinh(np.linspace(*np.arcsinh(window / knee), 250))
    factor, defaults = np.ones_like(grid), [np.ones_like(grid)]
    if kernel == "symmetric":
        grid[0] = 0
        factor = np.pi * bose(grid)
        defaults.append(1 / factor)
    mode = "time_bosonic" if kernel == "symmetric" else "time_fermionic"
    ends = kernel_matrix(kernel, tau[[0, -1]], grid).sum(axis=0) * np.gradient(grid)
    for default in defaults:
        problem = AnalyticContinuationProblem(
            im_axis=tau, re_axis=grid, im_data=g, kernel_mode=mode, beta=1.0
        )
        try:
            with (
                contextlib.redirect_stdout(io.StringIO()),
                warnings.catch_warnings(action="ignore"),
            ):
                solution, _ = problem.solve(
                    method="maxent_svd",
                    alpha_determination="chi2kink",
                    optimizer="newton",
                    stdev=sigma,
                    model=default * g[[0, -1]].sum() / (ends @ (default * factor)),
                    alpha_start=1e12,
                    alpha_end=1e-2,
                    verbose=False,
                )
        except (RuntimeError, IndexError):
            continue
        yield grid, solution.A_opt * factor
