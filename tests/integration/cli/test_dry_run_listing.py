"""What a dry run lists, and the CPUs that it plans for."""

import re

from tests.support.studies import only


def test_a_dry_run_lists_without_signals_and_writes_nothing(dataset, cortistat, out):
    data = dataset("raw", participants=2)
    for signal in data.glob("**/*.eeg"):
        signal.write_bytes(b"")
    table = only(data, "sub-02/**/*_events.tsv")
    table.write_text(re.sub(".*foot.*\n", "", table.read_text("utf-8")), "utf-8")
    (data / "sub-03").mkdir()
    settings = ['epochs.conditions=["hand", "foot"]']
    text = cortistat(data, "participant", "--dry-run", settings=settings).succeeds().out
    first, second, third = re.split(r"^sub-0\d", text, flags=re.MULTILINE)[1:]
    assert "hand (20), foot (20)" in first
    assert "to run   activation" in first
    assert "missing  trials of foot" in second
    assert "missing  any matching recording" in third
    assert not out.exists()


def test_nprocs_cannot_exceed_what_the_job_was_given(dataset, cortistat, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    done = cortistat(dataset(), "participant", "--dry-run", "--mem-gb", 16, "--nprocs", 8)
    warning = done.succeeds().warned("fewer-cpus")
    assert "8" in warning and "1 CPU" in warning
    assert "1 worker with 1 thread" in done.out
