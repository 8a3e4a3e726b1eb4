from itertools import pairwise, permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.stats import tfce, tfce_test
from bids_app.stats.permutation.graph import neighbourhood
from bids_app.stats.permutation.tfce_scores import RELATIVE_ERROR, LargestScore
from validation.references.literal_permutations import (
    chain,
    freedman_lane_t,
    literal_t,
    peer_tfce,
    smooth_noise,
    whole_graph,
)


@pytest.fixture(scope="module")
def cortex():
    return template_cortex(1284).adjacency


def noise(shape, adjacency, seed=0):
    return smooth_noise(np.random.default_rng(seed), shape, adjacency).astype(float)


def largest(stat, adjacency, powers=(0.5, 2.0)):
    graph = neighbourhood(adjacency, stat.shape[1])
    return LargestScore(graph, len(stat), *powers)(np.ascontiguousarray(stat.T, np.float32))


@pytest.mark.parametrize("kind", ["smooth", "rough", "plateaus", "masked", "one time"])
def test_scores_equal_those_of_the_tfce_package(kind, cortex):
    stat = 2 * noise((1, 40, 1284), cortex)[0]
    stat = {
        "smooth": stat,
        "rough": np.random.default_rng(0).standard_t(3, stat.shape),
        "plateaus": np.round(stat),
        "masked": np.where(np.arange(1284) % 7 == 0, np.nan, stat),
        "one time": stat[:1],
    }[kind]
    expected = peer_tfce(stat, cortex)
    peak = np.abs(expected).max()
    assert np.abs(tfce(stat, cortex) - expected).max() < 1e-6 * peak
    assert largest(np.nan_to_num(stat), cortex) == pytest.approx(peak, rel=RELATIVE_ERROR)


@pytest.mark.parametrize("powers", [(1.0, 2.0), (2 / 3, 2.0), (0.0, 1.0), (1.0, 4.0)])
def test_other_powers_equal_the_tfce_package(powers, cortex):
    stat = noise((1, 33, 1284), cortex)[0]
    expected = peer_tfce(stat, cortex, E=powers[0], H=powers[1])
    ours = tfce(stat, cortex, extent_power=powers[0], height_power=powers[1])
    np.testing.assert_allclose(ours, expected, atol=1e-5 * np.abs(expected).max())
    assert largest(stat, cortex, powers) == pytest.approx(np.abs(ours).max(), rel=RELATIVE_ERROR)


@st.composite
def small_maps(draw):
    """On any graph, with many ties."""
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_times, n_vertices = draw(st.integers(1, 36)), draw(st.integers(1, 12))
    links = np.triu(generator.random((n_vertices, n_vertices)) < draw(st.floats(0, 0.6)), 1)
    stat = generator.integers(-draw(st.integers(0, 4)), 6, (n_times, n_vertices)).astype(float)
    return stat * draw(st.sampled_from([1e-3, 1.0, -37.0])), sparse.csr_array(links | links.T)


@given(small_maps())
def test_any_map_scores_as_the_definition_says(case):
    stat, adjacency = case
    graph, flat, expected = whole_graph(adjacency, len(stat)), stat.ravel(), np.zeros(stat.size)
    heights = np.unique(np.r_[0, np.abs(flat)])
    for sign, (low, high) in product((1, -1), pairwise(heights)):
        inside = np.flatnonzero(sign * flat >= high)
        labels = connected_components(graph[inside][:, inside])[1]
        expected[inside] += sign * np.bincount(labels)[labels] ** 0.5 * (high**3 - low**3) / 3
    np.testing.assert_allclose(tfce(stat, adjacency).ravel(), expected, rtol=1e-10)
    assert largest(stat, adjacency) == pytest.approx(np.abs(expected).max(), rel=RELATIVE_ERROR)


def test_rounding_stays_within_its_bound_on_the_worst_maps(cortex):
    stat = np.empty((20, 1284))
    for height in np.linspace(0.1, 0.4, 200):  # one spike on a plain
        stat[:], stat[3, 5] = height, 1.0
        exact = (np.sqrt(stat.size / 2) * height**3 + 1 - height**3) / 3
        assert largest(stat, cortex) == pytest.approx(exact, rel=RELATIVE_ERROR)


def test_hemispheres_stay_apart_and_adjacency_may_come_in_any_form(cortex):
    stat = np.full((2, 1284), 3.0)
    for form in (cortex, sparse.triu(cortex), sparse.coo_matrix(cortex + sparse.eye(1284))):
        np.testing.assert_allclose(tfce(stat, form), np.sqrt(2 * 642) * 9)


AGE = np.array([3.0, 1, 4, 1.5, 9])
DESIGNS = {  # subjects, effect, nuisance, and how many rearrangements differ
    "one sample": (7, None, None, 64),
    "three subjects, so huge t": (3, None, None, 4),
    "one sample with nuisance": (5, None, AGE, 16),
    "equal groups": (6, np.array([1, 0, 0, 1, 1, 0]), None, 10),
    "unequal groups": (5, np.array([1, 0, 0, 1, 0]), None, 10),
    "covariate with ties": (5, np.array([2, 7, 2, 1, 7]), None, 30),
    "groups with nuisance": (5, np.array([1, 0, 0, 1, 0]), AGE, 120),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_every_rearrangement_equals_the_literal_test(design):
    n, effect, nuisance, count = DESIGNS[design]
    adjacency = sparse.block_diag([chain(20), chain(10)])
    x = 5 + noise((n, 9, 30), adjacency) if effect is not None else noise((n, 9, 30), adjacency)
    result = tfce_test(x, adjacency, effect=effect, nuisance=nuisance)
    if effect is None:
        ways = [lambda r, s=s: np.array(s)[:, None] * r for s in product((1, -1), repeat=n)]
    else:
        ways = [lambda r, o=o: r[list(o)] for o in permutations(range(n))]
    maps = (freedman_lane_t(x, effect, nuisance, way) for way in ways)
    null = np.array([np.abs(peer_tfce(t, adjacency)).max() for t in maps])
    assert result.exhaustive
    assert len(result.null) == count
    np.testing.assert_allclose(result.t, literal_t(x, effect, nuisance), rtol=1e-7)
    np.testing.assert_allclose(np.sort(result.null), np.sort(null)[:: len(null) // count], 1e-3)
    assert result.null[0] == np.abs(result.tfce).max()
    scores = np.abs(result.tfce)[..., None]
    assert (result.p >= np.mean(null >= scores * 1.001, axis=-1) - 1e-12).all()
    assert (result.p <= np.mean(null >= scores * 0.999, axis=-1) + 1e-12).all()
    assert result.p.min() >= 1 / count


def test_fourteen_subjects_have_8192_rearrangements():
    x = noise((14, 3, 6), chain(6)) + 3
    result = tfce_test(x, chain(6))
    assert len(result.null) == 8192
    assert result.p.min() == 1 / 8192
    np.testing.assert_allclose(result.t, stats.ttest_1samp(x, 0).statistic)


def test_a_draw_depends_on_the_seed_alone_and_can_be_resumed(cortex):
    x, seen = noise((12, 5, 1284), cortex), []

    def interrupt(done, total):
        seen.append((done.copy(), total))
        if len(done) > 40:
            raise KeyboardInterrupt

    whole = tfce_test(x, cortex, 99, seed=3)
    assert not whole.exhaustive
    exceedances = np.sum(whole.null >= np.abs(whole.tfce)[..., None], axis=-1)
    np.testing.assert_array_equal(whole.p, (1 + exceedances) / 100)
    np.testing.assert_array_equal(tfce_test(x, cortex, 99, 3, n_jobs=3).null, whole.null)
    assert not np.array_equal(tfce_test(x, cortex, 99, seed=4).null, whole.null)
    with pytest.raises(KeyboardInterrupt):
        tfce_test(x, cortex, 99, 3, 2, progress=interrupt)
    part, total = seen[-1]
    lengths = []
    resumed = tfce_test(x, cortex, 99, 3, resume=part, progress=lambda d, _: lengths.append(len(d)))
    assert len(part) < lengths[0] < lengths[-1] == total == 99
    np.testing.assert_array_equal(resumed.null, whole.null)


def test_points_without_variance_or_values_score_nothing():
    x = noise((6, 4, 20), chain(20))
    x[:, :, 3], x[:, :, 4], x[2, :, 10] = 0.0, 0.1, np.nan
    result = tfce_test(x, chain(20))
    assert (result.t[:, 3:5] == 0).all()
    assert np.isnan(result.t[:, 10]).all()
    assert (result.tfce[:, [3, 4, 10]] == 0).all()
    assert (result.p[:, [3, 4, 10]] == 1).all()
    null = []
    for signs in product((1, -1), repeat=6):
        flipped = np.array(signs)[:, None, None] * x
        spread = flipped.std(axis=0, ddof=1)
        t = np.sqrt(6) * flipped.mean(axis=0) / np.where(spread > 1e-12, spread, np.inf)
        null.append(np.abs(peer_tfce(t, chain(20))).max())
    np.testing.assert_allclose(np.sort(result.null), np.sort(null)[::2], rtol=1e-3)
    masked = tfce_test(np.ma.masked_invalid(x), chain(20))
    np.testing.assert_array_equal(masked.p, result.p)
    assert (tfce_test(np.zeros((4, 2, 20)), chain(20)).p == 1).all()


def test_a_rearrangement_that_changes_nothing_ties_with_the_data():
    x = noise((8, 4, 20), chain(20)) + 4
    x[5] = 0
    assert tfce_test(x, chain(20)).p.min() == 2 / 128


@pytest.mark.parametrize("unit", [1e-14, 1e6])
def test_units_do_not_matter(unit):
    x = noise((7, 6, 20), chain(20))
    np.testing.assert_allclose(
        tfce_test(x * unit, chain(20)).null, tfce_test(x, chain(20)).null, 1e-3
    )


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"x": np.ones((5, 4))}, "shape"),
        ({"x": np.full((5, 2, 4), np.inf)}, "infinite"),
        ({"x": np.ones((1, 2, 4))}, "2 subjects"),
        ({"adjacency": chain(5)}, r"\(4, 4\)"),
        ({"n_permutations": 0}, "n_permutations"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"effect": np.ones(5)}, "must vary"),
        ({"effect": AGE, "nuisance": 2 * AGE + 1}, "follow from"),
        ({"effect": list("aabbb")}, "real numbers"),
        ({"nuisance": AGE[:4]}, "each of the 5"),
        ({"resume": np.ones(99)}, "resume"),
        ({"height_power": 0}, "height_power"),
    ],
)
def test_bad_arguments_are_named(change, phrase):
    with pytest.raises(ValueError, match=phrase):
        tfce_test(**{"x": np.ones((5, 2, 4)), "adjacency": chain(4)} | change)
