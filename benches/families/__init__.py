"""Lists the families of physical spectra on the scoreboard, in units where β = 1.

The priors and the stronger MaxEnt's rules are chosen on `TUNING` alone. Nothing may be tuned on
`SCORING`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import spectra
from numpy.random import Generator

from families import bosons, fermions, liquids, self_energies
from families.masses import Masses, from_density


@dataclass(frozen=True)
class Family:
    """A physical model whose parameters are drawn at random."""

    name: str
    kernel: str
    draw: Callable[[Generator], Masses]
    # A smooth spectrum has no line, edge or singularity, so it is also scored point by point.
    is_smooth: bool


def bosonic(draw: Callable[[Generator], Masses], is_smooth: bool = False) -> Family:
    """Makes a family of C(ω), for the symmetric kernel."""
    return Family(draw.__name__, "symmetric", draw, is_smooth)


def fermionic(draw: Callable[[Generator], Masses], is_smooth: bool = False) -> Family:
    """Makes a family of A(ω), for the fermionic kernel."""
    return Family(draw.__name__, "fermionic", draw, is_smooth)


def broadened(kernel: str, draw: spectra.Family) -> Family:
    """Makes a family of one of the smooth densities in `spectra`."""
    return Family(draw.__name__, kernel, lambda rng: from_density(*draw(rng)), is_smooth=True)


TUNING_LIQUIDS = [
    bosonic(liquids.liquid_with_sech_memory, is_smooth=True),
    bosonic(liquids.liquid_with_two_memories, is_smooth=True),
]
SCORING_LIQUIDS = [
    bosonic(liquids.lennard_jones_liquid, is_smooth=True),
    bosonic(liquids.viscoelastic_liquid, is_smooth=True),
]

# These serve only to score the quasiparticle weight.
TUNING_METALS = [
    fermionic(self_energies.hubbard_metal),
    fermionic(self_energies.dirty_metal),
    fermionic(self_energies.marginal_metal),
    fermionic(self_energies.metal_with_a_mode),
]
SCORING_METALS = [fermionic(self_energies.hund_metal), fermionic(self_energies.phonon_metal)]

TUNING = [
    bosonic(bosons.square_magnons),
    bosonic(bosons.molecule),
    bosonic(bosons.zero_sound),
    bosonic(bosons.semiconductor),
    bosonic(bosons.heisenberg_ring),
    bosonic(bosons.bad_metal, is_smooth=True),
    bosonic(bosons.brownian_oscillator, is_smooth=True),
    bosonic(bosons.inhomogeneous_modes, is_smooth=True),
    bosonic(bosons.ordered_magnet),
    bosonic(bosons.interband_absorption, is_smooth=True),
    *TUNING_LIQUIDS,
    fermionic(fermions.cubic_lattice),
    fermionic(fermions.holstein_sidebands),
    fermionic(fermions.bound_state),
    fermionic(fermions.anderson_cluster),
    fermionic(fermions.alloy_insulator, is_smooth=True),
    fermionic(fermions.kondo_impurity, is_smooth=True),
    fermionic(fermions.hot_fermi_liquid, is_smooth=True),
    fermionic(fermions.disordered_multiplet, is_smooth=True),
    fermionic(fermions.edge_state),
    fermionic(fermions.density_wave, is_smooth=True),
]

SCORING = [
    bosonic(bosons.diatomic_crystal),
    bosonic(bosons.vibronic_progression),
    bosonic(bosons.magnon_and_continuum),
    bosonic(bosons.fermi_edge),
    bosonic(bosons.ising_ring),
    bosonic(bosons.recoil_peak, is_smooth=True),
    bosonic(bosons.kubo_oscillator, is_smooth=True),
    *SCORING_LIQUIDS,
    fermionic(fermions.honeycomb_lattice),
    fermionic(fermions.landau_levels),
    fermionic(fermions.shiba_states),
    fermionic(fermions.luttinger_liquid),
    fermionic(fermions.hubbard_ring),
    fermionic(fermions.mott_transition),
    fermionic(fermions.disordered_band, is_smooth=True),
    *[broadened(kernel, draw) for kernel, draws in spectra.HELD_OUT.items() for draw in draws],
]
