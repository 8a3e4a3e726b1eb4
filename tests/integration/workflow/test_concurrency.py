"""Jobs that share an output folder and a work folder."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest

from bids_app.analyses.activation import group as activation_group
from bids_app.storage.atomic import clear_drafts, exclusively, write_text
from bids_app.storage.cache import Shelf, WorkFolder
from bids_app.workflow.reports.participant import write_participant_report
from tests.support.faults import finish, hidden, results, start

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

QUICK = ["anatomy.sources=1284", "activation.window=[0.09,0.11]", "activation.snr=9"]


@pytest.mark.long
def test_fifty_jobs_at_once_write_what_one_would(dataset, cortistat, out, tmp_path, monkeypatch):
    study = {"array": "eeg19", "trials": {"touch/hand": 6}}
    data = dataset(participants=44, **study)
    dataset(task="other", sessions=("a", "b"), **study)
    monkeypatch.setattr(
        "bids_app.workflow.participant.write_participant_report", write_participant_report
    )
    cortistat(data, "participant", settings=QUICK).succeeds()
    alone, work = results(out), tmp_path / "work"
    for folder in (out, work / "trials", work / "noise"):
        shutil.rmtree(folder)
    (work / "forward-eeg").unlink()  # all will want the same one

    jobs = [["--participant-label", f"{number:02d}", "--task", "touch"] for number in range(1, 45)]
    jobs += [["--participant-label", "01", "--session-label", label] for label in "ab"]
    jobs += [jobs[0], jobs[1], jobs[1], jobs[-1]]
    words = [data, out, "participant", "--nprocs", 1, "--work-dir", work]
    words += ["--analyses", "activation", "--set", *QUICK]
    gate, opener = os.pipe()
    processes = [start(words + job, lambda: os.read(gate, 1)) for job in jobs]
    os.write(opener, bytes(len(jobs)))
    assert [*map(finish, processes)] == [0] * 50

    together = results(out)
    for found in (alone, together):  # they tell of whoever finished last
        assert found.pop("logs/CITATION.md") and found["logs/CITATION.bib"]
    assert together == alone
    assert hidden(out, work) == [] and len(list(work.glob("forward-eeg/*"))) == 1
    logs = [path.read_text("utf-8") for path in out.glob("logs/*.log")]
    assert len(logs) == 50
    assert sum("sub-02_task-touch: activation took" in log for log in logs) == 1
    states = [json.loads(p.read_text("utf-8"))["State"] for p in out.glob("**/*status_record.json")]
    assert states == ["done"] * 46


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


def test_a_signal_in_use_outlives_its_file(tmp_path):
    work, values = WorkFolder(tmp_path), np.arange(12.0).reshape(3, 4)
    read = work.signal(
        Shelf("states", __name__), [], values.shape, lambda: iter(np.hsplit(values, 2))
    )
    work.discard("states", [])
    np.testing.assert_array_equal(read(1, 0, 2), values[:, 1:3])


def test_the_group_notices_a_participant_being_run_again(dataset, cortistat, out, monkeypatch):
    data = dataset(participants=2, trials={"touch/hand": 6})
    cortistat(data, "participant", settings=QUICK).succeeds()
    conjunction = activation_group.conjunction_of_sorted

    def meanwhile(*arguments, **options):
        words = [data, out, "participant", "--participant-label", "02", "--nprocs", 1]
        words += ["--work-dir", out.with_name("work"), "--analyses", "activation", "--set", *QUICK]
        assert finish(start([*words, "activation.snr=4"])) == 0
        return conjunction(*arguments, **options)

    monkeypatch.setattr(activation_group, "conjunction_of_sorted", meanwhile)
    cortistat(data, "group").fails(65, "sub-02", "run again while")
    assert not list(out.glob("group/*.gii"))
