"""A head model, with the participant's points and sensors."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bids_app.report.figures.raster import camera, view_of
from bids_app.report.figures.style import COLOURS, new_figure

_MARKERS = {
    "MEG sensor": ("s", "0.55", 9),
    "head point": (".", COLOURS[2], 22),
    "electrode": ("o", COLOURS[0], 16),
    "fiducial": ("D", COLOURS[1], 30),
}
_LAYERS = {"scalp": "0.4", "outer skull": COLOURS[4], "inner skull": COLOURS[1]}
_CUTS = {"Sagittal": (0, 1, 2), "Coronal": (1, 0, 2), "Axial": (2, 0, 1)}  # normal, right and up
_SLAB = 0.004
_SKIN = np.array([0.93, 0.89, 0.85])


def head_figure(
    scalp: np.ndarray, triangles: np.ndarray, centre: np.ndarray, points: Mapping[str, np.ndarray]
) -> Figure:
    """Three views; all coordinates are the model's, in metres."""
    figure = new_figure(3.5)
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


def layers_figure(
    layers: Sequence[tuple[np.ndarray, np.ndarray]], sources: np.ndarray, centre: np.ndarray
) -> Figure:
    """Three cuts through (points, triangles), which run from the scalp inwards."""
    figure = new_figure(3.5)
    at = centre + np.array([-0.02, 0.0, 0.01])  # off the gap between the hemispheres
    reach = 1050 * np.abs(layers[0][0] - centre).max()
    for column, (title, (normal, *shown)) in enumerate(_CUTS.items()):
        axes = figure.add_axes((0.06 + 0.32 * column, 0.2, 0.26, 0.72), aspect="equal")
        for (points, triangles), (name, colour) in zip(layers, _LAYERS.items(), strict=True):
            lines = _cut(points[triangles] - centre, normal, (at - centre)[normal])[:, :, shown]
            axes.add_collection(LineCollection(list(1000 * lines), color=colour, lw=1, label=name))
        near = sources[np.abs(sources[:, normal] - at[normal]) < _SLAB] - centre
        right, up = 1000 * near[:, shown].T
        axes.scatter(right, up, 4, COLOURS[0], linewidths=0, label="source")
        axes.set(title=title, xlim=(-reach, reach), ylim=(-reach, reach), xlabel="mm")
    figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncols=4, markerscale=2)
    return figure


def _cut(corners: np.ndarray, axis: int, level: float) -> np.ndarray:
    """(lines, 2, 3): where triangles cross a plane."""
    ends = np.roll(corners, -1, axis=1)
    crosses = (corners[..., axis] > level) != (ends[..., axis] > level)
    start, end = corners[crosses], ends[crosses]
    along = (level - start[:, axis]) / (end[:, axis] - start[:, axis])
    return (start + along[:, None] * (end - start)).reshape(-1, 2, 3)
