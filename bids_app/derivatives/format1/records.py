"""From the content of a record of format 1 to today's."""

from pathlib import Path, PurePosixPath
from typing import Any

from bids_app.derivatives.format1 import summaries_a, summaries_b, summaries_c, summaries_d
from bids_app.derivatives.format1.names import entities_in
from bids_app.derivatives.names import distinguishing

_UPGRADES = (
    summaries_a.UPGRADES | summaries_b.UPGRADES | summaries_c.UPGRADES | summaries_d.UPGRADES
)
_ANALYSES = ("activation", "ersp", "regression", "components", "networks", "dipoles", "tomography")
_OF_A_SPACE = ("hemi", "space", "res", "den")


def upgrade_step(path: Path, content: dict[str, Any]) -> None:
    """In place."""
    location = entities_in(path.name)
    content["Index"] = _index(content["Outputs"], location)
    content["WarningCodes"] = ["uncoded"] * len(content["Warnings"])
    content["RemarkCodes"] = ["uncoded"] * len(content["Remarks"])
    content |= {"Code": "", "Libraries": {}}
    level = "participant" if "sub" in location else "group"
    if upgrade := _UPGRADES.get((level, content["Step"])):
        upgrade(content["Summary"])


def upgrade_status(path: Path, content: dict[str, Any]) -> None:
    """A run that did not end well says only what it finished, so all else is in doubt."""
    reason = content.get("Error") or "Its last run was interrupted."
    others = [name for name in _ANALYSES if name not in content.get("Steps", [])]
    content["Unfinished"] = dict.fromkeys([] if content["State"] == "done" else others, reason)


def _index(outputs: dict[str, str], location: dict[str, str]) -> list[dict[str, Any]]:
    index: dict[tuple[object, ...], dict[str, Any]] = {}
    # Of a map's files, the left hemisphere stands for all, and without one the volume.
    for path in sorted(outputs, key=lambda path: entities_in(path).get("hemi") != "L"):
        suffix = PurePosixPath(path).name.rpartition("_")[2].partition(".")[0]
        entities = {k: v for k, v in distinguishing(entities_in(path)).items() if k not in location}
        if suffix == "statmap":
            entities = {key: label for key, label in entities.items() if key not in _OF_A_SPACE}
        if not path.endswith(".json"):
            entry = {"Path": path, "Suffix": suffix, "Entities": entities}
            index.setdefault((suffix, *entities.items()), entry)
    order = {path: number for number, path in enumerate(outputs)}
    return sorted(index.values(), key=lambda entry: order[entry["Path"]])
