"""Draws power spectra C(ω) of physical models, with any norm, in units where β = 1."""

import numpy as np
from numpy.random import Generator
from scipy.special import factorial
from spectra import Values, bose_factor, log_uniform

from families.clusters import LOWERING, PAULI_X, PAULI_Z, on_site, structure_factor
from families.masses import Masses, from_density, from_levels, lines, midpoints


def square_magnons(rng: Generator) -> Masses:
    """Draws the magnons of a square ferromagnet with a gap: two steps and a van Hove peak."""
    exchange = log_uniform(rng, 2, 25)
    gap = exchange * rng.uniform(0.2, 2)
    anisotropy = rng.uniform(0.5, 1)
    cos_k = np.cos(midpoints(0, np.pi, 700))
    levels = gap + exchange * np.add.outer(1 - cos_k, anisotropy * (1 - cos_k)).ravel()
    return from_levels(levels, 1 / -np.expm1(-levels))


def molecule(rng: Generator) -> Masses:
    """Draws the velocity spectrum of a molecule with four to six damped normal modes."""
    highest = log_uniform(rng, 15, 150)
    modes = highest * rng.uniform(0.1, 1, rng.integers(4, 7))
    dampings = modes * log_uniform(rng, 0.03, 0.2)
    omega = midpoints(0, 1.6 * highest)
    squared = omega[:, None] ** 2
    shapes = dampings * squared / ((squared - modes**2) ** 2 + dampings**2 * squared)
    cutoff = np.exp(-((omega / (1.25 * highest)) ** 8))
    return from_density(
        omega, shapes @ rng.uniform(0.3, 1, modes.size) * cutoff * bose_factor(omega)
    )


def zero_sound(rng: Generator) -> Masses:
    """Draws Landau's density response: a particle-hole continuum, and the pole above it."""
    edge = log_uniform(rng, 6, 80)
    landau = log_uniform(rng, 0.8, 6)
    speed = midpoints(0, 1)
    free = 1 - speed / 2 * np.log((1 + speed) / (1 - speed)) + 0.5j * np.pi * speed
    continuum = (free / (1 + landau * free)).imag / np.pi * (speed[1] - speed[0])

    above = 1 + np.geomspace(1e-6, 5, 20_000)
    free_above = 1 - above / 2 * np.log((above + 1) / (above - 1))
    pole = np.argmin(np.abs(1 + landau * free_above))
    residue = 1 / (landau**2 * np.gradient(free_above, above)[pole])
    omega = edge * np.r_[speed, above[pole]]
    return Masses(omega, np.r_[continuum, residue] / -np.expm1(-omega))


def semiconductor(rng: Generator) -> Masses:
    """Draws the absorption across the gap of massive Dirac bands in two or three dimensions."""
    gap = log_uniform(rng, 5, 60)
    cutoff = gap * rng.uniform(1.5, 4)
    power = rng.choice([0, 0.5])
    omega = midpoints(gap, gap + 2.5 * cutoff)
    ratio = (gap / omega) ** 2
    density = (1 - ratio) ** power * (1 + ratio) * np.exp(-2 * ((omega - gap) / cutoff) ** 2)
    return from_density(omega, density)


def heisenberg_ring(rng: Generator) -> Masses:
    """Draws S(q, ω) of a dimerised ring of eight spins, which is a set of exact lines."""
    sites = 8
    exchange = log_uniform(rng, 4, 50)
    dimerisation = rng.uniform(0, 0.3)
    z = [on_site(PAULI_Z / 2, site, sites) for site in range(sites)]
    down = [on_site(LOWERING, site, sites) for site in range(sites)]
    hamiltonian = np.zeros_like(z[0])
    for site in range(sites):
        flip = down[site].T @ down[site - 1]
        bond = z[site] @ z[site - 1] + (flip + flip.T) / 2
        hamiltonian += exchange * (1 + dimerisation * (-1) ** site) * bond
    # Half of the draws take one site's spin, which mixes every q. The rest take a single q.
    q = 2 * np.pi * rng.integers(2, 5) / sites
    at_q = np.tensordot(np.cos(q * np.arange(sites)), z, axes=1)
    return structure_factor(hamiltonian, z[0] if rng.random() < 0.5 else at_q)


def bad_metal(rng: Generator) -> Masses:
    """Draws the current spectrum of a broad Drude peak and a mid-infrared band."""
    band = log_uniform(rng, 6, 80)
    rate = band * rng.uniform(0.15, 0.5)
    omega = midpoints(0, 4 * band)
    drude = rate / (omega**2 + rate**2)
    width = band * rng.uniform(0.6, 1.2)
    infrared = width * omega**2 / ((omega**2 - band**2) ** 2 + (width * omega) ** 2)
    conductivity = (drude + rng.uniform(0.5, 3) * infrared) * np.exp(-((omega / (2.2 * band)) ** 4))
    return from_density(omega, conductivity * bose_factor(omega))


def brownian_oscillator(rng: Generator) -> Masses:
    """Draws the position spectrum of an oscillator in a bath with Drude's friction."""
    frequency = log_uniform(rng, 4, 80)
    friction = frequency * rng.uniform(0.4, 1.5)
    bath = frequency * rng.uniform(1, 4)
    omega = midpoints(0, 6 * frequency)
    response = 1 / (frequency**2 - omega**2 - 1j * omega * friction / (1 - 1j * omega / bath))
    return from_density(omega, response.imag / -np.expm1(-omega))


def diatomic_crystal(rng: Generator) -> Masses:
    """Draws the velocity spectrum of a rock-salt lattice, with acoustic and optical bands."""
    highest = log_uniform(rng, 10, 120)
    inverse_mass = 1 / rng.uniform(1.3, 4)
    cos_k = np.cos(midpoints(0, np.pi, 90))
    overlap = np.add.outer(np.add.outer(cos_k, cos_k), cos_k).ravel() / 3
    splitting = np.sqrt(1 - 4 * inverse_mass * (1 - overlap**2) / (1 + inverse_mass) ** 2)
    levels = highest * np.sqrt(np.r_[1 - splitting, 1 + splitting] / 2)
    return from_levels(levels, bose_factor(levels))


def vibronic_progression(rng: Generator) -> Masses:
    """Draws Franck and Condon's progression of a displaced oscillator, with Gaussian lines."""
    origin = log_uniform(rng, 6, 50)
    quantum = origin * rng.uniform(0.3, 0.8)
    huang_rhys = rng.uniform(1, 2.5)
    width = quantum * rng.uniform(0.1, 0.25)
    quanta = np.arange(12)
    omega = midpoints(0, origin + 12 * quantum)
    shapes = np.exp(-0.5 * ((omega[:, None] - origin - quantum * quanta) / width) ** 2)
    return from_density(omega, shapes @ (huang_rhys**quanta / factorial(quanta)))


def magnon_and_continuum(rng: Generator) -> Masses:
    """Draws one gapped magnon of a square antiferromagnet, and the two-magnon continuum."""
    top = log_uniform(rng, 8, 80)
    anisotropy = rng.uniform(0.75, 0.97)
    q = rng.uniform(0.6, 1, 2) * np.pi
    k = midpoints(-np.pi, np.pi, 600)

    def energy(shift: tuple[float, float]) -> Values:
        overlap = np.add.outer(np.cos(k + shift[0]), np.cos(k + shift[1])).ravel() / 2
        return np.asarray(top * np.sqrt(1 - (anisotropy * overlap) ** 2))

    first = energy((0, 0))
    second = energy((q[0], q[1]))
    continuum = from_levels(first + second, 1 / (first * second) ** 2)
    magnon = top * np.sqrt(1 - (anisotropy * np.cos(q).mean()) ** 2)
    share = rng.uniform(0.4, 0.8)
    return lines([magnon], [share]) + continuum.with_total(1 - share)


def fermi_edge(rng: Generator) -> Masses:
    """Draws Mahan's absorption edge of a metal, which diverges as a power at its threshold."""
    threshold = log_uniform(rng, 5, 60)
    bandwidth = threshold * rng.uniform(0.4, 1.5)
    exponent = rng.uniform(0.1, 0.5)
    excess = midpoints(0, 10 * bandwidth)
    return from_density(threshold + excess, excess**-exponent * np.exp(-excess / bandwidth))


def ising_ring(rng: Generator) -> Masses:
    """Draws the local spectrum of a ring of seven Ising spins in a tilted field."""
    sites = 7
    exchange = log_uniform(rng, 2, 25)
    transverse = rng.uniform(1.1, 2)
    longitudinal = rng.uniform(0, 0.2)
    z = [on_site(PAULI_Z, site, sites) for site in range(sites)]
    hamiltonian = np.zeros_like(z[0])
    for site in range(sites):
        field = transverse * on_site(PAULI_X, site, sites) + longitudinal * z[site]
        hamiltonian -= exchange * (z[site] @ z[site - 1] + field)
    return structure_factor(hamiltonian, z[0])


def recoil_peak(rng: Generator) -> Masses:
    """Draws S(q, ω) in the impulse approximation, for a mixture of two momentum distributions."""
    recoil = log_uniform(rng, 4, 120)
    # The kinetic energies are at least the classical one, for which the variance is 2·recoil.
    variances = (
        2 * recoil * np.array([1, rng.uniform(1.5, 3)]) * (1 + recoil * rng.uniform(0, 0.03))
    )
    omega = midpoints(0, recoil + 5.5 * np.sqrt(variances[1]))
    shapes = np.exp(-0.5 * (omega[:, None] - recoil) ** 2 / variances) / np.sqrt(variances)
    return from_density(omega, shapes @ rng.uniform(0.3, 1, 2))


def kubo_oscillator(rng: Generator) -> Masses:
    """Draws Kubo's line shape of a fluctuating frequency, between a Gaussian and a Lorentzian."""
    frequency = log_uniform(rng, 5, 100)
    spread = frequency * rng.uniform(0.25, 0.5)
    rate = spread * rng.uniform(0.2, 1)
    time = midpoints(0, 15 / spread, 600)
    relaxation = np.exp(-((spread / rate) ** 2) * (np.expm1(-rate * time) + rate * time))
    omega = midpoints(0, frequency + 7 * spread)
    classical = np.cos(np.outer(omega, time)) @ (relaxation * np.cos(frequency * time))
    return from_density(omega, classical * 2 / (1 + np.exp(-omega)))


def inhomogeneous_modes(rng: Generator) -> Masses:
    """Draws one to three modes, each of which disorder has broadened into a Gaussian."""
    highest = log_uniform(rng, 6, 100)
    count = rng.integers(1, 4)
    centres = highest * np.r_[1, rng.uniform(0.2, 0.7, count - 1)]
    widths = centres * rng.uniform(0.12, 0.35, count)
    omega = midpoints(0, highest + 5 * widths[0])
    shapes = np.exp(-0.5 * ((omega[:, None] - centres) / widths) ** 2) / widths
    return from_density(omega, shapes @ rng.uniform(0.3, 1, count))


def ordered_magnet(rng: Generator) -> Masses:
    """Draws a local spin's spectrum in an ordered state: an elastic line, and gapped magnons."""
    top = log_uniform(rng, 10, 120)
    anisotropy = rng.uniform(0.6, 0.95)
    cos_k = np.cos(midpoints(0, np.pi, 90))
    overlap = np.add.outer(np.add.outer(cos_k, cos_k), cos_k).ravel() / 3
    levels = top * np.sqrt(1 - (anisotropy * overlap) ** 2) * rng.uniform(1, 1.4) ** overlap
    share = log_uniform(rng, 0.02, 0.4)
    return lines([0], [share]) + from_levels(levels, 1 / levels).with_total(1 - share)


def interband_absorption(rng: Generator) -> Masses:
    """Draws the transitions between two bands of a layered insulator, broadened by phonons."""
    gap = log_uniform(rng, 4, 60)
    bandwidth = gap * rng.uniform(0.6, 2.5)
    width = bandwidth * rng.uniform(0.05, 0.12)
    levels = gap + bandwidth * midpoints(0, 1, 200)
    omega = midpoints(0, gap + bandwidth + 5 * width)
    shapes = np.exp(-0.5 * ((omega[:, None] - levels) / width) ** 2)
    return from_density(omega, shapes @ levels ** -rng.uniform(0, 2))
