"""Defines the result for one curve."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._errors import AcctlError
from .._types import Array, PathLike
from . import display
from .estimates import Bands, Estimate
from .files import SUMMARY, ResultFiles, verdict_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Posterior:
    """The distribution of the spectra that fit one curve. `acctl.run` and `acctl.load` give these.

    Look at `verdict` and `warnings` first. `estimate` and `band()` are given at the frequencies
    `omega`, which are not evenly spaced: ∫ f dω is `f @ weights`.
    """

    def __init__(self, directory: PathLike) -> None:
        self._files = ResultFiles(Path(directory))
        self.name: str = Path(directory).absolute().name

    @property
    def summary(self) -> dict[str, Any]:
        """The whole of `summary.json`."""
        return self._files.summary

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The arrays of `posterior.npz`, such as `g`, `fit`, `components` and `resolved_width`."""
        return self._files.arrays()

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return self._files.columns()

    @property
    def verdict(self) -> Literal["good", "caution", "unreliable"]:
        """How far the bands can be trusted, which follows from the `warnings`."""
        return verdict_of(self.summary)

    @property
    def warnings(self) -> dict[str, str]:
        """The message of each warning, under its code."""
        messages: dict[str, list[str]] = {}
        for warning in self.summary["warnings"]:
            messages.setdefault(warning["code"], []).append(warning["message"])
        return {code: "; ".join(parts) for code, parts in messages.items()}

    @property
    def chi2_per_point(self) -> float:
        """The median of χ²/N over the samples, which is near 1 for a good fit."""
        return float(self.summary["chi2_per_point"])

    @property
    def labels(self) -> dict[str, float | str]:
        """The curve's labels, such as q."""
        return dict(self.summary["settings"].get("labels", {}))

    @property
    def observables(self) -> dict[str, Estimate]:
        """The moments, the highest peak's position and the like, each with its error.

        A result without samples has none.
        """
        stored = self.summary["observables"]
        return {name: Estimate.of_observable(figures) for name, figures in stored.items()}

    @property
    def peaks(self) -> list[dict[str, Any]]:
        """The estimate's peaks, each with its `omega`, `height`, and `share` of any samples."""
        return list(self.summary.get("peaks", []))

    @property
    def lines(self) -> list[dict[str, Any]]:
        """The sharp lines, each with its `probability`, `position` and `weight`."""
        return [
            {**line, **{key: Estimate.of_observable(line[key]) for key in ("position", "weight")}}
            for line in self.summary.get("lines", [])
        ]

    @property
    def omega(self) -> Array:
        """The frequencies."""
        return self._columns["omega"]

    @property
    def weights(self) -> Array:
        """The weight of each frequency in an integral."""
        return self.arrays["weights"]

    @property
    def estimate(self) -> Array:
        """The best single spectrum. In a result that was stored without one, it is the mean."""
        return self._columns.get("estimate", self.mean)

    @property
    def mean(self) -> Array:
        """The mean spectrum."""
        return self._columns["mean"]

    @property
    def std(self) -> Array:
        """The spectrum's standard deviation at each frequency."""
        return self._columns["std"]

    @property
    def median(self) -> Array:
        """The spectrum's median at each frequency."""
        return self._columns["q50"]

    def band(self, level: float = 0.9) -> tuple[Array, Array]:
        """Returns the lower and the upper edge of the central band that has this probability.

        It holds at each frequency by itself. Levels other than 0.9 and 0.68 need the `samples`.
        """
        return Bands(self._columns, lambda: self.samples).band(level)

    @property
    def samples(self) -> Array:
        """The sampled spectra, with a row for each."""
        return self._kept("samples")

    def _require_samples(self, wanted: str) -> None:
        if self.summary["settings"].get("samples") == 0:
            raise AcctlError(f"{self.name} has no {wanted}; run it again without samples=0")

    def _kept(self, name: str) -> Array:
        self._require_samples("samples")
        if name not in self.arrays:
            raise AcctlError(
                f"{self.name} was stored without its samples; run it with keep_samples=True"
            )
        return self.arrays[name]

    @property
    def smeared(self) -> Bands:
        """The spectrum at the `resolution` that was asked for, with bands of 0.9 and 0.68."""
        self._require_samples("smeared spectrum")
        if "smeared_mean" not in self._columns:
            raise AcctlError(f"{self.name} has no smeared spectrum; run it with resolution=0.1")

        def no_samples() -> Array:
            raise AcctlError("the smeared spectrum has only the bands of 0.9 and 0.68")

        return Bands(self._columns_after("smeared_"), no_samples)

    @property
    def real(self) -> Bands:
        """The real part of G(ω), Σ(ω) or χ(ω), by the Kramers–Kronig relation."""
        self._require_samples("real part")
        if "real" not in self._columns:
            raise AcctlError(f"{self.name} has no real part, as a fermion's curve has")
        columns = {"mean": self._columns["real"], **self._columns_after("real_")}
        return Bands(columns, lambda: self._kept("samples_real"))

    def _columns_after(self, prefix: str) -> dict[str, Array]:
        columns = self._columns.items()
        return {name[len(prefix) :]: values for name, values in columns if name.startswith(prefix)}

    def evaluate(self, function: Callable[[Array, Array], Any]) -> Estimate:
        """Returns the statistics of `function(omega, spectrum)`, which is called for each sample.

        It may return a real number, or an array of them. This gives the weight above ω = 1:

            posterior.evaluate(lambda omega, spectrum: (spectrum * (omega > 1)) @ posterior.weights)
        """
        # The function gets copies, which it is free to change.
        values = np.array([function(self.omega.copy(), sample.copy()) for sample in self.samples])
        if values.dtype.kind not in "biuf":
            raise AcctlError(f"the function must return real numbers, and gave {values.dtype}")
        return Estimate.of_values(values.astype(float))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        smeared: bool | None = None,
        mean: bool = False,
        samples: int = 0,
        **style: Any,
    ) -> Axes:
        """Draws the estimate with the 68 and 90 % bands, and returns the matplotlib axes.

        Args:
            ax: The axes to draw on. Without them, a new figure is made.
            smeared: Whether to draw the smeared spectrum. By default it is, if there is one.
            mean: Whether to draw the mean in place of the estimate.
            samples: How many single spectra to add, which are not smeared.
            **style: Properties of the line, such as `color` and `label`.
        """
        from .plots import plot_spectrum

        return plot_spectrum(self, ax, smeared, mean, samples, style)

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        """Draws the data minus the fit, in units of their errors, and returns the axes."""
        from .plots import plot_residuals

        return plot_residuals(self, ax)

    def save(self, directory: PathLike) -> None:
        """Writes the result's three files into a directory of its own, for `acctl.load` to open."""
        directory = Path(directory)
        directory.mkdir(parents=True, exist_ok=True)
        if (directory / SUMMARY).exists():
            raise AcctlError(f"{directory} already holds a result; choose another directory")
        for file in (directory / name for name in self._files.contents):
            if file.is_symlink() or file.exists():
                raise AcctlError(f"{file} exists; choose another directory")
        for name, content in self._files.contents.items():
            with (directory / name).open("xb") as new:
                new.write(content)

    def __repr__(self) -> str:
        codes = f" ({', '.join(self.warnings)})" if self.warnings else ""
        return f"<Posterior {self.name}: {self.verdict}{codes}, χ²/N = {self.chi2_per_point:.3g}>"

    def _repr_html_(self) -> str:
        rows = [("verdict", self.verdict), ("χ²/N", f"{self.chi2_per_point:.3g}")]
        rows += self.warnings.items()
        rows += [(name, str(estimate)) for name, estimate in self.observables.items()]
        return display.html_of(self.name, self.plot, rows)
