"""Jobs that share an output folder and a work folder."""

import json
import os
import shutil

import pytest

from bids_app.analyses.activation import group as activation_group
from bids_app.workflow.reports.participant import write_participant_report
from tests.support.faults import finish, hidden, results, start

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

QUICK = ["anatomy.sources=1284", "activation.window=[0.09,0.11]", "activation.snr=9"]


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
