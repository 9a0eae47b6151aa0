"""Spectra of physical models that no built-in prior contains, at β = 1.

Each function draws a model's parameters, and gives frequencies that just hold its spectrum, and
the spectrum: C(ω) for the symmetric kernel, and A(ω) for the fermionic one.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Values: TypeAlias = NDArray[np.float64]
Family = Callable[[Generator], tuple[Values, Values]]
POINTS = 801


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def bose(omega: Values) -> Values:
    """ω/(1 − e^(−ω))."""
    safe = np.maximum(omega, 1e-12)
    return np.asarray(safe / -np.expm1(-safe))


def smeared(omega: Values, levels: Values, weights: Values, width: float) -> Values:
    return np.asarray(np.exp(-0.5 * ((omega[:, None] - levels) / width) ** 2) @ weights)


def fermi_gas(rng: Generator) -> tuple[Values, Values]:
    """Lindhard's S(q, ω) of the ideal Fermi gas in three dimensions, at a finite temperature."""
    fermi, q = log_uniform(rng, 1, 30), rng.uniform(0.5, 2.5)
    omega = np.linspace(0, fermi * q * q + 2 * q * np.sqrt(fermi * (fermi + 9)), POINTS)
    at = np.maximum(omega, 1e-6)
    low, high = (fermi * ((at / (fermi * q) + sign * q) / 2) ** 2 for sign in (-1, 1))
    return omega, (np.logaddexp(0, fermi - low) - np.logaddexp(0, fermi - high)) / -np.expm1(-at)


def spin_chain(rng: Generator) -> tuple[Values, Values]:
    """Müller's two-spinon continuum of the Heisenberg chain, with a thermal broadening."""
    exchange, q = log_uniform(rng, 5, 60), rng.uniform(0.55, 0.9) * np.pi
    low, high = np.pi / 2 * exchange * np.sin(q), np.pi * exchange * np.sin(q / 2)
    levels = low * np.cosh((np.arange(400) + 0.5) / 400 * np.arccosh(high / low))
    width = exchange * rng.uniform(0.08, 0.2)
    omega = np.linspace(0, high + 4 * width, POINTS)
    return omega, smeared(omega, levels, np.ones(400), width)


def liquid(rng: Generator) -> tuple[Values, Values]:
    """Density fluctuations of a viscoelastic liquid: Mori's fraction with a Gaussian memory."""
    sound = log_uniform(rng, 4, 60)
    strength, rate = sound**2 * rng.uniform(0.5, 2.5), sound * rng.uniform(0.8, 2.5)
    omega = np.linspace(0, 2.2 * np.sqrt(sound**2 + strength) + rate, POINTS)
    time = (np.arange(300) + 0.5) * 0.02 / rate
    memory = np.exp(1j * omega[:, None] * time) @ np.exp(-0.5 * (rate * time) ** 2) * 0.02 / rate
    relaxation = 1 / (-1j * omega + sound**2 / (-1j * omega + strength * memory))
    return omega, np.maximum(relaxation.real, 0) * bose(omega)


def square_lattice(rng: Generator) -> tuple[Values, Values]:
    """The density of states of a doped square lattice, with its van Hove peak."""
    hopping, second = log_uniform(rng, 2, 40), rng.uniform(-0.3, 0)
    cosine = np.cos((np.arange(60) + 0.5) * np.pi / 60)
    band = -2 * np.add.outer(cosine, cosine) - 4 * second * np.outer(cosine, cosine)
    levels, width = hopping * (band.ravel() - rng.uniform(-2, 1)), hopping * rng.uniform(0.1, 0.3)
    omega = np.linspace(levels.min() - 4 * width, levels.max() + 4 * width, POINTS)
    return omega, smeared(omega, levels, np.ones(levels.size), width)


def bethe(z: NDArray[np.complex128], half_width: float) -> NDArray[np.complex128]:
    """The Green's function of a semicircular band."""
    return np.asarray(2 / (z + np.sqrt(z - half_width) * np.sqrt(z + half_width)))


def superconductor(rng: Generator) -> tuple[Values, Values]:
    """Dynes's density of states of an s-wave superconductor, in a semicircular band."""
    band = log_uniform(rng, 15, 150)
    gap = band * rng.uniform(0.1, 0.3)
    omega = np.linspace(-1.4 * band, 1.4 * band, POINTS)
    z = omega + 1j * gap * rng.uniform(0.08, 0.25)
    root = np.sqrt(z - gap) * np.sqrt(z + gap)
    return omega, -(z / root * bethe(root, band)).imag


def polaron(rng: Generator) -> tuple[Values, Values]:
    """A(k, ω) of an electron that is coupled to an Einstein phonon, by Migdal's self-energy."""
    band = log_uniform(rng, 10, 100)
    phonon, level = band * rng.uniform(0.15, 0.4), band * rng.uniform(-0.6, 0.6)
    coupling = rng.uniform(0.4, 1.5) * np.pi * band * phonon / 4
    states = band * ((np.arange(400) + 0.5) / 200 - 1)
    density = np.sqrt(band**2 - states**2)
    filled, bosons = 0.5 - 0.5 * np.tanh(states / 2), 1 / np.expm1(phonon)
    omega = np.linspace(-2 * band, 2 * band, POINTS)
    z = omega + 1j * band * rng.uniform(0.03, 0.08)
    emitted = (1 - filled + bosons) / (z[:, None] - states - phonon)
    absorbed = (filled + bosons) / (z[:, None] - states + phonon)
    self_energy = coupling * (emitted + absorbed) @ density / density.sum()
    return omega, -(1 / (z - level - self_energy)).imag


HELD_OUT: dict[str, list[Family]] = {
    "symmetric": [fermi_gas, spin_chain, liquid],
    "fermionic": [square_lattice, superconductor, polaron],
}


def kernel_matrix(kernel: str, tau: Values, omega: Values) -> Values:
    forward, backward = np.outer(tau, omega), np.outer(1 - tau, omega)
    if kernel == "fermionic":
        return np.asarray(np.exp(-np.logaddexp(forward, -backward)))
    return np.asarray((np.exp(-forward) + np.exp(-backward)) / (2 * np.pi))
