"""What is mapped, alone or against another, and whether it has the trials for that."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from bids_app.errors import DataError, SettingsError
from bids_app.notes import Notes
from bids_app.preprocessing.epochs.epochs import Epochs, describe_losses
from bids_app.preprocessing.epochs.events import require_events
from bids_app.wording import counted

Named = dict[str, tuple[str, ...]]


def named_comparisons(singles: Iterable[str], pairs: Iterable[tuple[str, str]] = ()) -> Named:
    """{'a': ('a',), 'a vs b': ('a', 'b')}."""
    wanted: list[tuple[str, ...]] = [*((name,) for name in singles), *pairs]
    return {" vs ".join(sides): sides for sides in wanted}


def require_among_conditions(named: Iterable[str], events: Sequence[str], setting: str) -> None:
    """`events` are the names that epochs.conditions keeps."""
    require_events(named, events, f"{setting} (which sees only the events of epochs.conditions)")


def require_no_shared_trials(
    pairs: Iterable[tuple[str, str]], indices_of: Callable[[str], np.ndarray], setting: str
) -> None:
    for first, second in pairs:
        if np.isin(indices_of(first), indices_of(second)).any():
            raise SettingsError(
                setting,
                f"'{first}' and '{second}' share trials.",
                "Compare conditions that have none in common.",
            )


def with_enough_trials(
    named: Mapping[str, tuple[str, ...]],
    epochs: Epochs,
    fewest: int,
    notes: Notes,
    *,
    what: str,
    where: str,
    setting: str,
) -> Named:
    """The others are reported as having no `what`, and are an error if they are all."""
    kept, shortages = {}, []
    for name, conditions in named.items():
        count, scarcest = min((len(epochs.indices_of(each)), each) for each in conditions)
        if count >= fewest:
            kept[name] = conditions
            continue
        losses = describe_losses(epochs.events_of(scarcest))
        shortages.append(f"'{scarcest}' has {counted(count, 'trial')}{losses}")
        notes.warn(
            "few-trials",
            f"There is no {what} of '{name}': {shortages[-1]}, and {fewest} are needed.",
        )
    if not kept:
        raise DataError(
            where,
            f"Too few trials: {'; '.join(dict.fromkeys(shortages))}, and {fewest} are needed.",
            f"Pool conditions, loosen epochs.reject, or lower {setting}.",
        )
    return kept
