"""The summaries of dipoles and tomography."""

from collections.abc import Callable
from typing import Any

from bids_app.derivatives.format1.names import entities_in, nest_test


def _dipoles_group(summary: dict[str, Any]) -> None:
    for entry in (*summary["location_tests"], *summary["waveform_tests"]):
        nest_test(entry)


def _tomography(summary: dict[str, Any]) -> None:
    for entry in summary["maps"].values():
        entry["label"] = entities_in(entry["files"]["effect"])["cond"]


# By level ("participant" or "group") and step: changes the old summary in place.
UPGRADES: dict[tuple[str, str], Callable[[dict[str, Any]], None]] = {
    ("group", "dipoles"): _dipoles_group,
    ("participant", "tomography"): _tomography,
    ("group", "tomography"): _tomography,
}
