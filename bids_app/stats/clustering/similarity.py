"""How alike components are in place and in time (Vallinoja et al. 2021, equations 4 to 7)."""

import numpy as np

from bids_app.numerics.streaming import row_blocks

_ROWS = 256
_COLUMNS = 1024


class Similarity:
    """Of `maps` (components, sources) and `courses` (components, times); the maps are not copied.

    Whatever is constant correlates with nothing.
    """

    def __init__(
        self, maps: np.ndarray, courses: np.ndarray, max_lag: int, spatial_weight: float
    ) -> None:
        self._maps, self._spatial_weight = maps, spatial_weight
        spreads = [np.linalg.norm(_centred(maps[b]), axis=1) for b in row_blocks(maps, _ROWS)]
        self._scales = _inverse(np.concatenate(spreads)).astype(maps.dtype)
        # For each lag, the part of the courses that overlaps with a course so much later.
        length, courses = courses.shape[1], courses.astype(maps.dtype)
        self._overlaps = {
            lag: _standardised(courses[:, max(-lag, 0) : length - max(lag, 0)])
            for lag in sorted(range(-max_lag, max_lag + 1), key=abs)
        }

    def distances(self, rows: slice, columns: slice) -> np.ndarray:
        """√(1 − s), with s = max(ρ_maps, 0)^α · max_lag |ρ_courses|^(1 − α)."""
        # A covariance needs only one of its sides centred.
        ours, theirs = _standardised(self._maps[rows]), self._maps[columns]
        covariances = [ours @ theirs[block].T for block in row_blocks(theirs, _COLUMNS)]
        spatial = np.hstack(covariances) * self._scales[columns]
        temporal = np.zeros_like(spatial)
        for lag in self._overlaps:
            np.maximum(temporal, np.abs(self._correlations(rows, columns, lag)), out=temporal)
        weight = self._spatial_weight
        similarity = np.maximum(spatial, 0) ** weight * temporal ** (1 - weight)
        return np.sqrt(np.maximum(1 - similarity, 0))

    def alignment(self, leader: int) -> tuple[np.ndarray, np.ndarray]:
        """The sign of each course's strongest correlation with the leader's, and its lag."""
        row, everyone = slice(leader, leader + 1), slice(None)
        by_lag = np.concatenate([self._correlations(row, everyone, lag) for lag in self._overlaps])
        best = np.abs(by_lag).argmax(axis=0)
        signs = np.where(by_lag[best, np.arange(len(best))] < 0, -1, 1)
        return signs, np.array(list(self._overlaps))[best]

    def _correlations(self, rows: slice, columns: slice, lag: int) -> np.ndarray:
        """Of x(t) among the rows and y(t + lag) among the columns."""
        return self._overlaps[lag][rows] @ self._overlaps[-lag][columns].T


def _centred(rows: np.ndarray) -> np.ndarray:
    shifted = rows - rows[:, :1]  # leaves exact zeros of a constant, which its mean may not
    return shifted - shifted.mean(axis=1, keepdims=True)


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def _standardised(rows: np.ndarray) -> np.ndarray:
    centred = _centred(rows)
    return centred * _inverse(np.linalg.norm(centred, axis=1, keepdims=True))
