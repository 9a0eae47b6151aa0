"""Scores acctl on Matsubara data, self-energies and signed spectra.

    scripts/bench frequencies [scoring] [self_energies] [signed] [act100] [length]

It has the scoreboard's families, scores and settings. `act100` needs the acceptance tests' data.
"""

import sys
import time
from dataclasses import replace
from multiprocessing import Pool
from typing import Any

import numpy as np
from families import SCORING, Family
from harness import run_benchmarks, temporary_workspace
from scipy.interpolate import AAA
from scoreboard import (
    DATA,
    act100_distances,
    act100_flags,
    distance_from_member,
    print_act100_row,
    print_act100_rows,
    print_table,
)
from scores import CASES, SIGMAS, Case, draw_case, measured_again, run_curve

ACT100_POINTS = 100
ACT100_SIGMA = 1e-6
# AAA is run with each of these tolerances, in units of the noise, and gets a row for each.
AAA_TOLERANCES = (3, 30, 300)
SIGMA_INFINITY = 25.0


def cells(kernel: str | None = None) -> list[tuple[Family, float, int]]:
    """Lists (family, noise level, case number) for the scoring families of `kernel`, or of all."""
    families = [family for family in SCORING if kernel in (None, family.kernel)]
    return [(family, sigma, n) for family in families for sigma in SIGMAS for n in range(CASES)]


def scoring_cases() -> list[Case]:
    """Draws the scoreboard's scoring spectra, and measures them at Matsubara frequencies."""
    cases = []
    for family, sigma, number in cells():
        case = replace(draw_case(family, sigma, number), axis="matsubara")
        cases.append(measured_again(case, number))
    return cases


def scoring() -> None:
    """the scoring families, from 100 Matsubara frequencies"""
    print_table(scoring_cases())


def self_energies() -> None:
    """the fermionic families as −Im Σ/π, with a constant and with noise that grows as ω²"""
    cases = []
    for family, sigma, number in cells("fermionic"):
        case = replace(draw_case(family, sigma, number), axis="matsubara", flags="--self-energy")
        case = measured_again(case, number)
        cases.append(replace(case, g=case.g + SIGMA_INFINITY))
    constants = [score.summary["observables"]["sigma_infinity"] for score in print_table(cases)]
    covered = np.mean([found["q05"] <= SIGMA_INFINITY <= found["q95"] for found in constants])
    print(f"The 90 % interval of Σ∞ holds it for {covered:.0%} of the curves")


def signed_case(family: Family, sigma: float, number: int) -> Case:
    """Draws half the difference of two spectra of a family, as between two rotated orbitals.

    The cases alternate between imaginary time and Matsubara frequencies.
    """
    case = draw_case(family, sigma, number)
    other = draw_case(family, sigma, number + CASES).truth
    truth = case.truth.with_total(0.5) + other.with_total(-0.5)
    is_in_time = (number + SIGMAS.index(sigma)) % 2 == 0
    axis = "time" if is_in_time else "matsubara"
    flags = "--signed --negate" if is_in_time else "--signed"
    return measured_again(
        replace(case, truth=truth, is_smooth=False, axis=axis, flags=flags), number
    )


def signed() -> None:
    """differences of two spectra of each fermionic family"""
    print_table([signed_case(*cell) for cell in cells("fermionic")])


def act100_curve(member: int) -> tuple[Any, Any]:
    """Returns a member's frequencies and its noisy values."""
    data = np.load(DATA / "act100.npz")
    g = data["g_matsubara"][member] + ACT100_SIGMA * data["noise_matsubara"][member]
    return data["matsubara"][member][:ACT100_POINTS], g[:ACT100_POINTS]


def acctl_errors(member: int) -> tuple[float, float]:
    """Returns the estimate's and the mean's error. ACT100's bosons have a fermion's sign."""
    data = np.load(DATA / "act100.npz")
    flags = act100_flags(member)
    if not data["positive"][member]:
        flags += " --signed --negate" if data["bosonic"][member] else " --signed"
    posterior = run_curve(*act100_curve(member), np.full(ACT100_POINTS, ACT100_SIGMA), flags)
    return act100_distances(member, posterior)


def aaa_error(member: int, tolerance: float) -> float:
    """Returns the error of SciPy's AAA, a rational function through the data."""
    data = np.load(DATA / "act100.npz")
    frequencies, g = act100_curve(member)
    function = AAA(1j * frequencies, g, rtol=tolerance * ACT100_SIGMA / np.abs(g).max())
    omega = data["omega"] + 1e-6
    spectrum = -function(omega + 0j).imag / np.pi
    if data["bosonic"][member]:
        spectrum = np.where(np.abs(omega) > 1e-3, spectrum / omega, 0)
    return distance_from_member(member, spectrum)


def act100() -> None:
    """the sum of max(0, 1 − error) over all of Huang's ACT100, from 100 frequencies at 1e-6"""
    members = np.arange(100)
    print("| Method | Score | By group |")
    with Pool() as pool:
        print_act100_rows("acctl", members, pool.map(acctl_errors, members, 1))
        for tolerance in AAA_TOLERANCES:
            errors = pool.starmap(aaa_error, [(member, tolerance) for member in members])
            print_act100_row(f"AAA to {tolerance} σ", members, errors)


def length() -> None:
    """the time of a whole run on every core, as the median of three, for many frequencies"""
    truth = draw_case(next(one for one in SCORING if one.name == "polaron"), 1e-4, 0).truth
    print("| Frequencies | Seconds with errors | Seconds without |")
    for count in (2000, 20_000):
        frequencies = (2 * np.arange(count) + 1) * np.pi
        g = np.array([truth.mass @ (1 / (1j * one - truth.omega)) for one in frequencies])
        noise = 1e-5 * np.random.default_rng(0).normal(size=(2, count))
        table = np.column_stack([frequencies, g.real + noise[0], g.imag + noise[1]])
        medians = []
        with temporary_workspace() as workspace:
            np.savetxt(workspace.path / "g.txt", table)
            for flags in ("--sigma 1e-5", ""):
                seconds = []
                for seed in range(3):
                    start = time.perf_counter()
                    outcome = workspace.run_acctl(f"run g.txt --seed {seed} --out out {flags}")
                    assert outcome["failed"] == 0, outcome
                    seconds.append(time.perf_counter() - start)
                medians.append(np.median(seconds))
        print(f"| {count} | {medians[0]:.2f} | {medians[1]:.2f} |")


if __name__ == "__main__":
    run_benchmarks([length, scoring, self_energies, signed, act100], sys.argv[1:])
