"""Timing, peak memory and the table of results."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import psutil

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
COMPARISON = (
    *("Work", "Threads", "Ours (s)", "Peer (s)", "Ratio", "Target", "Difference"),
    "Peak GB, ours / peer",
)

_SAMPLING = 0.1  # s between readings of the memory


@dataclass(frozen=True)
class Row:
    cells: Sequence[str]
    met: bool = True


@dataclass(frozen=True)
class Cost:
    wall: float  # s
    cpu: float  # s, the system's included
    peak: float  # GB resident in the largest process, mapped pages included
    summed: float  # the same of all its processes together


def timed(work: Callable[[], Value], repeats: int = 1) -> tuple[Value, float]:
    """The result, and the shortest of the wall times."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - started)
    return value, min(times)


def comparison(
    what: str,
    threads: int,
    ours: float,
    theirs: float,
    error: float,
    *,
    target: float | None,
    tolerance: float,
    unit: str = "",
    peaks: Sequence[float] = (),
) -> Row:
    """The cells themselves say what falls short, so that the manual does too."""
    is_fast, agrees = target is None or theirs / ours >= target, bool(error <= tolerance)
    aim = "" if target is None else f"{target:g}"
    if not is_fast:
        aim += ", **missed**"
    difference = f"{error:.2f} {unit}" if unit else f"{error:.0e}" if error else "0"
    if not agrees:
        difference += f", **above {tolerance:g}**"
    figures = map(_three_digits, (ours, theirs, theirs / ours))
    memory = " / ".join(f"{peak:.2f}" for peak in peaks)
    return Row([what, str(threads), *figures, aim, difference, memory], is_fast and agrees)


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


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
    started, summed = time.perf_counter(), 0
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as parent:
        while parent.returncode is None:
            summed = max(summed, _resident_below(parent.pid))
            with suppress(subprocess.TimeoutExpired):
                printed, errors = parent.communicate(timeout=_SAMPLING)
    seconds = time.perf_counter() - started
    if parent.returncode:
        raise RuntimeError(errors)
    cpu, peak = map(float, printed.split())
    peak *= 1 if sys.platform == "darwin" else 1024
    return Cost(seconds, cpu, peak / 1e9, max(peak, summed) / 1e9)


def _resident_below(parent: int) -> int:
    total = 0
    with suppress(psutil.NoSuchProcess):
        for process in psutil.Process(parent).children(recursive=True):
            total += process.memory_info().rss
    return total


def show(header: Sequence[str], rows: Iterable[Row]) -> bool:
    """Print a Markdown table as its rows come in; say whether all met their targets."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    met = True
    for row in rows:
        print(f"| {' | '.join(row.cells)} |{'' if row.met else ' MISSED'}", flush=True)
        met &= row.met
    return met
