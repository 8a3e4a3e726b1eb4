"""Which participants, sessions, tasks and files the user asked for."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_app.entities import Entities
from bids_app.errors import SettingsError
from bids_app.inputs.files import DATATYPES
from bids_app.storage.text import read_json
from bids_app.wording import listing, suggest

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

_NOTHING = "(?!)"  # for an empty list, which pybids would take as no filter
_OF_RESULTS = ("sub", "ses", "task", "acq", "datatype")  # runs and versions no longer show in them

# As pybids takes it: for each entity, the patterns that its label may match, or None for no label.
Query = dict[str, list[str | None]]


@dataclass(frozen=True)
class Filters:
    """Labels without their prefixes; an empty tuple allows all."""

    subjects: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    queries: dict[str, Query] = field(default_factory=dict)  # by datatype

    def queries_for(self, datatype: str) -> list[Query]:
        """A file has to pass each: that of the flags, and that of the filter file."""
        labelled = {"sub": self.subjects, "ses": self.sessions, "task": self.tasks}
        flags: Query = {key: [_exactly(*labels)] for key, labels in labelled.items() if labels}
        return [query for query in (flags, self.queries.get(datatype)) if query]

    def allow_recording(self, entities: Entities, datatype: str) -> bool:
        """For results, which are in no input's index."""
        labels = {**entities, "datatype": datatype}
        return all(
            any(p and re.search(p, labels[key]) for p in patterns)
            if key in labels
            else None in patterns
            for query in self.queries_for(datatype)
            for key, patterns in query.items()
            if key in _OF_RESULTS
        )


def read_filter_file(path: Path) -> dict[str, Query]:
    """Entities at the top apply to all signals; those under "meg" or "eeg" to that datatype."""
    content = _tidy_keys(read_json(path, SettingsError))
    shared = _query(path, {key: value for key, value in content.items() if key not in DATATYPES})
    return {name: shared | _query(path, content.get(name, {})) for name in DATATYPES}


def _tidy_keys(content: dict[str, Any]) -> dict[str, Any]:
    tidy = {key.strip().lower(): value for key, value in content.items()}
    return tidy if len(tidy) == len(content) else content


def _exactly(*labels: str, padding: str = "") -> str:
    """pybids searches anywhere in a label, and in any case."""
    return f"^{padding}(?-i:{'|'.join(map(re.escape, labels))})$"


def _pattern(key: str, value: object) -> str | None:
    if value is None:
        return None
    is_number = type(value) in (
        int,
        float,
    )  # without quotation marks, it has lost any leading zeros
    label = f"{value:.15g}" if is_number else str(value).strip().removeprefix(f"{key}-")
    if label == "*":
        return "^"
    if key == "extension":
        return rf"^\.{re.escape(label.lstrip('.'))}$"
    if is_number or key == "run":
        return _exactly(label.lstrip("0"), padding="0*")
    return _exactly(label.lstrip("."))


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
        query[key] = [_pattern(key, value) for value in values] or [_NOTHING]
    return query
