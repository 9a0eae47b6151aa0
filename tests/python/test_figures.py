"""The figures to quote, c(t), complex samples and forecasts are the command's."""

import os
import subprocess

import acctl
import numpy as np
import pytest
from curves import (
    BETA,
    FREQUENCIES,
    OMEGA,
    QUICK,
    SIGMA,
    STEP,
    TAU,
    bosonic_stack,
    command,
    fermion_in_frequency,
    gaussian,
    noise,
)
from matplotlib.figure import Figure

KEYWORDS = {"tau": TAU, "beta": BETA, "error": SIGMA}


@pytest.fixture(scope="module")
def self_energy():
    values = 1.5 + fermion_in_frequency(gaussian(-1) + gaussian(2)) + noise(40) + 1j * noise(40, 1)
    return acctl.run(values, frequencies=FREQUENCIES, error=SIGMA, self_energy=True, samples=100)


def test_python_quotes_what_the_terminal_does():
    np.savetxt("g.txt", np.column_stack([TAU, bosonic_stack([1.5])[0], SIGMA + 0 * TAU]))
    words = "run g.txt --samples 100 --mass 2 --peak 1:2 --real-time 3 --out out".split()
    printed = subprocess.check_output([os.environ["ACCTL_BINARY"], *words], text=True).split()
    posterior = acctl.run("g.txt", samples=100, mass=2, peak=(1, 2), real_time=3)

    assert " ".join(posterior.describe().split()[4:]) in " ".join(printed)
    assert str(posterior.observables["diffusion"]) in posterior.describe()
    (peak,) = posterior.peaks
    for position in (peak["position"], posterior.observables["peak_position_1_to_2"]):
        assert position.q05 < 1.5 < position.q95

    posterior.save("kept")
    function = acctl.load("kept").correlation
    exact = np.exp(-1j * np.outer(function.t, OMEGA)) @ gaussian(1.5) * STEP
    assert function.trusted_time > 1
    assert np.abs(function.median - exact)[function.t <= function.trusted_time].max() < 0.1
    assert len(posterior.plot_correlation(Figure().add_subplot()).lines) == 2


def test_a_function_can_see_and_return_complex_values(self_energy):
    found = self_energy.evaluate(lambda omega, sigma: sigma, as_complex=True)
    assert np.allclose(found.mean, self_energy.real.mean - 1j * np.pi * self_energy.mean)
    assert np.allclose(found.q95.real, self_energy.real.band()[1])
    assert np.allclose(found.q95.imag, -np.pi * self_energy.band()[0])

    def at_first_frequency(omega, spectrum):
        return spectrum / (1j * FREQUENCIES[0] - omega) @ self_energy.weights

    value = self_energy.evaluate(at_first_frequency)
    assert abs(value.median - fermion_in_frequency(gaussian(-1) + gaussian(2))[0]) < 10 * SIGMA
    assert str(value).startswith("Re ") and ", Im " in str(value)


def test_an_export_holds_zero_resolves_the_temperature_and_equals_its_files(self_energy):
    omega, values = self_energy.export("samples", samples=7)
    assert values.shape == (7, len(omega)) and 0 in omega and np.diff(omega).max() < 0.25 / BETA
    assert np.allclose(-values.imag.sum(axis=1) * (omega[1] - omega[0]) / np.pi, 2, rtol=0.01)
    written = np.loadtxt("samples/sample_7.dat")
    assert np.allclose(written, np.column_stack([omega, values[6].real, values[6].imag]))

    wide, _ = self_energy.export(omega_range=(-500, 500))
    assert np.diff(wide).max() < 0.251 / BETA
    for wrong in ({"samples": 0}, {"points": 1}, {"omega_range": (1, 0)}):
        with pytest.raises(acctl.UsageError):
            self_energy.export(**wrong)
    with pytest.raises(acctl.AcctlError, match="only 100 samples"):
        self_energy.export(samples=101)


def test_what_a_result_lacks_is_named(posterior):
    with pytest.raises(acctl.AcctlError, match="no real part"):
        posterior.evaluate(lambda omega, values: 1, as_complex=True)
    with pytest.raises(acctl.AcctlError, match="real_time=T"):
        posterior.plot_correlation()


def test_a_forecast_is_that_of_the_command(posterior):
    posterior.save("one")
    (band, *_) = command("forecast", "one")["widths"]
    assert list(posterior.forecast()["band"].values()) == [band["now"], *band["widths"]]


@pytest.mark.filterwarnings("ignore::acctl.AcctlWarning")
def test_a_map_marks_the_branches_and_unrelated_curves_get_a_plot_each():
    campaign = acctl.run(bosonic_stack([1, 2]), labels={"q": [0, 1]}, **KEYWORDS, **QUICK)
    (bars,) = campaign.plot(ax=Figure().add_subplot()).containers
    assert np.allclose(bars.lines[0].get_xydata(), [[0, 1], [1, 2]], atol=0.1) and bars.has_yerr
    assert not campaign.plot(ax=Figure().add_subplot(), peaks=False).containers
    assert [ax.get_title("left") for ax in campaign.plot_each(Figure()).axes] == list(campaign)
