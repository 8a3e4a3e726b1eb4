"""The group level: partial conjunction, consistency and mean amplitude."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bids_app.analyses.activation.settings import ActivationSettings
from bids_app.anatomy.templates.spaces import Space
from bids_app.derivatives.names import entity_labels
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.notes import Notes
from bids_app.numerics.out_of_core import Scratch, stacked
from bids_app.second_level.group import Group
from bids_app.second_level.legacy import (
    common_space,
    common_times,
    mean_map,
    names_in,
    provenance,
    report_lacking,
)
from bids_app.source_maps.peaks import PEAK_COLUMNS, peak_table
from bids_app.stats.multiple_testing.conjunction import conjunction_of_sorted
from bids_app.stats.tails import fisher_log_sf

ABOUT = {
    "amplitude": {"Description": "Mean of the participants' amplitude maps", "Units": "nA·m"},
    "minsubjects": {
        "Description": "The largest u for which 'at least u participants respond' holds under FDR "
        "control, with every smaller u",
        "Units": "participants",
    },
    "consistency": {
        "Description": "Participants with p below activation.consistency_p at any time in Window",
        "Units": "participants",
    },
    "logp": {
        "Description": "−log10 of the uncorrected pooled p-value for u = minsubjects",
        "Units": "−log10 p",
    },
}


def run(
    group: Group, settings: ActivationSettings, files: StepFiles, notes: Notes
) -> UntypedSummary:
    space, (times, places) = common_space(group.results), common_times(group.results, notes)
    maps = {}
    for name, label in entity_labels(names_in(group.results, "maps"), "epochs.conditions").items():
        members = _having(name, group.results, notes)
        maps[name] = _analyse(
            name, label, members, times, places, space, settings, files, group.scratch
        )
    return {**space.facts, "times": times.tolist(), "maps": maps}


def _having(name: str, members: Mapping[str, StoredStep], notes: Notes) -> dict[str, StoredStep]:
    """Those with p-values for this map; if nobody has any, those with an amplitude."""
    having = {label: m for label, m in members.items() if name in m.summary["maps"]}
    tested = {label: m for label, m in having.items() if "logp" in m.summary["maps"][name]["files"]}
    if not tested:
        notes.warn("Averages give no p-values, so there is a mean amplitude but no conjunction.")
    used = tested or having
    report_lacking(members, used, name, notes)
    return used


def _analyse(
    name: str,
    label: str,
    members: Mapping[str, StoredStep],
    times: np.ndarray,
    places: Mapping[str, np.ndarray],
    space: Space,
    settings: ActivationSettings,
    files: StepFiles,
    scratch: Scratch | None,
) -> dict[str, Any]:
    entries = {subject: member.summary["maps"][name] for subject, member in members.items()}
    first = next(iter(entries.values()))
    stats = [stat for stat in ("amplitude", "logp") if stat in first["files"]]
    used = {subject: [entry["files"][stat] for stat in stats] for subject, entry in entries.items()}
    facts = provenance(first["conditions"], members, used)

    def write(stat: str, values: np.ndarray, at: np.ndarray, **more: object) -> str:
        return files.source_map(
            values, at, ABOUT[stat] | facts | more, space.grid, cond=label, stat=stat
        )

    amplitude = mean_map(members, {s: e["files"]["amplitude"] for s, e in entries.items()}, places)
    paths = {"amplitude": write("amplitude", amplitude, times)}
    if "logp" not in stats:
        peaks = peak_table(space, amplitude, times, {"amplitude": amplitude})
    else:
        consistency = np.zeros(len(space), int)

        def surprises() -> Iterator[np.ndarray]:
            for subject, entry in entries.items():
                log_p = members[subject].source_map(entry["files"]["logp"])[places[subject]]
                surprise = log_p * np.float32(np.log(10))
                consistency[:] += surprise.max(axis=0) > -np.log(settings.consistency_p)
                yield surprise[None]

        shape = (len(members), len(times), len(space))
        conjunction = conjunction_of_sorted(
            stacked(surprises(), shape, scratch, sort=True), settings.q
        )
        count, evidence = conjunction.min_subjects, conjunction.evidence
        paths["minsubjects"] = write(
            "minsubjects", count, times, PooledPLimits=conjunction.p_limits.tolist()
        )
        paths["consistency"] = write(
            "consistency", consistency[None], times[:1], Window=[times[0], times[-1]]
        )
        # The count is flat wherever a source leaks to; within a count, amplitude finds the place.
        score = np.where(count > 0, count + amplitude / (2 * amplitude.max()), 0.0)
        peaks = peak_table(
            space, score, times, {"minsubjects": count, "amplitude": amplitude, "s": evidence}
        )
        peaks["logp"] = [
            -float(fisher_log_sf(total, len(members) - u + 1)) / np.log(10)
            for total, u in zip(peaks.pop("s"), peaks.minsubjects, strict=True)
        ]
    about = {"Description": "Local maxima, by count and then by amplitude", **PEAK_COLUMNS, **facts}
    about |= {stat: ABOUT[stat] for stat in peaks.columns if stat in ABOUT}
    paths["peaks"] = files.table(peaks, "peaks", about, cond=label)
    return {"conditions": facts["Conditions"], "participants": list(members), "files": paths}
