"""Where dipoles are looked for, and which of their directions the sensors see."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.numerics.triplets import gram

FROM_SKULL = 0.005  # m; nearer to it a boundary-element model is inaccurate
# A dipole beyond that limit adds this residual for each metre, beside data of unit length. It
# holds the dipole within a fraction of a millimetre, and lets it slide along the limit.
STIFFNESS = 150.0
# A place and three neighbours, for slopes. Less would meet the rounding of single precision.
STEP = 5e-5
STENCIL = STEP * np.eye(4, 3, -1)

# MNE's limit. MEG barely sees a radial current, and fitting it would only amplify noise.
_WEAKEST_DIRECTION = 0.2
_STARTS_APART = 0.025


@dataclass(frozen=True)
class SearchSpace:
    """Places are in metres, in a frame whose plane x = 0 lies between the hemispheres."""

    lead_field: Callable[[np.ndarray], np.ndarray]  # whitened, of shape (positions, 3, rank)
    depths: Callable[[np.ndarray], np.ndarray]  # below the skull
    grid: np.ndarray  # (positions, 3): where searches start
    grid_gain: np.ndarray  # the lead field there

    @cached_property
    def grid_basis(self) -> np.ndarray:
        """(positions, 3, rank): orthonormal fields, with zeros for a silent direction."""
        return orthonormaliser(self.grid_gain).astype(np.float32) @ self.grid_gain

    def around(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lead fields (positions, 4, 3, rank) and depths (positions, 4) on each one's STENCIL."""
        points = (positions[:, None] + STENCIL).reshape(-1, 3)
        gain = self.lead_field(points).reshape(len(positions), 4, 3, -1)
        return gain, self.depths(points).reshape(-1, 4)


def directions(gain: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For (positions, ..., 3, rank): principal directions as rows, strengths, and which count.

    The weakest comes first. Along the second of four axes, the first element decides for all,
    so that a slope is never taken across the limit.
    """
    grams = gram(np.ascontiguousarray(gain).reshape(-1, *gain.shape[-2:]))
    values, vectors = np.linalg.eigh(grams.reshape(*gain.shape[:-1], 3))
    strengths = np.sqrt(np.maximum(values, 0))
    seen = strengths > [_WEAKEST_DIRECTION, 1e-4, 0] * strengths[..., 2:]
    return vectors.swapaxes(-1, -2), strengths, seen[:, :1] if gain.ndim == 4 else seen


def audible_part(gain: np.ndarray) -> np.ndarray:
    """The matrices that take the silent direction out of a moment."""
    axes, _, seen = directions(gain)
    return axes.swapaxes(-1, -2) @ (seen[..., None] * axes)


def orthonormaliser(gain: np.ndarray) -> np.ndarray:
    """A, such that A G has orthonormal rows; the moment that best explains b is Aᵀ A G b."""
    axes, strengths, seen = directions(gain)
    return axes * (seen / np.maximum(strengths, 1e-300))[..., None]


def starting_points(scores: np.ndarray, grid: np.ndarray, most: int, share: float) -> list[int]:
    """The best of the grid, then others well apart that reach this share of its score."""
    chosen, left = [int(scores.argmax())], scores.copy()
    while len(chosen) < most:
        left[np.sum((grid - grid[chosen[-1]]) ** 2, axis=1) < _STARTS_APART**2] = -np.inf
        if left.max() < share * scores[chosen[0]]:
            break
        chosen.append(int(left.argmax()))
    return chosen
