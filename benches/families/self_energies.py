"""Draws the spectra −Im Σ/π of metals' self-energies, in units where β = 1.

Their scale matters, since the slope of Re Σ sets the quasiparticle weight.
"""

import numpy as np
from numpy.random import Generator
from spectra import Values, log_uniform

from families.masses import Masses, from_density, midpoints

POINTS = 4000


def with_mass_enhancement(omega: Values, shape: Values, rng: Generator) -> Masses:
    """Scales a spectrum so that electrons are about 1.2 to 6 times heavier."""
    spectrum = from_density(omega, shape)
    first_frequency = spectrum.mass @ (1 / (omega**2 + np.pi**2))
    return Masses(omega, spectrum.mass * log_uniform(rng, 0.2, 5) / first_frequency)


def hubbard_metal(rng: Generator) -> Masses:
    """Draws a Fermi liquid's ω² + π², which turns into two unequal bands."""
    scale = log_uniform(rng, 8, 120)
    omega = midpoints(-5 * scale, 5 * scale, POINTS)
    bands = np.exp(-(((omega - rng.uniform(-0.3, 0.3) * scale) / scale) ** 2))
    return with_mass_enhancement(omega, (omega**2 + np.pi**2) * bands, rng)


def dirty_metal(rng: Generator) -> Masses:
    """Draws a Fermi liquid that saturates, with a constant rate from impurities."""
    scale = log_uniform(rng, 6, 60)
    band = scale * rng.uniform(2, 5)
    omega = midpoints(-2 * band, 2 * band, POINTS)
    inelastic = (omega**2 + np.pi**2) / (omega**2 + scale**2)
    shape = (inelastic + log_uniform(rng, 0.002, 0.3)) * np.exp(-((omega / band) ** 4))
    return with_mass_enhancement(omega, shape, rng)


def hund_metal(rng: Generator) -> Masses:
    """Draws a Fermi liquid that crosses over to a power law, which differs on its two sides."""
    coherence = log_uniform(rng, 5, 60)
    band = coherence * rng.uniform(3, 7)
    omega = midpoints(-3 * band, 3 * band, POINTS)
    crossover = (1 + (omega / coherence) ** 2) ** -rng.uniform(0.5, 0.8)
    skew = 1 + rng.uniform(-0.5, 0.5) * np.tanh(omega / (2 * coherence))
    shape = (omega**2 + np.pi**2) * crossover * skew * np.exp(-((omega / band) ** 2))
    return with_mass_enhancement(omega, shape, rng)


def phonon_metal(rng: Generator) -> Masses:
    """Draws Migdal's self-energy for Debye's phonons, with a few impurities."""
    debye = log_uniform(rng, 6, 60)
    band = debye * rng.uniform(3, 6)
    omega = midpoints(-2 * band, 2 * band, POINTS)
    phonons = midpoints(0, debye, 100)
    electrons = (
        1 - (np.tanh((phonons + omega[:, None]) / 2) + np.tanh((phonons - omega[:, None]) / 2)) / 2
    )
    rate = (electrons + 2 / np.expm1(phonons)) @ phonons**2
    shape = (rate / rate.max() + log_uniform(rng, 0.001, 0.1)) * np.exp(-((omega / band) ** 4))
    return with_mass_enhancement(omega, shape, rng)


def marginal_metal(rng: Generator) -> Masses:
    """Draws a marginal Fermi liquid, whose rate is linear in ω above a few times T."""
    band = log_uniform(rng, 20, 300)
    omega = midpoints(-2 * band, 2 * band, POINTS)
    shape = np.hypot(omega, np.pi * log_uniform(rng, 1, 4)) * np.exp(-((omega / band) ** 4))
    return with_mass_enhancement(omega, shape, rng)


def metal_with_a_mode(rng: Generator) -> Masses:
    """Draws a Fermi liquid whose electrons can also emit one boson, which gives a kink."""
    mode = log_uniform(rng, 4, 60)
    band = mode * rng.uniform(3, 8)
    omega = midpoints(-2 * band, 2 * band, POINTS)
    emission = 1 + (np.tanh((omega - mode) / 2) - np.tanh((omega + mode) / 2)) / 2
    electrons = log_uniform(rng, 0.1, 3) * (omega**2 + np.pi**2) / band**2
    shape = (emission + 2 / np.expm1(mode) + electrons) * np.exp(-((omega / band) ** 4))
    return with_mass_enhancement(omega, shape, rng)
