"""Several dipoles over an interval, each with one place and one orientation throughout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import chain, combinations, product

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment
from scipy.spatial import KDTree

from bids_app.inverse.dipoles.search import (
    FROM_SKULL,
    STEP,
    STIFFNESS,
    SearchSpace,
    audible_part,
    starting_points,
)
from bids_app.numerics.triplets import multiply

NEAR = 0.03  # m: how far from `near` a search may start
MIRROR = np.array([-1.0, 1.0, 1.0])

_STARTS, _RIVAL = 3, 0.3
_ROUNDS, _WORTH_A_ROUND = 3, 1e-4
_MERGED, _PARTED = 0.02, 0.04  # m between two dipoles
_NEGLIGIBLE = 1e-6  # of the data's power: the components that are left out of the search
_UNIT = 0.02  # m: a move of this size changes a field about as much as a turn of one radian


@dataclass(frozen=True)
class Term:
    """A dipole, or two at mirrored places with orientations and waveforms of their own."""

    at: np.ndarray | None = None  # fixed there
    near: np.ndarray | None = None  # free, and searched for around there
    mirrored: bool = False

    def positions(self, position: np.ndarray) -> np.ndarray:
        return np.array([position, MIRROR * position] if self.mirrored else [position])


@dataclass(frozen=True)
class DipoleModel:
    """A row for each dipole, in the order of the terms; of a pair, the left comes first."""

    positions: np.ndarray
    orientations: np.ndarray  # unit vectors
    goodness: float


def growing_models(
    space: SearchSpace, data: np.ndarray, terms: Sequence[Term]
) -> Iterator[DipoleModel]:
    """The best model of the first term, of the first two, and so on; `data` is (rank, samples).

    Each maximises 1 − ‖B − A A⁺ B‖² / ‖B‖², where A has each dipole's field as a column. A new
    term starts where it best explains what the others leave, and all then move together. That
    can end in a local optimum, so each term in turn is taken out and searched for again, and
    then two at a time are moved. Orientations point along the current at its strongest.
    """
    axes, sizes, _ = np.linalg.svd(data / (np.linalg.norm(data) or 1.0), full_matrices=False)
    reduced = (axes * sizes)[:, : max(np.sum(sizes**2 > _NEGLIGIBLE), 1)]
    best = _State(np.empty((0, 3)), np.empty((0, 3)), np.inf)
    for count in range(1, len(terms) + 1):
        search = _Search(space, reduced, terms[:count])
        best = search.settled(search.placed(count - 1, best))
        rivals = chain(search.parted(best), search.exchanged(best))
        best = reduce(_better, map(search.settled, rivals), best)
        yield search.finished(best, data)


def fields_of(gain: np.ndarray, orientations: np.ndarray) -> np.ndarray:
    """(rank, dipoles), from the lead fields (dipoles, 3, rank)."""
    return np.einsum("da,dar->rd", orientations, gain)


def waveforms_of(fields: np.ndarray, data: np.ndarray) -> np.ndarray:
    """A⁺ B: (dipoles, samples), in A·m."""
    return np.linalg.pinv(fields) @ data


def largest_overlap(fields: np.ndarray) -> float:
    """How well the others can imitate any one dipole's field, as a multiple correlation."""
    unit = fields / np.linalg.norm(fields, axis=0)
    inflation = np.linalg.inv(unit.T @ unit + 1e-12 * np.eye(unit.shape[1])).diagonal().max()
    return float(np.sqrt(max(1 - 1 / inflation, 0)))


@dataclass(frozen=True)
class _State:
    positions: np.ndarray
    orientations: np.ndarray
    cost: float


def _better(best: _State, rival: _State) -> _State:
    return rival if rival.cost < best.cost - _WORTH_A_ROUND else best


class _Search:
    def __init__(self, space: SearchSpace, data: np.ndarray, terms: Sequence[Term]) -> None:
        self._space, self._data, self._terms = space, data, terms
        self._term_of = np.repeat(np.arange(len(terms)), [1 + term.mirrored for term in terms])
        # (dipoles, 3, coordinates searched): how each of those moves the dipoles.
        free = [index for index, term in enumerate(terms) if term.at is None]
        self._moves = np.zeros((len(self._term_of), 3, 3 * len(free)))
        for order, index in enumerate(free):
            signs = terms[index].positions(np.ones(3))[:, None]
            self._moves[self._term_of == index, :, 3 * order : 3 * order + 3] = signs * np.eye(3)
        self._moves *= _UNIT

    def placed(self, index: int, others: _State) -> _State:
        """The best model that follows from adding that term to all the others."""
        known = self._fields(others.positions, others.orientations)
        term, row, candidates = self._terms[index], int(np.argmax(self._term_of == index)), []
        for start in [term.at] if term.at is not None else self._starts(term, known):
            added = term.positions(start)
            positions = np.insert(others.positions, row, added, axis=0)
            axes = np.insert(others.orientations, row, self._first_axes(added, known), axis=0)
            candidates.append(self._refined(positions, axes))
        return min(candidates, key=lambda state: state.cost)

    def settled(self, best: _State) -> _State:
        for _ in range(_ROUNDS if len(self._terms) > 1 else 0):
            before = best
            for index in range(len(self._terms)):
                best = _better(best, self.placed(index, self._without(index, best)))
            if best is before:
                break
        return best

    def parted(self, state: _State) -> Iterator[_State]:
        """The models that follow from pulling two merged free dipoles apart, along each axis.

        Two at one place, with large moments that cancel, imitate two distant sources in step.
        Neither can leave by itself, since the other then explains almost nothing.
        """
        grid = self._space.grid
        is_free = np.array([term.at is None and not term.mirrored for term in self._terms])
        for pair in map(list, combinations(np.flatnonzero(is_free[self._term_of]), 2)):
            one, other = state.positions[pair]
            if np.linalg.norm(one - other) > _MERGED:
                continue
            positions, axes = state.positions.copy(), state.orientations.copy()
            known = self._fields(np.delete(positions, pair, 0), np.delete(axes, pair, 0))
            apart = [[one - offset, other + offset] for offset in _PARTED / 2 * np.eye(3)]
            for starts in grid[KDTree(grid).query(apart)[1]]:
                positions[pair], axes[pair] = starts, self._first_axes(starts, known)
                yield self._refined(positions, axes)

    def exchanged(self, state: _State) -> Iterator[_State]:
        """The models that follow from giving a mirrored pair the place of a single dipole.

        That one can hold half of the true pair, while the pair makes up for the rest.
        """
        free = [(index, term) for index, term in enumerate(self._terms) if term.at is None]
        pairs = [index for index, term in free if term.mirrored and term.near is None]
        for pair, single in product(pairs, [index for index, term in free if not term.mirrored]):
            rows, row = self._term_of == pair, self._term_of == single
            positions, axes = state.positions.copy(), state.orientations.copy()
            positions[rows] = self._terms[pair].positions(state.positions[row][0])
            known = self._fields(positions[~rows & ~row], axes[~rows & ~row])
            axes[rows] = self._first_axes(positions[rows], known)
            yield self.placed(single, self._without(single, _State(positions, axes, np.inf)))

    def finished(self, state: _State, data: np.ndarray) -> DipoleModel:
        order = np.lexsort((state.positions[:, 0], self._claimed(state.positions)[self._term_of]))
        gain = self._space.lead_field(state.positions[order])
        axes = np.einsum("dab,db->da", audible_part(gain), state.orientations[order])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        fields = fields_of(gain, axes)
        waveforms = waveforms_of(fields, data)
        peaks = np.take_along_axis(waveforms, np.abs(waveforms).argmax(axis=1)[:, None], 1)
        goodness = np.sum((fields @ waveforms) ** 2) / (np.sum(data**2) or 1.0)
        return DipoleModel(state.positions[order], np.copysign(1, peaks) * axes, float(goodness))

    def _without(self, index: int, state: _State) -> _State:
        others = self._term_of != index
        return _State(state.positions[others], state.orientations[others], np.inf)

    def _fields(self, positions: np.ndarray, orientations: np.ndarray) -> np.ndarray:
        if not len(positions):
            return np.empty((len(self._data), 0))
        gain = self._space.lead_field(positions)
        return fields_of(audible_part(gain) @ gain, orientations)

    def _first_axes(self, positions: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The main orientations of dipoles that are free to turn, beside the `known` fields."""
        gain = self._space.lead_field(positions)
        columns = np.column_stack([*np.concatenate(audible_part(gain) @ gain), known])
        moments = (np.linalg.pinv(columns, 1e-6) @ self._data)[: 3 * len(positions)]
        return np.linalg.svd(moments.reshape(len(positions), 3, -1))[0][:, :, 0]

    def _claimed(self, positions: np.ndarray) -> np.ndarray:
        """The term that each one's dipoles belong to: free ones can trade places as they move."""
        costs = 1e-9 * (1 - np.eye(len(self._terms)))
        for fitted, fitted_as in enumerate(self._terms):
            for index, term in enumerate(self._terms):
                are_free = fitted_as.at is None and term.at is None
                if index != fitted and not (are_free and fitted_as.mirrored == term.mirrored):
                    costs[fitted, index] = np.inf
                elif term.near is not None:
                    offsets = positions[self._term_of == fitted] - term.near
                    costs[fitted, index] += np.linalg.norm(offsets, axis=1).min()
        return linear_sum_assignment(costs)[1]

    def _starts(self, term: Term, known: np.ndarray) -> np.ndarray:
        """Where dipoles that are free to turn explain most of what the `known` fields leave."""
        grid, basis = self._space.grid, self._space.grid_basis
        allowed = np.ones(len(grid), bool)
        if term.near is not None:
            allowed = np.linalg.norm(grid - term.near, axis=1) <= NEAR
        if term.mirrored:
            gaps, opposite = KDTree(grid).query(MIRROR * grid)
            side = grid[:, 0] < 0 if term.near is None else grid[:, 0] != 0
            allowed &= side & (gaps < 1e-6)
            basis = np.concatenate([basis[allowed], basis[opposite[allowed]]], axis=1)
        else:
            basis = basis[allowed]
        taken = np.linalg.qr(known)[0]
        left = self._data - taken @ (taken.T @ self._data)
        both = np.column_stack([taken, left]).astype(np.float32)
        products = multiply(basis.reshape(-1, 3, len(left)), both).reshape(*basis.shape[:2], -1)
        shared, along = np.split(products.astype(np.float64), [taken.shape[1]], axis=2)
        grams = basis @ basis.swapaxes(1, 2) - shared @ shared.swapaxes(1, 2)
        weights = np.linalg.solve(grams + 1e-4 * np.eye(basis.shape[1]), along)
        scores = np.sum(along * weights, axis=(1, 2))
        return grid[allowed][starting_points(scores, grid[allowed], _STARTS, _RIVAL)]

    def _refined(self, positions: np.ndarray, orientations: np.ndarray) -> _State:
        """Variable projection, with Kaufman's (1975) slopes: the waveforms are never searched."""
        n_moves = self._moves.shape[2]

        def state(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return positions + self._moves @ x[:n_moves], x[n_moves:].reshape(-1, 3)

        @lru_cache(1)
        def linearised(key: bytes) -> tuple[np.ndarray, np.ndarray]:
            return self._linearised(*state(np.frombuffer(key)))

        fit = least_squares(
            lambda x: linearised(x.tobytes())[0],
            np.r_[np.zeros(n_moves), orientations.ravel()],
            lambda x: linearised(x.tobytes())[1],
            ftol=1e-6,
            xtol=1e-4,
            max_nfev=80,
        )
        return _State(*state(fit.x), 2 * fit.cost)

    def _linearised(self, positions: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, and their slopes by the moves and then by the orientations."""
        gain, depths = self._space.around(positions)
        audible = audible_part(gain)
        gain = audible @ gain
        fields = np.einsum("da,dsar->dsr", axes, gain)
        inverse = np.linalg.pinv(fields[:, 0].T)
        waveforms = inverse @ self._data
        changes = np.stack([(fields[:, 1:] - fields[:, :1]) / STEP, gain[:, 0]])
        changes -= (changes @ inverse.T) @ fields[:, 0]
        by_position, by_axis = -(changes[..., None] * waveforms[:, None, None]).reshape(
            2, axes.size, -1
        )
        moves, n = self._moves.reshape(axes.size, -1), len(axes)
        beyond = STIFFNESS * (depths[:, 0] < FROM_SKULL) * self._moves.any(axis=(1, 2))
        inwards = np.einsum("da,dam->dm", (depths[:, 1:] - depths[:, :1]) / STEP, self._moves)
        # An orientation's length changes no fit, so a residual holds it at 1.
        heard = np.einsum("dab,db->da", audible[:, 0], axes)
        lengthening = (np.eye(n)[:, :, None] * heard).reshape(n, -1)
        residuals = [
            (self._data - fields[:, 0].T @ waveforms).ravel(),
            beyond * (FROM_SKULL - depths[:, 0]),
            0.05 * (np.sum(heard**2, axis=1) - 1),
        ]
        slopes = [
            [by_position.T @ moves, by_axis.T],
            [-beyond[:, None] * inwards, np.zeros((n, axes.size))],
            [np.zeros_like(inwards), 0.1 * lengthening],
        ]
        return np.concatenate(residuals), np.block(slopes)
