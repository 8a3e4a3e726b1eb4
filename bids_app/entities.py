"""BIDS entities, in their order in a file name."""

import re
from collections.abc import Mapping

Entities = Mapping[str, str]
RUN_KEYS = ("sub", "ses", "task", "acq", "run")  # these tell one run from another
_ORDER = (
    *("sub", "ses", "task", "acq", "mod", "cond", "term", "band", "test", "meas"),
    *("hemi", "space", "res", "den", "stat", "desc"),
)
_NO_FILE_NAME = re.compile(r"[/\\\x00-\x1f]")


def file_name(entities: Entities, ending: str = "") -> str:
    """`sub-01_task-a_<ending>`, with the entities in their standard order; empty ones left out."""
    parts = [
        f"{key}-{entities[key]}" for key in sorted(entities, key=_ORDER.index) if entities[key]
    ]
    return "_".join([*parts, ending] if ending else parts)


def are_entities(entities: Entities) -> bool:
    """Whether they make a file name, rather than a path."""
    return all(key in _ORDER and not _NO_FILE_NAME.search(entities[key]) for key in entities)
