import warnings

import acctl
import matplotlib
import pytest
from curves import BETA, QUICK, SIGMA, TAU, bosonic_stack

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def in_own_directory(tmp_path, monkeypatch):
    """Keeps each test's files, and any access file that it looks for, to itself."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ACCTL_ACCESS", str(tmp_path / "access.toml"))


@pytest.fixture(scope="session")
def posterior():
    """The result for one peak at ω = 1.5, with the default engines."""
    (g,) = bosonic_stack([1.5])
    return acctl.run(g, tau=TAU, beta=BETA, error=SIGMA, samples=200, resolution=0.1)


@pytest.fixture(scope="session")
def campaign(tmp_path_factory):
    """The results for peaks at ω = 1 + q, out of order. The curve at q = 2 has failed."""
    q = [1.0, 0.0, 2.0, 0.5]
    stack = bosonic_stack([1 + value for value in q])
    stack[2, 5] = float("nan")
    out = tmp_path_factory.mktemp("campaign")
    labels = {"q": q, "note": ["=1+1", "<b>x</b>", "a,b", 'say "hi"']}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", acctl.AcctlWarning)
        return acctl.run(stack, tau=TAU, beta=BETA, error=SIGMA, labels=labels, out=out, **QUICK)
