"""Scores acctl beside MaxEnt on users' files, and on noticing a curve that it cannot explain.

    scripts/bench accuracy [field] [outside]

`field` needs the acceptance tests' data.
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from harness import ROOT, Workspace, run_benchmarks, temporary_workspace
from numpy.random import Generator
from peers.maxent import solutions
from spectra import Values, kernel_matrix, log_uniform

CASES = int(os.environ.get("CASES", "20"))
# Only warnings are counted for the curves from outside the prior, and those need few samples.
OUTSIDE_SAMPLES = 20
SEED = 2026
TAU = np.linspace(0, 1, 201)
DATA = ROOT / os.environ.get("ACCTL_REFERENCE_DATA", "../shared") / "field"
# Coverage is counted where the mean spectrum exceeds this share of its peak.
COVERAGE_THRESHOLD = 0.05
# A true spectrum from a file is cut off where it stays below this share of its peak.
TRUTH_THRESHOLD = 1e-4


@dataclass
class Case:
    """A curve with its true spectrum, in units where β = 1."""

    kernel: str
    tau: Values
    g: Values
    sigma: Values
    omega: Values
    truth: Values

    def error(self, found: Values) -> float:
        """Returns the relative L² distance from the truth of a spectrum on `omega`."""
        steps = np.gradient(self.omega)
        return float(np.sqrt((steps @ (found - self.truth) ** 2) / (steps @ self.truth**2)))

    def score(self, result: Path, beta: float = 1) -> tuple[float, float, float]:
        """Returns the errors of the estimate and of the mean, and the coverage.

        The result's units give β this value. The coverage is the share of the frequencies at which
        the 90 % band holds the truth.
        """
        table = np.genfromtxt(result / "spectrum.csv", delimiter=",", names=True)

        def column(name: str) -> Values:
            omega = beta * table["omega"]
            return np.asarray(np.interp(self.omega, omega, table[name] / beta, left=0, right=0))

        mean = column("mean")
        weights = np.gradient(self.omega) * (mean > COVERAGE_THRESHOLD * mean.max())
        is_covered = (column("q05") <= self.truth) & (self.truth <= column("q95"))
        coverage = float(weights @ is_covered / weights.sum())
        return self.error(column("estimate")), self.error(mean), coverage


def maxent_error(case: Case) -> float:
    """Returns MaxEnt's error, or NaN where it fails.

    MaxEnt is told the range of frequencies that holds the truth, and acctl is not. Of its default
    models, the one with the least error counts.
    """
    window = case.omega[[0, -1]]
    errors = []
    for omega, spectrum in solutions(case.kernel, case.tau, case.g, case.sigma, window):
        errors.append(case.error(np.interp(case.omega, omega, spectrum)))
    return min((error for error in errors if np.isfinite(error)), default=np.nan)


def analyse_curves(
    workspace: Workspace, kernel: str, curves: list[Values], sigma: float, samples: int
) -> list[Any]:
    """Runs acctl on curves at the times TAU, and returns its outcome for each.

    The results are left in `out/000`, `out/001` and so on.
    """
    for number, g in enumerate(curves):
        np.savetxt(workspace.path / f"{number:03}.txt", np.column_stack([TAU, g]))
    flags = f"--kernel {kernel} --beta 1 --sigma {sigma} --samples {samples} --out out"
    return list(workspace.run_acctl(f"run *.txt {flags}")["curves"])


def normalised_curve(kernel: str, omega: Values, weights: Values) -> tuple[Values, float]:
    """Returns the curve of these weights at `omega`, and the norm that it was divided by.

    The curve has G(0) + G(β) = 1 for the fermionic kernel, and G(0) = 1 for the symmetric one.
    """
    g = kernel_matrix(kernel, TAU, omega) @ weights
    norm = g[0] + g[-1] if kernel == "fermionic" else g[0]
    return g / norm, norm


def known_truths() -> dict[str, tuple[Values, Values]]:
    """Returns frequencies and the true spectrum, in acctl's convention, for each user's file.

    Each key is a path under DATA, followed by the flags with which acctl reads that file.
    """
    pylit = np.loadtxt(DATA / "pylit/Skw_static-Lindhard_N34_rs10_theta1_k5.dat", delimiter=",").T
    deac = np.load(DATA / "deac/tso_dsf.npz")
    spm = np.loadtxt(DATA / "spm/boson_Gtau.in.dos")[1:].T
    omegamaxent = np.loadtxt(DATA / "omegamaxent/ex3_spectrum.dat").T
    with h5py.File(DATA / "smoqydeac/greens.jld2") as file:
        smoqy = file["A"][:]
    errors = "--errors field/omegamaxent/ex3_error.dat"
    return {
        "pylit/F_synthetic_noise_0p001_k5_rs10.csv": (pylit[0], 2 * np.pi * pylit[1]),
        "deac/tso_isf_small_M00064.npz --beta 0.8333333333333334": (
            deac["frequency"],
            2 * np.pi * deac["dsf"],
        ),
        "spm/boson_Gtau.in --columns tau,g,skip": (
            spm[0],
            2 * np.pi * spm[1] / -np.expm1(-100 * spm[0]),
        ),
        f"omegamaxent/ex3_G_tau.dat --kernel fermionic --beta 50 {errors}": (
            omegamaxent[0],
            omegamaxent[1] / (2 * np.pi),
        ),
        "smoqydeac/greens.jld2 --kernel fermionic --dataset tau= --bins": (
            np.linspace(-10, 10, 401),
            smoqy,
        ),
    }


def case_of_file(kernel: str, inspected: Any, omega: Values, truth: Values) -> Case:
    """Makes a case of a curve as `acctl inspect` read it, and of its truth in the file's units."""
    beta = inspected["beta"]
    significant = np.flatnonzero(truth > TRUTH_THRESHOLD * truth.max())
    start = significant[0] if kernel == "fermionic" else 0
    kept = slice(start, significant[-1] + 1)
    return Case(
        kernel,
        tau=np.array(inspected["tau"]) / beta,
        g=np.array(inspected["g"]),
        sigma=np.array(inspected["sigma"]),
        omega=beta * omega[kept],
        truth=truth[kept] / beta,
    )


def field() -> None:
    """error and coverage on users' files whose truth is known"""
    print("| File | Error | The mean's | MaxEnt's | 90 % band covers | χ²/N | Warnings |")
    for arguments, (omega, truth) in known_truths().items():
        kernel = "fermionic" if "fermionic" in arguments else "symmetric"
        with temporary_workspace() as workspace:
            (workspace.path / "field").symlink_to(DATA.resolve())
            inspected = workspace.run_acctl(f"inspect field/{arguments} --points")["curves"][0]
            result = workspace.run_acctl(f"run field/{arguments} --out out")["curves"][0]
            case = case_of_file(kernel, inspected, omega, truth)
            stored = workspace.path / "out" / result["name"]
            error, mean_error, coverage = case.score(stored, inspected["beta"])
        folder = arguments.split("/")[0]
        codes = " ".join(warning["code"] for warning in result["warnings"])
        print(
            f"| {folder} | {error:.3f} | {mean_error:.3f} | {maxent_error(case):.3f} "
            f"| {coverage:.2f} | {result['chi2_per_point']:.2f} | {codes} |",
            flush=True,
        )


def curve_outside_prior(kind: str, kernel: str, rng: Generator) -> Values:
    """Draws the curve of a few exact lines, or of a Gaussian with weight that no prior has."""
    centre = log_uniform(rng, 8, 80)
    if "line" in kind:
        count = int(kind.split()[0])
        omega = centre * (1 + np.arange(count, dtype=np.float64))
        weights = rng.uniform(0.3, 1, count)
    else:
        omega = centre * np.linspace(0.2, 1.8, 81)
        weights = np.exp(-0.5 * ((omega / centre - 1) / 0.2) ** 2)
        # One line is added, which has a frequency and a share of the Gaussian's weight.
        extra_lines = {"beyond the window": (1500, 0.3), "negative weight": (2 * centre, -0.1)}
        frequency, share = extra_lines[kind]
        omega = np.r_[omega, frequency]
        weights = np.r_[weights, share * weights.sum()]
    g, _ = normalised_curve(kernel, omega, weights)
    return g


def detection_rates(kind: str, kernel: str, sigma: float) -> str:
    """Returns a cell of the `outside` table. Curves that fail are reported, and are not counted."""
    rng = np.random.default_rng(SEED)
    noises = sigma * rng.normal(size=(CASES, TAU.size))
    curves = [curve_outside_prior(kind, kernel, rng) + noise for noise in noises]
    with temporary_workspace() as workspace:
        outcomes = analyse_curves(workspace, kernel, curves, sigma, OUTSIDE_SAMPLES)

    results = []
    for outcome in outcomes:
        if outcome["status"] == "ok":
            results.append(outcome)
        else:
            print(outcome["error"], file=sys.stderr)
    unreliable = np.mean([result["verdict"] == "unreliable" for result in results])
    return f"{unreliable:.0%}"


def outside() -> None:
    """the share of such curves that are called unreliable, which exact lines should not be"""
    print("| Kernel | Spectrum | σ = 1e-3 | σ = 1e-5 |")
    for kernel in ("symmetric", "fermionic"):
        for kind in ("1 line", "2 lines", "negative weight", "beyond the window"):
            cells = [detection_rates(kind, kernel, sigma) for sigma in (1e-3, 1e-5)]
            print(f"| {kernel} | {kind} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    run_benchmarks([field, outside], sys.argv[1:])
