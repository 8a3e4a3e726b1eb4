"""The files that describe a signal file, and what its JSON sidecar says."""

from typing import Any

import mne

from bids_app.inputs.cells import as_number
from bids_app.inputs.files import BIDSFile, Dataset
from bids_app.notes import Notes
from bids_app.storage.text import read_json

_YEARS_IN_FIF = range(1902, 2038)
_SHORTFALL = 1.5  # s; durations are often rounded, or padded to whole seconds


def applying(
    file: BIDSFile, ending: str, dataset: Dataset | None = None, free: str = "space"
) -> list[BIDSFile]:
    """The files with this ending that apply to it whatever their `free` entity, nearest first."""
    return [
        other
        for level in reversed(file.levels(ending, dataset))
        for other in sorted(level, key=lambda other: -len(other.entities.keys() - {free}))
        if all(_agree(key, label, file) for key, label in other.entities.items() if key != free)
    ]


def _agree(key: str, label: str, file: BIDSFile) -> bool:
    named = file.entities.get(key)
    if key == "run":  # a pipeline joins the runs, which one cap was worn for
        return named is None or named.lstrip("0") == label.lstrip("0")
    return named == label


def apply_description(signal: mne.io.BaseRaw, file: BIDSFile, notes: Notes) -> None:
    """Of an `_eeg` or `_meg` file, in place."""
    sidecar: dict[str, Any] = {}
    for inherited in file.inherited(f"{file.datatype}.json"):
        sidecar |= {key.strip().lower(): value for key, value in read_json(inherited.path).items()}
    if line := _number(sidecar.get("powerlinefrequency")):
        signal.info["line_freq"] = line
    if str(sidecar.get("continuousheadlocalization")).strip().lower() == "false":
        signal.info["hpi_meas"].clear()
    rate, stated = signal.info["sfreq"], _number(sidecar.get("samplingfrequency"))
    if stated and abs(stated / rate - 1) > 0.01:
        notes.warn(
            "sidecar-rate-differs",
            f"{file.path.name} is sampled at {rate:g} Hz, which was used; its sidecar says "
            f"{stated:g} Hz.",
        )
    length, stated = signal.n_times / rate, _number(sidecar.get("recordingduration"))
    if stated and stated > length + _SHORTFALL:
        notes.warn(
            "shorter-than-sidecar",
            f"{file.path.name} lasts {length:.1f} s, and its sidecar says {stated:g} s. Check "
            "that it is whole.",
        )
    if (date := signal.info["meas_date"]) and date.year not in _YEARS_IN_FIF:
        signal.set_meas_date(None)  # an anonymised date, which the outputs could not hold


def _number(value: object) -> float | None:
    number = None if isinstance(value, bool) else as_number(str(value).replace(",", "."))
    return number if number and number > 0 else None
