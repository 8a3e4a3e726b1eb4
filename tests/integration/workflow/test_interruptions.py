"""A kill or a full disk, at every point where something is written."""

import os
import resource
import shutil
import signal
from itertools import count

import pytest

from tests.support.faults import (
    FullDisk,
    assert_nothing_misleads,
    before_each_change,
    finish,
    full,
    hidden,
    results,
    shown,
    start,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

QUICK = ["activation.window=[0.09,0.11]", "activation.snr=9"]
# What each level is run with first, and then. The second makes other files, and other numbers.
CHANGES = {
    "participant": (["epochs.conditions=hand"], ["epochs.conditions=touch", "filter.lowpass=30"]),
    "group": (["activation.q=0.05"], ["activation.q=1e-9", "activation.consistency_p=0.01"]),
}


class Rerun:
    """A finished output, and the run with changed settings that is to go wrong in it."""

    def __init__(self, level, data, cortistat, out):
        self.level, self.data, self.cortistat, self.out = level, data, cortistat, out
        self.first, self.second = (QUICK + own for own in CHANGES[level])
        if level == "group":
            cortistat(data, "participant", settings=QUICK + CHANGES["participant"][0]).succeeds()
        self.run(self.first).succeeds()
        self.before, self.saved = results(out), shutil.copytree(out, out.with_name("saved"))
        self.run(self.second).succeeds()
        self.after = results(out)
        assert self.before != self.after

    def run(self, settings):
        return self.cortistat(self.data, self.level, settings=settings)

    def restore(self, source=None):
        shutil.rmtree(self.out)
        shutil.copytree(source or self.saved, self.out)

    def recovers(self, *, going_back=False):
        assert_nothing_misleads(self.out, self.before, self.after)
        self.run(self.first if going_back else self.second).succeeds()
        assert results(self.out) == (self.before if going_back else self.after)
        assert hidden(self.out) == []


@pytest.fixture(params=list(CHANGES))
def rerun(request, dataset, cortistat, out):
    data = dataset(
        participants=1 + (request.param == "group"), array="eeg19", trials={"touch/hand": 8}
    )
    return Rerun(request.param, data, cortistat, out)


def states_passed(rerun, folder):
    """Copies of the output before each change, as a kill there leaves it; one for each look."""
    copies = {}

    def copy(event, path):
        look = (str(shown(rerun.out)), bool(list(rerun.out.glob("**/*.changing"))))
        if event == "os.rename" or look not in copies:  # the one with the most drafts
            target = copies.setdefault(look, folder / str(len(copies)))
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(rerun.out, target)

    rerun.restore()
    with before_each_change(rerun.out, copy):
        rerun.run(rerun.second).succeeds()
    assert len(copies) > 30
    return list(copies.values())


def test_no_moment_misleads_and_a_run_recovers_from_a_kill_at_each(rerun, tmp_path):
    states = states_passed(rerun, tmp_path / "states")
    for index, state in enumerate(states):
        assert_nothing_misleads(state, rerun.before, rerun.after)
        rerun.restore(state)
        rerun.recovers(going_back=index % 3 == 0 or index == len(states) * 3 // 4)


def test_a_run_recovers_from_a_disk_that_fills_at_any_file(rerun, tmp_path):
    looks = set()
    for n in count():
        rerun.restore()
        with before_each_change(tmp_path, disk := FullDisk(n)):
            finished = rerun.run(rerun.second)
        if disk.left >= 0:
            break
        assert finished.code in (1, 73), finished.err
        assert "No space left" in finished.err and "Traceback" not in finished.err
        assert "unexpectedly" not in finished.err
        if (look := str(results(rerun.out))) not in looks:
            looks.add(look)
            rerun.recovers()
    assert n > 20 and finished.code == 0


def test_real_kills_and_a_real_limit_on_file_size(dataset, cortistat, out, tmp_path):
    data, work = dataset(trials={"touch/hand": 8}), tmp_path / "work"
    settings, analyses = [*QUICK, "anatomy.sources=1284"], ["activation"]
    cortistat(data, "participant", settings=settings, analyses=analyses).succeeds()
    whole = results(out)
    words = [data, out, "participant", "--nprocs", 1, "--work-dir", work, "--analyses", *analyses]
    words += ["--set", *settings]

    def run_anew(before):
        for folder in (out, work / "trials", work / "noise"):
            shutil.rmtree(folder)
        code = finish(start(words, before))
        assert_nothing_misleads(out, whole)
        left = hidden(out, work)
        cortistat(data, "participant", settings=settings, analyses=analyses).succeeds()
        assert results(out) == whole and hidden(out, work) == []
        return code, left

    for n in (12, 19, 33, 48):
        renames = count()

        def kill(event, path, n=n, renames=renames):
            if event == "os.rename" and next(renames) == n:
                os.kill(os.getpid(), signal.SIGKILL)

        watch = before_each_change(tmp_path, kill)
        code, left = run_anew(watch.__enter__)
        assert code == -signal.SIGKILL and left

    sizes = [next(out.glob(f"**/*{end}")).stat().st_size for end in (".gii", "ave.fif")]
    for limit in (1000, 5000, *(size - 1 for size in sizes)):

        def restrict(limit=limit):
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

        assert run_anew(restrict) == (73, [])


def test_a_full_log_costs_one_warning(dataset, cortistat, monkeypatch):
    data = dataset()
    monkeypatch.setattr("bids_app.workflow.execution.run_log.RunLog.flush", full)
    finished = cortistat(data, "participant", settings=QUICK).succeeds()
    assert [note.code for note in finished.warnings].count("log-incomplete") == 1
    assert "Traceback" not in finished.err


def test_a_full_disk_under_a_library_is_no_fault_of_ours(dataset, cortistat, monkeypatch):
    data = dataset()
    monkeypatch.setattr("bids_app.analyses.activation.estimate.eloreta_kernels", full)
    cortistat(data, "participant").fails(73, "NUMBA_CACHE_DIR", "No space left")
