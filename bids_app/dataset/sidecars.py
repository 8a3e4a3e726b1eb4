"""The files that describe a signal file, and what its JSON sidecar and `scans.tsv` say."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import mne

from bids_app.dataset.names import BIDSFile
from bids_app.dataset.presence import is_named
from bids_app.dataset.tables import as_number, is_given
from bids_app.dataset.text import read_json, read_table
from bids_app.errors import CortistatError
from bids_app.notes import Notes

_YEARS_IN_FIF = range(1902, 2038)
_SHORTFALL = 1.5  # s; durations are often rounded, or padded to whole seconds


def applying(file: BIDSFile, ending: str, root: Path, free: str = "space") -> list[BIDSFile]:
    """The files `*<ending>` that apply to it whatever their `free` entity, the nearest first."""
    found = []
    for folder in reversed(file.folders(root)):
        candidates = [BIDSFile(root, path) for path in sorted(folder.glob(f"*{ending}"))]
        own = [
            other
            for other in candidates
            if not other.path.name.startswith(".")
            and all(_agree(k, v, file) for k, v in other.entities.items() if k != free)
        ]
        found += sorted(own, key=lambda other: -len(other.entities.keys() - {free}))
    return found


def _agree(key: str, label: str, file: BIDSFile) -> bool:
    own = file.entities.get(key)
    if key == "run":  # a pipeline joins the runs, which one cap was worn for
        return own is None or own.lstrip("0") == label.lstrip("0")
    return own == label


def apply_description(signal: mne.io.BaseRaw, file: BIDSFile, notes: Notes) -> None:
    """Of an `_eeg` or `_meg` file, in place."""
    about: dict[str, Any] = {}
    for sidecar in file.inherited(f"{file.datatype}.json"):
        about |= {key.strip().lower(): value for key, value in read_json(sidecar.path).items()}
    if line := _number(about.get("powerlinefrequency")):
        signal.info["line_freq"] = line
    if str(about.get("continuousheadlocalization")).strip().lower() == "false":
        signal.info["hpi_meas"].clear()
    rate, stated = signal.info["sfreq"], _number(about.get("samplingfrequency"))
    if stated and abs(stated / rate - 1) > 0.01:
        notes.warn(
            f"{file.path.name} is sampled at {rate:g} Hz, which was used; its sidecar says "
            f"{stated:g} Hz."
        )
    length, stated = signal.n_times / rate, _number(about.get("recordingduration"))
    if stated and stated > length + _SHORTFALL:
        notes.warn(
            f"{file.path.name} lasts {length:.1f} s, and its sidecar says {stated:g} s. Check "
            "that it is whole."
        )
    if date := _acquired(file, notes):
        signal.set_meas_date(None).anonymize(keep_his=True).set_meas_date(date)


def _number(value: object) -> float | None:
    number = None if isinstance(value, bool) else as_number(str(value).replace(",", "."))
    return number if number and number > 0 else None


def _acquired(file: BIDSFile, notes: Notes) -> datetime | None:
    """It only picks an empty room by date, so a table that cannot tell stops nothing."""
    name = "_".join(f"{key}-{file.entities[key]}" for key in ("sub", "ses") if key in file.entities)
    path = file.path.parent.parent / f"{name}_scans.tsv"
    try:
        rows = read_table(path, required=["filename"]) if is_named(path) else {}
    except CortistatError as error:
        notes.warn(f"The date in {file.path.name} was used, not that in {error}")
        return None
    for row in rows.values():
        listed = row["filename"].replace("\\", "/").rpartition("/")[2].partition(".")[0]
        if listed.lower() == file.path.name.partition(".")[0].lower():
            if not is_given(cell := row.get("acq_time", "")):
                return None
            try:
                date = datetime.fromisoformat(cell.replace("/", "-").upper())
            except ValueError:
                notes.warn(
                    f"The date in {file.path.name} was used, since '{cell}' in {path.name} is not "
                    "written as 2024-01-31T13:30:00."
                )
                return None
            date = date.astimezone(UTC) if date.tzinfo else date.replace(tzinfo=UTC)
            return date if date.year in _YEARS_IN_FIF else None
    return None
