"""Which continuous recordings make up each participant's states."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from bids_app.derivatives.records import RecordingStatus
from bids_app.errors import CortistatError, DataError, SettingsError
from bids_app.inputs.layout.index import Index
from bids_app.inputs.layout.recordings import Recording
from bids_app.inputs.signals.read import event_names
from bids_app.notes import Note
from bids_app.runs import selects
from bids_app.wording import listing, suggest
from bids_app.workflow.job import Job
from bids_app.workflow.settings import Settings


@dataclass(frozen=True)
class Session:
    """A session's states are cleaned and analysed as one recording, which has no task.

    So they share their bad channels, their ICA and their inverse, and differ in nothing else.
    """

    recording: Recording
    states: list[str]  # those that it has
    problem: CortistatError | None


@dataclass(frozen=True)
class StatePlan:
    sessions: list[Session] = field(default_factory=list)
    mistake: CortistatError | None = None
    warnings: list[Note] = field(default_factory=list)


@dataclass(frozen=True)
class _Task:
    """The continuous recording of one."""

    name: str
    recording: Recording
    events: frozenset[str] = frozenset()
    problem: CortistatError | None = None

    @classmethod
    def survey(cls, recording: Recording) -> "_Task":
        try:
            return cls(recording.tasks[0], recording, frozenset(event_names(recording)))
        except CortistatError as error:
            return cls(recording.tasks[0], recording, problem=error)


def plan_states(job: Job, settings: Settings, index: Index, busy: Collection[str]) -> StatePlan:
    """`busy` are the tasks whose trials are analysed."""
    named, is_asked = settings.networks.states, "networks" in settings.chosen_analyses
    if not is_asked and (settings.analyses or settings.epochs.conditions):
        return StatePlan()
    if is_asked and not index.continuous:
        first = index.recordings[0]
        cause = f"It holds {first.kind}, and networks needs continuous data."
        remedy = "Give the raw or the cleaned continuous recordings, or leave networks out."
        return StatePlan(mistake=DataError(first.runs[0].path, cause, remedy))
    free = [recording for recording in index.continuous if recording.tasks[0] not in busy]
    candidates = index.continuous if named or (is_asked and not free) else free
    tasks = [*map(_Task.survey, [*candidates, *_analysed_before(job, index, candidates)])]
    sessions = _sessions(tasks, named)
    lacking = [state for state in named if not any(state in session.states for session in sessions)]
    filters = job.filters
    # With a filter, the state may be in what it leaves out.
    is_part = filters.subjects or filters.sessions or filters.tasks or filters.queries
    if lacking and not (is_part and sessions):
        return StatePlan(mistake=_unknown_state(lacking[0], tasks, bool(is_part)))
    return StatePlan(sessions, None, list(_warnings(job, settings, sessions, bool(busy))))


def _analysed_before(
    job: Job, index: Index, recordings: Sequence[Recording]
) -> Iterator[Recording]:
    """The sessions' other tasks that --task leaves out, lest their results be replaced."""
    if not job.filters.tasks:
        return
    earlier = {_session_of(r): _earlier_tasks(job, _joined([r])) for r in recordings}
    if others := {task for tasks in earlier.values() for task in tasks} - {*job.filters.tasks}:
        filters = replace(job.filters, tasks=(*job.filters.tasks, *others))
        for recording in index.refiltered(filters).continuous:
            if recording.tasks[0] in others.intersection(earlier.get(_session_of(recording), ())):
                yield recording


def _earlier_tasks(job: Job, session: Recording) -> list[str]:
    with suppress(CortistatError):
        location = job.output.location(session.entities, session.datatype)
        status = RecordingStatus.read(location.record_file("status"))
        return status.tasks if "networks" in status.steps else []
    return []


def _sessions(tasks: Sequence[_Task], named: Sequence[str]) -> list[Session]:
    grouped: dict[tuple[str, str], list[_Task]] = {}
    for task in sorted(tasks, key=lambda task: task.recording.name):
        grouped.setdefault(_session_of(task.recording), []).append(task)
    sessions = []
    for of_session in grouped.values():
        holders = {
            state: _holders(state, of_session)
            for state in named or [task.name for task in of_session]
        }
        used = [task for task in of_session if any(task in holding for holding in holders.values())]
        states = [state for state, holding in holders.items() if holding]
        problem = next(filter(None, (task.problem for task in used)), None)
        sessions.append(
            Session(_joined([task.recording for task in used or of_session]), states, problem)
        )
    # A participant without any state is reported; another session or kind of sensor need have none.
    having = [session.recording for session in sessions if session.states]
    subjects, kinds = (
        {r.subject for r in having},
        {(r.datatype, r.entities.get("acq")) for r in having},
    )
    return [
        session
        for session in sessions
        if session.states
        or (
            session.recording.subject not in subjects
            and (session.recording.datatype, session.recording.entities.get("acq")) in kinds
        )
    ]


def _holders(state: str, tasks: Sequence[_Task]) -> list[_Task]:
    # One whose events cannot be read may hold it, and will say what is wrong.
    return [task for task in tasks if task.name == state] or [
        task for task in tasks if task.problem or selects(state, task.events).any()
    ]


def _warnings(
    job: Job, settings: Settings, sessions: Sequence[Session], has_trials: bool
) -> Iterator[Note]:
    present = {state for session in sessions for state in session.states}
    if settings.networks.states and len(present) > 1 and all(len(s.states) < 2 for s in sessions):
        yield Note(
            "states-not-compared",
            "No session has two of the states, and states are compared within a session only.",
        )
    dropped = {
        t for s in sessions for t in _earlier_tasks(job, s.recording) if t not in s.recording.tasks
    }
    if dropped:
        yield Note(
            "networks-replaced",
            f"This run replaces the earlier networks of the task {listing(sorted(dropped))}.",
        )
    if sessions and not has_trials:
        if settings.filter.highpass or settings.filter.lowpass:
            yield Note(
                "filter-without-effect",
                "[filter] has no effect: networks filters to its session bands.",
            )
        if settings.noise.source == "baseline":
            yield Note(
                "states-without-baseline",
                "States have no baseline, so networks takes the noise as ad hoc.",
            )


def _unknown_state(state: str, tasks: Sequence[_Task], is_part: bool) -> SettingsError:
    names, events = sorted({t.name for t in tasks}), sorted({e for t in tasks for e in t.events})
    passing = " that passes the filters" if is_part else ""
    return SettingsError(
        "networks.states",
        f"No continuous recording{passing} has a task or events named '{state}'.",
        f"{suggest(state, names + events)}The tasks are {listing(names)}, and the events "
        f"{listing(events) or 'none'}.",
    )


def _session_of(recording: Recording) -> tuple[str, str]:
    return _joined([recording]).name, recording.datatype


def _joined(parts: Sequence[Recording]) -> Recording:
    return replace(
        parts[0],
        entities={key: value for key, value in parts[0].entities.items() if key != "task"},
        runs=tuple(file for part in parts for file in part.runs),
        rivals=tuple(file for part in parts for file in part.rivals),
        unused=tuple(file for part in parts for file in part.unused),
        refusal=next(filter(None, (part.refusal for part in parts)), None),
        cautions=tuple(text for part in parts for text in part.cautions),
    )
