"""Gives the events of a recording's runs the names by which conditions select them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import pandas as pd

from bids_app.inputs.cells import unpadded
from bids_app.notes import Notes
from bids_app.runs import selected_by, selects
from bids_app.wording import listing

_MOST_VALUES_TOLD = 12  # more are numbers of stimuli or trials rather than conditions


def name_events(
    runs: Sequence[pd.DataFrame], conditions: Sequence[str], notes: Notes
) -> list[pd.DataFrame]:
    """Each run's events, with `trial_type` as it is to be selected, and without `value`."""
    named = [_with_values(events, conditions, notes) for events in runs]
    spellings = _padded([set(events.trial_type.tolist()) for events in named], conditions)
    if spellings:
        pairs = listing(f"{old} as {new}" for old, new in spellings.items())
        notes.remark(
            "event-names-padded",
            f"Event names that differ only in leading zeros were taken as one: {pairs}.",
        )
        named = [events.assign(trial_type=events.trial_type.replace(spellings)) for events in named]
    cases = defaultdict(set)
    for name in {name for events in named for name in events.trial_type.tolist()}:
        cases[name.casefold()].add(name)
    if mixed := sorted(" and ".join(sorted(names)) for names in cases.values() if len(names) > 1):
        notes.warn(
            "event-names-differ-in-case",
            f"Event names that differ only in case are kept apart: {listing(mixed)}.",
        )
    return named


def _with_values(events: pd.DataFrame, conditions: Sequence[str], notes: Notes) -> pd.DataFrame:
    """A type keeps its values together, unless a condition asks for 'type/value'."""
    if "value" not in events:
        return events
    pairs = list(zip(events.trial_type.tolist(), events.value.tolist(), strict=True))
    valued = sorted({(name, v) for name, v in pairs if isinstance(v, str) and v != name})
    parted: dict[tuple[str, str], str] = {}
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
    events = events.drop(columns="value")
    return events.assign(trial_type=[parted.get(p, p[0]) for p in pairs]) if parted else events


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
