"""What both levels and the reports agree on."""

from collections.abc import Iterable

import pandas as pd

from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.derivatives.names import entity_labels
from bids_app.derivatives.reader import StoredStep

MEASURES = {
    "ppc": "Phase-phase coupling (debiased weighted phase lag index)",
    "aac": "Amplitude-amplitude coupling (orthogonalised envelope correlation)",
}
POWER = "power"  # is tested like the measures, by parcel instead of by edge
EVERYBODY = "all"

_NAMES = ("state", "band", "group", "test", "name", "parcel", "first_parcel", "second_parcel")


def state_entities(state: str, tasks: Iterable[str]) -> dict[str, str]:
    """The task is named too, if the state comes from one."""
    first, *others = set(tasks)
    return {"task": "" if others else first, "cond": entity_labels([state], "")[state]}


def settings_of(result: StoredStep) -> NetworksSettings:
    return NetworksSettings.of_record("networks", result.record.settings)


def table_of(result: StoredStep, key: str) -> pd.DataFrame:
    return result.table(result.summary[key], names=_NAMES)
