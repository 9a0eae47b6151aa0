"""Scores the 90 % intervals of observables, the probabilities of peaks, and c(t)."""

import zlib
from dataclasses import dataclass, replace
from multiprocessing import Pool
from typing import Any, NamedTuple

import numpy as np
from families import Family
from scores import CASES, SIGMAS, Case, Posterior, draw_case, family_cases, measured_again, run_case

from figures import truths

# Liquids and metals each serve one observable, so they get this many times the cases.
EXTRA_CASES = 4
# A window counts if it holds this share of the weight, in truth or in the median.
LEAST_WINDOW_WEIGHT = 0.02
# c(t) is asked for up to this many times 1/⟨|ω|⟩.
REAL_TIME_PERIODS = 12
SHARE_EDGES = (0, 0.25, 0.5, 0.75, 0.9, 1.001)


class Interval(NamedTuple):
    """Says whether a truth lies below (−1), in (0) or above (1) an interval of this width."""

    name: str
    side: int
    width: float


@dataclass
class Findings:
    """Holds the intervals of some curves, and each peak's share with whether it is real."""

    intervals: list[Interval]
    peaks: list[tuple[float, bool]]


def judge(name: str, found: Any, truth: float, scale: float | None = None) -> Interval:
    """Compares an observable with its truth. The width is over `scale`, or else over the truth."""
    side = int(truth > found["q95"]) - int(truth < found["q05"])
    return Interval(name, side, (found["q95"] - found["q05"]) / (scale or abs(truth)))


def random_window(case: Case) -> tuple[float, float]:
    """Draws a range of frequencies near the spectrum's weight."""
    rng = np.random.default_rng(zlib.crc32(case.g.tobytes()))
    order = np.argsort(case.truth.omega)
    shares = np.cumsum(case.truth.mass[order]) / case.truth.mass.sum()
    low, high = np.interp([0.01, 0.99], shares, case.truth.omega[order])
    margin = 0.1 * (high - low) + 1
    low = max(low - margin, 0) if case.kernel == "symmetric" else low - margin
    start, end = np.sort(rng.uniform(low, high + margin, 2))
    return round(float(start), 4), round(float(end), 4)


def score_peaks(case: Case, posterior: Posterior, scale: float) -> Findings:
    """Scores each listed peak. Only a true maximum has a shape to compare."""
    peaks = posterior.summary["peaks"]
    outline = truths.Outline(case)
    findings = Findings([], [])
    for peak in peaks:
        has_maximum = outline.has_maximum(peak["omega"], peak["width"]["q50"])
        is_real = has_maximum and outline.has_flanks(posterior.omega, posterior.estimate, peak)
        findings.peaks.append((peak["share"], is_real))
        if has_maximum:
            position, width = outline.shape_within(*peak["between"])
            findings.intervals += [
                judge("Peak position", peak["position"], position, scale),
                judge("Peak width", peak["width"], width, scale),
                judge("Peak weight", peak["weight"], truths.weight(case, *peak["between"]) or 1e-9),
            ]
    return findings


def score_spectrum(case: Case) -> Findings:
    """Runs acctl on a curve in time, and scores what any spectrum has."""
    scale = float(np.abs(case.truth.omega) @ case.truth.mass / case.truth.mass.sum())
    start, end = random_window(case)
    flags = f"--window={start}:{end} --real-time {REAL_TIME_PERIODS / scale}"
    posterior = run_case(replace(case, flags=flags))
    observables = posterior.summary["observables"]
    findings = score_peaks(case, posterior, scale)

    (window,) = [found for name, found in observables.items() if name.startswith("weight_")]
    weight = truths.weight(case, start, end)
    size = max(weight, window["q50"])
    if size > LEAST_WINDOW_WEIGHT * case.truth.mass.sum():
        findings.intervals.append(judge("Window weight", window, weight, size))
    if (at_zero := truths.at_zero(case)) is not None:
        findings.intervals.append(judge("Value at ω = 0", observables["zero_frequency"], at_zero))
    gap = truths.gap(case)
    if size := max(gap, observables["gap"]["q50"]):
        findings.intervals.append(judge("Gap", observables["gap"], gap, size))

    table = posterior.correlation[posterior.correlation["trusted"] == 1]
    exact = truths.real_time(case, table["t"])
    for row in np.linspace(0, table.size - 1, 5).astype(int):
        band = {"q05": table["real_q05"][row], "q95": table["real_q95"][row]}
        findings.intervals.append(judge("Re c(t), while trusted", band, exact[row], exact[0]))
    return findings


def score_liquid(case: Case) -> Findings:
    """Scores a liquid's diffusion coefficient."""
    found = run_case(case).summary["observables"]["diffusion"]
    return Findings([judge("D", found, truths.diffusion(case))], [])


def score_metal(case: Case) -> Findings:
    """Scores a self-energy's quasiparticle weight."""
    found = run_case(case).summary["observables"]["quasiparticle_weight"]
    return Findings([judge("Z", found, truths.quasiparticle_weight(case))], [])


def metal_case(family: Family, sigma: float, number: int) -> Case:
    """Draws a self-energy at Matsubara frequencies, with noise in proportion to its norm."""
    truth = family.draw(
        np.random.default_rng([zlib.crc32(f"{family.name} {sigma}".encode()), number])
    )
    noise = sigma * truth.mass.sum()
    case = Case(family.name, "fermionic", True, noise, None, truth, "matsubara", "--self-energy")
    return measured_again(case, number)


def print_intervals(families: list[Family], liquids: list[Family], metals: list[Family]) -> None:
    """Prints each observable's coverage and width, and how many peaks of each share are real."""
    cells = [(sigma, number) for sigma in SIGMAS for number in range(EXTRA_CASES * CASES)]
    with Pool() as pool:
        findings = [
            *pool.map(
                score_liquid, [draw_case(one, *cell) for one in liquids for cell in cells], 1
            ),
            *pool.map(score_metal, [metal_case(one, *cell) for one in metals for cell in cells], 1),
            *pool.map(score_spectrum, family_cases(families), 1),
        ]

    intervals = [interval for found in findings for interval in found.intervals]
    print("| | Cases | Coverage | Truth below | Truth above | Median relative width |")
    for name in dict.fromkeys(interval.name for interval in intervals):
        sides, widths = np.transpose([one[1:] for one in intervals if one.name == name])
        shares = " | ".join(f"{np.mean(sides == side):.3f}" for side in (0, -1, 1))
        print(f"| {name} | {sides.size} | {shares} | {np.median(widths):.3f} |")

    listed, are_real = np.transpose([peak for found in findings for peak in found.peaks])
    print("| Share | Peaks | Real |")
    for low, high in zip(SHARE_EDGES, SHARE_EDGES[1:], strict=False):
        members = are_real[(low <= listed) & (listed < high)]
        real_share = np.sum(members) / max(members.size, 1)
        print(f"| {low} to {high:.2f} | {members.size} | {real_share:.2f} |")
