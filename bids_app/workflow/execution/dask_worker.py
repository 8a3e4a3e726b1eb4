"""What a Dask worker runs. Importing it loads none of the heavy libraries.

Each task gets a process of its own. A worker's threads would share the log, BLAS's settings and
Matplotlib's, and a task that ran out of memory would take its neighbours with it.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress

from bids_app.workflow.execution.environment import prepare_libraries


def run_apart(errand: bytes) -> bytes | None:
    """The pickled answer to a pickled `Errand`; None if its process was killed."""
    command = [sys.executable, "-m", __name__]
    process, answer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE), b""
    with suppress(BrokenPipeError), process:
        assert process.stdin and process.stdout
        process.stdin.write(errand)
        process.stdin.flush()
        answer = process.stdout.read()
        process.wait()  # before its pipe closes, which would end it
    if process.wait() < 0:
        return None
    if process.returncode:
        raise RuntimeError(
            f"its process ended with code {process.returncode}; see the worker's log"
        )
    return answer


def _end_with_the_worker() -> None:
    """Its pipe closes when it dies. Dask then gives the task to another, who must not wait."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints is not the answer
    prepare_libraries()
    asked = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_worker, daemon=True).start()
    with answers:
        pickle.dump(asked.run(), answers)
