"""Line plots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from bids_app.report.figures.style import COLOURS, new_figure

TIME = "Time (ms)"


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    lines: Mapping[str, tuple[np.ndarray, np.ndarray]]
    logarithmic: bool = False
    count_of: int | None = None  # draw whole numbers from 0 to this
    level: float | None = None  # a horizontal guide
    mark: float | Sequence[float] = ()  # vertical guides
    band: tuple[np.ndarray, np.ndarray] | None = None  # shaded around the first line


def by_condition(
    rows: pd.DataFrame, column: str, scale: float = 1.0
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """A panel's lines, from a table with the columns condition and time (in seconds)."""
    return {
        str(condition): (1000 * course.time.to_numpy(), scale * course[column].to_numpy())
        for condition, course in rows.groupby("condition", sort=False)
    }


def curves(panels: Sequence[Panel]) -> Figure:
    """Panels side by side. Lines too many to tell apart share a colour and get no legend."""
    figure = new_figure(2.5)
    margins = {"left": 0.07, "right": 0.98, "bottom": 0.19, "top": 0.95, "wspace": 0.3}
    row = figure.subplots(1, len(panels), squeeze=False, gridspec_kw=margins)[0]
    for index, (axes, panel) in enumerate(zip(row, panels, strict=True)):
        draw_panel(axes, panel, legend=not index or [*panel.lines] != [*panels[index - 1].lines])
    return figure


def draw_panel(axes: Axes, panel: Panel, *, legend: bool = True) -> None:
    few = len(panel.lines) <= len(COLOURS)
    drawn = [
        axes.plot(
            x,
            y,
            color=colour,
            linewidth=1.4 if few else 0.8,
            alpha=1.0 if few else 0.5,
            drawstyle="steps-mid" if panel.count_of else "default",
        )[0]
        for (x, y), colour in zip(panel.lines.values(), cycle(COLOURS if few else COLOURS[:1]))
    ]
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, xmargin=0.01)
    if panel.logarithmic:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, np.sqrt(low * high) / 4), max(high, np.sqrt(low * high) * 4))
        if high < 100 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_locator(NullLocator())
    if panel.count_of:
        axes.set_ylim(-0.02 * panel.count_of, 1.02 * panel.count_of)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    if panel.level is not None:
        axes.axhline(panel.level, color="0.4", linestyle=":", linewidth=1)
    if panel.band:
        axes.fill_between(drawn[0].get_xdata(), *panel.band, color=COLOURS[0], alpha=0.25, lw=0)
    for mark in np.ravel(panel.mark):
        axes.axvline(mark, color="0.4", linestyle=":", linewidth=1)
    if legend and few and len(drawn) > 1:
        axes.legend(drawn, list(panel.lines), loc="best", frameon=True, edgecolor="none")
