"""The cache of compiled loops."""

import linecache
import runpy

import pytest

from bids_app.numerics.compiled import compiled
from tests.support.faults import (
    before_each_change,
    full,
)


def test_a_half_written_cache_does_not_bring_back_a_loop_of_an_earlier_version(tmp_path):
    def loop(constant):
        path = tmp_path / "loops.py"
        path.write_text(f"@compiled\ndef answer():\n    return {constant}\n")
        linecache.clearcache()
        return runpy.run_path(str(path), {"compiled": compiled}, __name__)["answer"]

    def fill_up_after_the_index(event, path):
        if event == "open" and ".nbc" in path.name:
            full()

    assert loop(1)() == 1
    with pytest.raises(OSError), before_each_change(tmp_path.anchor, fill_up_after_the_index):
        loop(22)()
    assert loop(22)() == 22
