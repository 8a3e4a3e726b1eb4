"""Format 1 has no index, so a file's entities come from its name."""

import re
from pathlib import PurePosixPath
from typing import Any


def entities_in(path: str) -> dict[str, str]:
    """'…/sub-01_cond-hand_desc-ersp_chart.tsv' has {'sub': '01', 'cond': 'hand', …}."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]*)(?=_)", PurePosixPath(path).name))


def nest_test(entry: dict[str, Any], path: str = "") -> None:
    """Gather what an entry says of its group test under 'test'. `path` is one of its files."""
    keys = entry.keys() & {"kind", "participants", "permutations", "exhaustive"}
    names = {"name": entry["test"], "label": entities_in(path).get("test", "")}
    entry["test"] = names | {key: entry.pop(key) for key in keys}
