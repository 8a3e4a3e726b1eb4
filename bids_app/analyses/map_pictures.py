"""Maps of any source space as pictures: on the inflated cortex, on slices, or both."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bids_app.analyses.brain import brain, slices
from bids_app.anatomy.spaces import Space
from bids_app.report.blocks import Picture
from bids_app.report.cortex import Scale, frames_of
from bids_app.report.slices import Cut, Slices

_CUTS = "Slices pass through each map's extreme."
_DEEP = (
    "The same in the subcortical nuclei. The sensors barely see them, and cortical sources leak "
    "into them."
)


def over_time(
    space: Space,
    values: np.ndarray,
    times: np.ndarray,
    scale: Scale,
    peaks: Sequence[int],
    caption: str,
) -> list[Picture]:
    """Frames of (times, sources), among them the samples `peaks`."""
    frames = frames_of(len(times), peaks)
    titles = [f"{1000 * times[frame]:z.0f} ms" for frame in frames]
    on_cortex, in_grid = np.hsplit(values[frames], [space.cortical])
    pictures = []
    if space.cortical:
        figure = brain(space.cortical).side_by_side(on_cortex, titles, scale)
        pictures.append(Picture.of(figure, caption))
    return pictures + _sliced(space, in_grid, titles, scale, caption)


def single(space: Space, values: np.ndarray, scale: Scale, caption: str) -> list[Picture]:
    on_cortex, in_grid = np.split(values, [space.cortical])
    pictures = []
    if space.cortical:
        pictures.append(Picture.of(brain(space.cortical).single(on_cortex, scale), caption))
    return pictures + _sliced(space, in_grid[None], [""], scale, caption)


def slices_of(space: Space) -> Slices:
    """For maps of its grid."""
    return replace(slices(), sources=space.positions[space.cortical :], spacing=space.spacing)


def _sliced(
    space: Space, maps: np.ndarray, titles: Sequence[str], scale: Scale, caption: str
) -> list[Picture]:
    if not space.spacing:
        return []
    positions = space.positions[space.cortical :]
    cuts = [
        Cut(title, _extreme(np.abs(values) if scale.signed else values, positions), values)
        for title, values in zip(titles, maps, strict=True)
    ]
    figure = slices_of(space).figure(cuts, scale)
    return [Picture.of(figure, f"{_DEEP if space.cortical else caption} {_CUTS}")]


def _extreme(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Of a plateau, as counts have, the source nearest to its middle."""
    values = np.nan_to_num(values, nan=-np.inf)
    highest = positions[values == values.max()]
    return highest[np.argmin(np.linalg.norm(highest - highest.mean(axis=0), axis=1))]
