"""Gives the events of a recording's runs the names by which conditions select them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import pandas as pd

from bids_app.inputs.cells import unpadded
from bids_app.notes import Notes
from bids_app.runs import selected_by, selects
from bids_app.wording import listing

Pairs = list[tuple[str, object]]  # each event's name, and its value if that is text

_MOST_VALUES_TOLD = 12  # more are numbers of stimuli or trials rather than conditions


def name_events(
    runs: Sequence[pd.DataFrame], conditions: Sequence[str], notes: Notes
) -> list[pd.DataFrame]:
    """Each run's events, with `trial_type` as it is to be selected, and without `value`."""
    renamed = []
    for events, names in zip(
        runs, final_names([*map(names_and_values, runs)], conditions, notes), strict=True
    ):
        if names != events.trial_type.tolist():
            events = events.assign(trial_type=names)
        renamed.append(events.drop(columns="value", errors="ignore"))
    return renamed


def names_and_values(events: pd.DataFrame) -> Pairs:
    values = events.value.tolist() if "value" in events else [None] * len(events)
    return list(zip(events.trial_type.tolist(), values, strict=True))


def final_names(runs: Sequence[Pairs], conditions: Sequence[str], notes: Notes) -> list[list[str]]:
    named = [_with_values(pairs, conditions, notes) for pairs in runs]
    spellings = _padded([*map(set, named)], conditions)
    if spellings:
        pairs = listing(f"{old} as {new}" for old, new in spellings.items())
        notes.remark(
            "event-names-padded",
            f"Event names that differ only in leading zeros were taken as one: {pairs}.",
        )
        named = [[spellings.get(name, name) for name in names] for names in named]
    cases = defaultdict(set)
    for name in {name for names in named for name in names}:
        cases[name.casefold()].add(name)
    if mixed := sorted(" and ".join(sorted(names)) for names in cases.values() if len(names) > 1):
        notes.warn(
            "event-names-differ-in-case",
            f"Event names that differ only in case are kept apart: {listing(mixed)}.",
        )
    return named


def _with_values(pairs: Pairs, conditions: Sequence[str], notes: Notes) -> list[str]:
    """A type keeps its values together, unless a condition asks for 'type/value'."""
    valued = sorted({(name, v) for name, v in pairs if isinstance(v, str) and v != name})
    parted: dict[tuple[str, object], str] = {}
    for name, of_name in groupby(valued, key=lambda pair: pair[0]):
        values, tags = [value for _, value in of_name], set(name.split("/"))
        asked = [
            condition
            for condition in conditions
            if tags & set(condition.split("/")) and not selects(condition, [name])[0]
        ]
        wanted = [v for v in values if selected_by(asked, [f"{name}/{v}"])[0]]
        parted |= {(name, value): f"{name}/{value}" for value in wanted}
        if not wanted and 1 < len(values) <= _MOST_VALUES_TOLD:
            notes.remark(
                "event-values-pooled",
                f"'{name}' pools the values {listing(values)}. To part them, list names like "
                f"'{name}/{values[0]}' in epochs.conditions.",
            )
    return [parted.get(pair, pair[0]) for pair in pairs]


def _padded(runs: Sequence[set[str]], conditions: Sequence[str]) -> dict[str, str]:
    """A spreadsheet turns 01 into 1. Two spellings are one name if nothing uses both."""
    spellings = defaultdict(set)
    for name in set(conditions).union(*runs):
        spellings[unpadded(name)].add(name)
    renamed: dict[str, str] = {}
    for _, names in sorted(spellings.items()):
        if all(len(names & used) < 2 for used in (*runs, set(conditions))):
            chosen = max(names & set(conditions) or names, key=len)
            renamed |= dict.fromkeys(sorted(names - {chosen}), chosen)
    return renamed
