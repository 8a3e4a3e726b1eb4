"""Gives the events of a recording's runs the names by which conditions select them."""

from collections import defaultdict
from collections.abc import Sequence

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
    spellings = _padded([set(events.trial_type) for events in named], conditions)
    if spellings:
        pairs = listing(f"{old} as {new}" for old, new in spellings.items())
        notes.remark(
            "event-names-padded",
            f"Event names that differ only in leading zeros were taken as one: {pairs}.",
        )
        named = [events.assign(trial_type=events.trial_type.replace(spellings)) for events in named]
    cases = defaultdict(set)
    for name in {name for events in named for name in events.trial_type}:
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
    valued = events[events.value.notna() & (events.value != events.trial_type)]
    events = events.drop(columns="value")
    for name, rows in valued.groupby("trial_type"):
        values, tags = sorted(set(rows.value)), set(name.split("/"))
        asked = [
            condition
            for condition in conditions
            if tags & set(condition.split("/")) and not selects(condition, [name])[0]
        ]
        wanted = [v for v in values if selected_by(asked, [f"{name}/{v}"])[0]]
        chosen = rows[rows.value.isin(wanted)]
        events.loc[chosen.index, "trial_type"] = [f"{name}/{value}" for value in chosen.value]
        if not wanted and 1 < len(values) <= _MOST_VALUES_TOLD:
            notes.remark(
                "event-values-pooled",
                f"'{name}' pools the values {listing(values)}. To part them, list names like "
                f"'{name}/{values[0]}' in epochs.conditions.",
            )
    return events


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
