"""Stacks too large for the memory: the same results from files, without holding their pages."""

import errno
import tempfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster import hierarchy

from bids_app.errors import CannotWriteError
from bids_app.numerics import streaming
from bids_app.numerics.streaming import DiskBackedList, stacked
from bids_app.second_level.design import GroupTest
from bids_app.stats import cluster_components, cluster_test, tfce_test
from bids_app.stats.clustering import complete_linkage
from bids_app.storage.cache import WorkFolder
from bids_app.storage.hashing import digest
from tests.support.out_of_core import limit, linux
from validation.references.literal_permutations import chain

seeds = st.integers(0, 2**32 - 1)


def mapped(values, **options):
    stack = stacked(values[:, None], values.shape, tempfile.TemporaryFile, **options)
    assert not stack.flags.writeable
    return stack


def assert_same(found, expected):
    for name, value in vars(expected).items():
        np.testing.assert_array_equal(getattr(found, name), value, name)


@given(seeds, st.integers(1, 9), st.integers(1, 2000), st.integers(1, 2000), st.booleans())
def test_a_stack_in_a_file_reads_as_the_array(seed, n, window, slab, sort):
    generator = np.random.default_rng(seed)
    values = generator.standard_normal((n, 3, 37), np.float32)
    expected = np.sort(values, axis=0) if sort else values
    order, rows, whole = (
        generator.permutation(37),
        generator.integers(n, size=20),
        digest([expected]),
    )
    with pytest.MonkeyPatch.context() as patch:
        limit(patch, 0, window, slab)
        stack = mapped(values, sort=sort)
        parts = list(streaming.map_columns(np.copy, stack, 5, 2, order))
        assert [part.shape[-1] for part in parts] == [5] * 7 + [2]
        np.testing.assert_array_equal(np.concatenate(parts, axis=-1), expected[..., order])
        np.testing.assert_array_equal(streaming.take_rows(stack, rows), expected[rows])
        assert digest([stack]) == whole


@given(seeds, st.integers(0, 30_000), st.integers(1, 30_000))
def test_a_spool_gives_back_values_types_and_layouts(seed, held, window):
    generator = np.random.default_rng(seed)
    arrays = [
        generator.random(generator.integers(0, 30, 2)).astype(kind, order)
        for kind in (np.float32, np.float64) * 3
        for order in "CF"
    ] + [np.empty((0, 3))]
    with pytest.MonkeyPatch.context() as patch:
        limit(patch, held, window, 1)
        spool = DiskBackedList(arrays, tempfile.TemporaryFile)
    for found, expected in zip([*spool, *spool], arrays * 2, strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)
        assert found.flags.f_contiguous == expected.flags.f_contiguous


@pytest.mark.parametrize("parts", [[np.ones((1, 3))], [np.ones((2, 1))]])
def test_parts_that_do_not_fill_a_stack_are_refused(parts):
    with pytest.raises(ValueError, match="part"):
        stacked(parts, (2, 3), None)


def test_changes_to_a_private_mapping_survive(tmp_path):
    np.save(tmp_path / "x.npy", np.zeros((4, 2000)))
    changed = np.load(tmp_path / "x.npy", mmap_mode="c")
    changed += 1
    streaming.release(changed)
    assert changed.all()


@pytest.mark.parametrize("test", [tfce_test, cluster_test])
@pytest.mark.parametrize("designed", [False, True])
def test_permutation_tests_are_the_same_from_files(monkeypatch, test, designed):
    generator = np.random.default_rng(0)
    x = generator.standard_normal((30, 20, 700), np.float32)
    design = {"effect": np.arange(30) % 2, "nuisance": generator.random(30)} if designed else {}
    x[:, 5:9, 40:60] += 50 * design.get("effect", np.ones(30))[:, None, None]  # close fits
    x[3, :, 7] = np.nan
    expected = test(x, chain(700), 20, **design)
    limit(monkeypatch, 600_000, 100_000, 1_100_000)
    found = test(mapped(x), chain(700), 20, n_jobs=2, scratch=tempfile.TemporaryFile, **design)
    assert_same(found, expected)


def test_effect_sizes_in_blocks_are_means_and_slopes(monkeypatch):
    generator = np.random.default_rng(0)
    x, age = generator.standard_normal((9, 2, 40_000), np.float32), generator.random(9)
    filled = x.astype(float)
    x[0, 1, -1], filled[0, 1, -1] = np.nan, filled[1:, 1, -1].mean()
    limit(monkeypatch, 0, 100_000, 1)
    mean, slope = (GroupTest("", "mean", [], e).effect_size(mapped(x)) for e in (None, age))
    np.testing.assert_allclose(mean, filled.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(
        slope.ravel(), np.polyfit(age, filled.reshape(9, -1), 1)[0], atol=1e-6
    )


@given(seeds, st.integers(2, 40), st.integers(2, 200), st.floats(0.01, 0.99))
def test_linkage_equals_scipys_even_among_ties(seed, n, levels, threshold):
    generator = np.random.default_rng(seed)
    distances = np.float32(generator.integers(1, levels + 1, n * (n - 1) // 2) / levels)
    apart = generator.random(len(distances)) < 0.1
    tree = hierarchy.linkage(distances + 2.0 * apart, "complete")
    theirs = hierarchy.fcluster(tree, threshold, "distance")
    ours = complete_linkage(np.where(apart, -distances, distances), n, threshold)
    np.testing.assert_array_equal(ours[:, None] == ours, theirs[:, None] == theirs)


def test_components_cluster_the_same_from_files(monkeypatch):
    generator, kinds = np.random.default_rng(0), np.arange(1200) % 6
    maps, courses = (
        generator.random((6, n), np.float32)[kinds] + generator.random((1200, n), np.float32) / 3
        for n in (60, 25)
    )
    expected = cluster_components(maps, courses, np.arange(1200) // 6, threshold=0.6)
    np.testing.assert_array_equal(expected.labels, kinds + 1)
    limit(monkeypatch, 100_000, 500_000, 1)
    options = {"threshold": 0.6, "n_jobs": 2, "scratch": tempfile.TemporaryFile}
    assert_same(
        cluster_components(mapped(maps), courses, np.arange(1200) // 6, **options), expected
    )


@linux
def test_a_full_disk_names_the_work_folder_and_leaves_nothing(monkeypatch, tmp_path):
    import resource

    limit(monkeypatch, 0, 1, 1)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, before[1]))
    try:
        with pytest.raises(CannotWriteError, match="free space") as caught:
            stacked([np.ones((4, 1000))], (4, 1000), WorkFolder(tmp_path / "work").scratch)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert caught.value.__cause__.errno == errno.EFBIG
    assert str(tmp_path / "work") in str(caught.value)
    assert not any((tmp_path / "work").iterdir())
