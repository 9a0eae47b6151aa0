"""Analytic continuation with honest error bars.

    posterior = acctl.run(g, tau=tau, beta=10, error=sigma)
    posterior.omega, posterior.mean, posterior.band(0.9), posterior.verdict
    posterior.plot()

`run` continues curves on this machine, `inspect` shows how they will be read, `load` opens stored
results, and `Client` talks to the job service.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._errors import (
    AcctlError,
    AcctlWarning,
    CautionWarning,
    CurveError,
    FailedCurvesWarning,
    UnreliableWarning,
    UsageError,
)
from ._native import VERSION

if TYPE_CHECKING:
    from ._client import Client, Job
    from ._local import inspect, run
    from ._results.campaign import Campaign, load
    from ._results.estimates import Bands, Correlation, Estimate
    from ._results.posterior import Posterior

__version__ = VERSION
__all__ = [
    "AcctlError",
    "AcctlWarning",
    "Bands",
    "Campaign",
    "CautionWarning",
    "Client",
    "Correlation",
    "CurveError",
    "Estimate",
    "FailedCurvesWarning",
    "Job",
    "Posterior",
    "UnreliableWarning",
    "UsageError",
    "inspect",
    "load",
    "run",
]

# These are imported when first used, so that the `acctl` command starts without NumPy, whose
# threads a login node may refuse.
_MODULE_OF = {
    "Bands": "_results.estimates",
    "Campaign": "_results.campaign",
    "Client": "_client",
    "Correlation": "_results.estimates",
    "Estimate": "_results.estimates",
    "Job": "_client",
    "Posterior": "_results.posterior",
    "inspect": "_local",
    "load": "_results.campaign",
    "run": "_local",
}


def _import_on_use(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'acctl' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _import_on_use
