"""BIDS file names: entities in, entities out."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable

from bids_app.entities import RUN_KEYS, Entities, are_entities, file_name
from bids_app.errors import DataError, SettingsError

_SIGNS = {
    **{":": "X", "==": "is", "!=": "not", ">": "gt", "<": "lt", "=": "e", r"\*": "times"},
    **{r"\+": "plus", r"-(?![A-Za-z])": "minus", r"(?<=\d)[._](?=\d)": "p"},
}
_LONGEST = 245  # bytes, of the usual 255; a sidecar's name can be longer
_WORDS = ("cond", "term", "band", "test")  # made of the user's words, which sidecars give in full
_KEPT = 16


def output_name(entities: Entities, ending: str) -> str:
    """As `file_name`; if that is too long, long words end in a digest instead of their rest."""
    if not are_entities(entities):
        raise DataError(
            file_name(entities, ending),
            "A label in it holds a slash or a control character.",
            "Rename the recording, with letters and digits only.",
        )
    labels = dict(entities)
    for key in sorted(labels.keys() & _WORDS, key=lambda key: (-len(labels[key]), key)):
        if len(os.fsencode(file_name(labels, ending))) > _LONGEST and len(labels[key]) > 2 * _KEPT:
            labels[key] = abridged(labels[key])
    if len(os.fsencode(name := file_name(labels, ending))) > _LONGEST:
        raise DataError(
            name,
            f"This file name would be longer than {_LONGEST} bytes.",
            "Shorten the labels of the participant, session, task or acquisition.",
        )
    return name


def abridged(label: str) -> str:
    return label[:_KEPT] + hashlib.sha256(label.encode()).hexdigest()[:_KEPT]


def distinguishing(entities: Entities) -> dict[str, str]:
    """Those that tell a step's files apart, rather than one recording or step from another."""
    return {k: label for k, label in entities.items() if label and k not in (*RUN_KEYS, "desc")}


def require_distinct(recordings: Iterable[Entities], where: object) -> None:
    """Labels that differ only in case would share their files on Windows and macOS."""
    seen: dict[str, str] = {}
    for name in sorted({f"{key}-{label}" for each in recordings for key, label in each.items()}):
        if (first := seen.setdefault(name.casefold(), name)) != name:
            raise DataError(
                where,
                f"It has both {first} and {name}, which differ only in case.",
                "Spell them alike if they are the same, and otherwise rename one.",
            )


def entity_labels(names: Iterable[str], setting: str) -> dict[str, str]:
    """The user's names cut to Latin letters and digits, or as code points if they have none.

    Names that would share a file are an error.
    """
    labels: dict[str, str] = {}
    taken: dict[str, str] = {}
    for name in names:
        latin = re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name))
        labels[name] = latin or "".join(f"u{ord(character):04x}" for character in name)
        # Case is ignored, because many file systems ignore it.
        first = taken.setdefault(labels[name].lower(), name)
        if first != name:
            raise _shared_label(setting, first, name, labels[name])
    return labels


def _shared_label(setting: str, first: str, second: str, label: str) -> SettingsError:
    return SettingsError(
        setting,
        f"'{first}' and '{second}' would both be written as '{label}'.",
        "Rename one, or leave it out.",
    )


def spelled_labels(names: Iterable[str], setting: str) -> dict[str, str]:
    """As `entity_labels`, for names in which signs carry meaning: 'a:b', 'x > -1', 'e4+'."""
    spelled = {name: name for name in names}
    for pattern, word in _SIGNS.items():
        spelled = {name: re.sub(pattern, word, text) for name, text in spelled.items()}
    labels = entity_labels(spelled.values(), setting)
    taken: dict[str, str] = {}
    for name, text in spelled.items():
        if (first := taken.setdefault(text, name)) != name:
            raise _shared_label(setting, first, name, labels[text])
    return {name: labels[text] for name, text in spelled.items()}
