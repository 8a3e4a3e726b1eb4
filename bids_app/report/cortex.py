"""Maps on the inflated cortex."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bids_app.report.blocks import WIDTH, new_figure
from bids_app.report.raster import View, camera, view_of

_VIEWS = {  # hemispheres shown, and from which side
    "left\nlateral": ((0,), "left"),
    "left\nmedial": ((0,), "right"),
    "right\nmedial": ((1,), "left"),
    "right\nlateral": ((1,), "right"),
    "top\n(left up)": ((0, 1), "top"),
}
_PIXELS = 200
_COLUMNS = 8
_IMAGE_WIDTH = 0.83  # of the figure


@dataclass(frozen=True)
class Scale:
    """Values below `low` stay uncoloured; if `signed`, those nearer to zero, and NaN always."""

    label: str
    low: float
    high: float
    whole_numbers: bool = False
    signed: bool = False

    @cached_property
    def colours(self) -> ScalarMappable:
        if self.signed:
            values = np.linspace(-self.high, self.high, 256)
            strength = np.clip((np.abs(values) - self.low) / (self.high - self.low), 0, 1)
            faintest = 0.2 if self.low else 0.0  # it has to stand out from the uncoloured grey
            depth = np.sign(values) * (faintest + (0.5 - faintest) * strength)
            colours = matplotlib.colormaps["RdBu_r"](0.5 + depth)
            colours[np.abs(values) < 0.98 * self.low, :3] = 0.84
            return ScalarMappable(Normalize(-self.high, self.high), ListedColormap(colours))
        ramp = matplotlib.colormaps["plasma"]
        if not self.whole_numbers:
            return ScalarMappable(Normalize(self.low, max(self.high, self.low * 1.001)), ramp)
        edges = np.arange(self.low - 0.5, self.high + 1)
        steps = ListedColormap(ramp(np.linspace(0, 1, len(edges) - 1)))
        return ScalarMappable(BoundaryNorm(edges, steps.N), steps)


@dataclass(frozen=True)
class Brain:
    """Inflated hemispheres, their curvature, and the source that colours each vertex."""

    hemispheres: Sequence[tuple[np.ndarray, ...]]  # points and triangles
    curvature: np.ndarray
    source_of_vertex: np.ndarray

    @cached_property
    def _views(self) -> list[tuple[View, np.ndarray, np.ndarray]]:
        """Each view, its pixels' sources, and their grey."""
        (left, left_triangles), (right, right_triangles) = self.hemispheres
        gap = np.array([1.0, 0.0, 0.0])
        points = np.concatenate(
            [left - gap * (left[:, 0].max() + 1), right - gap * (right[:, 0].min() - 1)]
        )
        triangles = (left_triangles, right_triangles + len(left))
        half_width = 0.53 * np.ptp(points[:, 1])
        views = []
        for hemispheres, side in _VIEWS.values():
            shown = np.concatenate([triangles[index] for index in hemispheres])
            seen = points[shown.ravel()] @ camera(side).T
            x, y, _ = (seen.min(axis=0) + seen.max(axis=0)) / 2
            extent = (x - half_width, x + half_width, y - 0.8 * half_width, y + 0.8 * half_width)
            view = view_of(points, shown, side, _PIXELS, extent)
            grey = 0.84 - 0.09 * np.tanh(12 * view.interpolate(self.curvature))
            views.append((view, self.source_of_vertex[view.nearest], grey[:, None]))
        return views

    def side_by_side(self, maps: np.ndarray, titles: list[str], scale: Scale) -> Figure:
        """A column of all views for each of (maps, sources)."""
        columns = [np.vstack(self._paint(values, scale)) for values in maps]
        share = min(len(maps) / _COLUMNS, 1.0)
        return _framed(np.hstack(columns), titles, list(_VIEWS), scale, share)

    def single(self, values: np.ndarray, scale: Scale) -> Figure:
        titles = [name.replace("\n", " ") for name in _VIEWS]
        return _framed(np.hstack(self._paint(values, scale)), titles, [], scale, 1.0)

    def tiled(self, values: np.ndarray, scale: Scale) -> np.ndarray:
        """An image of the lateral views and the top, over the medial views and a blank."""
        left, left_medial, right_medial, right, top = self._paint(values, scale)
        below = [left_medial, right_medial, np.full_like(top, 255)]
        return np.vstack([np.hstack([left, right, top]), np.hstack(below)])

    def _paint(self, values: np.ndarray, scale: Scale) -> list[np.ndarray]:
        colours = scale.colours.to_rgba(values)[:, :3]
        coloured = ((np.abs(values) if scale.signed else values) >= scale.low)[:, None]
        return [
            view.image(np.where(coloured[sources], colours[sources], grey))
            for view, sources, grey in self._views
        ]


def frames_of(n_times: int, peaks: Sequence[int]) -> np.ndarray:
    """Evenly spaced samples, each moved to the first of `peaks` near it."""
    frames = np.unique(np.linspace(0, n_times - 1, _COLUMNS).round().astype(int))
    even = frames.copy()
    for peak in reversed(peaks):
        frames[np.argmin(np.abs(even - peak))] = peak
    return frames


def _framed(
    image: np.ndarray, columns: list[str], rows: list[str], scale: Scale, share: float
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
    place = (0.085 + width, 0.2 * tall, 0.013, 0.6 * tall) if rows else (0.915, 0.1, 0.013, 0.75)
    ticks = MaxNLocator(5, integer=scale.whole_numbers, min_n_ticks=1)
    figure.colorbar(
        scale.colours, figure.add_axes(place), label=scale.label, ticks=ticks
    ).minorticks_off()
    return figure
