"""--scheduler, against a real scheduler and workers."""

import os
import re
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from bids_app.cli.parser import build_parser
from bids_app.errors import InternalError
from bids_app.workflow.execution import dask_cluster as clusters
from bids_app.workflow.execution import dask_permutations
from tests.support import CHECKOUT
from tests.support.dask_cluster import DaskCluster, task_of, wait_until
from tests.support.studies import record

BOTH = ["activation", "ersp"]
BRIEF = ["activation.window=[0.05, 0.15]", "ersp.time_step=0.1"]
QUICK = ["ersp.permutations=200"]


@pytest.fixture
def dask(tmp_path):
    (tmp_path / "dask").mkdir()
    running = DaskCluster(tmp_path / "dask")
    yield running
    running.close()


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(dask_permutations, "SHORTEST_SECONDS", 0.0)


def results(folder):
    """The bytes of every map and table."""
    paths = (path for path in folder.glob("**/*") if path.suffix in (".gii", ".tsv"))
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def while_running(action, command):
    with ThreadPoolExecutor(1) as pool:
        acting = pool.submit(action)
        finished = command()
        return finished, acting.result()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.usefixtures("small_blocks")
def test_both_levels_equal_a_local_run_though_workers_are_killed(
    dask, dataset, cortistat, out, tmp_path
):
    data, local = dataset(participants=9, trials={"touch/hand": 12}), tmp_path / "local"
    cortistat(data, "participant", analyses=BOTH, output=local, settings=BRIEF).succeeds()
    doomed, _ = dask.add_worker(), dask.add_worker()
    # The workers get two participants only, since they draw every report.
    shutil.copytree(local, out, ignore=shutil.ignore_patterns("sub-0[12]*", "logs"))

    def kill_amid_a_participant():
        wait_until(lambda: len(list(out.glob("sub-0[12]/eeg/*desc-trials_record.json"))) == 2)
        task = task_of(doomed)
        doomed.kill()
        return wait_until(lambda: has_ended(task))

    flags = ["--scheduler", dask.address, "--participant-label", "01", "02"]
    done, _ = while_running(
        kill_amid_a_participant,
        lambda: cortistat(data, "participant", *flags, analyses=BOTH, settings=BRIEF),
    )
    assert "runs 2 tasks at once" in done.succeeds().out
    assert results(out) == results(local)
    assert "sub-02_task-touch: ersp" in max(out.glob("logs/*.log")).read_text("utf-8")

    doomed = dask.add_worker()
    flags = ["--scheduler", dask.file, "--work-dir", tmp_path / "other"]
    done, _ = while_running(
        lambda: wait_until(lambda: task_of(doomed)) and doomed.kill(),
        lambda: cortistat(data, "group", *flags, settings=QUICK),
    )
    done.succeeds()
    assert "blocks of permutations go to the cluster" in max(out.glob("logs/*.log")).read_text(
        "utf-8"
    )
    cortistat(data, "group", settings=QUICK, output=local).succeeds()
    assert results(out) == results(local)
    assert record(out / "group", "ersp")["Summary"]["maps"][0]["test"]["permutations"] == 200
    assert not [*out.glob("**/.cortistat*"), *tmp_path.glob("other/permuted/*")]


def test_a_killed_task_or_a_lost_scheduler_fails_with_a_message(dask, dataset, cortistat):
    data, worker = dataset(), dask.add_worker()

    def run():
        return cortistat(data, "participant", "--scheduler", dask.address)

    done, _ = while_running(lambda: wait_until(lambda: task_of(worker)).kill(), run)
    done.fails(70, "sub-01", "was killed")
    done, _ = while_running(
        lambda: wait_until(lambda: task_of(worker)) and dask.scheduler.kill(), run
    )
    done.fails(70, "--scheduler", "gave no answer", "finished steps are kept")
    dask.client.close()
    with pytest.raises(InternalError, match="gave no answer"):
        assert clusters.Cluster(dask.client, []).slots


def test_a_scheduler_that_is_not_there(dataset, cortistat, monkeypatch, tmp_path):
    data = dataset()
    monkeypatch.setattr(clusters, "SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        cortistat(data, "participant", "--scheduler", address).fails(
            66, address, "No Dask scheduler"
        )
    cortistat(data, "participant", "--scheduler", tmp_path / "x.json").fails(66, "no such file")
    monkeypatch.setitem(sys.modules, "distributed", None)
    cortistat(data, "participant", "--scheduler", address).fails(64, "cortistat[cluster]")


def test_the_manuals_job_array_names_each_participant(tmp_path):
    manual = (CHECKOUT / "docs/clusters.md").read_text("utf-8")
    script = 'cortistat() { printf "%s\\n" "$@"; }\n'
    script += re.search("```sh\n(.*?)```", manual, re.S)[1]
    for label in ("01", "02"):
        (tmp_path / "my study" / f"sub-{label}").mkdir(parents=True)
    folders = {"BIDS_DIR": str(tmp_path / "my study"), "OUTPUT_DIR": str(tmp_path / "out")}
    environment = os.environ | folders | {"SLURM_ARRAY_TASK_ID": "1"}
    words = subprocess.check_output(["bash", "-c", script], env=environment, text=True)
    options = build_parser().parse_args(words.splitlines())
    assert (options.bids_dir.name, options.participant_label) == ("my study", ["sub-02"])
