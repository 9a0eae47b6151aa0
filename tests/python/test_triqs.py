"""Objects shaped like TRIQS's go in. These have only the attributes that acctl may rely on."""

from dataclasses import dataclass

import acctl
import numpy as np
import pytest
from curves import (
    BETA,
    FREQUENCIES,
    QUICK,
    SIGMA,
    TAU,
    exact_boson,
    fermion_in_frequency,
    fermion_in_time,
    gaussian,
    noise,
)


@dataclass
class MeshPoint:
    value: complex


class Mesh(list):
    beta = BETA

    def __init__(self, values, statistic="Fermion"):
        super().__init__(map(MeshPoint, values))
        self.statistic = statistic


class MeshImTime(Mesh):
    pass


class MeshImFreq(Mesh):
    pass


class MeshReFreq(Mesh):
    pass


@dataclass
class Gf:
    mesh: Mesh
    data: np.ndarray


class BlockGf:
    def __init__(self, blocks):
        self.blocks = blocks
        self.indices = iter(blocks)
        self.mesh = next(iter(blocks.values())).mesh

    def __iter__(self):
        return iter(self.blocks.items())


def in_time(centre):
    return Gf(MeshImTime(TAU), (fermion_in_time(gaussian(centre)) + noise(41) + 0j)[:, None, None])


@pytest.mark.filterwarnings("ignore::acctl.AcctlWarning")
def test_times_frequencies_and_blocks_give_their_spectra():
    both_signs = np.r_[-FREQUENCIES[::-1], FREQUENCIES]
    in_frequency = Gf(MeshImFreq(1j * both_signs), fermion_in_frequency(gaussian(1.0), both_signs))
    blocks = acctl.run(BlockGf({"up": in_time(1.0), "dn/1": in_time(-1.0)}), error=SIGMA, **QUICK)
    assert list(blocks) == ["curve_up", "curve_dn_1"]
    for posterior, centre in (
        (acctl.run(in_frequency, error=SIGMA, **QUICK), 1.0),
        (blocks["curve_up"], 1.0),
        (blocks["curve_dn_1"], -1.0),
    ):
        assert posterior.summary["beta"] == BETA
        assert posterior.observables["moment_1"].mean == pytest.approx(centre, abs=0.05)


def test_a_matrix_gives_its_symmetric_part_with_each_element_s_errors():
    a, b = in_time(1.0).data, in_time(-1.0).data
    data = np.block([[a, (0.1 + 0.2j) * (a - b)], [(0.3 - 0.2j) * (a - b), b]])
    error = SIGMA * np.broadcast_to([[1, 2], [2, 3]], data.shape)
    curves = acctl.inspect(Gf(MeshImTime(TAU), data), error=error, correlation=0)
    found = {curve["name"]: curve for curve in curves}
    assert np.allclose(np.abs(found["curve_01"]["g"]), np.abs(0.2 * (a - b).real.ravel()))
    assert np.allclose(found["curve_11"]["sigma"], 3 * SIGMA)


def test_a_boson_gets_the_symmetric_kernel():
    (curve,) = acctl.inspect(Gf(MeshImTime(TAU, "Boson"), exact_boson(1.0)), error=SIGMA)
    assert curve["kernel"] == "symmetric"


@pytest.mark.parametrize(
    ("function", "keywords", "message"),
    [
        (in_time(1.0), {"beta": 5}, "must be 4.0"),
        (in_time(1.0), {"kernel": "symmetric"}, "statistic is Fermion"),
        (in_time(1.0), {"tau": TAU}, "takes no tau"),
        (Gf(MeshReFreq(TAU), TAU), {}, "MeshReFreq"),
        (Gf(MeshImTime(TAU), np.ones((41, 2, 3))), {}, "must be square"),
    ],
)
def test_what_contradicts_the_function_is_refused(function, keywords, message):
    with pytest.raises(acctl.UsageError, match=message):
        acctl.run(function, **keywords)
