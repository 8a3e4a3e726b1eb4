"""Which trials are tested against zero, or against which others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.analyses.activation.settings import ActivationSettings
from bids_app.dataset.names import entity_labels
from bids_app.errors import DataError, SettingsError
from bids_app.notes import Notes
from bids_app.preprocessing.epoching import unknown_condition
from bids_app.preprocessing.trials import Trials, describe_losses
from bids_app.runs import selects
from bids_app.wording import counted


@dataclass(frozen=True)
class Comparison:
    name: str
    label: str  # in file names
    conditions: tuple[str, ...]  # one is tested against zero, two against each other
    members: tuple[np.ndarray, ...]


def check_events(settings: ActivationSettings, names: Sequence[str]) -> None:
    for pair in settings.contrasts:
        for condition in pair:
            if not selects(condition, names).any():
                where = "activation.contrasts (which sees only the events of epochs.conditions)"
                raise unknown_condition(condition, names, where)


def plan_comparisons(
    trials: Trials, settings: ActivationSettings, where: str, notes: Notes
) -> list[Comparison]:
    """Those with enough trials. The others are reported, and an error if they are all."""
    wanted: list[tuple[str, ...]] = [(condition,) for condition in trials.conditions]
    wanted += settings.contrasts
    named = {" vs ".join(conditions): conditions for conditions in wanted}
    labels = entity_labels(named, "epochs.conditions")
    fewest = 1 if trials.are_averages else settings.min_trials
    comparisons, shortages = [], []
    for name, conditions in named.items():
        members = tuple(map(trials.members, conditions))
        if len(members) == 2 and len(np.intersect1d(*members)):
            raise SettingsError(
                "activation.contrasts",
                f"'{conditions[0]}' and '{conditions[1]}' share trials.",
                "Compare conditions that have none in common.",
            )
        count, scarcest = min(zip(map(len, members), conditions, strict=True))
        if count >= fewest:
            comparisons.append(Comparison(name, labels[name], conditions, members))
        else:
            losses = describe_losses(trials.events_of(scarcest))
            shortages.append(f"'{scarcest}' has {counted(count, 'trial')}{losses}")
            notes.warn(f"There is no map of '{name}': {shortages[-1]}, and {fewest} are needed.")
    if not comparisons:
        raise DataError(
            where,
            f"Too few trials: {'; '.join(dict.fromkeys(shortages))}, and {fewest} are needed.",
            "Pool conditions, loosen epochs.reject, or lower activation.min_trials (4 at least).",
        )
    return comparisons
