"""Defines the result for one curve."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from .. import _command, _native
from .._errors import AcctlError, UsageError
from .._input.keywords import as_text
from .._types import Array, PathLike
from . import display
from .estimates import Bands, Correlation, Estimate
from .files import CORRELATION, SPECTRUM, SUMMARY, ResultFiles, verdict_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An export holds at most this many values.
MAX_EXPORTED_VALUES = 100_000_000


def with_estimates(feature: Mapping[str, Any]) -> dict[str, Any]:
    """Returns a stored peak or line, with an `Estimate` for each of its observables."""
    return {
        key: Estimate.of_observable(value) if isinstance(value, dict) else value
        for key, value in feature.items()
    }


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
        return self._files.columns(SPECTRUM)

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
        """The estimate's peaks, each with its `omega` and `height`.

        With samples, `share` is the probability that it is real, and `position`, `width` and
        `weight` are estimates.
        """
        return [with_estimates(peak) for peak in self.summary.get("peaks", [])]

    @property
    def lines(self) -> list[dict[str, Any]]:
        """The sharp lines, each with its `probability`, `position` and `weight`."""
        return [with_estimates(line) for line in self.summary.get("lines", [])]

    @property
    def correlation(self) -> Correlation:
        """The function in real time, up to the `real_time` that was asked for."""
        if CORRELATION not in self._files.contents:
            raise AcctlError(f"{self.name} has no function in real time; run it with real_time=T")
        return Correlation.of_columns(
            self._files.columns(CORRELATION), self.summary["trusted_time"]
        )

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

    def evaluate(
        self, function: Callable[[Array, Any], Any], *, as_complex: bool = False
    ) -> Estimate:
        """Returns the statistics of `function(omega, spectrum)`, which is called for each sample.

        It may return a real or a complex number, or an array. This gives the weight above ω = 1:

            posterior.evaluate(lambda omega, spectrum: (spectrum * (omega > 1)) @ posterior.weights)

        With `as_complex`, it gets the complex Σ(ω), G(ω) or χ(ω) in place of the spectrum.
        """
        samples: NDArray[Any] = self.samples
        if as_complex:
            _, samples = self._complex_samples(None, None)
        # The function gets copies, which it is free to change.
        values = np.array([function(self.omega.copy(), sample.copy()) for sample in samples])
        if values.dtype.kind not in "biufc":
            raise AcctlError(f"the function must return numbers, and gave {values.dtype}")
        return Estimate.of_values(values.astype(complex if values.dtype.kind == "c" else float))

    def _complex_samples(
        self, count: int | None, grid: Any
    ) -> tuple[Array, NDArray[np.complex128]]:
        omega, values = _native.complex_samples(self._files.in_order(), count, grid)
        return np.array(omega), np.frombuffer(values, np.complex128).reshape(-1, len(omega))

    def export(
        self,
        out: PathLike | None = None,
        *,
        samples: int = 5,
        omega_range: tuple[float, float] | None = None,
        points: int | None = None,
    ) -> tuple[Array, NDArray[np.complex128]]:
        """Returns even frequencies, and a row of Σ(ω), G(ω) or χ(ω) for each of a few samples.

        By default the grid covers the spectrum's weight, holds ω = 0 and resolves the temperature.
        With `out`, they are also written to that directory, as `acctl export` does.
        """
        if omega_range and not -np.inf < omega_range[0] < omega_range[1] < np.inf:
            raise UsageError(f"omega_range must rise, between finite numbers: {omega_range}")
        size = 2 if points is None else points
        if samples < 1 or size < 2 or samples * size > MAX_EXPORTED_VALUES:
            limit = f"{MAX_EXPORTED_VALUES:,} values"
            raise UsageError(f"an export has at least 1 sample and 2 points, and at most {limit}")
        exported = self._complex_samples(samples, (omega_range and tuple(omega_range), points))
        if out is not None:
            self._call("export", out=out, samples=samples, omega_range=omega_range, points=points)
        return exported

    def forecast(self, model: PathLike | None = None) -> dict[str, dict[int, float]]:
        """Says how wide the 90 % intervals would be with more statistics, as `acctl forecast` does.

        `forecast()["diffusion"][16]` is D's width with 16 times the statistics, and `[1]` its width
        now. "band" is the band's area over the spectrum's. `model` is the file of the model that
        drew the result, unless that is built in.
        """
        found = self._call("forecast", model=model)
        factors = [1, *found["statistics"]]
        return {
            row["name"]: dict(zip(factors, [row["now"], *row["widths"]], strict=True))
            for row in found["widths"]
        }

    def _call(self, command: str, **keywords: Any) -> Any:
        """Runs a command on a copy of the result, and returns its outcome."""
        given = {key: as_text(key, value) for key, value in keywords.items() if value is not None}
        flags = [f"--{key.replace('_', '-')}={text}" for key, text in given.items()]
        with tempfile.TemporaryDirectory(prefix="acctl-result-") as directory:
            self.save(directory)
            try:
                return _command.call(command, [directory, *flags]).result
            except AcctlError as error:
                raise type(error)(str(error).replace(directory, self.name)) from None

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

    def plot_correlation(self, ax: Axes | None = None) -> Axes:
        """Draws both parts of c(t) with their 90 % bands, in grey where they cannot be trusted."""
        from .plots import plot_correlation

        return plot_correlation(self, ax)

    def save(self, directory: PathLike) -> None:
        """Writes the result's files into a directory of its own, for `acctl.load` to open."""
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

    def _figures(self) -> list[tuple[str, str]]:
        rows = [("verdict", self.verdict), ("χ²/N", f"{self.chi2_per_point:.3g}")]
        return [*rows, *_native.quoted(self._files.contents[SUMMARY]), *self.warnings.items()]

    def describe(self) -> str:
        """Returns the verdict, the figures to quote and the warnings, as the command words them."""
        rows = self._figures()
        indent = max(len(label) for label, _ in rows) + 2
        next_line = "\n" + " " * indent
        return "\n".join(
            label.ljust(indent) + text.replace("\n", next_line) for label, text in rows
        )

    def _repr_html_(self) -> str:
        return display.html_of(
            self.name, lambda figure: self.plot(figure.subplots()), self._figures()
        )
