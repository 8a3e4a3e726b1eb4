"""What the work will need of the memory, before it starts, and how much then runs at once."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from bids_app.analyses import load_analysis
from bids_app.analyses.base import MB, Size
from bids_app.errors import SettingsError
from bids_app.inputs.signals.read import open_runs
from bids_app.notes import Notes
from bids_app.wording import listing
from bids_app.workflow.execution.limits import control_groups
from bids_app.workflow.execution.sizes import Use, read_whole, shared_steps, size_of
from bids_app.workflow.job import Job
from bids_app.workflow.planning.cohorts import PlannedCohort
from bids_app.workflow.planning.recordings import Plan, PlannedRecording
from bids_app.workflow.settings import Settings
from bids_app.workflow.steps._01_cleaning import cleaning_choice

log = logging.getLogger(__name__)

GB = 1e9
_COMMAND = 300 * MB  # Python and the libraries, in the process that only hands out the work
_PROCESS = 560 * MB  # with the templates, the compiling of loops and what the allocator keeps
_REPORT = 100 * MB
_RECORDS = 0.5 * MB  # of each participant of a group


@dataclass(frozen=True, order=True)
class MemoryNeed:
    """The peak of one process, and where it is reached."""

    bytes: float
    where: str = ""
    step: str = "its report"
    smaller: str = ""


Demand = Callable[[int], MemoryNeed]  # given the number of threads


@dataclass(frozen=True)
class Allocation:
    workers: int
    threads: int  # of each
    peak: float = 0.0  # of all together; 0 if nothing depended on an estimate
    warning: str = ""


def share_participants(job: Job, plan: Plan) -> Allocation:
    subjects = plan.by_subject()
    if not job.mem_gb and (job.nprocs == 1 or job.scheduler):
        return Allocation(1, job.nprocs)
    demands = [
        partial(_highest, [_of_recording(item, plan.settings) for item in items])
        for items in subjects.values()
    ]
    if job.scheduler:
        demands = [partial(_highest, demands)]
    return share_out(demands, job.nprocs, job.mem_gb)


def share_group(job: Job, plan: Sequence[PlannedCohort]) -> Allocation:
    demands = [partial(_of_cohort, each, name) for each in plan for name in each.cohort.analyses]
    return share_out([partial(_highest, demands)], job.nprocs, job.mem_gb)


def share_reports(job: Job, count: int) -> Allocation:
    return share_out([partial(_highest, [])] * count, job.nprocs, job.mem_gb)


def share_out(demands: Sequence[Demand], cpus: int, mem_gb: float | None) -> Allocation:
    """The most workers, and then threads, that fit even if the largest tasks come together."""
    budget = mem_gb * GB if mem_gb else available_memory()
    for workers in range(max(min(cpus, len(demands)), 1), 0, -1):
        threads = cpus // workers
        while threads:
            peaks = sorted(demand(threads).bytes for demand in demands)[-workers:]
            if (peak := sum(peaks) + (_COMMAND if workers > 1 else 0)) <= budget:
                return Allocation(workers, threads, peak)
            threads //= 2
    needs = sorted((demand(1) for demand in demands), reverse=True)
    worst, *others = (need for need in needs if need.bytes > budget)
    wanted = -(-worst.bytes // (GB / 10)) / 10
    cause = f"It needs up to {wanted:g} GB for {worst.step}"
    also = f" Nor do these fit: {listing(n.where for n in others)}."
    also = also if any(n.where for n in others) else ""
    if not mem_gb:  # an estimate errs on the high side, so the attempt is worth making
        told = f"{cause}, and this job has {budget / GB:.1f} GB, so it may be killed.{also}"
        return Allocation(1, 1, worst.bytes, f"{worst.where or 'The run'}: {told}")
    raise SettingsError(
        worst.where or "--mem-gb",
        f"{cause}, and --mem-gb is {mem_gb:g}.{also}",
        f"Raise --mem-gb to {wanted:g}." + (f" Or: {worst.smaller}." if worst.smaller else ""),
    )


def _highest(demands: Sequence[Demand], threads: int) -> MemoryNeed:
    return max([MemoryNeed(_PROCESS + _REPORT), *(demand(threads) for demand in demands)])


def _of_recording(item: PlannedRecording, settings: Settings) -> Demand:
    with _unless_faulty(item.recording.name):
        runs = open_runs(item.recording, Notes(), settings.epochs.conditions)
        cleaning = cleaning_choice(item.recording, settings, Notes(), runs).steps
        size = size_of(item, runs, cleaning, settings)
        shared = shared_steps(size, runs, cleaning, settings)
        held = read_whole(item, runs)
        return partial(_with_analyses, item, settings, size, shared, held)
    return partial(_highest, [])


def _with_analyses(
    item: PlannedRecording,
    settings: Settings,
    size: Size,
    shared: Mapping[str, Use],
    held: float,
    threads: int,
) -> MemoryNeed:
    steps = dict(shared)
    for name in item.analyses:
        analysis = load_analysis(name)
        peak = analysis.participant_memory(replace(size, threads=threads), settings.section(name))
        steps[name] = (size.data + peak, analysis.smaller)
    return _peak(item.recording.name, steps, held)


@contextmanager
def _unless_faulty(name: str) -> Iterator[None]:
    """What cannot be read needs no memory: it fails at once, alone and with its peak message."""
    try:
        yield
    except Exception:
        log.debug("%s: its memory cannot be estimated", name, exc_info=True)


def _of_cohort(planned: PlannedCohort, name: str, threads: int) -> MemoryNeed:
    analysis = load_analysis(name)
    summaries, peak = [], 0.0
    with _unless_faulty(planned.cohort.name):
        summaries = [result.summary for result in planned.results_of(name).values()]
        peak = analysis.group_memory(summaries, planned.settings.section(name), threads)
    smaller = f"{analysis.smaller}, and run both levels again"
    return _peak(planned.cohort.name, {name: (peak, smaller)}, _RECORDS * len(summaries))


def _peak(where: str, steps: Mapping[str, Use], held: float) -> MemoryNeed:
    return max(
        MemoryNeed(_PROCESS + held + peak, where, step, how) for step, (peak, how) in steps.items()
    )


def available_memory(root: Path = Path("/")) -> float:
    """The machine's bytes, or fewer where a container or a scheduler limits this process."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # Windows does not tell
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for version, group in control_groups("memory", root):
        path = group / ("memory.max" if version == 2 else "memory.limit_in_bytes")
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(path.read_text("ascii")))
    return min(limits)
