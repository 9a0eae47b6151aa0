"""The default models beside MaxEnt, and how often they notice a curve from outside their priors.

    scripts/bench accuracy [held_out] [field] [outside]

`field` needs the acceptance tests' data.
"""

import os
import sys
from dataclasses import dataclass
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from harness import ROOT, Site, main, site
from maxent import solutions
from numpy.random import Generator
from spectra import HELD_OUT, Values, kernel_matrix, log_uniform

CASES = int(os.environ.get("CASES", "20"))
SAMPLES = 1000
TAU = np.linspace(0, 1, 201)
DATA = ROOT / os.environ.get("ACCTL_REFERENCE_DATA", "../shared") / "field"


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
        steps = np.gradient(self.omega)
        return float(np.sqrt((steps @ (found - self.truth) ** 2) / (steps @ self.truth**2)))

    def score(self, result: Path, beta: float = 1) -> tuple[float, float]:
        """The error and the coverage of acctl's result."""
        table = np.genfromtxt(result / "spectrum.csv", delimiter=",", names=True)
        mean, low, high = (
            np.interp(self.omega, beta * table["omega"], table[name] / beta, left=0, right=0)
            for name in ("mean", "q05", "q95")
        )
        weights = np.gradient(self.omega) * (mean > 0.05 * mean.max())
        inside = (low <= self.truth) & (self.truth <= high)
        return self.error(mean), float(weights @ inside / weights.sum())


def maxent(case: Case) -> float:
    """MaxEnt's error, or NaN where it fails.

    It is told where the truth lies, and acctl is not. Of its default models, the closest counts.
    """
    found = solutions(case.kernel, case.tau, case.g, case.sigma, case.omega[[0, -1]])
    errors = [case.error(np.interp(case.omega, *solution)) for solution in found]
    return min((error for error in errors if np.isfinite(error)), default=np.nan)


def run(here: Site, kernel: str, curves: list[Values], sigma: float, samples: int) -> list[Any]:
    for number, g in enumerate(curves):
        np.savetxt(here.path / f"{number:03}.txt", np.column_stack([TAU, g]))
    flags = f"--kernel {kernel} --beta 1 --sigma {sigma} --samples {samples} --out out"
    return list(here.ask(f"run *.txt {flags}")["curves"])


def measured(kernel: str, omega: Values, mass: Values) -> tuple[Values, float]:
    """The curve of these weights with G(0) = 1, or G(0) + G(β) = 1, and what was divided out."""
    g = kernel_matrix(kernel, TAU, omega) @ mass
    total = g[0] + g[-1] if kernel == "fermionic" else g[0]
    return g / total, total


def held_out() -> None:
    """error and coverage on physical models that the priors do not contain"""
    print("| Family | σ | Error | MaxEnt's | Ratio | 90 % band covers | MaxEnt failed |")
    for kernel, families in HELD_OUT.items():
        for family, sigma in ((family, sigma) for family in families for sigma in (1e-3, 1e-4)):
            rng, cases = np.random.default_rng(2026), []
            for _ in range(CASES):
                omega, truth = family(rng)
                steps = np.gradient(omega) * np.r_[0.5, np.ones(omega.size - 2), 0.5]
                g, total = measured(kernel, omega, truth * steps)
                noisy, errors = g + sigma * rng.normal(size=TAU.size), np.full(TAU.size, sigma)
                cases.append(Case(kernel, TAU, noisy, errors, omega, truth / total))
            with site() as here, Pool() as pool:
                run(here, kernel, [case.g for case in cases], sigma, SAMPLES)
                ours = np.array([c.score(here.path / f"out/{k:03}") for k, c in enumerate(cases)])
                theirs = np.array(pool.map(maxent, cases, 1))
            solved = np.isfinite(theirs)
            error, other = ours[solved, 0].mean(), theirs[solved].mean()
            spread = np.std(ours[solved, 0] - theirs[solved], ddof=1) / np.sqrt(solved.sum())
            print(
                f"| {family.__name__} | {sigma:.0e} | {error:.3f} | {other:.3f} "
                f"| {error / other:.2f} ± {spread / other:.2f} | {ours[:, 1].mean():.2f} "
                f"| {np.sum(~solved)} |",
                flush=True,
            )


def known_truths() -> dict[str, tuple[Values, Values]]:
    """For each call, frequencies and the true spectrum in acctl's convention."""
    pylit = np.loadtxt(DATA / "pylit/Skw_static-Lindhard_N34_rs10_theta1_k5.dat", delimiter=",").T
    deac = np.load(DATA / "deac/tso_dsf.npz")
    spm = np.loadtxt(DATA / "spm/boson_Gtau.in.dos")[1:].T
    sharp = np.loadtxt(DATA / "omegamaxent/ex3_spectrum.dat").T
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
            sharp[0],
            sharp[1] / (2 * np.pi),
        ),
        "smoqydeac/greens.jld2 --kernel fermionic --dataset tau= --bins": (
            np.linspace(-10, 10, 401),
            smoqy,
        ),
    }


def field() -> None:
    """the same on users' files whose truth is known"""
    print("| File | Error | MaxEnt's | 90 % band covers | χ²/N | Warnings |")
    for call, (omega, truth) in known_truths().items():
        with site() as here:
            (here.path / "field").symlink_to(DATA.resolve())
            seen = here.ask(f"inspect field/{call} --points")["curves"][0]
            result = here.ask(f"run field/{call} --out out")["curves"][0]
            beta, kernel = seen["beta"], "fermionic" if "fermionic" in call else "symmetric"
            tau, g, sigma = (np.array(seen[key]) for key in ("tau", "g", "sigma"))
            held = np.flatnonzero(truth > 1e-4 * truth.max())
            kept = slice(held[0] if kernel == "fermionic" else 0, held[-1] + 1)
            case = Case(kernel, tau / beta, g, sigma, beta * omega[kept], truth[kept] / beta)
            error, coverage = case.score(here.path / "out" / result["name"], beta)
        codes = " ".join(warning["code"] for warning in result["warnings"])
        print(
            f"| {call.split('/')[0]} | {error:.3f} | {maxent(case):.3f} | {coverage:.2f} "
            f"| {result['chi2_per_point']:.2f} | {codes} |",
            flush=True,
        )


def strange(kind: str, kernel: str, rng: Generator) -> Values:
    """The curve of a few exact lines, or of a Gaussian with weight that no prior has."""
    centre = log_uniform(rng, 8, 80)
    if "line" in kind:
        count = int(kind.split()[0])
        omega, mass = centre * (1 + np.arange(count)), rng.uniform(0.3, 1, count)
    else:
        omega = centre * np.linspace(0.2, 1.8, 81)
        mass = np.exp(-0.5 * ((omega / centre - 1) / 0.2) ** 2)
        where, share = {"beyond the window": (1500, 0.3), "negative weight": (2 * centre, -0.1)}[
            kind
        ]
        omega, mass = np.r_[omega, where], np.r_[mass, share * mass.sum()]
    return measured(kernel, omega, mass)[0]


def outside() -> None:
    """the share of such curves that raise outside_prior, and that are called unreliable"""
    print("| Kernel | Spectrum | σ = 1e-3 | σ = 1e-5 |")
    for kernel in HELD_OUT:
        for kind in ("1 line", "2 lines", "negative weight", "beyond the window"):
            cells = []
            for sigma in (1e-3, 1e-5):
                rng = np.random.default_rng(2026)
                noise = sigma * rng.normal(size=(CASES, TAU.size))
                with site() as here:
                    curves = [strange(kind, kernel, rng) + error for error in noise]
                    results = run(here, kernel, curves, sigma, 20)
                failures = [one["error"] for one in results if one["status"] != "ok"]
                results = [one for one in results if one["status"] == "ok"]
                print(*failures, sep="\n", end="\n" * bool(failures), file=sys.stderr)
                raised = np.mean(["outside_prior" in str(one["warnings"]) for one in results])
                refused = np.mean([one["verdict"] == "unreliable" for one in results])
                cells.append(f"{raised:.0%}, {refused:.0%}")
            print(f"| {kernel} | {kind} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main([held_out, field, outside], sys.argv[1:])
