"""Scores the rules that the stronger MaxEnt could follow, for `scripts/bench scoreboard`."""

from itertools import product
from multiprocessing import Pool

import numpy as np
from families import TUNING
from scores import Case, draw_case, maxent_errors
from spectra import Values

from peers.maxent import SolverMaker, solutions
from peers.preblur import Fit, Rule, choose, scan_widths

RULES = [Rule(*values) for values in product((0.2, 0.25, 0.3, 0.4), (0, 1, 2), (1, 2, 3, 6))]
SIGMAS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)


def ratios_by_rule(case: Case) -> Values:
    """Returns a row for each rule, with its two errors over those of plain MaxEnt."""
    scans_by_model: list[list[list[Fit]]] = []

    def keep_scans(make_solver: SolverMaker, sigma: Values) -> Values:
        scans_by_model.append(scan_widths(make_solver, sigma))
        # This comes back as the factor that takes a spectrum to acctl's convention.
        return np.ones(1)

    omega, to_acctl = list(solutions(*case.problem, keep_scans))[-1]
    errors = []
    for rule in RULES:
        spectra = [choose(scans, rule) for scans in scans_by_model]
        by_model = [case.errors(omega, one * to_acctl) for one in spectra if one is not None]
        errors.append(np.min(by_model, axis=0))
    return np.asarray(np.divide(errors, maxent_errors(case)))


def preblur_rules() -> None:
    """the stronger MaxEnt's error over the plain one's on the tuning families, best rule first"""
    cases = [draw_case(family, sigma, 1) for family in TUNING for sigma in SIGMAS]
    with Pool() as pool:
        ratios = np.array(pool.map(ratios_by_rule, cases, 1))
    means = np.nanmean(ratios, axis=0)
    typical = np.exp(np.nanmean(np.log(ratios), axis=0))
    print("| Rule | Mean ratio | Point by point | Geometric mean | Point by point |")
    for index in np.argsort(means[:, 0]):
        figures = (f"{figure:.3f}" for figure in (*means[index], *typical[index]))
        print("", RULES[index], *figures, "", sep=" | ")
