"""Generalised magnetic field tomography (Poghosyan and Ioannides 2008, Neuron 58).

The paper gives the family of weights and not how to solve for them; the iteration is ours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from bids_app.numerics.blocks import blocks, map_blocks
from bids_app.numerics.compiled import compiled
from bids_app.numerics.triplets import gram

_EPSILON = 1e-6  # of the largest first estimate
_FAINTEST = 1e-4  # of the loudest source's power; the centre of a sphere is silent to MEG
_SINGLE_FROM = 1e-3  # λ; rounding of G D Gᵀ in single precision has to stay far below it
_MOST_SAMPLES = 512  # in a batch: enough to pay for building the products
_MOST_VALUES = 2**25  # in its Gram matrices
_SPREAD = 0.013  # m; about that of standard MFT around a clear point source
_TILE = 256  # pairs of channels whose products are built at once


@dataclass(frozen=True)
class Tomogram:
    current: np.ndarray  # (samples, 3, sources), in the units of the gain's dipoles
    converged: np.ndarray  # for each sample; always true for a fixed number of steps


class Pattern(NamedTuple):
    """A unit moment along `direction`, shared evenly by `sources`."""

    sources: np.ndarray
    direction: np.ndarray
    # Left out of D. Its own current spreads to them, and would be suppressed as another source's.
    near: np.ndarray

    @classmethod
    def of(cls, distances: np.ndarray, radius: float, direction: np.ndarray) -> "Pattern":
        """The sources within `radius` of a place, or else the nearest."""
        reach = max(radius, distances.min()) + 1e-9
        sources, near = (np.flatnonzero(distances <= limit) for limit in (reach, reach + _SPREAD))
        return cls(sources, direction, near)


def depth_prior(gain: np.ndarray) -> np.ndarray:
    """w = 1 / ‖G_v‖², for a gain of shape (sources, 3, rank)."""
    power = np.trace(gram(gain), axis1=1, axis2=2)
    return 1 / np.maximum(power, _FAINTEST * power.max())


def gaussian_prior(positions: np.ndarray, centre: np.ndarray, width: float) -> np.ndarray:
    """Falls towards the skull, where the sensors see best; `width` is its standard deviation."""
    return np.exp(-0.5 * np.sum((positions - centre) ** 2, axis=1) / width**2)


class Tomograph:
    """Solves samples b, each by itself, for one whitened gain G and prior w.

    With solve(d) = D Gᵀ (G D Gᵀ + λI)⁻¹ b, and w scaled so that trace(G W Gᵀ) is the rank,
    j = solve(w) is the answer for p = −1. For p = 0 and 1, each step then sets

        j = solve(c w (u² + ε²)^((p + 1) / 2)),  u = |j| / √w,

    with ε and c (for the same trace) fixed from the first j. That lowers
    ‖b − Gj‖² + (λ / c) Σ φ, where φ = 2 √(u² + ε²) for p = 0 and ln(u² + ε²) for p = 1.
    """

    def __init__(self, gain: np.ndarray, prior: np.ndarray, lambda2: float, p: int) -> None:
        rank, power = gain.shape[2], np.trace(gram(gain), axis1=1, axis2=2)
        prior = prior * rank / (prior @ power)
        # p = 1 piles the trace on a few sources, which single precision does not survive.
        self.dtype = np.dtype(np.float32 if p < 1 and lambda2 >= _SINGLE_FROM else np.float64)
        self._lambda2, self._p = lambda2, p
        self._root, self._power = np.sqrt(prior), (prior * power).astype(self.dtype)
        # All work is in the units of u, in which the prior is 1.
        scaled = gain.transpose(2, 1, 0) * self._root
        self._gain = np.ascontiguousarray(scaled, self.dtype)  # (rank, 3, sources)
        flat = scaled.reshape(rank, -1)
        self._inverse = np.linalg.inv(flat @ flat.T + lambda2 * np.eye(rank))
        self._rows, self._columns = np.tril_indices(rank)

    def solve(
        self, data: np.ndarray, steps: int = 8, tolerance: float = 0.0, n_jobs: int = 1
    ) -> Tomogram:
        """`data` is (samples, rank). A sample stops once j changes by less than `tolerance`."""
        tomogram = Tomogram(
            np.empty((len(data), *self._gain.shape[1:]), self.dtype), np.ones(len(data), bool)
        )

        def fill(block: slice) -> None:
            # The answer scales with the data, so each sample is solved at unit length.
            lengths = np.linalg.norm(data[block].astype(float), axis=1, keepdims=True)
            unit = data[block] / np.where(lengths > 0, lengths, 1.0)
            current = tomogram.current[block]
            current[:] = self._back_project(unit @ self._inverse)
            if self._p >= 0:
                active = self._iterate(current, unit, steps, tolerance)
                tomogram.converged[block][active] = not tolerance
            current *= (lengths * self._root).astype(self.dtype)[:, None]

        n_batches = -(-len(data) // self.batch)
        n_batches += n_batches % 2  # so that two threads finish together
        map_blocks(fill, len(data), -(-len(data) // max(n_batches, 1)), n_jobs)
        return tomogram

    def moments(
        self, current: np.ndarray, data: np.ndarray, patterns: Sequence[Pattern]
    ) -> np.ndarray:
        """How strong each pattern is in each sample: (samples, patterns).

        With the weights D that its `current` implies, MFT of a sample is a linear filter, whose
        output for a pattern with the field g is proportional to gᵀ C⁻¹ b, C = G D Gᵀ + λI. That
        is divided by gᵀ C⁻¹ g, its gain for the pattern. The current itself is shrunk, by an
        amount that depends on the noise and on the distance to the sensors.
        """
        weights = np.sum((current / self._root) ** 2, axis=1) ** ((self._p + 1) / 2)
        weights *= len(self._gain) / np.maximum(weights @ self._power, 1e-300)[:, None]
        weights = weights.astype(self.dtype)
        grams, moments = self._grams(weights, self._gain), np.zeros((len(data), len(patterns)))
        for moment, (sources, direction, near) in zip(moments.T, patterns, strict=True):
            field = (self._gain[:, :, sources] / self._root[sources]).mean(axis=2) @ direction
            if size := np.linalg.norm(field):
                nearby = self._grams(weights[:, near], np.ascontiguousarray(self._gain[:, :, near]))
                filters = self._solve_each(grams - nearby, np.tile(field / size, (len(data), 1)))
                moment[:] = np.sum(filters * data, axis=1) / (filters @ field)
        return moments

    @property
    def batch(self) -> int:
        """The most samples that a thread solves at once."""
        return max(min(_MOST_SAMPLES, _MOST_VALUES // len(self._rows)), 1)

    def _iterate(
        self, current: np.ndarray, data: np.ndarray, steps: int, tolerance: float
    ) -> np.ndarray:
        """Improves `current` in place, and returns the samples that were still changing."""
        active = np.flatnonzero(data.any(axis=1))
        squares = np.einsum("sav,sav->sv", current, current)[active]
        floor = _EPSILON**2 * squares.max(axis=1, keepdims=True)
        scale = len(self._gain) / (self._weights(squares + floor) @ self._power)[:, None]
        for _ in range(steps):
            weights = scale * self._weights(squares + floor)
            dual = self._solve_each(self._grams(weights, self._gain), data[active])
            change = _update(
                current, active, self._back_project(dual), weights, self._root, squares
            )
            if not (moving := change >= tolerance).all():
                active, squares, floor, scale = (a[moving] for a in (active, squares, floor, scale))
            if not len(active):
                break
        return active

    def _weights(self, squares: np.ndarray) -> np.ndarray:
        return squares if self._p else np.sqrt(squares)

    def _back_project(self, dual: np.ndarray) -> np.ndarray:
        flat = dual.astype(self.dtype) @ self._gain.reshape(len(self._gain), -1)
        return flat.reshape(len(dual), *self._gain.shape[1:])

    def _grams(self, weights: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """The packed triangle of G D Gᵀ for each sample.

        That is Σ_v d_v G_v G_vᵀ: one product of all samples' weights with the sources' own Gram
        matrices, at a third of the operations of a symmetric product for each sample. Those
        matrices would take up to gigabytes, so they are rebuilt tile by tile.
        """
        packed = np.empty((len(weights), len(self._rows)), self.dtype)
        products = np.empty((_TILE, weights.shape[1]), self.dtype)
        for pairs in blocks(len(self._rows), _TILE):
            tile = products[: pairs.stop - pairs.start]
            _fill_products(tile, gain, self._rows[pairs], self._columns[pairs])
            np.matmul(weights, tile.T, out=packed[:, pairs])
        return packed

    def _solve_each(self, packed: np.ndarray, data: np.ndarray) -> np.ndarray:
        (solve,) = get_lapack_funcs(["posv"], dtype=self.dtype)
        square, dual = np.zeros((data.shape[1],) * 2, self.dtype), data.astype(self.dtype)
        for triangle, sample in zip(packed, dual, strict=True):
            _unpack(square, triangle, self._lambda2)
            _, sample[:], failed = solve(square.T, sample, overwrite_a=True)
            if failed:
                raise ArithmeticError(f"MFT met a singular system at λ = {self._lambda2:g}")
        return dual


@compiled
def _fill_products(
    tile: np.ndarray, gain: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> None:
    for pair in range(len(tile)):
        a, b, out = gain[rows[pair]], gain[columns[pair]], tile[pair]
        for v in range(len(out)):
            out[v] = a[0, v] * b[0, v] + a[1, v] * b[1, v] + a[2, v] * b[2, v]


@compiled
def _unpack(square: np.ndarray, triangle: np.ndarray, ridge: float) -> None:
    for row in range(len(square)):
        packed, out = triangle[row * (row + 1) // 2 :], square[row]
        for column in range(row + 1):
            out[column] = packed[column]
        out[row] += ridge


@compiled
def _update(
    current: np.ndarray,
    active: np.ndarray,
    projected: np.ndarray,
    weights: np.ndarray,
    root: np.ndarray,
    squares: np.ndarray,
) -> np.ndarray:
    """Stores the new estimates and their squared moduli; returns each relative change of j."""
    change = np.empty(len(active))
    for index, sample in enumerate(active):
        moved = size = 0.0
        weight, square = weights[index], squares[index]
        square[:] = 0
        for axis in range(3):
            old, seen = current[sample, axis], projected[index, axis]
            for v in range(len(root)):
                new = weight[v] * seen[v]
                moved += (root[v] * (new - old[v])) ** 2
                size += (root[v] * new) ** 2
                square[v] += new * new
                old[v] = new
        change[index] = np.sqrt(moved / size)
    return change
