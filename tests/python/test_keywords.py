"""Every flag is a keyword, and errors and warnings are Python's."""

import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import acctl
import numpy as np
import pytest
from acctl._input.keywords import Keywords
from curves import BETA, QUICK, SIGMA, TAU, bosonic_stack, command

(G,) = bosonic_stack([1.5])


def test_the_typed_keywords_are_the_flags_of_the_command():
    words = [os.environ["ACCTL_BINARY"], "run", "--help"]
    text = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    flags = re.findall(
        r"^ +(?:-\w, )?--([\w-]+)|alias(?:es)?: --([\w-]+)", re.sub(r"\n {12,}", " ", text), re.M
    )
    names = {(name or alias).replace("-", "_") for name, alias in flags}
    assert names - {"out", "json", "log_format", "help"} == set(Keywords.__annotations__) - {
        "error"
    }


@pytest.mark.filterwarnings("ignore::acctl.AcctlWarning")
def test_python_s_values_give_the_settings_of_the_flags():
    np.savetxt("-g.txt", np.c_[TAU, G])
    flags = """--sigma=1e-4 --window=1:2.5 --window=thermal --drop-tau=0,0.1 --omega-range=0:9
        --moment=0=6.3:0.1 --fixed-grid --fit=true --samples=20 --engine=exact
        --seed=18446744073709551615 --columns=tau,g --tau-range=0:3 --keep-samples"""
    command("run", "./-g.txt", "--out=out", *flags.split())
    posterior = acctl.run(
        Path("-g.txt"),
        error=1e-4,
        window=[(1, 2.5), "thermal"],
        drop_points=np.array([0, 0.1]),
        omega_range=(0, np.float32(9)),
        moment={0: (6.3, 0.1)},
        fixed_grid=True,
        even=False,
        fit=True,
        samples=np.int64(20),
        engine="exact",
        seed=2**64 - 1,
        columns=["tau", "g"],
        tau_range="0:3",
        mass=None,
    )
    assert posterior.summary == acctl.load("out")[0].summary


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match="did you mean samples"):
        acctl.run(G, tau=TAU, sample=10)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"beta": -1}, "--beta"),
        ({"kernel": "fermion"}, "possible values: symmetric, fermionic"),
        ({"even": "no"}, "True or False"),
        ({"samples": 10**9}, "--samples"),
        ({"window": object()}, "window cannot be"),
        ({"sigma_infinity": 1.0}, "--self-energy"),
    ],
)
def test_a_wrong_value_is_a_value_error(keywords, message):
    with pytest.raises(ValueError, match=message) as raised:
        acctl.run(G, tau=TAU, **keywords)
    assert "Usage:" not in str(raised.value)


def test_a_bad_curve_raises_the_command_s_message_under_its_own_name():
    with pytest.raises(acctl.CurveError, match=r"^mine\b.*NaN"):
        acctl.run(np.where(TAU == 1, np.nan, G), tau=TAU, beta=BETA, name="mine")
    with pytest.raises(acctl.CurveError, match="missing.txt"):
        acctl.run("missing.txt")


def test_warnings_have_the_class_of_their_verdict_and_the_caller_s_line():
    with pytest.warns(acctl.CautionWarning, match="^noise_estimated: the file gives no") as caught:
        acctl.run(G, tau=TAU, **QUICK)
    assert caught[0].message.code == "noise_estimated" and caught[0].filename == __file__

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", acctl.CautionWarning)
        with pytest.warns(acctl.UnreliableWarning, match="in 2 of 2 curves"):
            acctl.run(bosonic_stack([1, 2]), tau=TAU, error=SIGMA / 30, **QUICK)


def test_a_type_checker_sees_the_keywords_and_the_results():
    Path("use.py").write_text(
        "import acctl\n"
        "posterior: acctl.Posterior = acctl.run([1.0], beta=2, window=(0, 1))\n"
        "acctl.run([1.0], kernel='boson')\n"
        "posterior.bands(0.9)\n"
        "acctl.lod('results')\n"
    )
    words = [sys.executable, "-m", "mypy", "--strict", "--cache-dir=/dev/null", "use.py"]
    output = subprocess.run(words, capture_output=True, text=True).stdout
    assert re.findall(r"use.py:(\d+): error", output) == ["3", "4", "5"], output
