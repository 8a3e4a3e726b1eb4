"""Time-frequency charts, and effects over the head."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from bids_app.report.figures.curves import TIME
from bids_app.report.figures.style import COLOURS, new_figure

_RAMP = "RdBu_r"
_MAIN_SHARE = 0.5  # of the points of a cluster's fullest channel, or of its fullest moment
_MARK = {"marker": "o", "markerfacecolor": "w", "markeredgecolor": "k", "markersize": 4}


def chart_figure(
    values: np.ndarray,
    times: np.ndarray,
    frequencies: np.ndarray,
    label: str,
    bands: Mapping[str, Sequence[float]],
) -> Figure:
    """`values` is (frequencies, times)."""
    figure = new_figure(2.9)
    axes = figure.add_axes((0.07, 0.16, 0.82, 0.8))
    image = _chart(axes, values, times, frequencies)
    for name, (low, high) in bands.items():
        for edge in (low, high):
            axes.axhline(edge, color="0.2", linestyle=":", linewidth=1)
        axes.text(0.005, (low + high) / 2, name, transform=axes.get_yaxis_transform(), va="center")
    figure.colorbar(image, figure.add_axes((0.91, 0.16, 0.013, 0.8)), label=label)
    return figure


def effect_figure(
    values: np.ndarray,
    mask: np.ndarray,
    times: np.ndarray,
    frequencies: np.ndarray | None,
    positions: np.ndarray,
    label: str,
    *,
    outline: bool,
) -> Figure:
    """(frequencies, times, channels) at the main channels of `mask`, and over the head in it."""
    counts = mask.sum(axis=(0, 1))
    main = counts >= _MAIN_SHARE * counts.max()
    spread = mask[:, :, main].sum(axis=2)
    region, course = spread >= _MAIN_SHARE * spread.max(), values[:, :, main].mean(axis=2)
    figure = new_figure(2.9)
    axes = figure.add_axes((0.07, 0.16, 0.495, 0.8))
    if frequencies is None:
        axes.plot(1000 * times, course[0], color=COLOURS[0])
        axes.axhline(0, color="0.4", linestyle=":", linewidth=1)
        shade: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": "0.88"}
        axes.fill_between(1000 * times, 0, 1, where=region[0], step="mid", zorder=0, **shade)
        axes.set(xlabel=TIME, ylabel=label, xmargin=0)
    else:
        image = _chart(axes, course, times, frequencies)
        figure.colorbar(image, figure.add_axes((0.573, 0.16, 0.011, 0.8)), label=label)
        if outline and min(region.shape) > 1:
            axes.contour(1000 * times, frequencies, region, [0.5], colors="k", linewidths=1)
    head = figure.add_axes((0.66, 0.06, 0.245, 0.9))
    image = _topography(head, values[region].mean(axis=0), main, positions)
    figure.colorbar(image, figure.add_axes((0.912, 0.16, 0.011, 0.8)), label=label)
    return figure


def _chart(
    axes: Axes, values: np.ndarray, times: np.ndarray, frequencies: np.ndarray
) -> ScalarMappable:
    limit = max(np.abs(values).max(), 1e-6)
    extent = (*_outer_edges(1000 * times), *_outer_edges(frequencies))
    axes.set(xlabel=TIME, ylabel="Frequency (Hz)")
    return axes.imshow(
        values, _RAMP, vmin=-limit, vmax=limit, extent=extent, origin="lower", aspect="auto"
    )


def _outer_edges(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half


def _topography(
    axes: Axes, values: np.ndarray, marked: np.ndarray, positions: np.ndarray
) -> ScalarMappable:
    """Of the two gradiometers at one site, the stronger is drawn."""
    order = np.argsort(-np.abs(values))
    sites, first, site_of = np.unique(positions[order].round(3), True, True, axis=0)
    limit = max(np.abs(values).max(), 1e-6)
    image, _ = mne.viz.plot_topomap(
        values[order][first],
        0.1 * sites / np.linalg.norm(sites, axis=1).max(),
        axes=axes,
        mask=np.bincount(site_of, marked[order]) > 0,
        mask_params=_MARK,
        **{"vlim": (-limit, limit), "cmap": _RAMP, "contours": 0, "sphere": 0.1, "show": False},
    )
    return image
