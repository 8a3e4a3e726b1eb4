"""Where in continuous runs each state lies."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.runs import Run, selected_by, selects
from bids_app.wording import counted, listing

MARKED_BAD = "marked bad"

_ROUNDING = 0.02  # s; events of one state with no more between them are one stretch


@dataclass(frozen=True)
class Stretch:
    """Without a join in it. Its ends are samples of its run."""

    state: str
    run: int  # from 1
    start: int
    stop: int
    is_bad: bool


def find_stretches(
    runs: Sequence[Run], tasks: Sequence[str], named: Sequence[str], notes: Notes
) -> list[Stretch]:
    """Of the `named` states, or else of each task as a whole. `tasks` has one entry for each run.

    A name is looked for in the events of its own task if there is one, and then stands for that
    whole task if no event of any length has it. Any other is looked for in all runs.
    """
    stretches = []
    for state in named or dict.fromkeys(tasks):
        of_task = [number for number, task in enumerate(tasks) if task == state]
        listed = {n: _events_of(state, runs[n]) for n in of_task or range(len(runs)) if named}
        timed = {n: events[events.duration > 0] for n, events in listed.items()}
        if any(map(len, timed.values())):
            spans = {n: _merged(events, runs[n], state, notes) for n, events in timed.items()}
            if untimed := sum(map(len, listed.values())) - sum(map(len, timed.values())):
                notes.warn(
                    "events-without-duration",
                    f"Not used, having no duration: {counted(untimed, 'event')} of {state}.",
                )
        else:
            spans = {n: [(0, runs[n].signal.n_times)] for n in of_task}
            if not of_task and (marked := [n for n, events in listed.items() if len(events)]):
                raise DataError(
                    runs[marked[0]].name,
                    f"Its events of the state '{state}' have no durations.",
                    "Give each stretch's length in seconds, in the column duration of events.tsv.",
                )
        for n, limits in spans.items():
            stretches += [Stretch(state, n + 1, *part) for part in _split(limits, runs[n])]
    _report_overlaps(stretches, notes)
    _report_other_events(runs, named, notes)
    return stretches


def _events_of(state: str, run: Run) -> pd.DataFrame:
    return run.events[selects(state, run.events.trial_type) & ~run.damage]


def _samples(events: pd.DataFrame, run: Run) -> np.ndarray:
    """(events, 2): the start and the stop of each."""
    seconds = np.c_[events.onset, events.onset + events.duration].astype(float)
    return np.round(seconds * run.info["sfreq"]).astype(int)


def _merged(events: pd.DataFrame, run: Run, state: str, notes: Notes) -> list[tuple[int, int]]:
    limits, rate = _samples(events.sort_values("onset"), run), run.info["sfreq"]
    inside = np.clip(limits, 0, run.signal.n_times)
    if (outside := np.sum(np.diff(limits) - np.diff(inside)) / rate) >= 1:
        notes.warn(
            "state-outside-recording",
            f"{outside:.0f} s of the events of {state} lie outside the recording.",
        )
    merged: list[tuple[int, int]] = []
    for start, stop in inside.tolist():
        if merged and start <= merged[-1][1] + max(_ROUNDING * rate, 1):
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return merged


def _split(spans: Sequence[tuple[int, int]], run: Run) -> Iterator[tuple[int, int, bool]]:
    """At both ends of each bad stretch and join."""
    damage = _samples(run.events[run.damage], run)
    for first, last in spans:
        for start, stop in pairwise(np.unique(np.clip([first, last, *damage.flat], first, last))):
            is_bad = np.any((damage[:, 0] < stop) & (damage[:, 1] > start))
            yield int(start), int(stop), bool(is_bad)


def _report_overlaps(stretches: Sequence[Stretch], notes: Notes) -> None:
    by_state: dict[str, list[tuple[int, int, int]]] = {}
    for stretch in stretches:
        by_state.setdefault(stretch.state, []).append((stretch.run, stretch.start, stretch.stop))
    for first, second in combinations(by_state, 2):
        ours, theirs = np.array(by_state[first]).T[:, :, None], np.array(by_state[second]).T
        shared = np.minimum(ours[2], theirs[2]) - np.maximum(ours[1], theirs[1])
        if np.any((ours[0] == theirs[0]) & (shared > 1)):  # one sample may be rounding
            notes.warn(
                "states-overlap",
                f"The states {first} and {second} overlap, so they share some signal.",
            )


def _report_other_events(runs: Sequence[Run], named: Sequence[str], notes: Notes) -> None:
    def plain(name: str) -> str:
        return re.sub(r"\W", "", unicodedata.normalize("NFKC", name).casefold())

    timed = {
        n for run in runs for n in run.events.trial_type[~run.damage & (run.events.duration > 0)]
    }
    others = sorted(name for name in timed if not selected_by(named, [name])[0])
    if alike := [f"'{name}'" for name in others if plain(name) in map(plain, named)]:
        notes.warn(
            "events-nearly-a-state",
            f"Not used, though spelled nearly as a state: the events {listing(alike)}.",
        )
    elif others:
        notes.remark(
            "events-not-states",
            f"Events that last, but are not in networks.states: {listing(others)}.",
        )
