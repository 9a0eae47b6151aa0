#!/usr/bin/env python3
"""Writes the HDF5 archives that the tests of the file readers open, into a given directory.

It needs TRIQS 3.3, h5py and pyerrors. TRIQS and pyerrors write their own files. The others are laid
out as their codes' sources say. crates/formats/tests/files/poles.rs has the same functions.
"""

import gzip
import re
import sys
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyerrors
from h5 import HDFArchive
from triqs import gf, lattice

BETA = 10.0
# Two orbitals share two poles. Row p holds the orbitals' amplitudes at the pole p.
ENERGIES = np.array([-1.0, 1.5])
AMPLITUDES = np.array([[0.8, 0.6], [-0.6, 0.8]])
RESIDUES = np.einsum("pi,pj->pij", AMPLITUDES, AMPLITUDES)
HARTREE = 2.0


def g_of_time(tau: float) -> Any:
    """Returns the matrix G(τ), whose diagonal is negative."""
    return -np.tensordot(np.exp(-ENERGIES * tau) / (1 + np.exp(-BETA * ENERGIES)), RESIDUES, 1)


def g_of_frequency(z: complex) -> Any:
    return np.tensordot(1 / (z - ENERGIES), RESIDUES, 1)


def boson_of_time(tau: float, energy: float) -> float:
    return float(np.exp(-energy * tau) + np.exp(-energy * (BETA - tau)))


def legendre_coefficients(count: int) -> Any:
    nodes, weights = np.polynomial.legendre.leggauss(80)
    values = np.array([g_of_time(BETA * (x + 1) / 2)[0, 0] for x in nodes])
    polynomials = np.polynomial.legendre.legvander(nodes, count - 1)
    return np.sqrt(2 * np.arange(count) + 1) * ((weights * values * BETA / 2) @ polynomials)


def write_triqs(path: Path) -> None:
    def filled(mesh: Any, function: Any) -> Any:
        values = np.array([function(point.value) for point in mesh])
        result = gf.Gf(mesh=mesh, target_shape=values.shape[1:])
        result.data[:] = values
        return result

    times = gf.MeshImTime(BETA, "Fermion", 41)
    frequencies = gf.MeshImFreq(BETA, "Fermion", 20)
    blocks = [filled(times, g_of_time), filled(times, lambda tau: g_of_time(tau)[1:, 1:])]
    legendre = gf.Gf(mesh=gf.MeshLegendre(BETA, "Fermion", 24), target_shape=[])
    legendre.data[:] = legendre_coefficients(24)
    zone = lattice.BrillouinZone(lattice.BravaisLattice([[1, 0, 0]]))
    on_lattice = gf.Gf(mesh=gf.MeshProduct(gf.MeshBrZone(zone, 2), times), target_shape=[])
    on_lattice.data[:] = [[g_of_time(tau.value)[k, k] for tau in times] for k in range(2)]

    with HDFArchive(str(path), "w") as archive:
        archive["G_tau"] = gf.BlockGf(name_list=["up", "down"], block_list=blocks)
        archive["G_iw"] = filled(frequencies, g_of_frequency)
        archive["Sigma_iw"] = filled(frequencies, lambda z: HARTREE + g_of_frequency(z)[0, 0])
        archive["G_l"] = legendre
        archive["G_k"] = on_lattice
        dlr = (BETA, "Fermion", 4.0, 1e-6)
        archive["dlr_tau"] = filled(gf.MeshDLRImTime(*dlr), lambda tau: g_of_time(tau)[0, 0])
        archive["dlr_iw"] = filled(gf.MeshDLRImFreq(*dlr), lambda z: g_of_frequency(z)[0, 0])
        bosonic = gf.MeshImTime(BETA, "Boson", 41)
        archive["chi_tau"] = filled(bosonic, lambda tau: boson_of_time(tau, 0.5))
        archive["b_iw"] = filled(gf.MeshImFreq(BETA, "Boson", 20), lambda z: 1 / (0.5 - z))
        archive["G_w"] = gf.Gf(mesh=gf.MeshReFreq(-1, 1, 5), target_shape=[])
        archive["unmeasured"] = gf.Gf(mesh=times, target_shape=[])


def write_old_triqs(path: Path) -> None:
    """Writes one function as TRIQS 1 did, with only positive frequencies."""
    values = np.array([g_of_frequency(1j * (2 * n + 1) * np.pi / BETA) for n in range(20)])
    with h5py.File(path, "w") as file:
        function = file.create_group("G_iw/up")
        function.attrs["TRIQS_HDF5_data_scheme"] = np.bytes_("GfImFreq")
        function["data"] = np.stack([values.real, values.imag], -1)[:, :1, :1]
        function["data"].attrs["__complex__"] = 1
        function["mesh/domain/beta"] = BETA
        function["mesh/domain/statistic"] = np.bytes_("F")
        function["mesh/positive_freq_only"] = np.int32(1)


def write_w2dynamics(path: Path) -> None:
    """Writes two iterations of one band, whose spins are the two orbitals. The first is halved."""
    in_time = np.stack([-g_of_time((i + 0.5) * BETA / 40) for i in range(40)], -1)
    ladder = 1j * (2 * np.arange(-20, 20) + 1) * np.pi / BETA
    in_frequency = np.stack([g_of_frequency(z) for z in ladder], -1)
    with h5py.File(path, "w") as file:
        file.attrs["outfile-version"] = (2, 2)
        file.create_group(".config").attrs["general.beta"] = BETA
        for iteration, scale in [("dmft-001", 0.5), ("dmft-002", 1.0)]:
            impurity = file.create_group(f"{iteration}/ineq-001")
            impurity["gtau/value"] = scale * np.einsum("iit->it", in_time)[None]
            impurity["gtau/error"] = np.full((1, 2, 40), 1e-4)
            impurity["gtau-full/value"] = scale * in_time.reshape(1, 2, 1, 2, 40)
            impurity["giw/value"] = scale * np.einsum("iit->it", in_frequency)[None]
            impurity["siw/value"] = HARTREE + impurity["giw/value"][()]
            impurity["siw/error"] = np.full((1, 2, 40), 1e-4)
        file["dmft-last"] = h5py.SoftLink("/dmft-002")


def write_alf(path: Path) -> None:
    """Writes four bins of two orbitals at two momenta, of which the second has twice the first."""
    signs = np.array([0.8, 0.82, 0.78, 0.8])
    in_time = np.stack([-g_of_time(i * BETA / 20).T for i in range(21)], -1)
    bins = np.einsum("b,cit,k,p->bcitkp", signs, in_time, [1.0, 2.0], [1.0, 0.0])
    with h5py.File(path, "w") as file:
        observable = file.create_group("Green_tau")
        observable.attrs["dtau"] = BETA / 20
        observable.attrs["Channel"] = np.bytes_("P ")
        observable.create_dataset("obser", data=bins, chunks=(1, *bins.shape[1:]))
        observable["back"] = np.zeros((4, 2, 2))
        observable["sign"] = signs


def write_pyerrors(path: Path) -> None:
    """Writes a correlator of 16 times, the first missing, on two replicas of 20 configurations."""
    noise = np.random.default_rng(1).normal(size=(16, 40))
    noise -= noise.mean(1, keepdims=True)
    samples = np.exp(-0.3 * np.arange(16))[:, None] * (1 + 0.01 * noise)
    content = [pyerrors.Obs([row[:20], row[20:]], ["a|r1", "a|r2"]) for row in samples]
    text = pyerrors.input.json.create_json_string(pyerrors.Corr([None, *content[1:]]), indent=0)
    path.write_text(re.sub(r'"(who|date|host)":\s*"[^"]*",', "", text))


def main() -> None:
    writers = {
        "triqs.h5": write_triqs,
        "old_triqs.h5": write_old_triqs,
        "w2dynamics.h5": write_w2dynamics,
        "alf.h5": write_alf,
        "pyerrors.json": write_pyerrors,
    }
    for name, write in writers.items():
        path = Path(sys.argv[1]) / name
        write(path)
        path.with_name(f"{name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()


if __name__ == "__main__":
    main()
