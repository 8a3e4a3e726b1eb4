"""What is mapped, what defines regions and what is compared; and that these stay apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, combinations

import numpy as np

from bids_app.analyses.tomography.settings import (
    ALL_REGIONS,
    BEHAVIOUR,
    SENSOR,
    Region,
    TomographySettings,
    cells_of,
)
from bids_app.derivatives.names import entity_labels
from bids_app.errors import SettingsError
from bids_app.first_level.conditions import (
    Named,
    named_comparisons,
    require_among_conditions,
    require_no_shared_trials,
    with_enough_trials,
)
from bids_app.first_level.participant import Participant
from bids_app.notes import Notes
from bids_app.preprocessing.epochs.epochs import describe_losses
from bids_app.runs import selects
from bids_app.wording import listing


@dataclass(frozen=True)
class TomographyPlan:
    maps: Named
    labels: dict[str, str]  # of the maps, in file names
    regions: dict[str, Region]
    measured: list[str]  # the conditions with curves and peaks: the cells, if there are factors

    @property
    def conditions(self) -> list[str]:
        mapped = (name for sides in self.maps.values() for name in sides)
        return list(dict.fromkeys([*mapped, *self.measured]))


def check_events(settings: TomographySettings, names: Sequence[str]) -> None:
    known = sorted(set(names))
    require_among_conditions(chain(*settings.contrasts), known, "tomography.contrasts")
    require_among_conditions(_localisers(settings), known, "tomography.regions")
    require_among_conditions(chain(*settings.factors.values()), known, "tomography.factors")
    _require_apart(settings, lambda name: np.flatnonzero(selects(name, known)))


def plan(participant: Participant, settings: TomographySettings, notes: Notes) -> TomographyPlan:
    epochs = participant.epochs
    _require_apart(settings, epochs.indices_of)  # events on one sample share a trial
    wanted = named_comparisons([*epochs.conditions, *_localisers(settings)], settings.contrasts)
    maps = with_enough_trials(
        participant, wanted, 1, notes, what="tomography", setting="the cleaning's limits"
    )
    singles = [name for name, sides in maps.items() if len(sides) == 1]
    cells = cells_of(settings.factors)
    for cell in cells:
        if not len(epochs.indices_of(cell)):
            notes.warn(
                "empty-cell",
                f"The design is unbalanced: '{cell}' has no trials"
                f"{describe_losses(epochs.events_of(cell))}, so this participant is in no ANOVA.",
            )
    compared = np.concatenate([[], *map(epochs.indices_of, cells)])
    # The average of 'a' holds the trials of 'a/b', though it is another row.
    compared_names = {name for cell in cells for name in epochs.events_of(cell).trial_type}
    regions = settings.regions or {
        name: Region(localiser=name)
        for name in singles
        if not (
            np.isin(epochs.indices_of(name), compared).any() or selects(name, compared_names).any()
        )
        and name not in (SENSOR, ALL_REGIONS, BEHAVIOUR)
    }
    if not regions:
        notes.warn(
            "no-regions",
            "tomography has no regions, since every condition is among those compared. Record a "
            "localiser, or give coordinates in tomography.regions.",
        )
    measured = [name for name in cells or singles if len(epochs.indices_of(name))]
    return TomographyPlan(maps, entity_labels(maps, "epochs.conditions"), regions, measured)


def _localisers(settings: TomographySettings) -> list[str]:
    return [region.localiser for region in settings.regions.values() if region.localiser]


def _require_apart(settings: TomographySettings, indices_of: Callable[[str], np.ndarray]) -> None:
    cells = cells_of(settings.factors)
    indices_of = cache(indices_of)
    require_no_shared_trials(settings.contrasts, indices_of, "tomography.contrasts")
    require_no_shared_trials(combinations(cells, 2), indices_of, "tomography.factors")
    for localiser in _localisers(settings):
        shared = [cell for cell in cells if np.isin(indices_of(cell), indices_of(localiser)).any()]
        if shared:
            raise SettingsError(
                "tomography.regions",
                f"The localiser '{localiser}' shares trials with {listing(shared)}, which are "
                "compared. A region chosen on them would bias their ANOVA.",
                "Use a condition outside tomography.factors, or place the region with at.",
            )
