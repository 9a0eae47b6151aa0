"""Measures what a curve costs from file to result, beside MaxEnt and stochastic continuation.

    scripts/bench cost [maxent] [curves] [campaign]

A cost is processor time, or that time in GFLOP at one core's matrix rate. `maxent` uses one core,
and the other parts give every core work. The machine's speed drifts, so what is compared is timed
in turns.
"""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing import Pool
from typing import NamedTuple, TypeVar

import numpy as np
from families import TUNING
from harness import ACCTL, ROOT, Workspace, run_benchmarks, temporary_workspace
from peers.maxent import solutions
from peers.stochastic import continue_curve, frequency_grid
from scores import Case, Posterior, draw_case, relative_distance, run_curve, trapezoid_weights
from spectra import Values, write_campaign

SIGMAS = (1e-3, 1e-6)
# The scoreboard, on which the sampler was tuned, draws each family's first few curves.
CURVE_NUMBER = 100
WANTED_SAMPLES = 200
SEEDS = 6
STOCHASTIC_SECONDS = 15
KERNELS = ("symmetric", "fermionic")
# With no samples, a result holds only the estimate and the bands.
SETTINGS = {"Default": "", "No samples": "--samples 0"}
Result = TypeVar("Result")


@dataclass
class CurveCosts:
    """What each method took for one curve, in seconds, and what it reached."""

    rate: float
    default: float
    maxent: float
    stochastic: float
    effective_samples: float
    samples_by_seeds: float
    is_stochastic_finished: bool
    error: float
    mean_error: float
    stochastic_error: float


class Usage(NamedTuple):
    """What one process took."""

    wall_seconds: float
    megabytes: float
    processor_seconds: float


class RunCost(NamedTuple):
    """What one `acctl run` took, and what its results tell."""

    usage: Usage
    # These are the wall seconds from each stored result to the next.
    intervals: list[float]
    network_shares: list[float]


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


def maxent_seconds(case: Case) -> float:
    """Returns the time for one line of MaxEnt, with no start of Python, no files and no cache."""
    return timed(lambda: next(solutions(*case.problem), None))[0]


def usage_of(workspace: Workspace, arguments: str) -> Usage:
    """Runs acctl to its end, and measures its process alone."""
    command = [sys.executable, "-S", str(ROOT / "benches/usage.py"), ACCTL, *arguments.split()]
    usage = subprocess.check_output(command, cwd=workspace.path, env=workspace.environment)
    return Usage(*map(float, usage.split()))


def time_run(cases: list[Case], flags: str) -> RunCost:
    """Measures one `acctl run` on one thread, for cases that share a kernel."""
    with temporary_workspace() as workspace:
        (workspace.path / "in").mkdir()
        for number, case in enumerate(cases):
            table = np.column_stack([case.points, case.g, case.errors_of_g])
            np.savetxt(workspace.path / f"in/{number}.txt", table)
        arguments = f"run in --kernel {cases[0].kernel} --beta 1 --threads 1 --out out {flags}"
        usage = usage_of(workspace, arguments)
        paths = list(workspace.path.glob("out/*/summary.json"))
        stored_at = sorted(path.stat().st_mtime for path in paths)
        shares = [json.loads(path.read_text())["engine_shares"]["network"] for path in paths]
    return RunCost(usage, list(np.diff(stored_at)), shares)


def maxent() -> None:
    """a curve of the tuning families on one core, beside one line of MaxEnt"""
    lines = []
    alone: dict[str, list[RunCost]] = {name: [] for name in SETTINGS}
    together: dict[str, list[RunCost]] = {name: [] for name in SETTINGS}
    # A run takes one kernel, so each kernel has a campaign of its own.
    for kernel in KERNELS:
        families = [family for family in TUNING if family.kernel == kernel]
        cases = [draw_case(family, sigma, CURVE_NUMBER) for family in families for sigma in SIGMAS]
        for case in cases:
            lines.append(maxent_seconds(case))
            for name, flags in SETTINGS.items():
                alone[name].append(time_run([case], flags))
        for name, flags in SETTINGS.items():
            together[name].append(time_run(cases, flags))

    def print_row(title: str, runs: list[RunCost], each: list[float]) -> None:
        mean = sum(run.usage.processor_seconds for run in runs) / len(lines)
        median = np.median(each)
        served = np.mean([share > 0.5 for run in runs for share in run.network_shares])
        print(
            f"| {title} | {1e3 * mean:.1f} | {1e3 * median:.1f} | {mean / np.mean(lines):.2f} "
            f"| {median / np.median(lines):.2f} | {served:.0%} "
            f"| {max(run.usage.megabytes for run in runs):.0f} |"
        )

    print("| | Mean ms | Median ms | Mean over MaxEnt's | Median over it | Network | Peak MB |")
    print(f"| MaxEnt | {1e3 * np.mean(lines):.1f} | {1e3 * np.median(lines):.1f} | | | | |")
    for name, runs in alone.items():
        print_row(f"{name}, a process each", runs, [run.usage.processor_seconds for run in runs])
    for name, runs in together.items():
        print_row(f"{name}, in a campaign", runs, [one for run in runs for one in run.intervals])
    print("A campaign's median is of the wall time from one stored result to the next.")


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
    maxent = maxent_seconds(case)

    # The network's samples are independent, so its results need not state how many count.
    effective_samples = posterior.summary["effective_samples"] or len(posterior.samples)
    smeared = smeared_samples(case, posterior)
    variance = smeared.var(axis=0, ddof=1).sum()
    # Other seeds also show the error that all chains of one run have in common.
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
        maxent,
        stochastic,
        effective_samples,
        samples_by_seeds,
        outcome.is_finished,
        case.errors(posterior.omega, posterior.estimate).smeared,
        relative_distance(smeared.mean(axis=0), case.smeared_truth),
        relative_distance(outcome.masses @ smearing, case.smeared_truth),
    )


def curves() -> None:
    """one process for each curve of the tuning families, as the mean over ten"""
    groups = {
        f"{kernel}, {sigma:.0e}": [
            draw_case(family, sigma, CURVE_NUMBER) for family in TUNING if family.kernel == kernel
        ]
        for kernel in KERNELS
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
    print_row("MaxEnt, seconds", lambda cost: cost.maxent, ".2f", np.mean)
    print_row("Stochastic, seconds", lambda cost: cost.stochastic, ".1f", np.mean)
    print_row("It gave up on", lambda cost: not cost.is_stochastic_finished, ".0f", sum)
    print_row("Its error", lambda cost: cost.stochastic_error, ".3f", np.mean)
    print_row("acctl's error", lambda cost: cost.error, ".3f", np.mean)
    print_row("That of its mean", lambda cost: cost.mean_error, ".3f", np.mean)


def campaign() -> None:
    """one `acctl run` on every core, for noisy copies of the oscillator's curve"""
    print("| Settings | Curves | Seconds | GFLOP/s | GFLOP a curve | Peak MB |")
    for name, flags in SETTINGS.items():
        for count in (100, 1000):
            with temporary_workspace() as workspace:
                write_campaign(workspace.path / "curves", count)
                rate_before = matrix_rate()
                usage = usage_of(workspace, f"run curves --beta 2 --out out {flags}")
            rate = (rate_before + matrix_rate()) / 2
            print(
                f"| {name} | {count} | {usage.wall_seconds:.1f} | {rate:.0f} "
                f"| {rate * usage.processor_seconds / count:.1f} | {usage.megabytes:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    run_benchmarks([maxent, curves, campaign], sys.argv[1:])
