"""Reads the records of format 1 as today's. No other code knows that there was such a format.

It has no index, so entities come from file names, and its summaries name files instead of their
labels. Those are taken from an entry's shortest name, in which the fewest are abridged.
"""

import re
from pathlib import Path, PurePosixPath
from typing import Any

from bids_app.derivatives.names import distinguishing

_ANALYSES = ("activation", "ersp", "regression", "components", "networks", "dipoles", "tomography")
_OF_A_SPACE = ("hemi", "space", "res", "den")


def upgrade_step(path: Path, content: dict[str, Any]) -> None:
    """In place."""
    location = _entities_in(path.name)
    content["Index"] = _index(content["Outputs"], location)
    content["WarningCodes"] = ["uncoded"] * len(content["Warnings"])
    content["RemarkCodes"] = ["uncoded"] * len(content["Remarks"])
    content |= {"Code": "", "Libraries": {}}
    upgrades = _OF_PARTICIPANTS if "sub" in location else _OF_GROUPS
    if upgrade := upgrades.get(content["Step"]):
        upgrade(content["Summary"])


def upgrade_status(path: Path, content: dict[str, Any]) -> None:
    """A run that did not end well says only what it finished, so all else is in doubt."""
    reason = content.get("Error") or "Its last run was interrupted."
    others = [name for name in _ANALYSES if name not in content.get("Steps", [])]
    content["Unfinished"] = dict.fromkeys([] if content["State"] == "done" else others, reason)


def _index(outputs: dict[str, str], location: dict[str, str]) -> list[dict[str, Any]]:
    index: dict[tuple[object, ...], dict[str, Any]] = {}
    # Of a map's files, the left hemisphere stands for all, and without one the volume.
    for path in sorted(outputs, key=lambda path: _entities_in(path).get("hemi") != "L"):
        suffix = PurePosixPath(path).name.rpartition("_")[2].partition(".")[0]
        entities = {
            k: v for k, v in distinguishing(_entities_in(path)).items() if k not in location
        }
        if suffix == "statmap":
            entities = {key: label for key, label in entities.items() if key not in _OF_A_SPACE}
        if not path.endswith(".json"):
            entry = {"Path": path, "Suffix": suffix, "Entities": entities}
            index.setdefault((suffix, *entities.items()), entry)
    order = {path: number for number, path in enumerate(outputs)}
    return sorted(index.values(), key=lambda entry: order[entry["Path"]])


def _entities_in(path: str) -> dict[str, str]:
    """'…/sub-01_cond-hand_desc-ersp_chart.tsv' has {'sub': '01', 'cond': 'hand', …}."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]*)(?=_)", PurePosixPath(path).name))


def _nest_test(entry: dict[str, Any], path: str = "") -> None:
    """Gather what an entry says of its group test under 'test'. `path` is one of its files."""
    keys = entry.keys() & {"kind", "participants", "permutations", "exhaustive"}
    names = {"name": entry["test"], "label": _entities_in(path).get("test", "")}
    entry["test"] = names | {key: entry.pop(key) for key in keys}


def _activation(summary: dict[str, Any]) -> None:
    for entry in summary["maps"].values():
        entry.setdefault("label", _entities_in(entry["files"]["peaks"])["cond"])
        entry["tested"] = "logp" in entry["files"] or "minsubjects" in entry["files"]


def _ersp(summary: dict[str, Any]) -> None:
    for entry in summary["maps"].values():
        entry["label"] = _entities_in(entry["chart"])["cond"]
        entry["bands"] = {b: _entities_in(f["peaks"])["band"] for b, f in entry["bands"].items()}


def _group_ersp(summary: dict[str, Any]) -> None:
    summary["charts"] = {name: _entities_in(p)["cond"] for name, p in summary["charts"].items()}
    for entry in summary["maps"]:
        path = entry["files"]["peaks"]
        entry["label"] = summary["charts"][entry["name"]]
        entry["band_label"] = _entities_in(path)["band"]
        _nest_test(entry, path)


def _regression(summary: dict[str, Any]) -> None:
    summary["terms"] = {t: _entities_in(f["sensors"])["term"] for t, f in summary["terms"].items()}


def _group_regression(summary: dict[str, Any]) -> None:
    for entry in summary["tests"]:
        path = entry["sensors"].get("clusters") or entry["sensors"]["effect"]
        entry["label"] = _entities_in(path)["term"]
        _nest_test(entry, path)


def _components(summary: dict[str, Any]) -> None:
    for condition in summary["conditions"].values():
        paths = [*condition["files"].values()]
        for group in condition.get("groups", {}).values():
            paths += group["files"].values()
            group["label"] = _entities_in(paths[-1]).get("test", "")
        condition["label"] = _entities_in(paths[0])["cond"] if paths else ""


def _group_dipoles(summary: dict[str, Any]) -> None:
    for entry in (*summary["location_tests"], *summary["waveform_tests"]):
        _nest_test(entry)


def _tomography(summary: dict[str, Any]) -> None:
    for entry in summary["maps"].values():
        entry["label"] = _entities_in(entry["files"]["effect"])["cond"]


# The other steps' summaries read as they are.
_OF_BOTH = {"activation": _activation, "components": _components, "tomography": _tomography}
_OF_PARTICIPANTS = _OF_BOTH | {"ersp": _ersp, "regression": _regression}
_OF_GROUPS = _OF_BOTH | {
    "ersp": _group_ersp,
    "regression": _group_regression,
    "dipoles": _group_dipoles,
}
