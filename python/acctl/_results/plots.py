"""Draws posteriors and campaigns on matplotlib's axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import AcctlError
from .._types import Array

if TYPE_CHECKING:
    from .posterior import Posterior

# A map has this many even cells along ω.
MAP_CELLS = 400
# A plot reaches this many times as high as what it shows.
HEADROOM = 1.08
# A map marks the peaks that are real with this probability or more.
BRANCH_SHARE = 0.9
# Small plots stand in so many columns, and each takes these inches.
SMALL_COLUMNS = 3
SMALL_INCHES = (3.2, 2.4)
SYMBOLS = {"structure": "S(ω)", "susceptibility": "χ″(ω)", "conductivity": "σ(ω)"}
SYMBOL_OF_KERNEL = {"symmetric": "C(ω)", "bose": "ρ(ω)"}


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()


def spectrum_title(summary: Mapping[str, Any]) -> str:
    settings = summary["settings"]
    if settings.get("self_energy"):
        return "−Im Σ(ω)/π"
    kernel = summary.get("kernel") or summary["model"]["kernel"]
    return SYMBOLS.get(settings.get("spectrum")) or SYMBOL_OF_KERNEL.get(kernel, "A(ω)")


def omega_title(summary: Mapping[str, Any]) -> str:
    settings = summary["settings"]
    has_unit = settings.get("omega_unit") or settings.get("tau_unit")
    return f"ω ({summary['omega_unit']})" if has_unit else "ω"


def visible_range(posterior: Posterior) -> tuple[float, float]:
    """Returns the frequencies between which the spectrum has its weight, as in the report."""
    overview = posterior.summary.get("overview")
    low, high = overview["omega"] if overview else posterior.omega[[0, -1]]
    return float(low), float(high)


def has_smeared(posterior: Posterior) -> bool:
    return posterior.summary["settings"].get("resolution") is not None


def plot_spectrum(
    posterior: Posterior,
    ax: Axes | None,
    smeared: bool | None,
    mean: bool,
    samples: int,
    style: dict[str, Any],
) -> Axes:
    smeared = has_smeared(posterior) if smeared is None else smeared
    spectrum = posterior.smeared if smeared else posterior
    examples = posterior.arrays.get("examples", np.empty(0))
    drawn = (examples if samples <= len(examples) else posterior.samples)[:samples]
    ax = axes_or_new(ax)
    had_data = ax.has_data()
    old_x, old_y = ax.get_xlim(), ax.get_ylim()

    omega = posterior.omega
    (line,) = ax.plot(omega, spectrum.mean if mean else spectrum.estimate, **style)
    for level, alpha in ((0.9, 0.18), (0.68, 0.25)):
        ax.fill_between(omega, *spectrum.band(level), color=line.get_color(), alpha=alpha, lw=0)
    for sample in drawn:
        ax.plot(omega, sample, color=line.get_color(), alpha=0.5, linewidth=0.6)

    # The grid reaches far beyond the weight, and a sharp line would flatten all else.
    lower, upper = spectrum.band(0.9)
    overview = posterior.summary.get("overview")
    limit = overview["top"] if overview and not smeared else np.inf
    x = visible_range(posterior)
    y = (HEADROOM * max(min(lower.min(), 0), -limit), HEADROOM * min(max(upper.max(), 0), limit))
    ax.set_xlim((min(x[0], old_x[0]), max(x[1], old_x[1])) if had_data else x)
    if ax.get_yscale() == "linear":
        ax.set_ylim((min(y[0], old_y[0]), max(y[1], old_y[1])) if had_data else y)

    ax.set_xlabel(omega_title(posterior.summary))
    ax.set_ylabel(spectrum_title(posterior.summary) + (", smeared" if smeared else ""))
    if posterior.verdict == "unreliable":
        ax.set_title(f"unreliable: {', '.join(posterior.warnings)}", loc="right", color="firebrick")
    return ax


def plot_residuals(posterior: Posterior, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    arrays = posterior.arrays
    titles = {"tau": "τ", "matsubara": "Matsubara frequency", "order": "Legendre order"}
    key = next(key for key in titles if key in arrays)
    ax.axhspan(-2, 2, color="0.9", linewidth=0)
    if "is_imaginary" in arrays:
        for label, part in (
            ("Re", arrays["is_imaginary"] == 0),
            ("Im", arrays["is_imaginary"] == 1),
        ):
            ax.plot(arrays[key][part], arrays["residuals"][part], ".", label=label)
        ax.legend()
    else:
        ax.plot(arrays[key], arrays["residuals"], ".")
    ax.set_xlabel(titles[key])
    ax.set_ylabel("(data − fit) / error")
    return ax


def plot_correlation(posterior: Posterior, ax: Axes | None) -> Axes:
    function = posterior.correlation
    ax = axes_or_new(ax)
    for label, part in (("Re", np.real), ("Im", np.imag)):
        (line,) = ax.plot(function.t, part(function.median), label=label)
        band = part(function.q05), part(function.q95)
        ax.fill_between(function.t, *band, color=line.get_color(), alpha=0.25, lw=0)
    if function.trusted_time < function.t[-1]:
        ax.axvspan(function.trusted_time, function.t[-1], color="0.9", zorder=0, label="in doubt")
    unit = posterior.summary["settings"].get("tau_unit")
    ax.set(xlim=function.t[[0, -1]], ylabel="c(t)")
    ax.set_xlabel(f"t ({unit})" if unit in ("ps", "fs") else "t")
    ax.legend()
    return ax


def plot_each(
    campaign: Mapping[str, Posterior], names: Sequence[str], figure: Figure | None
) -> Figure:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    columns = min(len(names), SMALL_COLUMNS)
    rows = -(-len(names) // columns)
    figure.set_size_inches(columns * SMALL_INCHES[0], rows * SMALL_INCHES[1])
    for place, name in enumerate(names, start=1):
        ax = campaign[name].plot(figure.add_subplot(rows, columns, place))
        ax.set_title(name, loc="left", fontsize="medium", parse_math=False)
    return figure


def branch_points(posterior: Posterior, x: float) -> list[tuple[float, float, float, float]]:
    """Returns `x` with the 5, 50 and 95 % quantiles of each probable peak's position."""
    probable = (peak for peak in posterior.peaks if (peak.get("share") or 0) >= BRANCH_SHARE)
    positions = (peak["position"] for peak in probable if peak.get("position"))
    return [(x, position.q05, position.q50, position.q95) for position in positions]


def cell_means(posterior: Posterior, spectrum: Array, edges: Array) -> Array:
    """Returns the spectrum's mean within each cell, so that a sharp line keeps its weight."""
    omega = posterior.omega
    own_edges = np.concatenate([omega[:1], (omega[1:] + omega[:-1]) / 2, omega[-1:]])
    cumulative = np.concatenate([[0], np.cumsum(spectrum * np.diff(own_edges))])
    return np.array(np.diff(np.interp(edges, own_edges, cumulative)) / np.diff(edges))


def plot_map(
    campaign: Mapping[str, Posterior],
    x: str,
    positions: Sequence[float],
    ax: Axes | None,
    smeared: bool | None,
    omega_range: tuple[float, float] | None,
    peaks: bool,
    style: dict[str, Any],
) -> Axes:
    # Each result is read twice, so that only one is in memory at a time.
    ranges = []
    titles = set()
    are_all_smeared = True
    for posterior in campaign.values():
        ranges.append(visible_range(posterior))
        titles.add((omega_title(posterior.summary), spectrum_title(posterior.summary)))
        are_all_smeared &= has_smeared(posterior)
    if len(titles) > 1:
        raise AcctlError(f"the curves have different spectra or units: {sorted(titles)}")
    ((frequency_title, colour_title),) = titles
    smeared = are_all_smeared if smeared is None else smeared
    low, high = omega_range or np.quantile(ranges, [0.25, 0.75], axis=0).diagonal()
    omega_edges = np.linspace(low, high, MAP_CELLS + 1)

    order = np.argsort(positions)
    names = list(campaign)
    columns = []
    unreliable = []
    branches = []
    for column, index in enumerate(order):
        posterior = campaign[names[index]]
        spectrum = posterior.smeared.estimate if smeared else posterior.estimate
        columns.append(cell_means(posterior, spectrum, omega_edges))
        if posterior.verdict == "unreliable":
            unreliable.append(column)
        elif peaks:
            branches += branch_points(posterior, positions[index])

    centres = np.asarray(positions, dtype=float)[order]
    padded = np.concatenate([2 * centres[:1] - centres[1], centres, 2 * centres[-1:] - centres[-2]])
    x_edges = (padded[1:] + padded[:-1]) / 2
    values = np.transpose(columns)
    if not {"norm", "vmin", "vmax"} & style.keys():
        # The brightest cells are often single lines, which would leave the rest dark.
        top = np.quantile(np.abs(values), 0.995)
        is_signed = values.min() < -0.01 * top
        colours = {"vmin": -top, "cmap": "RdBu_r"} if is_signed else {"vmin": 0}
        style = {"vmax": top, **colours, **style}

    ax = axes_or_new(ax)
    mesh = ax.pcolormesh(x_edges, omega_edges, values, **{"rasterized": True, **style})
    for column in unreliable:
        ax.axvspan(*x_edges[column : column + 2], fill=False, hatch="//", color="0.6", linewidth=0)
    if branches:
        at, lower, median, upper = np.transpose(branches)
        marks: dict[str, Any] = {"fmt": "o", "ms": 3.5, "color": "#ff7f50", "mec": "k", "mew": 0.5}
        ax.errorbar(at, median, [median - lower, upper - median], **marks)
        ax.set_ylim(low, high)
    colour_title += ", smeared" if smeared else ""
    is_cut_off = values.max() > mesh.get_clim()[1]
    ax.figure.colorbar(mesh, ax=ax, label=colour_title, extend="max" if is_cut_off else "neither")
    # A label is the user's text, and a dollar in it must not start a formula.
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(frequency_title)
    return ax
