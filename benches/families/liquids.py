"""Draws velocity spectra C(ω) of liquids, with any norm, in units where β = 1.

Kubo's velocity correlation obeys dψ/dt = −∫M(t − s)·ψ(s) ds, and a family is a memory function M.
M(0) is the square of the Einstein frequency, which is about 1 in warm argon and 10 in cold
hydrogen. The frequencies start at ω = 0, where the spectrum gives the diffusion coefficient.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from spectra import Values, bose_factor, log_uniform

from families.masses import POINTS, Masses, from_density, midpoints

EINSTEIN_FREQUENCIES = (2, 25)


def with_memory(einstein: float, memory: Callable[[Values], Values]) -> Masses:
    """Returns the spectrum for M(t) = einstein²·memory(einstein·t)."""
    time = midpoints(0, 60, 3000)
    omega = np.linspace(0, 8, POINTS)
    friction = np.exp(1j * np.outer(omega, time)) @ memory(time) * (time[1] - time[0])
    kubo = (1 / (friction - 1j * omega)).real * np.exp(-((omega / 6) ** 8))
    return from_density(einstein * omega, kubo * bose_factor(einstein * omega))


def liquid_with_sech_memory(rng: Generator) -> Masses:
    """Draws a liquid whose memory is a hyperbolic secant, from a dense gas to a caged atom."""
    decay = log_uniform(rng, 0.35, 2.5)
    einstein = log_uniform(rng, *EINSTEIN_FREQUENCIES)
    return with_memory(einstein, lambda time: 1 / np.cosh(time / decay))


def liquid_with_two_memories(rng: Generator) -> Masses:
    """Draws a liquid whose memory has a fast Gaussian, and a slow exponential from its cage."""
    fast = log_uniform(rng, 0.4, 1.2)
    slow = fast * rng.uniform(2, 7)
    share = rng.uniform(0.05, 0.4)

    def memory(time: Values) -> Values:
        cage = np.exp(1 - np.hypot(1, time / slow))
        return np.asarray((1 - share) * np.exp(-0.5 * (time / fast) ** 2) + share * cage)

    return with_memory(log_uniform(rng, *EINSTEIN_FREQUENCIES), memory)


def lennard_jones_liquid(rng: Generator) -> Masses:
    """Draws Levesque and Verlet's memory: a Gaussian, and a tail of the form t⁴·e^(−αt)."""
    fast = log_uniform(rng, 0.5, 1.2)
    rate = rng.uniform(0.8, 1.6) / fast
    height = rng.uniform(0, 0.2)

    def memory(time: Values) -> Values:
        tail = (rate * time / 4) ** 4 * np.exp(4 - rate * time)
        return np.asarray(np.exp(-0.5 * (time / fast) ** 2) + height * tail)

    return with_memory(log_uniform(rng, *EINSTEIN_FREQUENCIES), memory)


def viscoelastic_liquid(rng: Generator) -> Masses:
    """Draws Berne, Boon and Rice's liquid, whose memory decays exponentially."""
    decay = log_uniform(rng, 0.5, 4)
    einstein = log_uniform(rng, *EINSTEIN_FREQUENCIES)
    return with_memory(einstein, lambda time: np.exp(-time / decay))
