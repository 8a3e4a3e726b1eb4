"""Two Gaussians fitted to a histogram of distances, and the threshold where they cross."""

import warnings
from dataclasses import dataclass

import numpy as np

_MOST_QUANTILES = 10_000
_FEWEST_DISTANCES = 20


@dataclass(frozen=True)
class Mixture:
    """The Gaussian of related pairs, then that of the main mode, which has the larger mean."""

    weights: tuple[float, ...]
    means: tuple[float, ...]
    deviations: tuple[float, ...]

    def densities(self, x: np.ndarray) -> np.ndarray:
        """(2, len(x)), weighted."""
        weights, means, deviations = (np.array(v)[:, None] for v in vars(self).values())
        bells = np.exp(-0.5 * ((x - means) / deviations) ** 2)
        return weights * bells / (np.sqrt(2 * np.pi) * deviations)

    @property
    def crossing(self) -> float | None:
        """The first positive distance below the main mode where the other becomes likelier."""
        weights, means, deviations = map(np.array, vars(self).values())
        # The logarithm of each density is a parabola.
        a, b = -0.5 / deviations**2, means / deviations**2
        c = np.log(weights / deviations) + a * means**2
        excess = np.array([a, b, c]) @ [1, -1]
        if np.polyval(excess, means[1]) >= 0:
            return None
        roots = np.roots(excess)
        below = [float(root.real) for root in roots if not root.imag and 0 < root.real < means[1]]
        return max(below, default=None)


def fit_mixture(counts: np.ndarray) -> Mixture | None:
    """For counts in equal bins from 0 to 1. None if they are few, or one Gaussian fits as well."""
    # Not at the top, where every user of `bids_app.stats` would wait for it.
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    total = int(counts.sum())
    if total < _FEWEST_DISTANCES or np.count_nonzero(counts) < 2:
        return None
    n = min(total, _MOST_QUANTILES)
    bins = np.searchsorted(np.cumsum(counts), (np.arange(n) + 0.5) * total / n)
    quantiles = (bins[:, None] + 0.5) / len(counts)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        one, two = (
            GaussianMixture(k, tol=1e-7, max_iter=1000, random_state=0).fit(quantiles)
            for k in (1, 2)
        )
    if one.bic(quantiles) <= two.bic(quantiles):
        return None
    order = np.argsort(two.means_.ravel())
    fitted = (two.weights_, two.means_, np.sqrt(two.covariances_))
    return Mixture(*(tuple(values.ravel()[order].tolist()) for values in fitted))
