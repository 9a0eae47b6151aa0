"""Gives the spectra of small clusters by exact diagonalisation, in units where β = 1."""

from functools import reduce

import numpy as np
from spectra import Values

from families.masses import Masses, lines

PAULI_X = np.array([[0.0, 1.0], [1.0, 0.0]])
PAULI_Z = np.array([[1.0, 0.0], [0.0, -1.0]])
LOWERING = np.array([[0.0, 1.0], [0.0, 0.0]])


def on_site(operator: Values, site: int, sites: int, before: Values | None = None) -> Values:
    """Returns an operator of one two-level site, with `before` on each of the earlier sites."""
    earlier = np.eye(2) if before is None else before
    factors = [earlier] * site + [operator] + [np.eye(2)] * (sites - site - 1)
    return np.asarray(reduce(np.kron, factors))


def annihilators(orbitals: int) -> list[Values]:
    """Returns the fermions' operators, by Jordan and Wigner's transformation."""
    return [on_site(LOWERING, orbital, orbitals, before=PAULI_Z) for orbital in range(orbitals)]


def transitions(hamiltonian: Values, operator: Values) -> tuple[Values, Values, Values]:
    """Returns Eₘ − Eₙ, |⟨m|operator|n⟩|² and the Boltzmann weight of each state n."""
    energies, states = np.linalg.eigh(hamiltonian)
    boltzmann = np.exp(energies[0] - energies)
    strengths = (states.T @ operator @ states) ** 2
    return np.subtract.outer(energies, energies), strengths, boltzmann / boltzmann.sum()


def structure_factor(hamiltonian: Values, operator: Values) -> Masses:
    """Returns the lines of a Hermitian operator's power spectrum, for ω ≥ 0."""
    omega, strengths, boltzmann = transitions(hamiltonian, operator)
    is_elastic = np.abs(omega) < 1e-9
    # Half of an elastic line lies at ω ≥ 0.
    share = np.where(is_elastic, 0.5, omega > 0)
    return lines(np.abs(omega), strengths * boltzmann * share)


def spectral_function(hamiltonian: Values, annihilator: Values) -> Masses:
    """Returns the lines of a fermion's A(ω)."""
    omega, strengths, boltzmann = transitions(hamiltonian, annihilator.T)
    return lines(omega, strengths * np.add.outer(boltzmann, boltzmann))
