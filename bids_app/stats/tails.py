"""Logarithms of tail probabilities, which stay finite where the probabilities underflow."""

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

_UNDERFLOW = 1e-280


def hotelling_log_sf(t2: np.ndarray, dimensions: int, dof: int) -> np.ndarray:
    """ln P(T² > t2), for a covariance estimated with `dof` degrees of freedom.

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


def fisher_log_sf(evidence: np.ndarray, n_pooled: int) -> np.ndarray:
    """ln P(χ² > 2s) with 2n degrees of freedom, = −s + ln Σ_{k<n} s^k / k!, for s = −Σ ln p."""
    k = np.arange(n_pooled)
    terms = special.xlogy(k, np.asarray(evidence)[..., None]) - special.gammaln(k + 1)
    return np.minimum(special.logsumexp(terms, axis=-1) - evidence, 0.0)
