"""Runs tasks on a Dask cluster whose workers share the command's folders."""

import logging
import os
import pickle
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from bids_app.errors import CortistatError, InternalError, MissingInputError, SettingsError
from bids_app.storage.atomic import staging
from bids_app.storage.code import package_digest
from bids_app.workflow.execution.dask_worker import run_apart
from bids_app.workflow.execution.local import ForwardingHandler, Task, killed, run_task
from bids_app.workflow.execution.run_log import listening, log, quiet_libraries
from bids_app.workflow.job import Job, Outcome, Progress

Value = TypeVar("Value")
Name = TypeVar("Name")

SECONDS_TO_CONNECT = 20
_SECONDS_TO_APPEAR = 60  # NFS may take this long to show a new folder on another machine
_SCHEDULER = "--scheduler"


@dataclass(frozen=True)
class RemoteTask(Generic[Value]):
    """A task, with what its worker has to have in common with the command."""

    task: Callable[[int], Value]
    n_jobs: int
    marks: list[Path]  # hidden folders that the command keeps while it runs
    patience: float
    version: str = field(default_factory=package_digest)
    folder: Path = field(default_factory=Path.cwd)  # for relative paths in the settings
    subjects_dir: str = field(default_factory=lambda: os.environ.get("SUBJECTS_DIR", ""))

    def run(self) -> tuple[Value | CortistatError, list[logging.LogRecord]]:
        records: list[logging.LogRecord] = []
        with listening(ForwardingHandler(records.append)), quiet_libraries():
            try:
                self._settle_in()
                return run_task(self.task, self.n_jobs), records
            except CortistatError as error:
                return error, records

    def _settle_in(self) -> None:
        if self.version != package_digest():
            raise SettingsError(
                _SCHEDULER,
                "A worker has another version of cortistat or MNE than this command.",
                "Start the scheduler and the workers from the same environment.",
            )
        deadline = time.monotonic() + self.patience
        while unseen := [mark.parent for mark in self.marks if not mark.exists()]:
            if time.monotonic() > deadline:
                raise SettingsError(
                    unseen[0],
                    "A worker does not see this folder.",
                    "Put the output and work folders where all machines have them, by one path.",
                )
            time.sleep(0.5)
        with suppress(OSError):
            os.chdir(self.folder)
        os.environ["SUBJECTS_DIR"] = self.subjects_dir


@dataclass(frozen=True)
class Cluster:
    client: Any  # of dask.distributed
    marks: list[Path]

    @property
    def slots(self) -> int:
        """How many tasks it runs at once, just now."""
        try:
            return int(sum(self.client.nthreads().values()))
        except Exception as error:  # a closed client fails in many ways
            raise _no_answer(error) from error

    def run_each(
        self, what: str, tasks: Mapping[str, Task], n_jobs: int, progress: Progress
    ) -> list[Outcome]:
        """The outcomes, in the order of the tasks."""
        progress.start(what, len(tasks))
        outcomes = {}
        for name, answer in self.answers(tasks, n_jobs):
            if isinstance(answer, CortistatError):
                log.error("%s: %s", name, answer)
                answer = Outcome(name, errors=[answer])
            outcomes[name] = answer
            progress.advance()
        return [outcomes[name] for name in tasks]

    def answers(
        self, tasks: Mapping[Name, Callable[[int], Value]], n_jobs: int
    ) -> Iterator[tuple[Name, Value | CortistatError]]:
        """As they come. Dask gives the task of a worker that dies to another."""
        from distributed import as_completed

        names = {}
        for place, (name, task) in enumerate(tasks.items()):
            errand = pickle.dumps(RemoteTask(task, n_jobs, self.marks, _SECONDS_TO_APPEAR))
            try:
                names[self.client.submit(run_apart, errand, pure=False, priority=-place)] = name
            except Exception as error:
                yield name, _no_answer(error)
        try:
            for future in as_completed(names, loop=self.client.loop):
                yield names[future], self._answer(future, str(names[future]))
                future.release()  # or Dask would compute it again if its worker died
        finally:
            for future in names:
                future.release()

    def _answer(self, future: Any, name: str) -> Any:
        from distributed import KilledWorker

        try:
            answer = future.result()
        except KilledWorker:
            answer = None
        except Exception as error:  # of the connection, or of a worker's environment
            return _no_answer(error)
        if answer is None:
            return killed(name)
        value, records = pickle.loads(answer)
        for record in records:
            log.handle(record)
        return value


def _no_answer(error: Exception) -> InternalError:
    log.debug("The cluster failed", exc_info=error)
    return InternalError(
        _SCHEDULER,
        f"The cluster gave no answer ({type(error).__name__}).",
        "Check that the scheduler and the workers run, in this command's environment, and run "
        "again; finished steps are kept.",
    )


@contextmanager
def connected(job: Job) -> Iterator[Cluster | None]:
    """None without --scheduler, and then nothing needs Dask."""
    if not job.scheduler:
        yield None
        return
    with ExitStack() as stack:
        client = stack.enter_context(_client(job.scheduler))
        marks = [stack.enter_context(staging(f)).folder for f in (job.output_dir, job.work_dir)]
        yield Cluster(client, marks)


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise SettingsError(
            _SCHEDULER, "It needs Dask.", "Install cortistat with its extra: cortistat[cluster]."
        ) from None
    is_file = address.endswith(".json")
    if is_file and not Path(address).is_file():  # Dask would wait for it without end
        raise MissingInputError(address, "There is no such file.", "Start the scheduler first.")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its faults reach us as errors
    try:
        where = {"scheduler_file" if is_file else "address": address}
        return Client(**where, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise MissingInputError(
            address,
            f"No Dask scheduler answers there ({error}).",
            "Give the address that `dask scheduler` prints, as tcp://HOST:PORT, or its "
            "--scheduler-file.",
        ) from error
