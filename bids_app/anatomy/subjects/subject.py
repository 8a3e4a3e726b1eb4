"""A head with its brain, and where in it the sources of the group's spaces lie."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from mne.transforms import apply_trans
from scipy import linalg

from bids_app.anatomy.head import Head
from bids_app.anatomy.summary import FSAVERAGE, Skull
from bids_app.anatomy.templates.cortex import FULL, Cortex, cortex_through, template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.spaces import Space
from bids_app.anatomy.transforms.warp import Warp


@dataclass(frozen=True)
class Subject:
    """A template or an individual, in its MRI coordinates (metres).

    Sources are carried from fsaverage into it, so maps need no morphing on their way back.
    """

    name: str
    head: Head
    skull: Skull
    white: np.ndarray  # (20484, 3): the position of each of fsaverage5's vertices
    from_mni: np.ndarray  # affine, from MNI305 to the subject before any warp
    warp: Warp | None = None  # already applied to `head` and `white`

    @property
    def is_fsaverage(self) -> bool:
        """Untouched, so that its own coordinates are MNI305."""
        return self is fsaverage()

    def warped(self, warp: Warp) -> "Subject":
        assert self.warp is None
        return replace(self, head=self.head.mapped(warp), white=warp(self.white), warp=warp)

    def cortex(self, n_sources: int) -> Cortex:
        if self.is_fsaverage:
            return template_cortex(n_sources)
        return cortex_through(self.white, n_sources)

    def sources(self, space: Space) -> np.ndarray:
        if self.is_fsaverage:
            return space.positions
        cortex = self.cortex(space.cortical).positions if space.cortical else np.empty((0, 3))
        return self.head.kept_inside(np.r_[cortex, self.carried(space.positions[len(cortex) :])])

    def modelled(self, mni: np.ndarray) -> np.ndarray:
        """Where sources at these MNI305 coordinates are modelled."""
        return mni if self.is_fsaverage else self.head.kept_inside(self.carried(mni))

    def carried(self, mni: np.ndarray) -> np.ndarray:
        points = apply_trans(self.from_mni, mni)
        return self.warp(points) if self.warp else points

    def depths(self, mni: np.ndarray) -> np.ndarray:
        """Below the inner skull, in metres of a head as large as fsaverage's."""
        return self.head.depths(self.carried(mni)) / self.head.size

    @cached_property
    def axes(self) -> np.ndarray:
        """The rotation whose columns are MNI305's axes in this head, over the whole brain."""
        if self.is_fsaverage:
            return np.eye(3)
        mni = template_cortex(1284).positions
        return linalg.polar(fit_affine(mni, self.carried(mni))[:3, :3])[0]


@cache
def fsaverage() -> Subject:
    return Subject(FSAVERAGE, template_head(), "inner", template_cortex(FULL).positions, np.eye(4))


def fit_affine(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """By least squares."""
    rows = np.linalg.lstsq(np.c_[start, np.ones(len(start))], end)[0].T
    return np.r_[rows, [[0, 0, 0, 1]]]
