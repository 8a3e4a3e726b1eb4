"""Maps, dipoles and regions on slices of the template's brain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from scipy import ndimage
from scipy.spatial import KDTree

from bids_app.report.figures.scales import Scale
from bids_app.report.figures.style import COLOURS, WIDTH, new_figure
from bids_app.wording import with_minus

# The axis that each plane cuts, and those that run right and up in its picture.
_PLANES = {"sagittal": (0, 1, 2), "coronal": (1, 0, 2), "axial": (2, 0, 1)}
_MIDDLE = np.array([0.0, -0.017, 0.006])  # of the brain
_PIXEL, _PIXELS = 0.0012, 160  # metres; along each side of a picture
_MOVIE_PIXELS = 400
_IMAGE_WIDTH = 0.83
_ARROW = 0.018


@dataclass(frozen=True)
class Mark:
    """A dot; with a `direction` a dipole, and with a `radius` a region. Labels share colours."""

    position: np.ndarray
    label: str
    direction: np.ndarray | None = None
    radius: float | None = None


@dataclass(frozen=True)
class Cut:
    """Three planes through a point. Marks are projected onto each, however far from it they are."""

    title: str
    centre: np.ndarray
    values: np.ndarray | None = None  # one for each source
    marks: Sequence[Mark] = ()


@dataclass(frozen=True)
class Slices:
    """All in MNI305 coordinates, in metres. Left is on the left, and the nose right or up."""

    image: np.ndarray  # from 0 to 1
    to_voxels: np.ndarray
    sources: np.ndarray | None = None  # on a grid, if maps are to be drawn
    spacing: float = 0.0

    def figure(self, cuts: Sequence[Cut], scale: Scale | None = None) -> Figure:
        """A column for each of up to eight cuts; a single one has its planes side by side."""
        cells = [[(cut, plane) for cut in cuts] for plane in _PLANES]
        cells = cells if len(cuts) > 1 else [[row[0] for row in cells]]
        width = _IMAGE_WIDTH * min(len(cells[0]) / (5 if len(cuts) > 1 else 4), 1.0)
        height = WIDTH * width * len(cells) / len(cells[0])
        figure, tall = new_figure(height + 0.45), height / (height + 0.45)
        axes = figure.add_axes((0.02, 0.01, width, tall))
        rows = [np.hstack([self._paint(*cell, scale) for cell in row]) for row in cells]
        extent = (0, len(cells[0]), len(cells), 0)
        axes.imshow(np.vstack(rows), extent=extent, aspect="auto", interpolation="bilinear")
        labels = dict.fromkeys(mark.label for cut in cuts for mark in cut.marks)
        colours = dict(zip(labels, cycle(COLOURS[:-1])))
        for row, row_cells in enumerate(cells):
            for column, (cut, plane) in enumerate(row_cells):
                _annotate(axes, cut, plane, np.array([column, row]), colours)
        titles = [cut.title for cut in cuts]
        axes.set_xticks(np.linspace(0, extent[1], 2 * len(cuts) + 1)[1::2], titles)
        axes.set(yticks=[], xlim=extent[:2], ylim=extent[2:])
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        axes.spines[:].set_visible(False)
        if scale:
            scale.draw_bar(figure.add_axes((0.035 + width, 0.1 * tall, 0.013, 0.55 * tall)))
        if any(labels):
            dots = [Line2D([], [], color=colour, marker="o", lw=0) for colour in colours.values()]
            axes.legend(dots, [*labels], loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)
        return figure

    def painter(self, centre: np.ndarray, scale: Scale) -> Callable[[np.ndarray], np.ndarray]:
        """From any map to an image of the three planes through `centre`."""
        planes = [self._plane(centre, plane, _MOVIE_PIXELS) for plane in _PLANES]
        points, grey = (np.hstack(part) for part in zip(*planes, strict=True))
        gaps, nearest = KDTree(self.sources).query(points, p=np.inf)
        near = gaps <= 0.5001 * self.spacing

        def paint(values: np.ndarray) -> np.ndarray:
            image, shown = (255 * grey).astype(np.uint8), near & scale.shows(values)[nearest]
            image[shown] = scale.colours.to_rgba(values, bytes=True)[nearest[shown], :3]
            return image

        return paint

    def _plane(self, centre: np.ndarray, plane: str, pixels: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each pixel lies, and the bare picture."""
        across, right, up = _PLANES[plane]
        steps = _PIXEL * _PIXELS / pixels * (np.arange(pixels) - (pixels - 1) / 2)
        points = np.empty((pixels, pixels, 3))
        points[..., across] = centre[across]
        points[..., right], points[..., up] = _MIDDLE[right] + steps, _MIDDLE[up] - steps[:, None]
        voxels = points @ self.to_voxels[:3, :3].T + self.to_voxels[:3, 3]
        grey = ndimage.map_coordinates(self.image, voxels.transpose(2, 0, 1), order=1)
        # On white, and pale enough for any colour to show.
        return points, np.repeat(np.where(grey > 0.1, 0.3 + 0.68 * grey, 1.0)[..., None], 3, axis=2)

    def _paint(self, cut: Cut, plane: str, scale: Scale | None) -> np.ndarray:
        (points, picture), across = self._plane(cut.centre, plane, _PIXELS), _PLANES[plane][0]
        if scale and cut.values is not None and self.sources is not None:
            shown = scale.shows(cut.values)
            shown &= np.abs(self.sources[:, across] - cut.centre[across]) <= self.spacing / 2
            if shown.any():
                gaps, nearest = KDTree(self.sources[shown]).query(points, p=np.inf)
                inside = gaps <= self.spacing / 2
                picture[inside] = scale.colours.to_rgba(cut.values[shown][nearest[inside]])[:, :3]
        return (255 * picture).astype(np.uint8)


def _annotate(
    axes: Axes, cut: Cut, plane: str, corner: np.ndarray, colours: dict[str, str]
) -> None:
    across, *shown = _PLANES[plane]
    flip = np.array([1, -1]) / (_PIXEL * _PIXELS)
    where = with_minus(f"{'xyz'[across]} = {1000 * cut.centre[across]:z.0f}")
    axes.text(corner[0] + 0.02, corner[1] + 0.98, where, fontsize=7, color="0.35")
    if plane != "sagittal":
        axes.text(corner[0] + 0.04, corner[1] + 0.2, "L", fontsize=7, color="0.35")
    for mark in cut.marks:
        (x, y), colour = corner + 0.5 + flip * (mark.position - _MIDDLE)[shown], colours[mark.label]
        if mark.radius:
            axes.add_patch(Circle((x, y), mark.radius * flip[0], fill=False, color=colour, lw=1.3))
        else:
            axes.plot(
                x, y, "o", color=colour, markersize=5, markeredgecolor="w", markeredgewidth=0.5
            )
        if mark.direction is not None:
            dx, dy = _ARROW * flip * mark.direction[shown] / np.linalg.norm(mark.direction)
            axes.plot([x, x + dx], [y, y + dy], color=colour, linewidth=1.6)
