"""Runs one task for each participant, in one process or several."""

import logging
import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import TypeVar, cast

from threadpoolctl import threadpool_limits

from bids_app.errors import InternalError
from bids_app.workflow.execution.run_log import listening, log, quiet_libraries
from bids_app.workflow.job import Outcome, Progress

Value = TypeVar("Value")
Task = Callable[[int], Outcome]  # given the number of threads it may use


def run_each(
    what: str, tasks: Mapping[str, Task], n_workers: int, n_jobs: int, progress: Progress
) -> list[Outcome]:
    """The outcomes, in the order of the tasks. `n_jobs` are the threads of each worker."""
    progress.start(what, len(tasks))
    if n_workers > 1:
        outcomes = _in_processes(tasks, n_workers, n_jobs, progress)
        return [outcomes[name] for name in tasks]
    finished = []
    for task in tasks.values():
        finished.append(run_task(task, n_jobs))
        progress.advance()
    return finished


def run_task(task: Callable[[int], Value], n_jobs: int) -> Value:
    # Threads come from `map_blocks` alone: those of BLAS would make rounding depend on --nprocs.
    with threadpool_limits(1):
        return task(n_jobs)


def _in_processes(
    tasks: Mapping[str, Task], n_workers: int, n_jobs: int, progress: Progress
) -> dict[str, Outcome]:
    """Each worker has its own pipe. In the standard pool one killed process fails all tasks."""
    waiting, outcomes = deque(tasks), {}
    workers: dict[Connection, BaseProcess] = {}
    busy: dict[Connection, str] = {}

    def give_task(pipe: Connection) -> None:
        busy[pipe] = waiting.popleft()
        with suppress(OSError):  # a dead worker is noticed when its answer is read
            pipe.send(tasks[busy[pipe]])

    def start_worker() -> Connection:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        workers[ours] = context.Process(target=_serve, args=(theirs, n_jobs), daemon=True)
        workers[ours].start()
        theirs.close()
        return ours

    try:
        for _ in range(n_workers):
            give_task(start_worker())
        while busy:
            for pipe in cast(list[Connection], wait(list(busy))):
                try:
                    message, alive = pipe.recv(), True
                except (EOFError, OSError):
                    log.error("%s", error := killed(busy[pipe]))
                    message, alive = Outcome(busy[pipe], errors=[error]), False
                if isinstance(message, logging.LogRecord):
                    log.handle(message)
                    continue
                outcomes[busy.pop(pipe)] = message
                progress.advance()
                if waiting:
                    give_task(pipe if alive else start_worker())
    finally:
        for pipe, process in workers.items():
            process.terminate()
            process.join()
            pipe.close()
    return outcomes


def killed(name: str) -> InternalError:
    return InternalError(
        name,
        "Its process was killed, most likely for lack of memory.",
        "Run again with a lower --nprocs or --mem-gb; finished steps are kept.",
    )


class ForwardingHandler(QueueHandler):
    """Sends the log to another process."""

    def __init__(self, send: Callable[[logging.LogRecord], None]) -> None:
        logging.Handler.__init__(self)
        self._send = send

    def prepare(self, record: logging.LogRecord) -> logging.LogRecord:
        """With any traceback kept apart from the message, which has to stay on one line."""
        message, self_contained = record.getMessage(), super().prepare(record)
        self_contained.exc_text = self_contained.msg.removeprefix(message).lstrip("\n")
        self_contained.msg = message
        return self_contained

    def enqueue(self, record: logging.LogRecord) -> None:
        try:
            self._send(record)
        except OSError:
            raise SystemExit from None  # the command has gone, so nobody wants the rest


def _serve(pipe: Connection, n_jobs: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command ends its workers itself
    with ExitStack() as stack, suppress(EOFError, OSError):
        stack.enter_context(listening(ForwardingHandler(pipe.send)))
        stack.enter_context(quiet_libraries())
        while True:
            pipe.send(run_task(pipe.recv(), n_jobs))
