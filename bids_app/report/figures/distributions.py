"""Histograms, and plots with a dot for each participant."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bids_app.report.figures.style import COLOURS, new_figure

Samples = Mapping[str, np.ndarray]  # by group

_IN_A_ROW = 4
_ROW_HEIGHT = 2.5


def histogram_figure(
    centres: np.ndarray,
    counts: np.ndarray,
    fits: Samples,
    mark: float | None,
    labels: Sequence[str],
) -> Figure:
    """With fitted curves; again on a logarithmic scale, where a thin tail shows."""
    figure = new_figure(2.6)
    margins = {"left": 0.08, "right": 0.98, "bottom": 0.18, "top": 0.95, "wspace": 0.25}
    linear, logarithmic = figure.subplots(1, 2, gridspec_kw=margins)
    for axes in (linear, logarithmic):
        axes.fill_between(centres, counts, step="mid", color="0.8", linewidth=0)
        for (name, fit), colour in zip(fits.items(), cycle(COLOURS)):
            axes.plot(centres, fit, color=colour, label=name)
        if mark is not None:
            axes.axvline(mark, color="k", linestyle="--", lw=1, label=f"threshold {mark:.2f}")
        axes.set(xlabel=labels[0], ylabel=labels[1], xlim=(0, 1), ylim=(0, None))
    logarithmic.set(ylim=(0.5, 2 * max(counts.max(), 1)), yscale="log")
    logarithmic.yaxis.set_major_formatter("{x:,.0f}")
    if fits or mark is not None:
        linear.legend(loc="upper left")
    return figure


def dots_figure(panels: Mapping[str, Samples], label: str, level: float) -> Figure:
    """In each titled panel, the groups' values side by side, with a bar at each mean."""
    figure, grid = _grid(list(panels), label, level)
    for axes, samples in zip(grid, panels.values(), strict=True):
        for index, (values, colour) in enumerate(zip(samples.values(), cycle(COLOURS))):
            spread = np.linspace(-0.15, 0.15, len(values))
            axes.scatter(index + spread, values, 14, colour, alpha=0.7, linewidths=0)
            axes.hlines(values.mean() if len(values) else [], index - 0.3, index + 0.3, "k")
        axes.set_xticks(range(len(samples)), list(samples))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return figure


def scatter_figure(panels: Mapping[str, Samples], labels: Sequence[str], level: float) -> Figure:
    """Each group is (2, participants); one straight line is fitted through all of a panel."""
    figure, grid = _grid(list(panels), labels[1], level)
    colours = dict(zip(dict.fromkeys(g for p in panels.values() for g in p), cycle(COLOURS)))
    for axes, samples in zip(grid, panels.values(), strict=True):
        for name, (x, y) in samples.items():
            axes.scatter(x, y, 14, colours[name], alpha=0.7, linewidths=0, label=name)
        x, y = np.hstack(list(samples.values()))
        if len(set(x)) > 1:
            axes.plot(*np.polynomial.Polynomial.fit(x, y, 1).linspace(2), "k", linewidth=1)
        axes.set_xlabel(labels[0])
    if len(colours) > 1:
        _legend(grid[0], grid[0].collections, handletextpad=0, frameon=True)
    return figure


def lines_figure(panels: Mapping[str, Samples], labels: Sequence[str]) -> Figure:
    """Each named line is (2, points). The titled panels share their scale, from zero."""
    figure, grid = _grid(list(panels), labels[1], 0)
    colours = dict(zip(dict.fromkeys(n for p in panels.values() for n in p), cycle(COLOURS)))
    highest = {title: max(y.max() for _, y in lines.values()) for title, lines in panels.items()}
    top = max(highest.values()) or 1.0
    for axes, lines in zip(grid, panels.values(), strict=True):
        for name, (x, y) in lines.items():
            axes.plot(x, y, "o-", color=colours[name], markersize=3, label=name)
        axes.set(xlabel=labels[0], xticks=x, ylim=(-0.05 * top, 1.05 * top))
    lowest = grid[int(np.argmin(list(highest.values())))]
    _legend(lowest, lowest.lines[1:], loc="upper left")  # the first marks the level
    return figure


def _legend(axes: Axes, drawn: Sequence[Artist], **style: Any) -> None:
    """Left to itself, Matplotlib omits a name that starts with an underscore."""
    axes.legend(drawn, [str(artist.get_label()) for artist in drawn], **style)


def _grid(titles: Sequence[str], y_label: str, level: float) -> tuple[Figure, list[Axes]]:
    n_rows = -(-len(titles) // _IN_A_ROW)
    figure, grid = new_figure(_ROW_HEIGHT * n_rows), []
    for index, title in enumerate(titles):
        row, column = divmod(index, _IN_A_ROW)
        bounds = (0.075 + 0.238 * column, (n_rows - row - 0.82) / n_rows, 0.18, 0.6 / n_rows)
        grid.append(figure.add_axes(bounds, title=title, ylabel="" if column else y_label))
        grid[-1].axhline(level, color="0.4", linestyle=":", linewidth=1)
    return figure, grid
