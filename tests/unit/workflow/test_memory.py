"""How many workers and threads fit in the memory."""

import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import SettingsError
from bids_app.workflow.execution import memory
from bids_app.workflow.execution.memory import GB, MemoryNeed, available_memory, share_out


@given(st.lists(st.floats(0.5, 8), min_size=1, max_size=9), st.integers(1, 16), st.floats(1, 40))
def test_whatever_runs_together_fits(sizes, cpus, budget):
    demands = [lambda threads, own=own: MemoryNeed(GB * (own + threads / 10), "a") for own in sizes]
    if GB * (max(sizes) + 0.1) > GB * budget:
        with pytest.raises(SettingsError, match="Raise --mem-gb"):
            share_out(demands, cpus, budget)
        return
    share = share_out(demands, cpus, budget)
    assert 1 <= share.workers * share.threads <= cpus
    assert (
        sum(sorted(sizes)[-share.workers :]) + share.workers * share.threads / 10 <= budget + 1e-9
    )
    if share.workers < min(cpus, len(sizes)):  # one more would not have fitted
        assert sum(own + 0.1 for own in sorted(sizes)[-share.workers - 1 :]) + 0.31 > budget


def test_without_the_flag_the_job_s_own_memory_counts(monkeypatch):
    demands = [lambda _: MemoryNeed(2 * GB, "sub-01", "ersp")] * 8
    monkeypatch.setattr(memory, "available_memory", lambda: 7 * GB)
    assert share_out(demands, 8, None).workers == 3
    monkeypatch.setattr(memory, "available_memory", lambda: GB)
    share = share_out(demands, 8, None)
    assert share.workers == 1 and "2 GB for ersp" in share.warning


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job/step", "memory/memory.limit_in_bytes")],
)
def test_the_limit_of_a_control_group_above_is_found(tmp_path, line, file):
    assert available_memory(tmp_path) == os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    files = {"sys/fs/cgroup/job/step/memory.max": "max", f"sys/fs/cgroup/{file}": "12345"}
    for name, text in (files | {"proc/self/cgroup": f"1:cpu:/\n{line}"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert available_memory(tmp_path) == 12345
