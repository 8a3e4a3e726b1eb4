"""The group level: mean maps and curves, everybody's regions and peaks, and the ANOVAs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.tomography.group import anovas
from bids_app.analyses.tomography.participant import behaviour, peaks
from bids_app.analyses.tomography.participant.maps import ABOUT
from bids_app.analyses.tomography.participant.step import CURVE_COLUMNS, REGION_COLUMNS
from bids_app.analyses.tomography.settings import TomographySettings
from bids_app.anatomy.templates.spaces import Space
from bids_app.derivatives.names import entity_labels
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.notes import Notes
from bids_app.second_level.group import Group
from bids_app.second_level.legacy import (
    common_space,
    common_times,
    common_windows,
    mean_map,
    members_with,
    names_in,
    provenance,
    sources_of,
)
from bids_app.stats.glm.locations import SCATTERED, are_scattered, common_signs
from bids_app.wording import participant_listing

# The columns that hold the user's words.
NAMES = {
    "regions": ["name"],
    "curves": ["region", "condition"],
    "peaks": ["signal", "window", "condition"],
    "behaviour": ["condition"],
    "anova": ["signal", "window", "effect"],
}
_COLUMNS = {"regions": REGION_COLUMNS, "peaks": peaks.COLUMNS, "behaviour": behaviour.COLUMNS}
_MEAN_CURVE = {
    "sem": {"Description": "Its standard error over the participants", "Units": "nA·m"},
    "participants": {"Description": "How many the current is the mean of"},
}


def run(
    group: Group, settings: TomographySettings, files: StepFiles, notes: Notes
) -> UntypedSummary:
    members = group.results
    windows = common_windows(members, "tomography.windows")
    space, (times, places) = common_space(members), common_times(members, notes)
    maps = {}
    for name, label in entity_labels(names_in(members, "maps"), "epochs.conditions").items():
        having = members_with(members, "maps", name, notes)
        maps[name] = _mean_maps(name, label, having, space, times, places, files)

    paths, tables = {}, {kind: _gather(members, kind) for kind in ("curves", *_COLUMNS)}
    _check_scatter(tables["regions"], notes)

    def write(kind: str, table: pd.DataFrame, columns: Mapping[str, Any], *origins: str) -> None:
        used = (m.summary["files"].get(o) for m in members.values() for o in origins or [kind])
        paths[kind] = files.table(
            table, kind, {**columns, "Sources": sources_of(filter(None, used))}
        )

    for kind, columns in _COLUMNS.items():
        if (table := tables[kind]) is not None:
            named = table.assign(subject="sub-" + table.subject)
            write(kind, named.rename(columns={"subject": "participant_id"}), columns)
    write(
        "curves",
        _mean_curves(_aligned(tables["curves"], tables["regions"])),
        CURVE_COLUMNS | _MEAN_CURVE,
    )

    regions = names_in(members, "regions")
    asked = anovas.questions(
        tables["peaks"], tables["behaviour"], regions, list(windows), list(members), settings
    )
    answers = [anovas.answer(q, measure, group, notes) for q in asked for measure in q.values]
    rows = [
        a | e | {"participants": len(a["participants"])} for a in answers for e in a.pop("effects")
    ]
    if answers:
        table = pd.DataFrame(rows, columns=list(anovas.COLUMNS))
        write("anova", table, anovas.COLUMNS, "peaks", "behaviour")
    elif group.design.columns:
        notes.warn("[group] has no effect on tomography without tomography.factors.")
    return {
        **space.facts,
        "times": times.tolist(),
        "windows": windows,
        "maps": maps,
        "anovas": answers,
        "uneven": [label for label, member in members.items() if member.summary["uneven"]],
        "files": paths,
    }


def _mean_maps(
    name: str,
    label: str,
    members: Mapping[str, StoredStep],
    space: Space,
    times: np.ndarray,
    places: Mapping[str, np.ndarray],
    files: StepFiles,
) -> dict[str, Any]:
    entries = {subject: member.summary["maps"][name] for subject, member in members.items()}
    first, paths = next(iter(entries.values())), {}
    for stat in (stat for stat in ("amplitude", "effect") if stat in first["files"]):
        own = {subject: entry["files"][stat] for subject, entry in entries.items()}
        mean = mean_map(members, own, places)
        about = {
            **ABOUT[stat],
            "Description": f"{ABOUT[stat]['Description']}, averaged over the participants",
            **provenance(first["conditions"], members, {s: [path] for s, path in own.items()}),
        }
        paths[stat] = files.source_map(mean, times, about, space.grid, cond=label, stat=stat)
    found = [entry["earliest"] for entry in entries.values() if entry.get("earliest")]
    onsets, untested = [own["time"] for own in found], sum(not own["tested"] for own in found)
    facts = {"conditions": first["conditions"], "participants": list(members), "onsets": onsets}
    return facts | {
        "untested": untested,
        "undecided": sum(e.get("criteria") == [] for e in entries.values()),
        "files": paths,
    }


def table_of(result: StoredStep, kind: str) -> pd.DataFrame:
    return result.table(result.summary["files"][kind], ["localiser"], NAMES[kind])


def _gather(members: Mapping[str, StoredStep], kind: str) -> Any:
    """Everybody's table with a first column `subject`; None if nobody has one."""
    tables = {
        subject: table_of(member, kind)
        for subject, member in members.items()
        if kind in member.summary["files"]
    }
    return pd.concat(tables, names=["subject"]).reset_index(0).infer_objects() if tables else None


def _check_scatter(regions: pd.DataFrame, notes: Notes) -> None:
    for name, own in regions.dropna(subset="x").groupby("name", sort=False):
        far = own.subject[are_scattered(own[list("xyz")].to_numpy(float))]
        if len(far):
            notes.warn(
                f"The region '{name}' lies over {SCATTERED} mm from its median centre in "
                f"{participant_listing(far)}, so it may not be one source in everybody. "
                "Give its localiser a window or a side."
            )


def _aligned(curves: pd.DataFrame, regions: pd.DataFrame) -> pd.DataFrame:
    """A localiser's first deflection gives a curve its sign; at coordinates, nothing does."""
    signs: dict[tuple[str, object], float] = {}
    for name, own in regions[regions.localiser.isna()].groupby("name"):
        turned = common_signs(own.filter(like="direction").to_numpy(float))[0]
        signs |= {(subject, name): sign for subject, sign in zip(own.subject, turned, strict=True)}
    keys = zip(curves.subject, curves.region, strict=True)
    return curves.assign(current=curves.current * [signs.get(key, 1) for key in keys])


def _mean_curves(curves: pd.DataFrame) -> pd.DataFrame:
    """At the times that all who have a curve share."""
    curves = curves.astype({"time": float, "current": float}).round({"time": 6})
    grouped = curves.groupby([*NAMES["curves"], "time"], sort=False).current
    means = grouped.agg(current="mean", sem="sem", participants="count").reset_index()
    return means[means.participants == means.groupby(NAMES["curves"]).participants.transform("max")]
