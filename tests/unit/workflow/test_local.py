"""Worker processes."""

import os
import signal
from functools import partial
from types import SimpleNamespace

from bids_app.workflow.execution.local import run_each
from bids_app.workflow.job import Outcome


def finish_or_die(name, n_jobs):
    if name == "b":
        os.kill(os.getpid(), signal.SIGKILL)
    return Outcome(name, finished=1)


def test_a_killed_worker_costs_only_its_own_participant():
    tasks = {name: partial(finish_or_die, name) for name in "abcd"}
    progress = SimpleNamespace(start=lambda *_: None, advance=lambda: None)
    outcomes = run_each("tasks", tasks, 2, 1, progress)
    assert [outcome.finished for outcome in outcomes] == [1, 0, 1, 1]
    assert "killed" in str(outcomes[1].errors[0])
