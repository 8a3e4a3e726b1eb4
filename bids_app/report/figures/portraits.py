"""A map of the cortex beside its time courses."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from bids_app.report.figures.cortex import Brain
from bids_app.report.figures.curves import Panel, draw_panel
from bids_app.report.figures.scales import Scale
from bids_app.report.figures.style import new_figure

_LEFT, _RIGHT, _GAP = 0.455, 0.98, 0.07  # of the curves, in widths of the figure


def portrait(brain: Brain, values: np.ndarray, scale: Scale, panels: Mapping[str, Panel]) -> Figure:
    """`panels` are by title."""
    figure = new_figure(2.1)
    views = figure.add_axes((0.0, 0.0, 0.38, 1.0))
    views.imshow(brain.tiled(values, scale), interpolation="bilinear")
    views.set_axis_off()
    for x, side in ((1 / 6, "left"), (1 / 2, "right")):
        views.text(x, 0.5, side, transform=views.transAxes, ha="center", va="center", color="0.4")
    bar = figure.add_axes((0.272, 0.3, 0.09, 0.04))
    figure.colorbar(scale.colours, bar, orientation="horizontal", ticks=[scale.low, scale.high])
    bar.xaxis.set_major_formatter("{x:.2g}")
    bar.set_title(scale.label)
    step = (_RIGHT - _LEFT + _GAP) / len(panels)
    for index, (title, panel) in enumerate(panels.items()):
        axes = figure.add_axes((_LEFT + index * step, 0.22, step - _GAP, 0.65), title=title)
        draw_panel(axes, panel)
    return figure
