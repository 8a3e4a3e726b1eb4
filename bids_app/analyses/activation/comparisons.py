"""Which trials are tested against zero, or against which others."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bids_app.analyses.activation.settings import ActivationSettings
from bids_app.derivatives.names import entity_labels
from bids_app.first_level.conditions import (
    named_comparisons,
    require_among_conditions,
    require_no_shared_trials,
    with_enough_trials,
)
from bids_app.first_level.participant import Participant
from bids_app.notes import Notes


@dataclass(frozen=True)
class Comparison:
    name: str
    label: str  # in file names
    conditions: tuple[str, ...]  # one is tested against zero, two against each other
    epoch_indices: tuple[np.ndarray, ...]


def check_events(settings: ActivationSettings, names: Sequence[str]) -> None:
    require_among_conditions(chain(*settings.contrasts), names, "activation.contrasts")


def _plan_comparisons(
    participant: Participant, settings: ActivationSettings, notes: Notes
) -> list[Comparison]:
    """Those with enough trials. The others are reported, and an error if they are all."""
    epochs = participant.epochs
    named = named_comparisons(epochs.conditions, settings.contrasts)
    labels = entity_labels(named, "epochs.conditions")
    require_no_shared_trials(settings.contrasts, epochs.indices_of, "activation.contrasts")
    fewest = 1 if epochs.are_averages else settings.min_trials
    setting = "activation.min_trials (4 at least)"
    kept = with_enough_trials(participant, named, fewest, notes, what="map", setting=setting)
    return [
        Comparison(name, labels[name], conditions, tuple(map(epochs.indices_of, conditions)))
        for name, conditions in kept.items()
    ]
