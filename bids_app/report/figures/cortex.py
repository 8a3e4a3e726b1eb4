"""Maps on the inflated cortex, alone or beside their time courses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from matplotlib.figure import Figure

from bids_app.report.figures.curves import Panel, draw_panel
from bids_app.report.figures.export import is_exporting
from bids_app.report.figures.raster import camera, view_of
from bids_app.report.figures.scales import Scale
from bids_app.report.figures.style import WIDTH, new_figure

_VIEWS = {  # hemispheres shown, and from which side
    "left\nlateral": ((0,), "left"),
    "left\nmedial": ((0,), "right"),
    "right\nmedial": ((1,), "left"),
    "right\nlateral": ((1,), "right"),
    "top\n(left up)": ((0, 1), "top"),
}
_PIXELS, _PRINT_PIXELS = 200, 400  # across a view
_COLUMNS = 8
_IMAGE_WIDTH = 0.83  # of the figure


@dataclass(frozen=True)
class _Painted:
    """A view of the bare cortex, and what its covered pixels show."""

    bare: np.ndarray
    pixels: np.ndarray
    sources: np.ndarray
    light: np.ndarray

    def with_colours(self, colours: np.ndarray, shown: np.ndarray) -> np.ndarray:
        image, coloured = self.bare.copy(), np.flatnonzero(shown[self.sources])
        image.reshape(-1, 3)[self.pixels[coloured]] = (
            colours[self.sources[coloured]] * self.light[coloured, None]
        )
        return image


def grey_of(curvature: np.ndarray) -> np.ndarray:
    return 0.84 - 0.09 * np.tanh(12 * curvature)


@dataclass(frozen=True)
class Brain:
    """The full cortex, left hemisphere first. A hemisphere's first vertices are its sources."""

    hemispheres: Sequence[tuple[np.ndarray, ...]]  # inflated points, and triangles
    curvature: np.ndarray
    source_of_vertex: np.ndarray
    positions: np.ndarray  # on the folded surface: MNI305, in metres
    regions: np.ndarray
    is_cortex: np.ndarray  # for each source: off the medial wall
    _views: dict[int, list[_Painted]] = field(default_factory=dict)  # by their width

    @cached_property
    def mesh(self) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The inflated points side by side, and each hemisphere's triangles among them."""
        (left, left_triangles), (right, right_triangles) = self.hemispheres
        gap = np.array([1.0, 0.0, 0.0])
        points = np.concatenate(
            [left - gap * (left[:, 0].max() + 1), right - gap * (right[:, 0].min() - 1)]
        )
        return points, (left_triangles, right_triangles + len(left))

    def _views_of(self, pixels: int) -> list[_Painted]:
        points, triangles = self.mesh
        half_width = 0.53 * np.ptp(points[:, 1])
        views = []
        for hemispheres, side in _VIEWS.values():
            shown = np.concatenate([triangles[index] for index in hemispheres])
            seen = points[shown.ravel()] @ camera(side).T
            x, y, _ = (seen.min(axis=0) + seen.max(axis=0)) / 2
            extent = (x - half_width, x + half_width, y - 0.8 * half_width, y + 0.8 * half_width)
            view = view_of(points, shown, side, pixels, extent)
            bare = view.image(grey_of(view.interpolate(self.curvature))[:, None])
            sources, light = self.source_of_vertex[view.nearest], view.light.astype(np.float32)
            views.append(_Painted(bare, np.flatnonzero(view.covered), sources, light))
        return views

    def side_by_side(self, maps: np.ndarray, titles: Sequence[str], scale: Scale) -> Figure:
        """A column of all views for each of (maps, sources)."""
        columns = [np.vstack(self._paint(values, scale)) for values in maps]
        share = min(len(maps) / _COLUMNS, 1.0)
        return _framed(np.hstack(columns), titles, list(_VIEWS), scale, share)

    def single(self, values: np.ndarray, scale: Scale) -> Figure:
        titles = [name.replace("\n", " ") for name in _VIEWS]
        return _framed(np.hstack(self._paint(values, scale)), titles, [], scale, 1.0)

    def tiled(self, values: np.ndarray, scale: Scale, pixels: int = 0) -> np.ndarray:
        """An image of the lateral views and the top, over the medial views and a blank."""
        left, left_medial, right_medial, right, top = self._paint(values, scale, pixels)
        below = [left_medial, right_medial, np.full_like(top, 255)]
        return np.vstack([np.hstack([left, right, top]), np.hstack(below)])

    def _paint(self, values: np.ndarray, scale: Scale, pixels: int = 0) -> list[np.ndarray]:
        pixels = pixels or (_PRINT_PIXELS if is_exporting() else _PIXELS)
        if pixels not in self._views:
            self._views[pixels] = self._views_of(pixels)
        colours, shown = scale.colours.to_rgba(values, bytes=True)[:, :3], scale.shows(values)
        return [view.with_colours(colours, shown) for view in self._views[pixels]]


def frames_of(n_times: int, peaks: Sequence[int]) -> np.ndarray:
    """Evenly spaced samples, each moved to the first of `peaks` near it, unless beside another."""
    frames = np.unique(np.linspace(0, n_times - 1, _COLUMNS).round().astype(int))
    even, moved = frames.copy(), dict[int, int]()
    for peak in peaks:
        if all(abs(peak - other) >= n_times / _COLUMNS / 3 for other in moved.values()):
            moved.setdefault(int(np.argmin(np.abs(even - peak))), peak)
    frames[list(moved)] = list(moved.values())
    return frames


def _framed(
    image: np.ndarray, columns: Sequence[str], rows: Sequence[str], scale: Scale, share: float
) -> Figure:
    width = _IMAGE_WIDTH * share
    height = WIDTH * width * image.shape[0] / image.shape[1]
    heading = 0.35 + 0.15 * max(title.count("\n") for title in columns)
    figure = new_figure(height + heading)
    tall = height / (height + heading)
    axes = figure.add_axes((0.07, 0.01, width, tall))
    extent = (0, len(columns), max(len(rows), 1), 0)
    axes.imshow(image, extent=extent, aspect="auto", interpolation="bilinear")
    axes.set_xticks(np.arange(len(columns)) + 0.5, columns)
    axes.set_yticks(np.arange(len(rows)) + 0.5, rows)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    bounds = (0.085 + width, 0.2 * tall, 0.013, 0.6 * tall) if rows else (0.915, 0.1, 0.013, 0.75)
    scale.draw_bar(figure.add_axes(bounds))
    return figure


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
