"""Draws the spectra of physical models that no built-in prior contains, in units where β = 1.

Each family is a function that draws a model's parameters. It returns frequencies that just hold the
spectrum, and the spectrum with no particular norm: C(ω) for the symmetric kernel, and A(ω) for the
fermionic one. A family's name is printed in the benchmark's table.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np
from harness import ROOT
from numpy.random import Generator
from numpy.typing import NDArray

Values: TypeAlias = NDArray[np.float64]
Family = Callable[[Generator], tuple[Values, Values]]
POINTS = 801


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Draws a number between `low` and `high` whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def bose_factor(omega: Values) -> Values:
    """Returns ω/(1 − e^(−ω)) for ω ≥ 0, with its limit of 1 at ω = 0."""
    nonzero = np.maximum(omega, 1e-12)
    return np.asarray(nonzero / -np.expm1(-nonzero))


def broadened(omega: Values, levels: Values, width: float) -> Values:
    """Returns the sum of a Gaussian of unit height and this standard deviation at each level."""
    gaussians = np.exp(-0.5 * ((omega[:, None] - levels) / width) ** 2)
    return np.asarray(gaussians @ np.ones(levels.size))


def fermi_gas(rng: Generator) -> tuple[Values, Values]:
    """Draws Lindhard's S(q, ω) of a three-dimensional ideal Fermi gas, at finite temperature."""
    fermi_energy = log_uniform(rng, 1, 30)
    # The momentum transfer is in units of the Fermi momentum.
    q = rng.uniform(0.5, 2.5)
    highest = fermi_energy * q * q + 2 * q * np.sqrt(fermi_energy * (fermi_energy + 9))
    omega = np.linspace(0, highest, POINTS)

    # These are the least energies of a particle before and after it takes up q and ω.
    nonzero = np.maximum(omega, 1e-6)
    before = fermi_energy * ((nonzero / (fermi_energy * q) - q) / 2) ** 2
    after = fermi_energy * ((nonzero / (fermi_energy * q) + q) / 2) ** 2
    response = np.logaddexp(0, fermi_energy - before) - np.logaddexp(0, fermi_energy - after)
    return omega, response / -np.expm1(-nonzero)


def spin_chain(rng: Generator) -> tuple[Values, Values]:
    """Draws Müller's two-spinon continuum of the Heisenberg chain, with a thermal broadening."""
    exchange = log_uniform(rng, 5, 60)
    q = rng.uniform(0.55, 0.9) * np.pi
    width = exchange * rng.uniform(0.08, 0.2)
    lower_edge = np.pi / 2 * exchange * np.sin(q)
    upper_edge = np.pi * exchange * np.sin(q / 2)

    # Levels that are even in arccosh(ω/edge) have the continuum's density, 1/√(ω² − edge²).
    midpoints = (np.arange(400) + 0.5) / 400
    levels = lower_edge * np.cosh(midpoints * np.arccosh(upper_edge / lower_edge))
    omega = np.linspace(0, upper_edge + 4 * width, POINTS)
    return omega, broadened(omega, levels, width)


def liquid(rng: Generator) -> tuple[Values, Values]:
    """Draws a viscoelastic liquid's density fluctuations: Mori's fraction with Gaussian memory."""
    sound = log_uniform(rng, 4, 60)
    memory_strength = sound**2 * rng.uniform(0.5, 2.5)
    memory_rate = sound * rng.uniform(0.8, 2.5)
    omega = np.linspace(0, 2.2 * np.sqrt(sound**2 + memory_strength) + memory_rate, POINTS)

    # The memory is transformed by the midpoint rule, with this step in units of its decay time.
    step = 0.02
    time = (np.arange(300) + 0.5) * step / memory_rate
    memory_in_time = np.exp(-0.5 * (memory_rate * time) ** 2)
    memory = np.exp(1j * omega[:, None] * time) @ memory_in_time * step / memory_rate
    relaxation = 1 / (-1j * omega + sound**2 / (-1j * omega + memory_strength * memory))
    return omega, np.maximum(relaxation.real, 0) * bose_factor(omega)


def square_lattice(rng: Generator) -> tuple[Values, Values]:
    """Draws the density of states of a doped square lattice, with its van Hove peak."""
    hopping = log_uniform(rng, 2, 40)
    # These two are in units of the hopping between nearest neighbours.
    diagonal_hopping = rng.uniform(-0.3, 0)
    chemical_potential = rng.uniform(-2, 1)
    width = hopping * rng.uniform(0.1, 0.3)

    cos_k = np.cos((np.arange(60) + 0.5) * np.pi / 60)
    band = -2 * np.add.outer(cos_k, cos_k) - 4 * diagonal_hopping * np.outer(cos_k, cos_k)
    levels = hopping * (band.ravel() - chemical_potential)
    omega = np.linspace(levels.min() - 4 * width, levels.max() + 4 * width, POINTS)
    return omega, broadened(omega, levels, width)


def semicircle_green(z: NDArray[np.complex128], half_width: float) -> NDArray[np.complex128]:
    """Returns the Green's function of a semicircular band at the complex frequencies `z`."""
    return np.asarray(2 / (z + np.sqrt(z - half_width) * np.sqrt(z + half_width)))


def superconductor(rng: Generator) -> tuple[Values, Values]:
    """Draws Dynes's density of states of an s-wave superconductor, in a semicircular band."""
    half_width = log_uniform(rng, 15, 150)
    gap = half_width * rng.uniform(0.1, 0.3)
    damping = gap * rng.uniform(0.08, 0.25)

    omega = np.linspace(-1.4 * half_width, 1.4 * half_width, POINTS)
    z = omega + 1j * damping
    normal_energy = np.sqrt(z - gap) * np.sqrt(z + gap)
    green = z / normal_energy * semicircle_green(normal_energy, half_width)
    return omega, -green.imag


def polaron(rng: Generator) -> tuple[Values, Values]:
    """Draws A(k, ω) of an electron coupled to an Einstein phonon, with Migdal's self-energy."""
    half_width = log_uniform(rng, 10, 100)
    phonon = half_width * rng.uniform(0.15, 0.4)
    bare_level = half_width * rng.uniform(-0.6, 0.6)
    coupling = rng.uniform(0.4, 1.5) * np.pi * half_width * phonon / 4
    damping = half_width * rng.uniform(0.03, 0.08)

    # The electron scatters into the states of a semicircular band.
    states = half_width * ((np.arange(400) + 0.5) / 200 - 1)
    density = np.sqrt(half_width**2 - states**2)
    electrons = 0.5 - 0.5 * np.tanh(states / 2)
    phonons = 1 / np.expm1(phonon)

    omega = np.linspace(-2 * half_width, 2 * half_width, POINTS)
    z = omega + 1j * damping
    emission = (1 - electrons + phonons) / (z[:, None] - states - phonon)
    absorption = (electrons + phonons) / (z[:, None] - states + phonon)
    self_energy = coupling * (emission + absorption) @ density / density.sum()
    green = 1 / (z - bare_level - self_energy)
    return omega, -green.imag


HELD_OUT: dict[str, list[Family]] = {
    "symmetric": [fermi_gas, spin_chain, liquid],
    "fermionic": [square_lattice, superconductor, polaron],
}


def kernel_matrix(kernel: str, tau: Values, omega: Values) -> Values:
    """Returns K(τ, ω) at β = 1, with a row for each time and a column for each frequency.

    The fermionic kernel is e^(−ωτ)/(1 + e^(−ω)), and the symmetric one (e^(−ωτ) + e^(−ω(1−τ)))/2π.
    """
    forward = np.outer(tau, omega)
    backward = np.outer(1 - tau, omega)
    if kernel == "fermionic":
        return np.asarray(np.exp(-np.logaddexp(forward, -backward)))
    return np.asarray((np.exp(-forward) + np.exp(-backward)) / (2 * np.pi))


def write_campaign(directory: Path, count: int) -> None:
    """Writes copies of the oscillator's curve, each with further noise as large as its own."""
    rng = np.random.default_rng(0)
    tau, g, sigma = np.loadtxt(ROOT / "examples/curves/oscillator.txt").T
    directory.mkdir()
    for number in range(count):
        noisy = g + sigma * rng.normal(size=g.size)
        np.savetxt(directory / f"{number}.txt", np.column_stack([tau, noisy, sigma * 2**0.5]))
