"""Which participants, sessions, tasks and files the user asked for."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_app.entities import Entities
from bids_app.errors import SettingsError
from bids_app.inputs.files import BIDSFile
from bids_app.storage.text import read_json
from bids_app.wording import listing, suggest

DATATYPES = ("meg", "eeg")

_KEYS = {
    "subject": "sub",
    "session": "ses",
    "task": "task",
    "acquisition": "acq",
    "run": "run",
    "processing": "proc",
    "recording": "recording",
    "description": "desc",
    "datatype": "datatype",
    "suffix": "suffix",
    "extension": "extension",
}

Query = dict[str, list[str | None]]


class _Number(str):
    """A label written without quotation marks, which has lost any leading zeros."""


@dataclass(frozen=True)
class Filters:
    """Labels without their prefixes; an empty tuple allows all."""

    subjects: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    queries: dict[str, Query] = field(default_factory=dict)  # by datatype

    def allow_file(self, file: BIDSFile) -> bool:
        facts = file.entities | {"suffix": file.suffix, "extension": file.extension}
        return self._allow(facts, file.datatype, _KEYS.values())

    def allow_recording(self, entities: Entities, datatype: str) -> bool:
        """For results, in which the runs and versions that went in no longer show."""
        return self._allow(entities, datatype, ("sub", "ses", "task", "acq", "datatype"))

    def _allow(self, entities: Entities, datatype: str, keys: Collection[str]) -> bool:
        facts = {**entities, "datatype": datatype}
        labelled = {"sub": self.subjects, "ses": self.sessions, "task": self.tasks}
        return all(
            not labels or facts.get(key) in labels for key, labels in labelled.items()
        ) and all(
            any(_matches(key, facts.get(key), value) for value in values)
            for key, values in self.queries.get(datatype, {}).items()
            if key in keys
        )


def _matches(key: str, found: str | None, wanted: str | None) -> bool:
    if found is None or wanted is None:
        return found is wanted
    if key == "run" or isinstance(wanted, _Number):
        return wanted == "*" or found.lstrip("0") == wanted.lstrip("0")
    return wanted == "*" or found.lstrip(".") == wanted.lstrip(".")


def read_filter_file(path: Path) -> dict[str, Query]:
    """Entities at the top apply to all signals; those under "meg" or "eeg" to that datatype."""
    content = _tidy_keys(read_json(path, SettingsError))
    shared = _query(path, {key: value for key, value in content.items() if key not in DATATYPES})
    return {name: shared | _query(path, content.get(name, {})) for name in DATATYPES}


def _tidy_keys(content: dict[str, Any]) -> dict[str, Any]:
    tidy = {key.strip().lower(): value for key, value in content.items()}
    return tidy if len(tidy) == len(content) else content


def _label(key: str, value: object) -> str:
    if type(value) in (int, float):
        return _Number(f"{value:.15g}")
    return str(value).strip().removeprefix(f"{key}-")


def _query(path: Path, content: Any) -> Query:
    if not isinstance(content, dict):
        raise SettingsError(path, f"{content!r} is no object.", 'Write it as {"run": [1, 2]}.')
    query: Query = {}
    for name, wanted in _tidy_keys(content).items():
        if name not in (*_KEYS, *_KEYS.values()):
            raise SettingsError(
                path,
                f"'{name}' is no entity to filter by.",
                f"{suggest(name, _KEYS)}The entities are {listing(_KEYS)}.",
            )
        values = wanted if isinstance(wanted, list) else [wanted]
        key = _KEYS.get(name) or name
        query[key] = [None if value is None else _label(key, value) for value in values]
    return query
