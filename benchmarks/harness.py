"""Timing, peak memory and the table of results."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from bids_app.simulation.study import Response, Study

Value = TypeVar("Value")

PAPER = Study(
    array="neuromag",
    participants=1,
    trials={"touch": 100},
    responses=(
        Response((-42, -26, 54), 0.08, ("touch",)),
        Response((52, -26, 22), 0.26, ("touch",), width=0.05),
    ),
    window=(-0.248, 0.748),  # 250 samples
    meg_rank=70,
)


@dataclass(frozen=True)
class Row:
    cells: Sequence[str]
    met: bool = True


@dataclass(frozen=True)
class Cost:
    wall: float  # s
    cpu: float  # s, the system's included
    peak: float  # GB resident, mapped pages included


def timed(work: Callable[[], Value], repeats: int = 1) -> tuple[Value, float]:
    """The result, and the shortest of the wall times."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - started)
    return value, min(times)


def comparison(
    what: str, ours: float, theirs: float, error: float, *, target: float, tolerance: float
) -> Row:
    ratio = theirs / ours
    cells = [what, f"{ours:.3g}", f"{theirs:.3g}", f"{ratio:.1f}", f"{target:g}", f"{error:.0e}"]
    return Row(cells, ratio >= target and error <= tolerance)


def run_command(*arguments: object, module: str = "bids_app") -> tuple[float, float]:
    """Wall seconds and peak gigabytes of a Python process, imports included."""
    cost = cost_of_command(*arguments, module=module)
    return cost.wall, cost.peak


def cost_of_command(*arguments: object, module: str = "bids_app") -> Cost:
    # A child inherits its parent's peak, so a small process in between does the measuring.
    script = (
        "import resource, subprocess, sys\n"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN)\n"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    command = [sys.executable, "-c", script, sys.executable, "-m", module, *map(str, arguments)]
    finished, seconds = timed(lambda: subprocess.run(command, capture_output=True, text=True))
    if finished.returncode:
        raise RuntimeError(finished.stderr)
    cpu, peak = map(float, finished.stdout.split())
    return Cost(seconds, cpu, peak * (1 if sys.platform == "darwin" else 1024) / 1e9)


def show(header: Sequence[str], rows: Iterable[Row]) -> bool:
    """Print a Markdown table as its rows come in; say whether all met their targets."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    met = True
    for row in rows:
        print(f"| {' | '.join(row.cells)} |{'' if row.met else ' MISSED'}", flush=True)
        met &= row.met
    return met


def thread_counts() -> list[int]:
    return sorted({1, min(2, os.cpu_count() or 1)})
