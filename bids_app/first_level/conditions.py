"""What is mapped, alone or against another, and whether it has the trials for that."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bids_app.errors import DataError, SettingsError
from bids_app.first_level.participant import Participant
from bids_app.notes import Notes
from bids_app.preprocessing.epochs.epochs import describe_losses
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
    participant: Participant, named: Named, fewest: int, notes: Notes, *, what: str, setting: str
) -> Named:
    """The others are reported as having no `what`, and are an error if they are all."""
    epochs, kept, shortages = participant.epochs, {}, []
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
            participant.name,
            f"Too few trials: {'; '.join(dict.fromkeys(shortages))}, and {fewest} are needed.",
            f"Pool conditions, loosen epochs.reject, or lower {setting}.",
        )
    return kept


def usual_window(times: np.ndarray, setting: str, remedy: str) -> tuple[float, float]:
    """What the epoch has of 0 to 0.4 s, where a response is looked for by default."""
    start, end = max(times[0], 0.0), min(times[-1], 0.4)
    if start > end:
        epoch = f"The epoch, {times[0]:.4g} to {times[-1]:.4g} s"
        raise SettingsError(setting, f"{epoch}, has nothing of the usual 0 to 0.4 s.", remedy)
    return start, end
