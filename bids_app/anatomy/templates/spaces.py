"""Where the sources of a map lie: on the cortex, in a grid, or both."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from bids_app.anatomy.templates.cortex import Cortex, template_cortex
from bids_app.anatomy.templates.volume import Grid, brain_grid, subcortical_grid
from bids_app.summary import Summary


class GridLayout(Summary):
    """A grid is named by its spacing alone, so its voxels must never change."""

    cortical: int
    spacing: float


class SpaceSummary(Summary):
    sources: int
    space: GridLayout | None = None  # if there is a grid

    @property
    def source_space(self) -> "Space":
        if self.space:
            return source_space(self.space.cortical, self.space.spacing)
        return source_space(self.sources)


@dataclass(frozen=True)
class Space:
    """The cortex's sources come first. Get one from `source_space`, which remembers it."""

    cortical: int  # how many sources the cortex has, or 0
    spacing: float  # of the grid in metres, or 0; beside a cortex it fills the deep structures

    @property
    def layout(self) -> GridLayout | None:
        return GridLayout(cortical=self.cortical, spacing=self.spacing) if self.spacing else None

    def __len__(self) -> int:
        return len(self.positions)

    def __str__(self) -> str:
        parts = [f"{self.cortical:,} sources on the cortex"] if self.cortical else []
        if self.spacing:
            where = "in the subcortical nuclei" if self.cortical else "inside the skull"
            count = len(self) - self.cortical
            parts.append(f"{count:,} sources {1000 * self.spacing:g} mm apart {where}")
        return " and ".join(parts)

    @property
    def grid(self) -> Grid | None:
        fill = subcortical_grid if self.cortical else brain_grid
        return fill(self.spacing) if self.spacing else None

    @cached_property
    def positions(self) -> np.ndarray:
        return np.concatenate([part.positions for part in self._parts])

    @cached_property
    def regions(self) -> np.ndarray:
        return np.concatenate([part.regions for part in self._parts])

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        return sparse.block_diag([part.adjacency for part in self._parts], format="csr")

    @property
    def _parts(self) -> list[Cortex | Grid]:
        parts = [template_cortex(self.cortical) if self.cortical else None, self.grid]
        return [part for part in parts if part is not None]


@cache
def source_space(cortical: int = 0, spacing: float = 0.0) -> Space:
    return Space(cortical, spacing)
