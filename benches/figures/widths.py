"""Scores what acctl says of a posterior's width: the UPV, and the forecast for more statistics."""

from dataclasses import replace
from multiprocessing import Pool

import numpy as np
from families import Family
from harness import temporary_workspace
from scipy.stats import spearmanr
from scores import (
    CASES,
    SIGMAS,
    Case,
    draw_case,
    measured_again,
    run_case,
    store_case,
    trapezoid_weights,
)

FORECAST_SIGMAS = (1e-2, 1e-3, 1e-4)
FORECAST_NAMES = ("band", "peak_position", "peak_width", "zero_frequency", "moment_1")


def upvs(case: Case) -> list[float]:
    """Returns the estimate's error, and the UPV by default, with another seed, and with 300 and
    3000 samples."""
    default = run_case(case)
    flags = ("--seed 1", "--samples 300", "--samples 3000")
    posteriors = [default, *(run_case(replace(case, flags=flag)) for flag in flags)]
    error = case.errors(default.omega, default.estimate).smeared
    return [error, *(posterior.summary["upv"] for posterior in posteriors)]


def print_upv(families: list[Family]) -> None:
    """Prints how far the UPV moves, and how well it ranks the errors."""
    with Pool() as pool:
        rows = pool.map(upvs, [draw_case(one, sigma, 0) for one in families for sigma in SIGMAS], 1)
    error, default, other_seed, few, many = np.transpose(rows)
    print(f"Rank correlation with the error: {spearmanr(default, error)[0]:.2f} in {len(rows)}")
    print("UPV at 5, 50 and 95 %:", np.quantile(default, [0.05, 0.5, 0.95]).round(2))
    print("| Change | Median | 90 % | Largest | Under 20 % |")
    for name, ratios in (("Seed", other_seed / default), ("300 to 3000 samples", many / few)):
        change = np.abs(ratios - 1)
        figures = [*np.quantile(change, [0.5, 0.9, 1]), np.mean(change < 0.2)]
        print(f"| {name} | {' | '.join(f'{figure:.0%}' for figure in figures)} |")


def forecast_ratios(case: Case) -> dict[str, tuple[float, float]]:
    """Returns the forecast width and the present one, over that with 16 times the statistics."""
    with temporary_workspace() as workspace:
        forecast = workspace.run_acctl(f"forecast {store_case(workspace, case)}")
    better = run_case(measured_again(replace(case, sigma=case.sigma / 4), 0))
    found = {name: one["q95"] - one["q05"] for name, one in better.summary["observables"].items()}
    weights = trapezoid_weights(better.omega)
    (band,) = np.diff(np.quantile(better.samples, [0.05, 0.95], axis=0), axis=0)
    found["band"] = weights @ band / (weights @ better.mean)
    level = forecast["statistics"].index(16)
    return {
        row["name"]: (row["widths"][level] / found[row["name"]], row["now"] / found[row["name"]])
        for row in forecast["widths"]
        if row["now"] > 0 and found.get(row["name"], 0) > 0
    }


def print_forecasts(families: list[Family], liquids: list[Family]) -> None:
    """Prints how close the forecasts come, beside the guess that nothing narrows."""
    cases = [draw_case(family, sigma, 0) for family in families for sigma in FORECAST_SIGMAS]
    cells = [(sigma, number) for sigma in FORECAST_SIGMAS for number in range(CASES)]
    with Pool() as pool:
        of_all = pool.map(forecast_ratios, cases, 1)
        of_liquids = pool.map(
            forecast_ratios, [draw_case(one, *cell) for one in liquids for cell in cells], 1
        )
    print("| | Cases | Forecast over outcome | Median miss | That of the present width |")
    for name, results in [*((name, of_all) for name in FORECAST_NAMES), ("diffusion", of_liquids)]:
        ratios = np.array([result[name] for result in results if name in result])
        misses = " | ".join(f"{miss:.0%}" for miss in np.median(np.abs(ratios - 1), axis=0))
        print(f"| {name} | {len(ratios)} | {np.median(ratios[:, 0]):.2f} | {misses} |")
