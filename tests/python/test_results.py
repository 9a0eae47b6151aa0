"""A posterior and a campaign give what their files hold, and draw it."""

import gc
import json
import pickle
import shutil
from pathlib import Path

import acctl
import numpy as np
import pandas
import pytest
from curves import BETA, QUICK, SIGMA, TAU, bosonic_stack
from matplotlib.figure import Figure

FIXTURES = Path(__file__).parents[1] / "fixtures"
STACK = bosonic_stack([1.0, 1.5, 2.0])
KEYWORDS = {"tau": TAU, "beta": BETA, "error": SIGMA, **QUICK}


def new_axes():
    return Figure().add_subplot()


def test_bands_and_functions_of_the_samples_agree_with_the_stored_ones(posterior):
    assert posterior.samples.shape == (200, len(posterior.omega))
    assert np.allclose(posterior.band(0.9 + 1e-12), posterior.band(0.9))
    assert np.all(posterior.band(0.5)[1] <= posterior.band(0.68)[1])

    spectrum = posterior.evaluate(lambda omega, spectrum: spectrum)
    assert np.allclose(spectrum.mean, posterior.mean) and np.allclose(
        spectrum.q50, posterior.median
    )
    weight = posterior.evaluate(lambda omega, spectrum: spectrum @ posterior.weights)
    assert 0 < weight.std < 0.05 and abs(weight.mean - 2 * np.pi) < 4 * weight.std

    with pytest.raises(acctl.AcctlError, match="must return numbers"):
        posterior.evaluate(lambda omega, spectrum: "text")
    with pytest.raises(ValueError, match="between 0 and 1"):
        posterior.band(90)


def test_an_estimate_is_printed_to_the_digits_that_its_error_resolves():
    estimate = acctl.Estimate(0.96488, 0.00263, 0.96092, 0.965, 0.97, "meV")
    assert str(estimate) == "0.9650 meV (90 %: 0.9609 to 0.9700)"
    assert str(acctl.Estimate(0.0, 0.0, 0.0, 0.0, 0.0)) == "0 (90 %: 0 to 0)"


def test_a_posterior_can_be_saved_and_pickled_but_not_saved_over_another(posterior):
    posterior.save("kept/one")
    for copy in (
        acctl.load("kept/one"),
        acctl.load("kept")["one"],
        pickle.loads(pickle.dumps(posterior)),
    ):
        assert np.array_equal(copy.samples, posterior.samples)
    with pytest.raises(acctl.AcctlError, match="already holds"):
        posterior.save("kept/one")


def test_a_plot_shows_the_estimate_where_its_weight_is(posterior):
    ax = posterior.plot(new_axes(), smeared=False, samples=3, label="mine")
    assert np.array_equal(ax.lines[0].get_ydata(), posterior.estimate) and len(ax.lines) == 4
    assert ax.get_xlim()[0] < 1.5 < ax.get_xlim()[1] < posterior.omega[-1] / 4
    for mean, expected in ((False, posterior.smeared.estimate), (True, posterior.smeared.mean)):
        assert np.array_equal(posterior.plot(new_axes(), mean=mean).lines[0].get_ydata(), expected)
    residuals = posterior.plot_residuals(new_axes()).lines[0].get_ydata()
    assert 0.5 < np.std(residuals) < 1.5


def test_the_estimate_is_nearer_to_the_samples_than_any_of_them(posterior):
    width = np.hypot(1 / BETA, 0.1 * posterior.omega)
    even = np.linspace(0, 12, 600)[:, None]
    gaussians = sum(np.exp(-0.5 * ((x - posterior.omega) / width) ** 2) for x in (even, -even))
    smearing = (gaussians * posterior.weights / width / np.sqrt(2 * np.pi)).T
    samples = posterior.samples @ smearing

    def error(smeared):
        return np.mean(np.linalg.norm(samples - smeared, axis=1) / np.linalg.norm(samples, axis=1))

    best = posterior.estimate @ smearing
    assert error(best) < min(map(error, samples))
    stored = np.interp(even[:, 0], posterior.omega, posterior.smeared.estimate)
    assert np.allclose(stored, best, atol=0.005 * best.max())


@pytest.mark.filterwarnings("ignore::acctl.AcctlWarning")
def test_without_samples_there_are_only_the_estimate_and_the_bands():
    keywords = {**KEYWORDS, "samples": 0}
    posterior = acctl.run(STACK[1], **keywords)
    masses = posterior.estimate * posterior.weights
    assert masses.sum() == pytest.approx(2 * np.pi, rel=0.02)
    assert masses @ posterior.omega / masses.sum() == pytest.approx(1.5, rel=0.02)
    assert np.all(posterior.band()[0] <= posterior.band()[1])
    assert not posterior.observables and not posterior.lines
    assert posterior.peaks[0]["share"] is None and "image/png" in posterior._repr_html_()
    for needs_samples in (
        lambda: posterior.evaluate(lambda omega, spectrum: 1),
        lambda: posterior.band(0.5),
        lambda: posterior.plot(new_axes(), samples=2),
        lambda: posterior.smeared,
        lambda: posterior.real,
    ):
        with pytest.raises(acctl.AcctlError, match="without samples=0"):
            needs_samples()
    with pytest.raises(acctl.UsageError, match="needs samples"):
        acctl.run(STACK[1], keep_samples=True, **keywords)

    campaign = acctl.run(STACK, labels={"q": [1, 2, 3]}, **keywords)
    assert campaign.table()["upv"].isna().all() and "image/png" in campaign._repr_html_()


def test_a_failed_curve_keeps_its_place(campaign):
    for opened in (campaign, acctl.load(campaign.directory)):
        assert list(opened) == [f"curve_{i}" for i in range(4)]
        assert opened[3].labels == {"q": 0.5, "note": 'say "hi"'}
        assert list(opened.failures) == ["curve_2"] and len(opened.finished()) == 3
        with pytest.raises(acctl.CurveError, match="NaN"):
            opened[2]
    assert list(campaign.where(q=0.5)) == ["curve_3"]
    with pytest.raises(acctl.AcctlError, match="keep_samples=True"):
        campaign[0].band(0.5)


def test_the_table_has_the_figures_of_the_index(campaign):
    table = campaign.table()
    index = pandas.read_csv(campaign.directory / "index.csv", index_col="name")
    columns = [
        "verdict",
        "chi2_per_point",
        "moment_1",
        "moment_1_q05",
        "moment_1_mean",
        "moment_1_std",
    ]
    pandas.testing.assert_frame_equal(table[columns], index[columns])
    assert table.loc["curve_0", "label_note"] == "=1+1"


def test_the_map_has_each_curve_s_weight_at_its_label(campaign):
    mesh = campaign.plot(ax=new_axes(), omega_range=(0, 5)).collections[0]
    edges = np.array(mesh.get_coordinates())
    assert np.allclose(edges[0, :, 0], [-0.25, 0.25, 0.75, 1.25])
    omega = (edges[1:, 0, 1] + edges[:-1, 0, 1]) / 2
    masses = np.array(mesh.get_array()).reshape(len(omega), 3) * (omega[1] - omega[0])
    assert np.allclose(masses.sum(axis=0), 2 * np.pi, rtol=0.03)
    assert np.allclose(omega @ masses / masses.sum(axis=0), [1.0, 1.5, 2.0], rtol=0.03)
    with pytest.raises(acctl.AcctlError, match=r"among \['q'\]"):
        campaign.plot("T")


def test_a_notebook_gets_a_picture_and_text_that_stays_text(posterior, campaign):
    posterior.save("<i>/<script>")
    for shown in (acctl.load("<i>"), acctl.load("<i>")[0]):
        assert "&lt;script&gt;" in shown._repr_html_() and "<script>" not in shown._repr_html_()
    for shown in (posterior, campaign):
        assert "data:image/png" in shown._repr_html_()
    assert "1 failed" in campaign._repr_html_()


def test_results_are_read_only_when_asked_for_and_damage_is_noticed(campaign):
    shutil.copytree(campaign.directory, "copy")
    Path("copy/curve_0/spectrum.csv").write_text("omega,mean\n1,2\n")
    Path("copy/curve_1/summary.json").write_text("{")
    Path("copy/curve_3/summary.json").write_text(json.dumps({"format_version": 99}))
    opened = acctl.load("copy")
    for position, message in ((0, "damaged or changed"), (1, "damaged"), (3, "upgrade acctl")):
        with pytest.raises(acctl.AcctlError, match=message):
            opened[position]

    for index in ("", "name;status;error", "../elsewhere,ok,", "curve_0,OK,", "curve_0,ok"):
        heading = "name,status,error\n" if "," in index else ""
        Path("copy/index.csv").write_text(heading + index)
        with pytest.raises(acctl.AcctlError, match="move it away"):
            acctl.load("copy")
    with pytest.raises(acctl.AcctlError, match="holds no results"):
        acctl.load(".")


@pytest.mark.parametrize("summary", sorted(FIXTURES.glob("v*/**/summary.json")), ids=str)
def test_the_results_of_every_release_open(summary):
    opened = acctl.load(summary.parent.parent)
    posterior = opened[summary.parent.name]
    stored = np.genfromtxt(summary.parent / "spectrum.csv", delimiter=",", names=True)
    assert np.array_equal(posterior.mean, stored["mean"])
    assert np.array_equal(
        posterior.estimate, stored["estimate" if "estimate" in stored.dtype.names else "mean"]
    )
    assert (posterior.verdict == "good") == (not posterior.warnings)
    assert "data:image/png" in posterior._repr_html_() and len(opened.table()) == len(opened)


@pytest.mark.filterwarnings("ignore::acctl.AcctlWarning")
def test_results_without_a_directory_last_as_long_as_any_view_of_them():
    results = acctl.run(bosonic_stack([1, 2]), tau=TAU, beta=BETA, error=SIGMA, **QUICK)
    directory, view, first = results.directory, results.finished(), results[0]
    del results
    gc.collect()
    assert len(view[1].mean) > 0
    del view
    gc.collect()
    assert not directory.exists() and len(first.mean) > 0


def test_other_arrays_replace_a_result_only_under_a_name_or_with_overwrite():
    def run(g, **keywords):
        return acctl.run(g, out="out", **KEYWORDS, **keywords)

    first = run(STACK[0])
    with pytest.warns(acctl.AcctlWarning, match="give another name="):
        second = run(STACK[1])
    assert np.array_equal(acctl.load("out")["curve"].mean, first.mean)
    assert np.array_equal(acctl.load("out")[second.name].mean, second.mean)
    assert np.array_equal(run(STACK[1], overwrite=True).mean, acctl.load("out")["curve"].mean)

    assert run(STACK[:2], name="scan").replaced == 0
    assert run(STACK[1:], name="scan").replaced == 2


def test_a_label_that_is_a_string_stays_one_and_saving_spares_other_files():
    campaign = acctl.run(STACK, labels={"run": ["1.10", "2", "x"]}, **KEYWORDS)
    assert [row["label_run"] for row in campaign.rows()] == ["1.10", "2", "x"]

    Path("spectrum.csv").write_text("mine")
    with pytest.raises(acctl.AcctlError, match="exists"):
        campaign[0].save(".")
    assert Path("spectrum.csv").read_text() == "mine"
