"""Draws spectral functions A(ω) of physical models, with any norm, in units where β = 1."""

import numpy as np
from numpy.random import Generator
from scipy.special import factorial
from spectra import log_uniform, semicircle_green

from families.clusters import annihilators, spectral_function
from families.masses import Masses, from_density, from_levels, lines, midpoints


def cubic_lattice(rng: Generator) -> Masses:
    """Draws the density of states of a doped tetragonal lattice, with its van Hove kinks."""
    hopping = log_uniform(rng, 2, 30)
    between_planes = rng.uniform(0.1, 1)
    cos_k = np.cos(midpoints(0, np.pi, 110))
    band = np.add.outer(np.add.outer(cos_k, cos_k), between_planes * cos_k).ravel()
    return from_levels(hopping * (2 * band + rng.uniform(-2.5, 2.5)))


def holstein_sidebands(rng: Generator) -> Masses:
    """Draws a partly filled level with Poisson's phonon sidebands on both sides."""
    phonon = log_uniform(rng, 4, 35)
    coupling = rng.uniform(0.5, 2)
    level = phonon * rng.uniform(0.1, 0.8)
    width = phonon * rng.uniform(0.06, 0.25)
    filling = rng.uniform(0.2, 0.8)
    quanta = np.arange(9)
    poisson = coupling**quanta / factorial(quanta)
    centres = np.r_[level + phonon * quanta, -level - phonon * quanta]
    omega = midpoints(-10 * phonon, 10 * phonon)
    shapes = 1 / np.cosh((omega[:, None] - centres) / width)
    return from_density(omega, shapes @ np.r_[(1 - filling) * poisson, filling * poisson])


def bound_state(rng: Generator) -> Masses:
    """Draws an impurity on the Bethe lattice, whose potential splits a pole off the band."""
    half_width = log_uniform(rng, 6, 80)
    potential = rng.choice([-1, 1]) * half_width * rng.uniform(0.6, 1.3)
    centre = half_width * rng.uniform(-1.2, 1.2)
    omega = midpoints(-half_width, half_width)
    host = semicircle_green(omega + 1e-12j, half_width)
    band = from_density(omega + centre, -(host / (1 - potential * host)).imag / np.pi)
    pole = centre + potential + half_width**2 / (4 * potential)
    return band + lines([pole], [1 - half_width**2 / (4 * potential**2)])


def anderson_cluster(rng: Generator) -> Masses:
    """Draws an Anderson impurity with three bath levels, which is a set of exact lines."""
    scale = log_uniform(rng, 5, 50)
    repulsion = rng.uniform(1, 4)
    level = -repulsion * rng.uniform(0.3, 0.7)
    bath = np.array([-1, 0, 1]) + rng.uniform(-0.3, 0.3, 3)
    couplings = rng.uniform(0.2, 0.5, 3)
    c = annihilators(8)
    hamiltonian = repulsion * c[0].T @ c[0] @ c[4].T @ c[4]
    for impurity in (0, 4):
        hamiltonian += level * c[impurity].T @ c[impurity]
        for site, energy, coupling in zip(c[impurity + 1 :], bath, couplings, strict=False):
            hop = coupling * site.T @ c[impurity]
            hamiltonian += energy * site.T @ site + hop + hop.T
    return spectral_function(scale * hamiltonian, c[0])


def alloy_insulator(rng: Generator) -> Masses:
    """Draws the two bands of Hubbard's alloy analogy on the Bethe lattice, with some damping."""
    half_width = log_uniform(rng, 6, 70)
    repulsion = rng.uniform(0.9, 2.5)
    share = rng.uniform(0.35, 0.65)
    omega = midpoints(-1.6 - repulsion / 2, 1.6 + repulsion / 2)
    z = omega + 1j * rng.uniform(0.02, 0.06)
    green = np.full_like(z, -1j)
    for _ in range(400):
        cavity = z - green / 4
        green = (
            green + share / (cavity - repulsion / 2) + (1 - share) / (cavity + repulsion / 2)
        ) / 2
    return from_density(half_width * (omega + rng.uniform(-0.2, 0.2)), -green.imag)


def kondo_impurity(rng: Generator) -> Masses:
    """Draws Frota's Kondo resonance between two broad Hubbard peaks."""
    repulsion = log_uniform(rng, 20, 200)
    hybridisation = repulsion * rng.uniform(0.07, 0.15)
    kondo = max(1.0, hybridisation * log_uniform(rng, 0.04, 0.3))
    level = -repulsion * rng.uniform(0.35, 0.65)
    omega = midpoints(-2 * repulsion, 2 * repulsion)
    resonance = np.sqrt(1j * kondo / (omega + 1j * kondo)).real / (np.pi * hybridisation)
    offsets = omega[:, None] - np.array([level, level + repulsion])
    hubbard = (hybridisation / np.pi / (offsets**2 + 4 * hybridisation**2)).sum(axis=1)
    band = np.exp(-((omega / (1.3 * repulsion)) ** 6))
    return from_density(omega, (0.6 * resonance + hubbard) * band)


def hot_fermi_liquid(rng: Generator) -> Masses:
    """Draws A(k, ω) with a strong, smooth self-energy, whose rate grows away from ω = 0."""
    half_width = log_uniform(rng, 6, 80)
    level = rng.uniform(-0.8, 0.8)
    states = midpoints(-3.5, 3.5, 700)
    rate = (rng.uniform(0.15, 0.4) + rng.uniform(0.3, 1.2) * states**2) * np.exp(-(states**2))
    omega = midpoints(-4, 4)
    z = omega + 0.02j
    self_energy = (1 / (z[:, None] - states)) @ rate * (states[1] - states[0]) / np.pi
    return from_density(half_width * omega, -(1 / (z - level - self_energy)).imag)


def honeycomb_lattice(rng: Generator) -> Masses:
    """Draws the density of states of doped graphene: a Dirac point between two van Hove peaks."""
    hopping = log_uniform(rng, 4, 50)
    phases = np.exp(1j * midpoints(0, 2 * np.pi, 700))
    band = np.abs(1 + np.add.outer(phases, phases)).ravel()
    return from_levels(hopping * (np.r_[band, -band] + rng.uniform(-0.8, 0.8)))


def landau_levels(rng: Generator) -> Masses:
    """Draws four to seven Landau levels, each a semicircle as in the Born approximation."""
    cyclotron = log_uniform(rng, 4, 35)
    count = rng.integers(4, 8)
    centres = cyclotron * (np.arange(count) - rng.uniform(1, count - 2))
    half_width = cyclotron * rng.uniform(0.15, 0.4)
    omega = midpoints(centres[0] - half_width, centres[-1] + half_width)
    shapes = np.sqrt(np.maximum(half_width**2 - (omega[:, None] - centres) ** 2, 0))
    return from_density(omega, shapes.sum(axis=1))


def shiba_states(rng: Generator) -> Masses:
    """Draws a pair of poles in the gap of a superconductor, beside its two continua."""
    gap = log_uniform(rng, 6, 50)
    half_width = gap * rng.uniform(3, 6)
    position = rng.uniform(0.2, 0.8)
    energy = midpoints(1, half_width / gap, 750)
    # The coherence peaks have given their weight to the poles.
    density = energy * np.sqrt(energy**2 - 1) / (energy**2 - position**2)
    density *= np.sqrt(1 - (gap * energy / half_width) ** 2)
    continua = from_density(gap * energy, density) + Masses(
        -gap * energy, density * gap * (energy[1] - energy[0])
    )
    share = rng.uniform(0.1, 0.3)
    poles = lines([-gap * position, gap * position], rng.uniform(0.3, 1, 2))
    return continua.with_total(1 - share) + poles.with_total(share)


def luttinger_liquid(rng: Generator) -> Masses:
    """Draws A(k, ω) with power laws at the spinon's and the holon's energy, and a weak shadow."""
    holon = log_uniform(rng, 8, 70)
    spinon = holon * rng.uniform(0.3, 0.6)
    exponent = rng.uniform(0.1, 0.3)
    omega = midpoints(-5 * holon, 5 * holon, 3000)
    powers = np.abs(omega - spinon) ** (2 * exponent - 0.5) * np.abs(omega - holon) ** (
        exponent - 0.5
    )
    shadow = 0.2 * np.abs(omega + holon) ** exponent * holon**-exponent
    support = (omega > spinon) + (omega < -holon) * shadow
    return from_density(omega, powers * support * np.exp(-((omega / (2 * holon)) ** 2)))


def hubbard_ring(rng: Generator) -> Masses:
    """Draws the local spectrum of a ring of four Hubbard sites, which is a set of exact lines."""
    hopping = log_uniform(rng, 3, 25)
    repulsion = rng.uniform(2, 8)
    chemical_potential = repulsion * rng.uniform(0.25, 0.5)
    c = annihilators(8)
    hamiltonian = np.zeros_like(c[0])
    for site in range(4):
        up = c[site].T @ c[site]
        down = c[site + 4].T @ c[site + 4]
        hop = c[site].T @ c[(site + 1) % 4] + c[site + 4].T @ c[(site + 1) % 4 + 4]
        hamiltonian += repulsion * up @ down - chemical_potential * (up + down) - hop - hop.T
    return spectral_function(hopping * hamiltonian, c[0])


def mott_transition(rng: Generator) -> Masses:
    """Draws a Bethe lattice with a self-energy of two poles: a narrow band, or none, in a gap."""
    half_width = log_uniform(rng, 8, 70)
    repulsion = rng.uniform(2, 3.5)
    # With both poles at zero, the quasiparticle's band is gone and the lattice is an insulator.
    pole = rng.choice([0, 1, 1]) * rng.uniform(0.3, 0.7)
    omega = midpoints(-1.5 - repulsion / 2 - pole, 1.5 + repulsion / 2 + pole)
    z = omega + 1e-9j
    damped = omega + 1j * rng.uniform(0.02, 0.15) * np.minimum(omega**2, 1) + 1e-9j
    self_energy = repulsion**2 / 8 * (1 / (damped - pole) + 1 / (damped + pole))
    return from_density(half_width * omega, -semicircle_green(z - self_energy, 1).imag)


def disordered_band(rng: Generator) -> Masses:
    """Draws the band of a triangular lattice, smeared by a strong Gaussian random potential."""
    hopping = log_uniform(rng, 1.5, 20)
    disorder = rng.uniform(0.8, 2)
    k = midpoints(0, 2 * np.pi, 36)
    band = -2 * (np.add.outer(np.cos(k), np.cos(k)) + np.cos(np.add.outer(k, k))).ravel()
    omega = midpoints(-6 - 5 * disorder, 3 + 5 * disorder)
    density = np.exp(-0.5 * ((omega[:, None] - band) / disorder) ** 2).sum(axis=1)
    return from_density(hopping * (omega + rng.uniform(-2, 2)), density)


def disordered_multiplet(rng: Generator) -> Masses:
    """Draws two to four atomic levels, each of which a random potential has made a Gaussian."""
    scale = log_uniform(rng, 8, 80)
    count = rng.integers(2, 5)
    centres = rng.uniform(-1, 1, count)
    widths = rng.uniform(0.08, 0.3, count)
    omega = midpoints((centres - 5 * widths).min(), (centres + 5 * widths).max())
    shapes = np.exp(-0.5 * ((omega[:, None] - centres) / widths) ** 2) / widths
    return from_density(scale * omega, shapes @ rng.uniform(0.3, 1, count))


def edge_state(rng: Generator) -> Masses:
    """Draws the end of Su, Schrieffer and Heeger's chain: a level in the gap between two bands."""
    strong = log_uniform(rng, 8, 90)
    weak = strong * rng.uniform(0.5, 0.9)
    k = midpoints(0, np.pi, 200_000)
    energy = np.sqrt(strong**2 + weak**2 + 2 * strong * weak * np.cos(k))
    bands = from_levels(np.r_[energy, -energy], np.tile((np.sin(k) / energy) ** 2, 2))
    share = 1 - (weak / strong) ** 2
    level = (strong - weak) * rng.uniform(-0.5, 0.5)
    return bands.with_total(1 - share) + lines([level], [share])


def density_wave(rng: Generator) -> Masses:
    """Draws a cubic lattice in which a density wave has opened a gap, with some disorder."""
    hopping = log_uniform(rng, 3, 25)
    gap = rng.uniform(0.5, 2)
    width = rng.uniform(0.15, 0.35)
    cos_k = np.cos(midpoints(0, np.pi, 50))
    energy = np.hypot(2 * np.add.outer(np.add.outer(cos_k, cos_k), cos_k).ravel(), gap)
    bands = from_levels(np.r_[energy, -energy])
    omega = midpoints(-6.4 - 5 * width, 6.4 + 5 * width)
    shapes = np.exp(-0.5 * ((omega[:, None] - bands.omega) / width) ** 2)
    return from_density(hopping * (omega + gap * rng.uniform(-0.7, 0.7)), shapes @ bands.mass)
