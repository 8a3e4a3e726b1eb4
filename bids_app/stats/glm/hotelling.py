"""Hotelling's T² of source current vectors, without building trials × sources × times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from bids_app.numerics.blocks import blocks, map_blocks
from bids_app.numerics.compiled import compiled
from bids_app.numerics.triplets import gram, mix, principal_scaling

_SOURCES_PER_BLOCK = 256
_ROWS_PER_PANEL = 18
_TIMES_PER_PRODUCT = 16  # keeps a product in the second-level cache until it is summed
_SINGULAR = 1e-12  # variance, relative to the total, that is only rounding


@dataclass(frozen=True)
class HotellingTest:
    """The test at each source and time.

    Attributes
    ----------
    t2 : (times, sources); NaN where the trials do not vary
    log_p : (times, sources), the natural logarithm of p; 0 where `t2` is NaN
    rank : (sources,), the dimensions tested: 3, or 2 for MEG in a sphere
    """

    t2: np.ndarray
    log_p: np.ndarray
    rank: np.ndarray


@dataclass(frozen=True)
class Stratum:
    """Trials that share a kernel, as those of one head position do: an array per condition."""

    kernel: np.ndarray
    samples: Sequence[np.ndarray]


@dataclass(frozen=True)
class _Summary:
    """All that T² needs of a stratum's trials, however many they are.

    The scatter at each time is FᵀF with F upper triangular. `panels` holds F in bands of rows,
    each without its leading zeros, which saves over a third of the multiplications.
    """

    means: np.ndarray  # (times, conditions, channels)
    panels: list[np.ndarray]  # (times, rows, trailing channels)


def hotelling_test(
    trials: np.ndarray, kernel: np.ndarray, other: np.ndarray | None = None, *, n_jobs: int = 1
) -> HotellingTest:
    """Test whether the mean current vector is zero, or equals that of `other` trials.

    T² = n mᵀ S⁻¹ m, with m the mean of the vectors `kernel[v] @ trial[:, t]` and S their
    covariance. For two samples m is the difference of the means, S is pooled, and
    1/n = 1/n₁ + 1/n₂ (Hotelling 1931, Ann. Math. Stat. 2, 360–378).

    Parameters
    ----------
    trials : (trials, channels, times), best whitened: products are in single precision
    kernel : (sources, 3, channels)
    other : (trials, channels, times), an independent second sample
    n_jobs : threads; the result does not depend on it
    """
    kernel = np.asarray(kernel)
    samples = [np.asarray(sample) for sample in (trials, other) if sample is not None]
    if kernel.ndim != 3 or kernel.shape[1] != 3:
        raise ValueError(f"kernel must have shape (sources, 3, channels), got {kernel.shape}")
    for sample in samples:
        if sample.ndim != 3 or sample.shape[1:] != (kernel.shape[2], samples[0].shape[2]):
            raise ValueError(
                f"trials must have shape (trials, {kernel.shape[2]}, times), with the same "
                f"times in both samples, got {sample.shape}"
            )
    if not all(np.isfinite(array).all() for array in (kernel, *samples)):
        raise ValueError("trials and kernel must be finite, got NaN or infinity")
    if kernel.dtype != np.float32:
        kernel = kernel.astype(np.float64, copy=False)
    return stratified_hotelling_test([Stratum(kernel, samples)], n_jobs)


def stratified_hotelling_test(strata: Sequence[Stratum], n_jobs: int = 1) -> HotellingTest:
    """`hotelling_test` of trials that reach the same sources through different kernels."""
    counts = np.array([[len(sample) for sample in stratum.samples] for stratum in strata])
    totals = counts.sum(axis=0)
    dof = int(totals.sum()) - len(totals)
    if dof < 3 or totals.min() < 1:
        raise ValueError(
            f"T² needs at least {3 + len(totals)} trials, and one in each sample, "
            f"got {' and '.join(map(str, totals))}"
        )
    summaries = [_summarise(stratum.samples) for stratum in strata]
    n_times, n_sources = len(summaries[0].means), len(strata[0].kernel)
    t2, log_p = np.empty((n_times, n_sources)), np.zeros((n_times, n_sources))
    rank = np.empty(n_sources, np.int64)

    def test_block(block: slice) -> None:
        kernels, audible = _orthonormalise([stratum.kernel[block] for stratum in strata])
        mean, scatter = _moments(kernels, summaries, counts)
        scores = _mahalanobis(mean, scatter, audible) * (dof / np.sum(1.0 / totals))
        t2[:, block], rank[block] = scores, audible.sum(axis=0)
        scores = np.nan_to_num(scores, copy=False)
        for dimensions in set(rank[block].tolist()) - {0}:
            alike = rank[block] == dimensions
            log_p[:, block][:, alike] = hotelling_log_sf(scores[:, alike], dimensions, dof)

    map_blocks(test_block, n_sources, _SOURCES_PER_BLOCK, n_jobs)
    return HotellingTest(t2, log_p, rank)


def _summarise(samples: Sequence[np.ndarray]) -> _Summary:
    _, n_channels, n_times = samples[0].shape
    n_rows = min(sum(map(len, samples)), n_channels)
    means = np.zeros((n_times, len(samples), n_channels))
    factor = np.empty((n_times, n_rows, n_channels), np.float32)
    for times in blocks(n_times, 16):
        residuals = []
        for index, sample in enumerate(samples):
            if len(sample):
                by_time = sample[:, :, times].transpose(2, 0, 1).astype(np.float64)
                means[times, index] = by_time.mean(axis=1)
                residuals.append(by_time - means[times, index, None])
        factor[times] = np.linalg.qr(np.concatenate(residuals, axis=1), mode="r")
    panels = [factor[:, rows, rows.start :].copy() for rows in blocks(n_rows, _ROWS_PER_PANEL)]
    return _Summary(means.astype(np.float32), panels)


def _orthonormalise(kernels: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Kernels as (channels, 3 × sources) with orthonormal triplets, and which rows are not zero.

    T² is unchanged by an invertible map of a source's vector, provided all strata get the same.
    """
    kernels = [np.ascontiguousarray(kernel) for kernel in kernels]
    scaling = principal_scaling(np.sum([gram(kernel) for kernel in kernels], axis=0), -0.5)
    flipped = [mix(scaling, kernel).T.astype(np.float32, order="C") for kernel in kernels]
    audible = np.ascontiguousarray(scaling.any(axis=2).T)
    return [kernel.reshape(len(kernel), -1) for kernel in flipped], audible


def _project(rows: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """(times, rows, channels) to (times, rows, 3, sources)."""
    return (rows.reshape(-1, rows.shape[2]) @ kernel).reshape(*rows.shape[:2], 3, -1)


def _moments(
    kernels: list[np.ndarray], summaries: list[_Summary], counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The tested mean (times, 3, sources) and the scatter's six elements (times, 6, sources)."""
    n_times = len(summaries[0].means)
    scatter = np.zeros((n_times, 6, kernels[0].shape[1] // 3))
    cell_means = []
    for kernel, summary in zip(kernels, summaries, strict=True):
        cell_means.append(_project(summary.means, kernel))
        for times in blocks(n_times, _TIMES_PER_PRODUCT):
            for panel in summary.panels:
                vectors = _project(panel[times], kernel[-panel.shape[2] :])
                _add_outer_products(vectors, scatter[times])
    means = cell_means[0]
    if len(kernels) > 1:  # the strata's means scatter about their condition's mean too
        sizes = counts[:, None, :, None, None].astype(np.float32)
        means = np.sum(sizes * cell_means, axis=0) / sizes.sum(axis=0)
        for size, cell_mean in zip(sizes, cell_means, strict=True):
            _add_outer_products(np.sqrt(size) * (cell_mean - means), scatter)
    mean = means[:, 0] if counts.shape[1] == 1 else means[:, 0] - means[:, 1]
    return np.ascontiguousarray(mean), scatter


@compiled
def _add_outer_products(vectors: np.ndarray, scatter: np.ndarray) -> None:
    for t in range(vectors.shape[0]):
        xx, xy, xz = scatter[t, 0], scatter[t, 1], scatter[t, 2]
        yy, yz, zz = scatter[t, 3], scatter[t, 4], scatter[t, 5]
        for row in range(vectors.shape[1]):
            xs, ys, zs = vectors[t, row, 0], vectors[t, row, 1], vectors[t, row, 2]
            for v in range(vectors.shape[3]):
                x, y, z = np.float64(xs[v]), np.float64(ys[v]), np.float64(zs[v])
                xx[v] += x * x
                xy[v] += x * y
                xz[v] += x * z
                yy[v] += y * y
                yz[v] += y * z
                zz[v] += z * z


@compiled
def _mahalanobis(mean: np.ndarray, scatter: np.ndarray, audible: np.ndarray) -> np.ndarray:
    """mᵀ S⁻¹ m by an LDLᵀ factorisation; NaN where S is singular."""
    out = np.empty((mean.shape[0], mean.shape[2]))
    for t in range(mean.shape[0]):
        for v in range(mean.shape[2]):
            xx, xy, xz = scatter[t, 0, v], scatter[t, 1, v], scatter[t, 2, v]
            yy, yz, zz = scatter[t, 3, v], scatter[t, 4, v], scatter[t, 5, v]
            total = xx + yy + zz
            # A silent direction has no mean and no covariance: any variance makes it drop out.
            first = xx if audible[0, v] else total
            second = (yy if audible[1, v] else total) - xy * xy / first
            cross = yz - xy * xz / first
            third = (zz if audible[2, v] else total) - xz * xz / first - cross * cross / second
            x = mean[t, 0, v]
            y = mean[t, 1, v] - xy / first * x
            z = mean[t, 2, v] - xz / first * x - cross / second * y
            floor = _SINGULAR * total
            regular = first > floor and second > floor and third > floor
            out[t, v] = x * x / first + y * y / second + z * z / third if regular else np.nan
    return out


_UNDERFLOW = 1e-280


def hotelling_log_sf(t2: np.ndarray, dimensions: int, dof: int) -> np.ndarray:
    """ln P(T² > t2), for a covariance estimated with `dof` degrees of freedom.

    It stays finite where the probability underflows.
    T² (dof − r + 1) / (r · dof) follows F(r, dof − r + 1) in r dimensions, so the tail is the
    regularised incomplete beta function I_x((dof − r + 1) / 2, r / 2) at x = 1 / (1 + T² / dof).
    A spline through exact values is several times faster than that function.
    """
    a = (dof - dimensions + 1) / 2
    depth = a * np.log1p(np.asarray(t2, np.float64) / dof)  # −ln x^a
    if dimensions == 2:
        return -depth
    spline = _log_ratio(a, dimensions / 2)
    # The knots are evenly spaced, so indexing replaces the spline's own, slower search.
    offset = np.log1p(np.sqrt(depth))
    piece = np.minimum((offset / spline.x[1]).astype(np.intp), len(spline.x) - 2)
    offset -= piece * spline.x[1]
    cubic, square, linear, constant = (c.take(piece) for c in spline.c)
    return np.minimum(
        ((cubic * offset + square) * offset + linear) * offset + constant - depth, 0.0
    )


@lru_cache(maxsize=64)
def _log_ratio(a: float, b: float) -> CubicSpline:
    """ln(I_x(a, b) / x^a) against ln(1 + √(−ln x^a)): smooth, and constant in the far tail."""
    knots = np.linspace(0.0, np.log1p(np.sqrt(750.0 * a)), 1024)
    depth = np.expm1(knots) ** 2
    x, rest = np.exp(-depth / a), -np.expm1(-depth / a)
    tail = np.where(x < 0.5, special.betainc(a, b, x), special.betaincc(b, a, rest))
    far = (tail < _UNDERFLOW) | (x < _UNDERFLOW)
    values = np.log(tail, out=np.zeros_like(tail), where=~far) + depth
    # DLMF 8.17.9 after Pfaff's transformation; in the far tail a few terms of the series suffice.
    k = np.arange(12.0)[:, None]
    terms = np.cumprod((1 - b + k) / (a + 1 + k) * (-x[far] / rest[far]), axis=0)
    values[far] = (
        (b - 1) * np.log(rest[far]) - np.log(a) - special.betaln(a, b) + np.log1p(terms.sum(axis=0))
    )
    return CubicSpline(knots, values)
