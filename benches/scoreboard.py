"""Scores acctl's accuracy and bands on physical spectra that no prior was made from.

    scripts/bench scoreboard [scoring] [real] [tuning] [overconfident] [act100] [preblur_rules]
    scripts/bench scoreboard [observables] [upv] [forecast] [tuning_observables]
    scripts/bench scoreboard bounds

`real`, `overconfident` and `act100` need the acceptance tests' data. Nothing may be tuned on
`scoring` or `real`. `CASES` sets the number of curves for each family and noise, and `FLAGS` is
passed on to acctl, as in FLAGS="--engine network". An error is the estimate's, unless it is called
the mean's.
"""

import os
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from multiprocessing import Pool
from typing import Any, TypeAlias

import numpy as np
from families import SCORING, SCORING_LIQUIDS, SCORING_METALS, TUNING, TUNING_LIQUIDS, TUNING_METALS
from families.masses import Masses
from figures.intervals import print_intervals
from figures.widths import print_forecasts, print_upv
from harness import ROOT, run_benchmarks
from peers.preblur import blurred_solutions
from peers.preblur_rules import preblur_rules
from scores import (
    SIGMAS,
    Case,
    Errors,
    Posterior,
    draw_case,
    family_cases,
    maxent_errors,
    noisy_case,
    run_case,
    run_curve,
    trapezoid_weights,
)
from spectra import Values

REAL_SIGMAS = (1e-3, 1e-5)
DATA = ROOT / os.environ.get("ACCTL_REFERENCE_DATA", "../shared") / "benchmark"
# A curve is badly wrong below this coverage, and a line is sure from this probability.
BAD_COVERAGE = 0.5
SURE_PROBABILITY = 0.9
# The estimate is to have 0.75 of MaxEnt's error on the families.
BOUND_FOR_FAMILIES = 0.75
# On the real spectra it misses its aim of 0.72, but must beat the earlier engines.
BOUND_FOR_REAL = 0.85
# The band is to cover 88 to 93 %, with 2 % silent. A hundred curves know those to 1.5 points.
COVERAGE_BOUNDS = (0.865, 0.945)
LARGEST_SILENT_SHARE = 0.035
# This turns what `error_pairs` returns into one ratio.
Ratio: TypeAlias = Callable[[list[Values]], float]


@dataclass
class Score:
    """How acctl and MaxEnt did on one case."""

    family: str
    sigma: float
    is_smooth: bool
    # These are the errors of "estimate", "mean", "MaxEnt" and "preblur", the stronger MaxEnt.
    errors: dict[str, Errors]
    coverage: float
    summary: Any

    @property
    def is_unreliable(self) -> bool:
        """Says whether acctl warned against its own result."""
        return bool(self.summary["verdict"] == "unreliable")

    @property
    def is_silent(self) -> bool:
        """Says whether the result is badly wrong, with no such warning."""
        return self.coverage < BAD_COVERAGE and not self.is_unreliable


def score_case(case: Case) -> Score:
    """Runs acctl and MaxEnt on a case."""
    posterior = run_case(case)
    errors = {
        "estimate": case.errors(posterior.omega, posterior.estimate),
        "mean": case.errors(posterior.omega, posterior.mean),
        "MaxEnt": maxent_errors(case),
        "preblur": maxent_errors(case, blurred_solutions),
    }
    coverage = case.coverage(posterior.omega, posterior.samples)
    return Score(case.family, case.sigma, case.is_smooth, errors, coverage, posterior.summary)


def error_pairs(scores: list[Score], ours: str, theirs: str, kind: str) -> list[Values]:
    """Returns, for each family at each noise, a row of two methods' errors for each case.

    Cases on which MaxEnt failed, or that have no such error, are left out.
    """
    cells: dict[tuple[str, float], list[list[float]]] = {}
    for score in scores:
        pair = [getattr(score.errors[method], kind) for method in (ours, theirs)]
        if np.isfinite(pair[1]):
            cells.setdefault((score.family, score.sigma), []).append(pair)
    return [np.array(pairs) for pairs in cells.values()]


def mean_ratio(cells: list[Values]) -> float:
    """Returns our mean error over theirs in each family at each noise, averaged over those."""
    ratios = [pairs[:, 0].mean() / pairs[:, 1].mean() for pairs in cells]
    return float(np.mean(ratios)) if cells else np.nan


def geometric_ratio(cells: list[Values]) -> float:
    """Returns the geometric mean of single curves' ratios."""
    ratios = [ours / theirs for pairs in cells for ours, theirs in pairs]
    return float(np.exp(np.mean(np.log(ratios)))) if cells else np.nan


def print_row(name: str, scores: list[Score], ratio: Ratio) -> None:
    """Prints the scores of a group of cases."""
    ratios = [
        f"{ratio(error_pairs(scores, ours, theirs, kind)):.2f}"
        for ours, theirs in [("estimate", "MaxEnt"), ("mean", "MaxEnt"), ("estimate", "preblur")]
        for kind in Errors._fields
    ]
    silent = [score.is_silent for score in scores]
    print(
        f"| {name} | {np.mean([score.errors['estimate'].smeared for score in scores]):.3f} "
        f"| {' | '.join(ratios)} "
        f"| {np.mean([score.coverage for score in scores]):.3f} | {np.mean(silent):.1%} "
        f"| {np.mean([score.is_unreliable for score in scores]):.1%} "
        f"| {np.mean([score.summary['engine_shares']['network'] for score in scores]):.2f} |"
    )


def print_ratios(scores: list[Score], ratio: Ratio) -> None:
    """Compares the estimate and the mean with both baselines, and those with each other."""
    print("| All curves | Ratio | Point by point | Geometric mean of single curves' ratios |")
    compared = [*product(("estimate", "mean"), ("MaxEnt", "preblur")), ("preblur", "MaxEnt")]
    for ours, theirs in compared:
        smeared = error_pairs(scores, ours, theirs, "smeared")
        pointwise = error_pairs(scores, ours, theirs, "pointwise")
        print(
            f"| {ours} over {theirs} | {ratio(smeared):.3f} | {ratio(pointwise):.3f} "
            f"| {geometric_ratio(smeared):.3f} |"
        )


def print_table(cases: list[Case], ratio: Ratio = mean_ratio) -> list[Score]:
    """Scores the cases, and prints a row for each family, for each noise, and for all."""
    with Pool() as pool:
        scores = pool.map(score_case, cases, chunksize=1)
    print(
        "| | Error | Over MaxEnt's | Point by point | The mean's | Point by point "
        "| Over preblur's | Point by point | Coverage | Silent | Unreliable | Network |"
    )
    coverages = {}
    for family in dict.fromkeys(score.family for score in scores):
        members = [score for score in scores if score.family == family]
        coverages[family] = float(np.mean([score.coverage for score in members]))
        print_row(family, members, ratio)
    for sigma in dict.fromkeys(score.sigma for score in scores):
        print_row(f"σ = {sigma:.0e}", [score for score in scores if score.sigma == sigma], ratio)
    print_row("All", scores, ratio)
    print_ratios(scores, ratio)

    worst = min(coverages, key=lambda family: coverages[family])
    print(f"Worst family's coverage: {coverages[worst]:.3f}, of {worst}")
    codes = [warning["code"] for score in scores for warning in score.summary["warnings"]]
    print("Warnings:", {code: codes.count(code) for code in sorted(set(codes))}, "in", len(scores))
    for method in ("MaxEnt", "preblur"):
        print(f"{method} failed:", sum(np.isnan(score.errors[method].smeared) for score in scores))
    lines = [line for score in scores if score.is_smooth for line in score.summary["lines"]]
    probabilities = [line["probability"] for line in lines]
    sure = sum(probability >= SURE_PROBABILITY for probability in probabilities)
    print(f"Lines in smooth spectra: {len(lines)}, of which {sure} sure", flush=True)
    return scores


def scoring() -> None:
    """the families on which nothing was tuned"""
    print_table(family_cases(SCORING))


def tuning() -> None:
    """the families on which the priors and the stronger MaxEnt's rules were chosen"""
    print_table(family_cases(TUNING))


def observables() -> None:
    """the intervals of what a result quotes, on the scoring families"""
    print_intervals(SCORING, SCORING_LIQUIDS, SCORING_METALS)


def tuning_observables() -> None:
    """the same on the families on which their rules were chosen"""
    print_intervals(TUNING, TUNING_LIQUIDS, TUNING_METALS)


def upv() -> None:
    """how stable the UPV is, and how well it ranks the errors, on the scoring families"""
    print_upv(SCORING)


def forecast() -> None:
    """the widths that are forecast for 16 times the statistics, on the scoring families"""
    print_forecasts(SCORING, SCORING_LIQUIDS)


def real_cases() -> list[Case]:
    """Returns a case for each single real spectrum at each noise. The maps are left out."""
    data = np.load(DATA / "real-spectra.npz")
    cases = []
    for name in sorted(key.removesuffix("__mass") for key in data if key.endswith("__mass")):
        truth = Masses(data[f"{name}__omega"], data[f"{name}__mass"].astype(np.float64))
        if truth.mass.ndim > 1:
            continue
        for sigma in REAL_SIGMAS:
            rng = np.random.default_rng([zlib.crc32(f"{name} {sigma:g}".encode()), 0])
            cases.append(noisy_case(name, str(data[f"{name}__kernel"]), False, sigma, truth, rng))
    return cases


def real() -> None:
    """spectra from other methods and from experiments, with geometric means of the ratios"""
    print_table(real_cases(), geometric_ratio)


def bounds() -> None:
    """a small scoreboard, which fails if a figure is out of bounds"""
    families = [draw_case(family, sigma, 0) for family in SCORING for sigma in SIGMAS]
    broken = []
    for cases, largest_ratio in ((families, BOUND_FOR_FAMILIES), (real_cases(), BOUND_FOR_REAL)):
        scores = print_table(cases, geometric_ratio)
        pairs = error_pairs(scores, "estimate", "MaxEnt", "smeared")
        figures = {
            "ratio": (geometric_ratio(pairs), 0, largest_ratio),
            "coverage": (np.mean([score.coverage for score in scores]), *COVERAGE_BOUNDS),
            "silent": (np.mean([score.is_silent for score in scores]), 0, LARGEST_SILENT_SHARE),
        }
        for name, (value, low, high) in figures.items():
            if not low <= value <= high:
                broken.append(f"{name} is {value:.3f}, outside {low} to {high}")
    if broken:
        sys.exit("; ".join(broken))


def overconfident_cases() -> list[Case]:
    """Returns the crystals' and helium's cases, with the noise that their file holds."""
    data = np.load(DATA / "overconfident.npz")
    cases = []
    for family in ("crystal", "helium"):
        truths = map(Masses, data[f"{family}_omega"], data[f"{family}_mass"])
        for number, truth in enumerate(truths):
            for sigma, curves in zip(data["sigma"], data[f"{family}_g"], strict=True):
                cases.append(Case(family, "symmetric", False, sigma, curves[number], truth))
    return cases


def overconfident() -> None:
    """an fcc crystal's phonons, and superfluid helium's line beside a continuum"""
    cases = overconfident_cases()
    scored = zip(cases, print_table(cases), strict=True)
    print("| σ | Helium's line is off by | Its probability | χ²/N |")
    for case, score in scored:
        if case.family == "helium":
            lines = score.summary["lines"]
            offsets = [line["position"]["mean"] / case.truth.omega[0] - 1 for line in lines]
            found = "none | "
            if lines:
                nearest = int(np.argmin(np.abs(offsets)))
                found = f"{offsets[nearest]:.2%} | {lines[nearest]['probability']:.2f}"
            print(f"| {case.sigma:.0e} | {found} | {score.summary['chi2_per_point']:.2f} |")


def act100_errors(member: int, sigma: float) -> tuple[float, float]:
    """Returns ∫|A − truth|/∫|truth| of the estimate and of the mean, for one member of ACT100."""
    data = np.load(DATA / "act100.npz")
    beta = float(data["beta"])
    g = data["g_tau"][member] + sigma * data["noise_tau"][member]
    errors = np.full(g.size, sigma)
    posterior = run_curve(data["tau"], g, errors, f"--beta {beta} {act100_flags(member)}")
    return act100_distances(member, posterior)


def act100_flags(member: int) -> str:
    """Returns the flags that give a member's kernel. Its bosons have the spectrum ρ/ω."""
    is_bosonic = np.load(DATA / "act100.npz")["bosonic"][member]
    return "--kernel bose --spectrum conductivity" if is_bosonic else "--kernel fermionic"


def act100_distances(member: int, posterior: Posterior) -> tuple[float, float]:
    """Returns ∫|A − truth|/∫|truth| of the estimate and of the mean, at ACT100's frequencies."""
    data = np.load(DATA / "act100.npz")
    unit = np.pi if data["bosonic"][member] else 1

    def distance(spectrum: Values) -> float:
        found = np.interp(data["omega"], posterior.omega, spectrum / unit)
        return distance_from_member(member, found)

    return distance(posterior.estimate), distance(posterior.mean)


def distance_from_member(member: int, found: Values) -> float:
    """Returns ∫|found − truth|/∫|truth| for a spectrum at ACT100's frequencies."""
    data = np.load(DATA / "act100.npz")
    truth = data["spectrum"][member]
    weights = trapezoid_weights(data["omega"])
    return float(weights @ np.abs(found - truth) / (weights @ np.abs(truth)))


def print_act100_row(name: str, members: Any, errors: list[float]) -> None:
    """Prints the sum of max(0, 1 − error), over all the members and over each group."""
    groups = np.load(DATA / "act100.npz")["group"][members]
    points = np.maximum(0, 1 - np.array(errors))
    by_group = [f"{group} {points[groups == group].sum():.1f}" for group in np.unique(groups)]
    print(f"| {name} | {points.sum():.1f} | {', '.join(by_group)} |", flush=True)


def print_act100_rows(name: str, members: Any, errors: list[tuple[float, float]]) -> None:
    """Prints the score of acctl's estimates, and then that of its means."""
    print_act100_row(name, members, [estimate for estimate, _ in errors])
    print_act100_row(f"{name}, the mean", members, [mean for _, mean in errors])


def act100() -> None:
    """the sum of max(0, 1 − error) over the 80 positive members of Huang's ACT100"""
    data = np.load(DATA / "act100.npz")
    members = np.flatnonzero(data["positive"])
    print("| σ | Score | By group |")
    with Pool() as pool:
        for sigma in (1e-3, 1e-4, 1e-6):
            errors = pool.starmap(act100_errors, [(member, sigma) for member in members], 1)
            print_act100_rows(f"{sigma:.0e}", members, errors)


if __name__ == "__main__":
    of_spectra = [scoring, real, tuning, overconfident, act100, preblur_rules, bounds]
    run_benchmarks([*of_spectra, observables, upv, forecast, tuning_observables], sys.argv[1:])
