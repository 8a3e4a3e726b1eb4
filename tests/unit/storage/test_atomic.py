"""Files appear whole or not at all, with one writer at a time."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from bids_app.errors import CannotWriteError
from bids_app.storage.atomic import clear_drafts, exclusively, replacing, staging, write_text


def test_a_failed_write_leaves_the_earlier_file_and_no_other(tmp_path):
    path = tmp_path / "map.tsv"
    path.write_text("whole")
    with pytest.raises(CannotWriteError, match="No space left"), replacing(path) as draft:
        draft.write_text("hal")
        raise OSError(28, "No space left on device")
    assert path.read_text() == "whole"
    assert list(tmp_path.iterdir()) == [path]


def test_a_lock_admits_one_at_a_time_while_others_clear_up(tmp_path):
    counter, done = tmp_path / "counter", Event()
    write_text(counter, "0")

    def add(_):
        with exclusively(tmp_path, "counter"):
            write_text(counter, str(int(counter.read_text()) + 1))

    def clear():
        while not done.is_set():
            clear_drafts(tmp_path)

    with ThreadPoolExecutor(6) as pool:
        clearing = pool.submit(clear)
        try:
            list(pool.map(add, range(200)))
        finally:
            done.set()
        clearing.result()
    assert counter.read_text() == "200" and list(tmp_path.iterdir()) == [counter]


def test_only_the_drafts_of_the_dead_are_cleared(tmp_path):
    with staging(tmp_path) as alive, alive.file(tmp_path / "a.tsv") as draft:
        draft.write_text("half")
        dead = shutil.copytree(alive.folder, f"{alive.folder}0")
        elsewhere, long_ago = (
            shutil.copytree(alive.folder, tmp_path / f".cortistat-draft-other-{name}")
            for name in "ab"
        )
        for path in [*long_ago.iterdir(), *alive.folder.iterdir()]:
            os.utime(path, (time.time() - 2e5,) * 2)
        (tmp_path / ".notes").touch()
        clear_drafts(tmp_path)
        assert set(tmp_path.iterdir()) == {alive.folder, elsewhere, tmp_path / ".notes"}, dead
        assert draft.read_text() == "half"
