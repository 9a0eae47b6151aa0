"""The code and the commands in the manual run as they are printed, and show what it says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::acctl.CautionWarning")


def run_page(page):
    """Runs a page's blocks of Python and of shell in order, and returns Python's variables."""
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    assert blocks
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    variables = {}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, page, "exec"), variables)
        else:
            subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True, env=environment)
    return variables


def test_the_readme():
    shutil.copytree(ROOT / "examples", "examples")
    assert run_page("README.md")["posterior"].verdict == "good"


@pytest.mark.filterwarnings("error::acctl.UnreliableWarning")
def test_the_tutorial():
    found = run_page("docs/tutorial.md")
    pictures = re.findall(r"\(tutorial/(.+?)\)", (ROOT / "docs/tutorial.md").read_text())
    assert sorted(pictures) == sorted(path.name for path in Path().glob("*.png"))

    assert found["posterior"].verdict == "good"
    # An oscillator's static susceptibility is 1/ω₀².
    static = found["static"]
    assert abs(static.mean - 1 / 1.5**2) < 3 * static.std
    peaks = found["campaign"].table()["peak_position"]
    assert np.allclose(peaks, found["dispersion"], rtol=0.15)
    constant = found["self_energy"].observables["sigma_infinity"]
    assert abs(constant.mean - 1.5) < 3 * constant.std

    low, high = found["liquid"].observables["diffusion"].interval
    assert low < 0.43 < high < 1

    # The exact Σ follows from its spectrum by the Kramers–Kronig relation.
    omega, levels = np.linspace(-6, 6, 601), np.linspace(-8, 8, 1601)[:-1] + 0.005
    rate = lambda w: 0.12 * (w**2 + 0.3) * np.exp(-((w - 0.3) ** 2) / 4)  # noqa: E731
    real = 1.5 + 0.01 * (rate(levels) / (omega[:, None] - levels)).sum(axis=1)
    exact = found["conductivity"](omega, real - 1j * np.pi * rate(omega))
    low, high = found["optical"].interval
    assert np.mean((low <= exact) & (exact <= high)) > 0.85
