"""What the page's viewer is given: the cortex once, and the maps of each figure."""

import base64
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bids_app.report.blocks import Explorable, Picture
from bids_app.report.figures.cortex import Brain, grey_of
from bids_app.report.figures.export import exported_movie
from bids_app.report.figures.series import Packed, Series, fitted_into

_PAGE_BYTES = 48e6
_AROUND_THE_MAPS = 4.5e6  # the viewer's code, the cortex and the text
_BESIDE_EACH_MAP = 3e4  # its times and colours
_MOVIE_PIXELS = 400
_MOVIE_VIEWS = "Left and right hemisphere, from outside and (below) from inside; and from the top"

_held: ContextVar[list[int]] = ContextVar("bytes_of_maps")


@contextmanager
def one_page() -> Iterator[None]:
    """Within it, maps that the page cannot hold whole are thinned at once, to spare the memory."""
    token = _held.set([])
    try:
        yield
    finally:
        _held.reset(token)


def explorable(brain: Brain, figure: Figure, caption: str, series: Series) -> Picture:
    """A figure of the cortex, with all the maps that it was chosen from."""
    picture = Picture.of(figure, caption)
    movie = exported_movie(
        series, lambda values: brain.tiled(values, series.scale, _MOVIE_PIXELS), _MOVIE_VIEWS
    )
    maps, held = Packed.of(series, brain.is_cortex), _held.get([])
    if sum(held) > _PAGE_BYTES:
        maps = maps.within(_PAGE_BYTES / len(held))
    held.append(len(maps.data))
    return replace(picture, viewer=Explorable(brain, maps), files=picture.files + movie)


def viewer_data(pictures: Sequence[Picture]) -> Mapping[str, Mapping[str, Any]]:
    """JSON by the id of its element: 'cortex', and 'maps-7' for the seventh figure."""
    shown = {number: p.viewer for number, p in enumerate(pictures, 1) if p.viewer}
    if not shown:
        return {}
    taken = sum(len(p.source) for p in pictures) + _AROUND_THE_MAPS + _BESIDE_EACH_MAP * len(shown)
    fitted = fitted_into(0.75 * (_PAGE_BYTES - taken), [figure.maps for figure in shown.values()])
    maps = {f"maps-{n}": packed.for_the_page() for n, packed in zip(shown, fitted, strict=True)}
    brains = {figure.maps.n_sources: figure.brain for figure in shown.values()}
    return maps | {"cortex": _cortex(brains)}


def _cortex(brains: Mapping[int, Brain]) -> dict[str, Any]:
    """`brains` are one cortex, by its number of sources."""
    brain = next(iter(brains.values()))
    inflated, triangles = brain.mesh
    names, regions = np.unique(brain.regions, return_inverse=True)
    return {
        "inflated": _deflated(inflated, "<f4"),
        "folded": _deflated(1000 * brain.positions, "<f4"),
        "triangles": _deflated(np.concatenate(triangles), "<u2"),
        "grey": _deflated(255 * grey_of(brain.curvature), "u1"),
        "regions": _deflated(regions, "u1"),
        "regionNames": names.tolist(),
        "sources": {n: _deflated(cortex.source_of_vertex, "<u2") for n, cortex in brains.items()},
    }


def _deflated(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(zlib.compress(values.astype(dtype).tobytes(), 1)).decode()
