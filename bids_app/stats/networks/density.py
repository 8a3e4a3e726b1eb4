"""A permutation test of the density of two consistent networks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bids_app.numerics.blocks import blocks
from bids_app.stats.designs import Design
from bids_app.stats.networks.consistency import EdgeSelection, Rule, edges_of
from bids_app.stats.permutation.engine import BATCH, Permutations

_AT_ONCE = 256


@dataclass(frozen=True)
class DensityTest:
    """The two densities, and the two-sided p of their difference.

    Attributes
    ----------
    first, second : the density of each side's consistent network
    p : of the difference's distance from `expected`
    expected : the mean difference under permutation; not 0 for groups of unequal size, since
        more subjects make more edges significant
    null : (permutations,), their differences
    """

    first: float
    second: float
    p: float
    expected: float
    null: np.ndarray


def density_test(
    first: ArrayLike,
    second: ArrayLike,
    *,
    paired: bool = False,
    k: float = 0.1,
    q: float = 0.05,
    rule: Rule = "corrected",
    n_permutations: int = 2000,
    seed: int = 0,
) -> DensityTest:
    """Compare the densities of two groups' or two states' consistent networks.

    Labels are shuffled between subjects, or swapped within each if `paired`. All permutations
    are used if there are no more than `n_permutations`.

    Parameters
    ----------
    first, second : (subjects, n, n), as for `consistent_network`, which also has k, q and rule
    paired : whether both hold the same subjects, in the same order
    """
    ours, theirs = edges_of(first, "first"), edges_of(second, "second")
    if ours.shape[1] != theirs.shape[1] or (paired and len(ours) != len(theirs)):
        what = "nodes and subjects" if paired else "nodes"
        shapes = f"{np.shape(first)} and {np.shape(second)}"
        raise ValueError(f"first and second must have the same {what}, got {shapes}")
    selection = EdgeSelection.of(np.r_[ours, theirs], k, q, rule)
    return Relabelling.of(len(ours), len(theirs), paired, n_permutations, seed).test(selection)


@dataclass(frozen=True)
class Relabelling:
    """Who is on the first side in each permutation; one serves many tests."""

    permutations: Permutations
    is_first: np.ndarray  # (1 + permutations, matrices), the true labels first

    @classmethod
    def of(cls, n_first: int, n_second: int, paired: bool, asked: int, seed: int) -> "Relabelling":
        labels = np.arange(n_first + n_second) < n_first
        design = Design.of(n_first, None, None) if paired else Design.of(len(labels), labels, None)
        plan = Permutations(design, asked, seed)
        drawn = np.concatenate([plan.batch(i) for i in range(-(-len(plan) // BATCH))])
        first = drawn[: len(plan), :, 0] > 0
        return cls(plan, np.r_[labels[None], np.c_[first, ~first] if paired else first])

    def test(self, selection: EdgeSelection) -> DensityTest:
        parts = [self.is_first[block] for block in blocks(len(self.is_first), _AT_ONCE)]
        first = np.concatenate([selection.densities(part) for part in parts])
        second = np.concatenate([selection.densities(~part) for part in parts])
        differences = first - second
        balanced = 2 * self.is_first[0].sum() == self.is_first.shape[1]
        # The true labels count once in this mean, as any other, which keeps the test exact.
        expected = 0.0 if balanced else differences[int(self.permutations.exhaustive) :].mean()
        distances = np.abs(differences - expected).round(12)
        p = self.permutations.p_values(distances[0], distances[1:])
        return DensityTest(
            float(first[0]), float(second[0]), float(p), float(expected), differences[1:]
        )
