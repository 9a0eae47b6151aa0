"""Measures what a curve costs from file to result, beside MaxEnt and stochastic continuation.

    scripts/bench cost [curves] [campaign]

A cost is processor time, or that time in GFLOP at one core's matrix rate. Every core has work, as
in a campaign. The machine's speed drifts, so the rate is measured beside each timing.
"""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing import Pool
from typing import TypeVar

import numpy as np
from families import TUNING
from harness import ACCTL, ROOT, run_benchmarks, temporary_workspace
from peers.maxent import solutions
from peers.stochastic import continue_curve, frequency_grid
from scoreboard import Posterior, run_curve
from scores import Case, draw_case, relative_distance, trapezoid_weights
from spectra import Values, write_campaign

SIGMAS = (1e-3, 1e-6)
# The scoreboard, on which the sampler was tuned, draws each family's first few curves.
CURVE_NUMBER = 100
WANTED_SAMPLES = 200
SEEDS = 6
STOCHASTIC_SECONDS = 15
Result = TypeVar("Result")


@dataclass
class CurveCosts:
    """What each method took for one curve, in seconds, and what it reached."""

    rate: float
    default: float
    network: float
    maxent: float
    stochastic: float
    effective_samples: float
    samples_by_seeds: float
    is_stochastic_finished: bool
    error: float
    stochastic_error: float


def matrix_rate() -> float:
    """Returns the GFLOP/s of one core's best f32 matrix product."""
    matrix = np.ones((1536, 1536), dtype=np.float32)
    seconds = min(timed(lambda: matrix @ matrix)[0] for _ in range(3))
    return 2e-9 * len(matrix) ** 3 / seconds


def processor_seconds() -> float:
    """Returns the processor time of this process and of its children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    start = processor_seconds()
    result = work()
    return processor_seconds() - start, result


def smeared_samples(case: Case, posterior: Posterior) -> Values:
    """Returns the samples at 10 % resolution."""
    masses = posterior.samples * trapezoid_weights(posterior.omega)
    return np.asarray(masses @ case.smearing(posterior.omega))


def time_curve(case: Case) -> CurveCosts:
    """Times every method on one curve."""
    flags = f"--kernel {case.kernel} --beta 1"
    problem = (case.points, case.g, case.errors_of_g)
    rate = matrix_rate()
    default, posterior = timed(lambda: run_curve(*problem, flags))
    network, _ = timed(lambda: run_curve(*problem, f"{flags} --engine network"))
    maxent, _ = timed(lambda: next(solutions(case.kernel, *problem, case.window), None))

    # Other seeds also show the error that all chains of one run have in common.
    effective_samples = posterior.summary["effective_samples"]
    smeared = smeared_samples(case, posterior)
    variance = smeared.var(axis=0, ddof=1).sum()
    others = [run_curve(*problem, f"{flags} --seed {seed}") for seed in range(1, SEEDS)]
    means = [smeared_samples(case, one).mean(axis=0) for one in (posterior, *others)]
    samples_by_seeds = variance / np.var(means, axis=0, ddof=1).sum()

    # The baseline's mean must have no more sampling error than acctl's.
    variance_of_mean = variance / effective_samples
    smearing = case.smearing(frequency_grid(case.window))

    def is_precise(blocks: Values) -> bool:
        return bool((blocks @ smearing).var(axis=0, ddof=1).sum() / len(blocks) <= variance_of_mean)

    curve = (case.kernel, case.points, case.g, case.sigma, case.window)
    stochastic, outcome = timed(lambda: continue_curve(*curve, is_precise, STOCHASTIC_SECONDS))
    return CurveCosts(
        rate,
        default,
        network,
        maxent,
        stochastic,
        effective_samples,
        samples_by_seeds,
        outcome.is_finished,
        relative_distance(smeared.mean(axis=0), case.smeared_truth),
        relative_distance(outcome.masses @ smearing, case.smeared_truth),
    )


def curves() -> None:
    """one process for each curve of the tuning families, as the mean over ten"""
    groups = {
        f"{kernel}, {sigma:.0e}": [
            draw_case(family, sigma, CURVE_NUMBER) for family in TUNING if family.kernel == kernel
        ]
        for kernel in ("symmetric", "fermionic")
        for sigma in SIGMAS
    }
    with Pool() as pool:
        costs = {name: pool.map(time_curve, cases, 1) for name, cases in groups.items()}
    costs["all"] = [cost for group in costs.values() for cost in group]

    def print_row(
        title: str, figure: Callable[[CurveCosts], float], form: str, summary: Callable[..., float]
    ) -> None:
        cells = [format(summary(list(map(figure, group))), form) for group in costs.values()]
        print("", title, *cells, "", sep=" | ")

    print("", "", *costs, "", sep=" | ")
    print_row("GFLOP/s", lambda cost: cost.rate, ".0f", np.mean)
    print_row("Default, seconds", lambda cost: cost.default, ".2f", np.mean)
    print_row("As GFLOP", lambda cost: cost.default * cost.rate, ".0f", np.mean)
    print_row("The median", lambda cost: cost.default * cost.rate, ".0f", np.median)
    print_row("The costliest", lambda cost: cost.default * cost.rate, ".0f", max)
    print_row("Median effective samples", lambda cost: cost.effective_samples, ".0f", np.median)
    print_row("The fewest", lambda cost: cost.effective_samples, ".0f", min)
    print_row("Under 200", lambda cost: cost.effective_samples < WANTED_SAMPLES, ".0f", sum)
    print_row("By other seeds, the median", lambda cost: cost.samples_by_seeds, ".0f", np.median)
    print_row("The fewest", lambda cost: cost.samples_by_seeds, ".0f", min)
    print_row("Network, GFLOP", lambda cost: cost.network * cost.rate, ".0f", np.mean)
    print_row("MaxEnt, seconds", lambda cost: cost.maxent, ".2f", np.mean)
    print_row("Stochastic, seconds", lambda cost: cost.stochastic, ".1f", np.mean)
    print_row("It gave up on", lambda cost: not cost.is_stochastic_finished, ".0f", sum)
    print_row("Its error", lambda cost: cost.stochastic_error, ".3f", np.mean)
    print_row("acctl's error", lambda cost: cost.error, ".3f", np.mean)


def campaign() -> None:
    """one `acctl run` on every core, for noisy copies of the oscillator's curve"""
    print("| Engine | Curves | Seconds | GFLOP/s | GFLOP a curve | Peak MB |")
    for engine in ("both", "network"):
        for count in (100, 1000):
            with temporary_workspace() as workspace:
                write_campaign(workspace.path / "curves", count)
                command = [sys.executable, "-S", str(ROOT / "benches/usage.py"), ACCTL, "run"]
                command += ["curves", "--beta", "2", "--engine", engine, "--out", "out"]
                rate_before = matrix_rate()
                start = processor_seconds()
                usage = subprocess.check_output(
                    command, cwd=workspace.path, env=workspace.environment, text=True
                )
                used = processor_seconds() - start
            rate = (rate_before + matrix_rate()) / 2
            seconds, megabytes = map(float, usage.split())
            print(
                f"| {engine} | {count} | {seconds:.1f} | {rate:.0f} "
                f"| {rate * used / count:.1f} | {megabytes:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    run_benchmarks([curves, campaign], sys.argv[1:])
