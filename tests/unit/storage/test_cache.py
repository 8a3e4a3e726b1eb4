"""The work folder."""

import resource
from functools import partial

import numpy as np
import pytest

from bids_app.errors import CannotWriteError
from bids_app.storage.cache import Shelf, WorkFolder


def test_a_signal_in_use_outlives_its_file(tmp_path):
    work, values = WorkFolder(tmp_path), np.arange(12.0).reshape(3, 4)
    read = work.signal(
        Shelf("states", __name__),
        ["key", "noise"],
        values.shape,
        lambda: iter(np.hsplit(values, 2)),
    )
    work.discard("states", "key")
    assert not list(tmp_path.glob("states/*.npy"))
    np.testing.assert_array_equal(read(1, 0, 2), values[:, 1:3])


def test_an_array_that_lacks_its_last_byte_is_not_stored(tmp_path):
    work, limits = WorkFolder(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (128 + 799, limits[1]))
    try:
        with pytest.raises(CannotWriteError):
            work.put(Shelf("shelf", __name__), [], np.ones(100))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list((tmp_path / "shelf").iterdir()) == []


def test_arrays_of_other_code_go_when_a_new_one_is_filed(tmp_path):
    work = WorkFolder(tmp_path)
    old, new = (Shelf("bem", f"bids_app.{name}") for name in ("errors", "notes"))
    work.put(old, ["a"], np.zeros(1))
    np.save(tmp_path / "bem" / f"{'0f' * 16}.npy", np.zeros(1))  # as version 0.1 named them
    np.save(mine := tmp_path / "bem" / "mine.npy", np.zeros(1))
    for value, key in enumerate("ab", 1):
        assert work.array(new, [key], partial(np.full, 1, value)).tolist() == [value]
    assert sorted(np.load(path)[0] for path in set(tmp_path.glob("bem/*")) - {mine}) == [1, 2]
    assert mine.exists()
