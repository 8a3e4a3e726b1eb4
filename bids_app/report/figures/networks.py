"""Matrices of connectivity, and networks drawn on the brain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bids_app.report.figures.raster import camera, view_of
from bids_app.report.figures.scales import Scale
from bids_app.report.figures.style import WIDTH, new_figure

_IN_A_ROW = 4
_ROW_HEIGHT, _SIDE = 2.25, 1.75  # inches
_PIXELS_PER_METRE = 800
_GAP = 0.012  # m between the views
_MARGINS = (0.085, 0.9)  # of the drawing, in widths of the figure


def matrix_figure(columns: Sequence[Mapping[str, np.ndarray]], n_left: int) -> Figure:
    """Titled matrices. Those of a column share a scale, centred on zero if any value is below.

    NaN is grey. The first `n_left` rows of each are the left hemisphere's.
    """
    depth = max(map(len, columns))
    height = _ROW_HEIGHT * depth * -(-len(columns) // _IN_A_ROW)
    figure = new_figure(height)
    # One set of axes, in inches from the top left: one for each matrix takes three times as long.
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0), autoscale_on=False)
    axes.set_axis_off()
    for index, matrices in enumerate(columns):
        values, left = np.array(list(matrices.values())), 0.2 + 2.46 * (index % _IN_A_ROW)
        # A few extreme edges would leave the rest one colour.
        high, signed = np.nanpercentile(np.abs(values), 99.5), np.nanmin(values) < 0
        ramp = matplotlib.colormaps["RdBu_r" if signed else "viridis"].with_extremes(bad="0.7")
        scale, split = Normalize(-high * signed, high), _SIDE * n_left / values.shape[1]
        for row, (title, matrix) in enumerate(matrices.items(), depth * (index // _IN_A_ROW)):
            top = row * _ROW_HEIGHT + 0.27
            right, bottom = left + _SIDE, top + _SIDE
            extent = (left, right, bottom, top)
            axes.imshow(matrix, ramp, scale, extent=extent, aspect="auto", interpolation="none")
            x = [[left + split, left], [left + split, right]]
            y = [[top, top + split], [bottom, top + split]]
            axes.plot(x, y, "k" if signed else "w", linewidth=0.5)
            axes.text(left + _SIDE / 2, top - 0.07, title, ha="center")
            for side, middle in (("L", split / 2), ("R", (split + _SIDE) / 2)):
                axes.text(left - 0.05, top + middle, side, ha="right", va="center")
                axes.text(left + middle, bottom + 0.05, side, ha="center", va="top")
        bar = figure.add_axes(((right + 0.04) / WIDTH, 1 - bottom / height, 0.007, _SIDE / height))
        figure.colorbar(ScalarMappable(scale, ramp), bar, ticks=MaxNLocator(4))
        bar.tick_params(labelsize=7, pad=1)
    return figure


@dataclass(frozen=True)
class Edges:
    ends: np.ndarray  # (2, edges), indices of nodes
    values: np.ndarray


@dataclass(frozen=True)
class GlassBrain:
    """The cortex from the top (nose up) and from the left, with all nodes showing through."""

    points: np.ndarray
    triangles: np.ndarray
    nodes: np.ndarray  # (nodes, 3), in the points' metres

    def figure(
        self,
        grid: Mapping[str, Mapping[str, Edges]],
        columns: Sequence[str],
        scale: Scale,
        title: str = "",
    ) -> Figure:
        """`grid` holds the networks by row and column; one that is absent stays blank."""
        image, node_pixels = self._cell
        cell = np.array(image.shape[1::-1])
        slots = max(len(columns), _IN_A_ROW)
        share = _MARGINS[1] - _MARGINS[0]
        height = WIDTH * share * len(grid) * cell[1] / (slots * cell[0])
        figure = new_figure(height + 0.35)
        tall = height / (height + 0.35)
        axes = figure.add_axes((_MARGINS[0], 0.01, share * len(columns) / slots, tall))
        blank, lines, values, dots = np.full_like(image, 255), [], [], []
        for row, networks in enumerate(grid.values()):
            for column, edges in ((columns.index(name), e) for name, e in networks.items()):
                moved = node_pixels + cell * (column, row)
                dots.append(moved.reshape(-1, 2))
                lines += [view[edges.ends.T] for view in moved]
                values += [edges.values] * len(moved)
                x, y = cell * (column + 0.93, row + 0.97)
                axes.text(x, y, f"{len(edges.values):,}", ha="right", color="0.3", fontsize=8)
        rows = [np.hstack([image if c in row else blank for c in columns]) for row in grid.values()]
        axes.imshow(np.vstack(rows), aspect="auto", interpolation="bilinear")
        colours, shown = _edge_colours(scale), np.concatenate(values)
        order = np.argsort(np.abs(shown))  # the strongest on top
        drawn = list(np.concatenate(lines)[order])
        axes.add_collection(LineCollection(drawn, colors=colours.to_rgba(shown[order]), lw=0.7))
        x, y = np.concatenate(dots).T
        axes.scatter(x, y, 2.5, "0.25", linewidths=0, zorder=3)
        axes.set_xticks(cell[0] * (np.arange(len(columns)) + 0.5), columns)
        axes.set_yticks(cell[1] * (np.arange(len(grid)) + 0.5), list(grid), wrap=True)
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        axes.spines[:].set_visible(False)
        figure.text(0.0, 1 - 0.1 / (height + 0.35), title, va="center", weight="bold")
        bar = min(0.8 * tall, 1.6 / (height + 0.35))
        bounds = (_MARGINS[0] + share * len(columns) / slots + 0.012, (tall - bar) / 2, 0.011, bar)
        figure.colorbar(colours, figure.add_axes(bounds), label=scale.label, ticks=MaxNLocator(4))
        return figure

    @cached_property
    def _cell(self) -> tuple[np.ndarray, np.ndarray]:
        """Both views side by side, and the nodes' pixels in each: (views, nodes, 2)."""
        images, node_pixels, offset = [], [], 0
        tall = np.ptp(self.points[:, 1]) + _GAP
        nose_up = camera("top")  # undoes that camera's turn
        for side, turn in (("top", nose_up), ("left", np.eye(3))):
            points, nodes = self.points @ turn, self.nodes @ turn @ camera(side).T
            seen = points @ camera(side).T
            left, right = seen[:, 0].min() - _GAP / 2, seen[:, 0].max() + _GAP / 2
            top = (seen[:, 1].min() + seen[:, 1].max() + tall) / 2
            width = round((right - left) * _PIXELS_PER_METRE)
            extent = (left, left + width / _PIXELS_PER_METRE, top - tall, top)
            view = view_of(points, self.triangles, side, width, extent)
            images.append(255 - (255 - view.image(np.full((len(view.light), 3), 0.9))) // 3)
            pixels = np.c_[nodes[:, 0] - left, top - nodes[:, 1]] * _PIXELS_PER_METRE
            node_pixels.append(pixels + np.array([offset, 0]))
            offset += width
        return np.hstack(images), np.array(node_pixels)


def _edge_colours(scale: Scale) -> ScalarMappable:
    """Without the pale end of a scale, in which a thin line is lost."""
    if scale.signed:
        return scale.colours
    ramp = matplotlib.colormaps["plasma_r"](np.linspace(0.15, 1, 256))
    return ScalarMappable(Normalize(scale.low, scale.high), matplotlib.colors.ListedColormap(ramp))
