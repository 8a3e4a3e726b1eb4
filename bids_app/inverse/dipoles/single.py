"""One equivalent current dipole for each sample, with all samples fitted side by side."""

from dataclasses import dataclass

import numpy as np

from bids_app.inverse.dipoles.search import (
    FROM_SKULL,
    STEP,
    STIFFNESS,
    SearchSpace,
    orthonormaliser,
    starting_points,
)
from bids_app.numerics.blocks import map_blocks
from bids_app.numerics.triplets import multiply

_SAMPLES_AT_ONCE = 40
_STARTS, _RIVAL = 3, 0.9  # a grid can rank two peaks wrongly if they are this close in height
_LONGEST_STEP, _SHORTEST_STEP = 0.01, 1e-5
_MOST_STEPS = 60


@dataclass(frozen=True)
class SingleDipoles:
    positions: np.ndarray  # (samples, 3)
    moments: np.ndarray  # (samples, 3), in A·m
    goodness: np.ndarray  # (samples,)


def fit_single_dipoles(space: SearchSpace, data: np.ndarray, n_jobs: int = 1) -> SingleDipoles:
    """For each column b of whitened `data` (rank, samples), maximise 1 − ‖b − G(r)ᵀq‖² / ‖b‖².

    The moment q is linear, so only the place r is searched for: on the grid, and from there by
    Levenberg-Marquardt. A sample of zeros has a goodness of 0.
    """
    lengths = np.linalg.norm(data, axis=0)
    unit, basis = (data / np.where(lengths > 0, lengths, 1.0)).T, space.grid_basis

    def fit(block: slice) -> np.ndarray:
        scores = np.sum(multiply(basis, unit[block].T.astype(np.float32)) ** 2, axis=1)
        starts = [starting_points(score, space.grid, _STARTS, _RIVAL) for score in scores.T]
        sample = np.repeat(np.arange(len(starts)), [*map(len, starts)])
        minima, costs = _descend(space, space.grid[np.concatenate(starts)], unit[block][sample])
        order = np.lexsort((costs, sample))
        return minima[order[np.unique(sample[order], return_index=True)[1]]]

    positions = np.concatenate(map_blocks(fit, len(unit), _SAMPLES_AT_ONCE, n_jobs))
    gain = space.lead_field(positions)
    scaling = orthonormaliser(gain)
    along = np.einsum("sar,sr->sa", scaling @ gain, unit)
    moments = lengths[:, None] * np.einsum("sab,sa->sb", scaling, along)
    return SingleDipoles(positions, moments, np.minimum(np.sum(along**2, axis=1), 1.0))


def _descend(
    space: SearchSpace, starts: np.ndarray, data: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest minimum from each start, and its cost."""
    positions, damping = starts.copy(), np.full(len(starts), 1e-3)
    cost, products, excess = _linearise(space, positions, data)
    moving = np.arange(len(positions))
    for _ in range(_MOST_STEPS):
        steps = _steps(products[moving], excess[moving], damping[moving])
        goes_on = np.linalg.norm(steps, axis=1) > _SHORTEST_STEP
        if not goes_on.any():
            break
        moving, tried = moving[goes_on], (positions[moving] + steps)[goes_on]
        linearised = _linearise(space, tried, data[moving])
        better = linearised[0] < cost[moving]
        for kept, new in zip(
            (positions, cost, products, excess), (tried, *linearised), strict=True
        ):
            kept[moving[better]] = new[better]
        damping[moving] = np.where(better, damping[moving] / 3, 5 * damping[moving] + 0.05)
    return positions, cost


def _linearise(
    space: SearchSpace, positions: np.ndarray, data: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cost; the products (4, 4) of the residual and its slopes; the same four of the excess."""
    gain, depths = space.around(positions)
    basis = orthonormaliser(gain) @ gain
    residual = data[:, None] - ((basis @ data[:, None, :, None]).swapaxes(2, 3) @ basis)[:, :, 0]
    excess = STIFFNESS * (FROM_SKULL - depths)
    for values in (residual, excess):
        values[:, 1:] = (values[:, 1:] - values[:, :1]) / STEP
    products = residual @ residual.swapaxes(1, 2)
    return products[:, 0, 0] + np.maximum(excess[:, 0], 0) ** 2, products, excess


def _steps(products: np.ndarray, excess: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The skull's residual joins in wherever the step would otherwise end beyond the limit."""
    ridge = (damping * np.trace(products[:, 1:, 1:], axis1=1, axis2=2) / 3 + 1e-9)[:, None, None]

    def solve(system: np.ndarray) -> np.ndarray:
        return -np.linalg.solve(system[:, 1:, 1:] + ridge * np.eye(3), system[:, 1:, :1])[..., 0]

    beyond = excess[:, 0] + np.sum(excess[:, 1:] * solve(products), axis=1) > 0
    steps = solve(products + beyond[:, None, None] * excess[:, :, None] * excess[:, None])
    return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / _LONGEST_STEP, 1)
