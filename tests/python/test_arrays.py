"""Arrays give the numbers that the command gives for the same data in text files."""

import acctl
import numpy as np
import pytest
from curves import (
    BETA,
    FREQUENCIES,
    QUICK,
    QUICK_FLAGS,
    SIGMA,
    TAU,
    bosonic_stack,
    exact_boson,
    fermion_in_frequency,
    fermion_in_time,
    gaussian,
    noise,
    spectrum_by_command,
)

pytestmark = pytest.mark.filterwarnings("ignore::acctl.AcctlWarning")
(G,) = bosonic_stack([1.5])
ERRORS = np.full(len(TAU), SIGMA)


def assert_same(posterior, columns):
    assert np.array_equal(posterior.omega, columns["omega"])
    assert np.array_equal(posterior.mean, columns["mean"])
    assert np.array_equal(posterior.band(0.9), [columns["q05"], columns["q95"]])


def test_errors_with_the_default_engines_and_any_number_of_threads():
    np.savetxt("g.txt", np.c_[TAU, G, ERRORS])
    columns = spectrum_by_command("g.txt", "--seed=5", "--samples=100")
    assert_same(acctl.run(G, tau=TAU, error=ERRORS, seed=5, samples=100, threads=1), columns)
    assert_same(acctl.run("g.txt", seed=5, samples=100), columns)
    assert not np.array_equal(acctl.run("g.txt", seed=6, samples=100).mean, columns["mean"])


def test_a_covariance_beside_an_array_or_a_file():
    covariance = SIGMA**2 * 0.5 ** np.abs(np.subtract.outer(TAU, TAU) / TAU[1])
    np.savetxt("g.txt", np.c_[TAU, G])
    np.savetxt("cov.txt", covariance)
    columns = spectrum_by_command("g.txt", "--covariance=cov.txt", *QUICK_FLAGS)
    assert_same(acctl.run(G, tau=TAU, covariance=covariance, **QUICK), columns)
    assert_same(acctl.run(G, tau=TAU, covariance="cov.txt", **QUICK), columns)
    assert_same(acctl.run("g.txt", covariance=covariance, **QUICK), columns)


@pytest.mark.parametrize("count", [3, 30, len(TAU), 60])
def test_bins_are_rows_however_many_there_are(count):
    bins = exact_boson(1.5) + noise((count, len(TAU)))
    for (curve,) in (
        acctl.inspect(bins=bins, tau=TAU, beta=BETA),
        acctl.inspect(bins, bins=True, beta=BETA, span="closed"),
    ):
        assert curve["noise_source"] == "bins"
        assert np.allclose(curve["tau"], TAU) and np.allclose(curve["g"], bins.mean(0), 1e-12, 0)


def test_signed_bins():
    signs = 0.5 + 100 * noise(40, seed=1)
    bins = signs[:, None] * exact_boson(1.5) + noise((40, len(TAU)))
    np.savetxt("bins.txt", np.c_[TAU, bins.T])
    np.savetxt("signs.txt", signs)
    columns = spectrum_by_command("bins.txt", "--bins", "--signs=signs.txt", *QUICK_FLAGS)
    assert_same(acctl.run(bins=bins, tau=TAU, signs=signs, **QUICK), columns)


def test_complex_values_at_real_or_imaginary_frequencies():
    g = fermion_in_frequency(gaussian(1.0)) + noise(40) + 1j * noise(40, seed=1)
    np.savetxt("g.txt", np.c_[FREQUENCIES, g.real, g.imag, ERRORS[:40]])
    columns = spectrum_by_command("g.txt", *QUICK_FLAGS)
    posterior = acctl.run(g, frequencies=1j * FREQUENCIES, error=ERRORS[:40], **QUICK)
    assert_same(posterior, columns)
    assert np.array_equal(posterior.real.band(), [columns["real_q05"], columns["real_q95"]])

    (curve,) = acctl.inspect(g, frequencies=FREQUENCIES, error=ERRORS[:40] * (1 + 3j))
    assert np.allclose(curve["sigma"], np.repeat([SIGMA, 3 * SIGMA], 40))


def test_each_curve_of_a_stack_has_its_own_numbers():
    stack = bosonic_stack([1.0, 2.0])
    scales = np.array([1.0, 2.0])
    errors = np.outer(scales, ERRORS)
    results = acctl.run(stack, tau=np.outer(scales, TAU), beta=scales * BETA, error=errors, **QUICK)
    assert list(results) == ["curve_0", "curve_1"]
    for i, posterior in enumerate(results.values()):
        np.savetxt("g.txt", np.c_[scales[i] * TAU, stack[i], errors[i]])
        assert_same(posterior, spectrum_by_command("g.txt", *QUICK_FLAGS))
    assert isinstance(acctl.run(stack[:1], tau=TAU, error=SIGMA, **QUICK), acctl.Campaign)


def test_a_stack_of_bins_and_a_matrix():
    bins = bosonic_stack([1.0, 2.0])[:, None] + noise((2, 20, len(TAU)))
    found = acctl.inspect(bins=bins, tau=TAU)
    assert np.allclose([curve["g"] for curve in found], bins.mean(axis=1), 1e-12, 0)

    a, b = fermion_in_time(gaussian(1.0)), fermion_in_time(gaussian(-1.0))
    matrix = np.array([[a + b, a - b], [a - b, a + b]]) / 2
    found = acctl.inspect(matrix, tau=TAU, error=SIGMA, kernel="fermionic", name="m")
    assert {curve["name"]: curve["signed"] for curve in found} == {
        "m_00": False,
        "m_01": True,
        "m_10": True,
        "m_11": False,
    }


def test_views_lists_and_other_types_are_read_by_value():
    doubled = np.repeat(G, 2)
    for g in (doubled[::2], G.tolist(), G.astype(">f8"), G.astype(np.longdouble), np.ma.array(G)):
        (curve,) = acctl.inspect(g, tau=tuple(TAU), error=np.float64(SIGMA))
        assert np.array_equal(curve["g"], G) and np.array_equal(curve["sigma"], ERRORS)


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (None, {}, "no data"),
        (np.ones((41, 3)), {"tau": TAU}, "last axis holds the points"),
        (G, {"tau": TAU, "error": ERRORS[1:]}, r"error has the shape \(40,\)"),
        (np.ones((2, 3, 41)), {"tau": TAU}, r"must have \(points,\)"),
        ([], {}, "shape"),
        ([[1.0, 2.0], [1.0]], {}, "one length"),
        ({"g": G}, {}, "must hold numbers"),
        (np.ma.masked_greater(G, 0.5), {"tau": TAU}, "masked"),
        ([G, np.ma.masked_greater(G, 0.5)], {"tau": TAU}, "masked"),
        (G, {"tau": TAU, "bins": np.ones((9, 41))}, "without their mean"),
        (G, {"tau": TAU, "signs": np.ones(41)}, "are for bins"),
        (G, {"tau": TAU, "frequencies": TAU}, "twice"),
        (G, {"frequencies": TAU, "axis": "time"}, "must be 'matsubara'"),
        (G, {"tau": TAU, "error": 1e-3, "sigma": 1e-3}, "only one"),
        (G, {"tau": TAU, "columns": "tau,g"}, "is for files"),
        (G, {"tau": TAU, "name": "../up"}, "the name"),
        (np.ones((2, 41)), {"tau": TAU, "labels": {"q": [1, 2, 3]}}, "3 values"),
        (np.ones((2, 41)), {"tau": TAU, "labels": {"Sum rule": [1, 2]}}, "name of a setting"),
    ],
)
def test_arrays_that_do_not_fit_together_are_refused(data, keywords, message):
    with pytest.raises(acctl.UsageError, match=message):
        acctl.run(data, **keywords)
