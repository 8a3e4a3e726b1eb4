"""The summaries of activation, ersp and regression.

Labels are taken from an entry's shortest file name, in which the fewest are abridged.
"""

from collections.abc import Callable
from typing import Any

from bids_app.derivatives.format1.names import entities_in, nest_test


def _activation(summary: dict[str, Any]) -> None:
    for entry in summary["maps"].values():
        entry.setdefault("label", entities_in(entry["files"]["peaks"])["cond"])
        entry["tested"] = "logp" in entry["files"] or "minsubjects" in entry["files"]


def _ersp(summary: dict[str, Any]) -> None:
    for entry in summary["maps"].values():
        entry["label"] = entities_in(entry["chart"])["cond"]
        entry["bands"] = {b: entities_in(f["peaks"])["band"] for b, f in entry["bands"].items()}


def _group_ersp(summary: dict[str, Any]) -> None:
    summary["charts"] = {name: entities_in(p)["cond"] for name, p in summary["charts"].items()}
    for entry in summary["maps"]:
        path = entry["files"]["peaks"]
        entry["label"] = summary["charts"][entry["name"]]
        entry["band_label"] = entities_in(path)["band"]
        nest_test(entry, path)


def _regression(summary: dict[str, Any]) -> None:
    summary["terms"] = {t: entities_in(f["sensors"])["term"] for t, f in summary["terms"].items()}


def _group_regression(summary: dict[str, Any]) -> None:
    for entry in summary["tests"]:
        path = entry["sensors"].get("clusters") or entry["sensors"]["effect"]
        entry["label"] = entities_in(path)["term"]
        nest_test(entry, path)


# By level ("participant" or "group") and step: changes the old summary in place.
UPGRADES: dict[tuple[str, str], Callable[[dict[str, Any]], None]] = {
    ("participant", "activation"): _activation,
    ("group", "activation"): _activation,
    ("participant", "ersp"): _ersp,
    ("group", "ersp"): _group_ersp,
    ("participant", "regression"): _regression,
    ("group", "regression"): _group_regression,
}
