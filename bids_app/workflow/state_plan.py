"""Which continuous recordings make up each participant's states."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bids_app.dataset.index import Recording
from bids_app.dataset.names import file_name
from bids_app.dataset.signals import event_names
from bids_app.errors import CortistatError, SettingsError
from bids_app.runs import selects
from bids_app.wording import listing, suggest


@dataclass(frozen=True)
class Found:
    """The continuous recording of one task."""

    recording: Recording
    events: frozenset[str]
    problem: CortistatError | None

    @classmethod
    def survey(cls, recording: Recording) -> "Found":
        try:
            return cls(recording, frozenset(event_names(recording)), None)
        except CortistatError as error:
            return cls(recording, frozenset(), error)

    @property
    def task(self) -> str:
        return self.recording.entities["task"]


@dataclass
class StatePlan:
    """A session's states are cleaned and analysed as one recording, which has no task.

    So they share their bad channels, their ICA and their inverse, and differ in nothing else.
    """

    recording: Recording
    states: list[str] = field(default_factory=list)  # those that it has


def tasks_without_events(found: Sequence[Found]) -> set[str]:
    return {f.task for f in found} - {f.task for f in found if f.events or f.problem}


def plan_states(found: Sequence[Found], states: Sequence[str], *, named: bool) -> list[StatePlan]:
    """`states` are tasks, or also event names if the user `named` them."""
    sessions: dict[tuple[str, str], list[Found]] = {}
    for one in found:
        entities = {**one.recording.entities, "task": ""}
        sessions.setdefault((file_name(entities), one.recording.datatype), []).append(one)
    plans, present = [], set()
    for own in sessions.values():
        holders = {state: _holders(state, own, named) for state in states}
        used = [one for one in own if any(one in tasks for tasks in holders.values())]
        plans.append(StatePlan(_joined(used or own), [s for s, tasks in holders.items() if tasks]))
        present |= {_kind(plans[-1].recording)} if used else set()
    # Someone without any state is reported, unless that session or acquisition is no one's.
    return [plan for plan in plans if plan.states or (named and _kind(plan.recording) in present)]


def unknown_state(state: str, found: Sequence[Found]) -> SettingsError:
    tasks, events = sorted({f.task for f in found}), sorted({e for f in found for e in f.events})
    return SettingsError(
        "networks.states",
        f"No continuous recording has a task or events named '{state}'.",
        f"{suggest(state, tasks + events)}The tasks are {listing(tasks)}, and the events "
        f"{listing(events) or 'none'}.",
    )


def _holders(state: str, own: Sequence[Found], named: bool) -> list[Found]:
    if (tasks := [one for one in own if one.task == state]) or not named:
        return tasks
    # One whose events cannot be read may hold it, and will say what is wrong.
    return [one for one in own if one.problem or selects(state, one.events).any()]


def _kind(recording: Recording) -> tuple[str | None, ...]:
    return (recording.datatype, recording.entities.get("acq"))


def _joined(found: Sequence[Found]) -> Recording:
    parts = [one.recording for one in found]
    return replace(
        parts[0],
        entities={key: value for key, value in parts[0].entities.items() if key != "task"},
        runs=tuple(file for part in parts for file in part.runs),
        rivals=tuple(file for part in parts for file in part.rivals),
        unused=tuple(file for part in parts for file in part.unused),
    )
