"""The client works with a real service, which the package's own command starts on loopback."""

import subprocess
import sys
import time
from pathlib import Path

import acctl
import numpy as np
import pytest
from curves import QUICK, SIGMA, TAU, bosonic_stack

STACK = bosonic_stack([1.0, 1.5, 2.0])
KEYWORDS = {"tau": TAU, "error": SIGMA, **QUICK}
pytestmark = pytest.mark.filterwarnings("ignore::acctl.AcctlWarning")


@pytest.fixture
def start_service():
    services = []

    def start(workers):
        script = Path(sys.executable).with_name("acctl")
        services.append(subprocess.Popen([script, "up", f"--workers={workers}"]))
        while not Path("access.toml").exists():
            assert services[-1].poll() is None
            time.sleep(0.1)
        return acctl.Client()

    yield start
    for service in services:
        service.terminate()
        assert service.wait(60) == 0


def test_a_job_gives_what_a_run_gives(start_service):
    client = start_service(workers=1)
    stack = np.vstack([STACK, np.full(len(TAU), np.nan)])
    labels = {"q": [0, 1, 2, 3]}
    with pytest.warns(acctl.FailedCurvesWarning, match="1 of 4 curves failed, such as chain_3"):
        job = client.submit(stack, name="chain", labels=labels, **KEYWORDS)
    assert job.wait(timeout=120).state == "failed"
    assert [found.id for found in (*client.jobs(), client.job("chain"))] == [job.id] * 2

    with pytest.warns(acctl.FailedCurvesWarning):
        fetched = job.fetch("out")
    here = acctl.run(stack, name="chain", labels=labels, **KEYWORDS)
    assert list(fetched) == list(here) and list(fetched.failures) == ["chain_3"]
    for name, posterior in here.finished().items():
        assert np.array_equal(fetched[name].mean, posterior.mean)
        assert fetched[name].labels == posterior.labels


def test_a_job_without_samples_gives_what_a_run_gives(start_service):
    client = start_service(workers=1)
    keywords = {**KEYWORDS, "samples": 0}
    fetched = client.submit(STACK, **keywords).wait(timeout=120).fetch("out")
    for name, posterior in acctl.run(STACK, **keywords).items():
        assert np.array_equal(fetched[name].estimate, posterior.estimate)
    with pytest.raises(acctl.UsageError, match="needs samples"):
        client.submit(STACK, window=(0, 1), **keywords)


def test_a_job_with_no_worker_says_why_it_waits_and_can_be_cancelled(start_service):
    client = start_service(workers=0)
    job = client.submit(STACK, key="once", **KEYWORDS)
    assert client.submit(STACK, key="once", **KEYWORDS).id == job.id
    with pytest.raises(acctl.AcctlError, match="other curves"):
        client.submit(2 * STACK, key="once", **KEYWORDS)
    with pytest.raises(TimeoutError, match="worker"):
        job.wait(timeout=0.5)
    with pytest.warns(acctl.AcctlWarning, match="3 curves are not computed yet"):
        assert len(job.fetch("out")) == 0
    assert job.cancel().wait().state == "cancelled"
    assert job.retry().state == "queued"

    with pytest.raises(acctl.AcctlError, match="no job"):
        client.job("--help")
    with pytest.raises(acctl.UsageError, match="--priority"):
        client.submit(STACK, priority=1000, **KEYWORDS)


def test_a_missing_access_file_is_named():
    with pytest.raises(acctl.AcctlError, match="nowhere.toml"):
        acctl.Client("nowhere.toml").jobs()
