"""Parcels of the template cortex."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from bids_app.anatomy.templates.cortex import FULL, MEDIAL_WALL, fsaverage5, template_cortex

_HALF = FULL // 2
_MOST_STEPS = 300


@dataclass(frozen=True)
class Parcels:
    """Those of the left hemisphere come first."""

    names: Sequence[str]  # each starts with 'L ' or 'R '
    of_vertex: np.ndarray  # for each vertex of the full cortex; −1 where there is none

    @classmethod
    def named(cls, names: np.ndarray) -> "Parcels":
        """From a name for each vertex, or ''. Each hemisphere runs from the front to the back."""
        sided = np.char.add(np.repeat(["L ", "R "], _HALF), names)
        forward = pd.Series(template_cortex(FULL).positions[:, 1]).groupby(names).mean()
        ordered = forward.drop("", errors="ignore").sort_values(ascending=False).index
        possible, present = [f"{side} {name}" for side in "LR" for name in ordered], set(sided)
        kept = [name for name in possible if name in present]
        return cls(kept, pd.Index(kept).get_indexer(sided))

    def of_source(self, n_sources: int) -> np.ndarray:
        return self.of_vertex.reshape(2, _HALF)[:, : n_sources // 2].ravel()

    def membership(self, n_sources: int) -> sparse.csr_array:
        """(parcels, sources), with a 1 for each member."""
        return sparse.csr_array(self.of_source(n_sources) == np.c_[: len(self.names)], dtype=float)

    @property
    def centres(self) -> np.ndarray:
        membership = self.membership(FULL)
        return membership @ template_cortex(FULL).positions / membership.sum(axis=1)[:, None]


@cache
def atlas_parcels() -> Parcels:
    """The 68 regions of Desikan and Killiany."""
    regions = template_cortex(FULL).regions
    return Parcels.named(np.where(regions == MEDIAL_WALL, "", regions))


@cache
def symmetric_parcels(count: int) -> Parcels:
    """k-means of the inflated hemispheres, the right mirrored onto the left.

    Each pair is named after the region that holds most of it. No draw is involved, so that
    participants who are run apart get the same parcels.
    """
    regions = template_cortex(FULL).regions
    cortical = regions != MEDIAL_WALL
    left, right = (fsaverage5("infl", side)[0].astype(float) for side in ("left", "right"))
    points = np.r_[left - left.mean(axis=0), (right - right.mean(axis=0)) * [-1, 1, 1]][cortical]
    labels = _k_means(points, count // 2)
    table = pd.DataFrame({"region": regions[cortical], "forward": points[:, 1]}).groupby(labels)
    main = table.region.agg(lambda names: names.mode()[0])
    ordinal = table.forward.mean().groupby(main).rank(ascending=False).astype(int).astype(str)
    titles = main.where(~main.duplicated(keep=False), main + " " + ordinal).to_numpy(str)
    names = np.zeros(FULL, titles.dtype)
    names[cortical] = titles[labels]
    return Parcels.named(names)


def _k_means(points: np.ndarray, count: int) -> np.ndarray:
    """Lloyd's steps, from centres that each lie as far as can be from those before."""
    centres = points[[np.argmax(points[:, 1])]]
    while len(centres) < count:
        centres = np.r_[centres, points[[np.argmax(KDTree(centres).query(points)[0])]]]
    labels = np.full(len(points), -1)
    for _ in range(_MOST_STEPS):
        earlier, labels = labels, KDTree(centres).query(points)[1]
        if np.array_equal(earlier, labels):
            break
        sums = [np.bincount(labels, axis) for axis in points.T]
        centres = np.transpose(sums / np.bincount(labels))
    return labels
