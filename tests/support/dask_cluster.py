"""A real Dask scheduler and worker processes, on the loopback interface."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
from distributed import Client

from tests.support import CHECKOUT

_LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class DaskCluster:
    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []
        self.scheduler = self._start("scheduler", "--port", "0")
        self.client = Client(scheduler_file=self.file, timeout=60, set_as_default=False)
        self.address = self.client.scheduler.address

    def add_worker(self, threads=1):
        before = len(self.client.nthreads())
        worker = self._start("worker", "--no-nanny", "--nthreads", str(threads))
        self.client.wait_for_workers(before + 1, timeout=60)
        return worker

    def close(self):
        with suppress(Exception):
            self.client.close(timeout=2)
        for process in self.processes:
            process.kill()
            process.wait()

    def _start(self, role, *flags):
        paths = {"PYTHONPATH": str(CHECKOUT)}
        paths["DASK_TEMPORARY_DIRECTORY"] = str(self.folder)
        command = [sys.executable, "-m", "dask", role, "--scheduler-file", self.file]
        with (self.folder / f"{role}-{len(self.processes)}.log").open("w") as log:
            process = subprocess.Popen(
                [*command, *_LOCAL, *flags], env=os.environ | paths, stderr=log
            )
        self.processes.append(process)
        return process


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return outcome


def task_of(worker):
    """The process of the task that it is running, if any."""
    return next(iter(psutil.Process(worker.pid).children()), None)
