"""The template's scalp with the participant's points and sensors."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from bids_app.report.blocks import COLOURS, new_figure
from bids_app.report.raster import camera, view_of

_MARKERS = {
    "MEG sensor": ("s", "0.55", 9),
    "head point": (".", COLOURS[2], 22),
    "electrode": ("o", COLOURS[0], 16),
    "fiducial": ("D", COLOURS[1], 30),
}
_SKIN = np.array([0.93, 0.89, 0.85])


def head_figure(
    scalp: np.ndarray, triangles: np.ndarray, points: Mapping[str, np.ndarray]
) -> Figure:
    """Three views; all coordinates are the template's, in metres."""
    figure = new_figure(3.5)
    centre = np.array([0.0, -0.015, 0.0])
    reach = max([0.125, *(1.05 * np.abs(group - centre).max() for group in points.values())])
    extent = (-reach, reach, -reach, reach)
    for column, side in enumerate(("left", "front", "top")):
        axes = figure.add_axes((0.02 + 0.325 * column, 0.09, 0.31, 0.83))
        view = view_of(scalp - centre, triangles, side, 360, extent)
        axes.imshow(view.image(_SKIN), extent=extent)
        for kind, group in points.items():
            x, y, towards = camera(side) @ (group - centre).T
            near = towards > (-0.05 if kind == "fiducial" else -0.01)
            marker, colour, size = _MARKERS[kind]
            axes.scatter(x[near], y[near], size, colour, marker=marker, linewidths=0, label=kind)
        axes.set_title(f"From the {side}")
        axes.set_axis_off()
    figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncols=len(points))
    return figure
