"""Boundary-element models by linear collocation.

They equal MNE's (the tests hold them to it), but take a fraction of its time and memory:
only the potentials that sensors need are solved for.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from bids_app.anatomy.mesh import Mesh
from bids_app.anatomy.solid_angles import solid_angles
from bids_app.numerics.blocks import map_blocks


def isolated_transfer(inner_skull: Mesh, n_jobs: int = 1) -> np.ndarray:
    """T with V = T v: potentials on an insulated surface of unit conductivity.

    v is the source's potential at the vertices in an unbounded medium of unit conductivity.
    """
    system = _system([inner_skull], np.array([1.0]), n_jobs)
    with threadpool_limits(1, user_api="blas"):  # threads would change the rounding
        return 2 * linalg.inv(system, overwrite_a=True, check_finite=False)


def scalp_transfer(
    layers: Sequence[Mesh],
    conductivity: Sequence[float],
    n_jobs: int = 1,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """T with V = T v: potentials on the scalp, from v at the vertices of all three layers.

    Both arguments run from the scalp inwards. The poorly conducting skull would amplify errors,
    so the source terms are those of the isolated-skull approach (Hämäläinen & Sarvas 1989).
    With `weights` (points, scalp vertices), V is wanted only at those points.
    """
    inside = np.asarray(conductivity, np.float64)
    sizes = [len(layer.points) for layer in layers]
    # The transpose is in the order LAPACK wants, and solving with it gives rows of the inverse.
    system = _system(layers, inside, n_jobs).T
    with threadpool_limits(1, user_api="blas"):
        factors, pivots = linalg.lu_factor(system, overwrite_a=True, check_finite=False)
    isolated = isolated_transfer(layers[2], n_jobs)

    def solve(block: slice) -> np.ndarray:
        unit = np.eye(block.stop - block.start, len(factors), block.start, factors.dtype).T
        if weights is not None:
            unit[: sizes[0]] = weights[block].T
        # LAPACK's wrapper shifts the pivots in place, so each thread needs its own.
        rows = linalg.lu_solve((factors, pivots.copy()), unit, check_finite=False).T
        rows[:, -sizes[2] :] -= rows[:, -sizes[2] :] @ isolated
        return rows

    rows = np.concatenate(
        map_blocks(solve, sizes[0] if weights is None else len(weights), 650, n_jobs)
    )
    rows *= np.repeat(2 / (inside + _outside(inside)), sizes) * inside[1] / inside[2]
    return rows


def _outside(inside: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], inside[:-1]])


def _system(layers: Sequence[Mesh], inside: np.ndarray, n_jobs: int) -> np.ndarray:
    """I − Γ Ω / 2π, with Γ_ij = (σ_j⁻ − σ_j⁺) / (σ_i⁻ + σ_i⁺).

    A constant is added to every element, since potentials are defined only up to one.
    """
    outside = _outside(inside)
    ends = np.cumsum([len(layer.points) for layer in layers])
    spans = [slice(end - len(layer.points), end) for end, layer in zip(ends, layers, strict=True)]
    system = np.empty((ends[-1], ends[-1]), np.float32)
    for i, observer in enumerate(layers):
        for j, surface in enumerate(layers):
            angles = solid_angles(observer.points, surface, n_jobs)
            if i == j:
                _close_own_surface(angles, surface)
            angles *= (outside[j] - inside[j]) / (inside[i] + outside[i]) / (2 * np.pi)
            system[spans[i], spans[j]] = angles + 1 / ends[-1]
    system[np.diag_indices_from(system)] += 1
    return system


def _close_own_surface(angles: np.ndarray, surface: Mesh) -> None:
    """A vertex sees its flat neighbourhood edge-on, but must see 2π of a smooth surface.

    Half of what is missing goes to the vertex, and half evenly to its neighbours.
    """
    half = (2 * np.pi - angles.sum(axis=1)) / 2
    vertex, neighbour = surface.adjacency.nonzero()
    angles[vertex, neighbour] += (half / np.bincount(vertex))[vertex]
    angles[np.diag_indices_from(angles)] = half
