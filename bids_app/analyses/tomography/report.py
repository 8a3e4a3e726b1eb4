"""The participant's report sections of `tomography`, drawn from its files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.brain import place_of, points_table, slices
from bids_app.analyses.tomography.drawing import curve_pictures, effect_pictures, table_of, unit_of
from bids_app.dataset.derivatives import Result
from bids_app.numerics.blocks import blocks
from bids_app.report.blocks import Block, Picture, Section, Table, Text
from bids_app.report.curves import TIME, Panel, curves
from bids_app.report.slices import Cut, Mark
from bids_app.wording import counted

_CUTS_IN_A_ROW = 6


def participant_sections(result: Result) -> list[Section]:
    maps = [_map(result, name, entry) for name, entry in result.summary["maps"].items()]
    return [*maps, Section("Tomography: regions and peaks", [*_regions(result), *_peaks(result)])]


def _map(result: Result, name: str, entry: Mapping[str, Any]) -> Section:
    paths, threshold = entry["files"], result.record.settings["tomography.threshold"]
    shown = result.source_map(paths["effect"]) * (
        result.source_map(paths["logp"]) > -np.log10(threshold)
    )
    where = (
        f"where p < {threshold:g}. That p is descriptive: uncorrected, and from dependent windows."
    )
    title = f"Tomography: {name}"
    if len(entry["conditions"]) == 2:
        caption = (
            f"The difference in the current's modulus, {where} Noise alone colours places too."
        )
        return Section(title, effect_pictures(result, entry, shown, [], caption))
    finding = (
        f"Tomography of {name}, {counted(entry['trials'][0], 'trial')} in "
        f"{counted(entry['averages'][0], 'average')}: "
    )
    detection = result.table(paths["detection"])
    drawn: list[Block] = [_detection(result, entry, detection)]
    if first := entry["earliest"]:
        place = place_of(points_table(np.array([first["centre"]])).iloc[0])
        finding += f"earliest activation at {1000 * first['time']:.0f} ms, in {place}."
        finding += " This is not tested." * (not entry["tested"])
        shown *= (detection.score > detection.limit).to_numpy()[:, None]
        caption = f"The rise of the current's modulus while the sensors hold a response, {where}"
        drawn += effect_pictures(result, entry, shown, [first["time"]], caption)
    else:
        finding += "no significant activation."
    return Section(title, [Text(finding), *drawn], [finding])


def _detection(result: Result, entry: Mapping[str, Any], detection: pd.DataFrame) -> Picture:
    times, alpha = 1000 * detection.time.to_numpy(), result.record.settings["tomography.alpha"]
    onset = [1000 * entry["earliest"]["time"]] if entry["earliest"] else []
    label, limit = "Agreement of trials (z)", f"noise passes in {alpha:.0%} of recordings"
    if not entry["tested"]:
        label, limit = "Power over the baseline's", "is a screen and no test"
    largest = result.source_map(entry["files"]["effect"]).max(axis=1)
    panels = [
        Panel(
            TIME,
            label,
            {"": (times, detection.score.to_numpy())},
            level=detection.limit[0],
            mark=onset,
        ),
        Panel(TIME, "Largest rise (nA·m)", {"": (times, largest)}, mark=onset),
    ]
    return Picture.of(
        curves(panels),
        f"The response at the sensors, with the limit that {limit}; and the strongest source."
        + " The upright line is the earliest activation." * bool(onset),
    )


def _regions(result: Result) -> list[Block]:
    regions, radius = table_of(result, "regions"), result.record.settings["tomography.radius"]
    if regions.empty:
        return [Text("There are no regions.")]
    rows, cuts = [], []
    for _, region in regions.iterrows():
        origin = "coordinates" if pd.isna(region.localiser) else region.localiser
        if pd.isna(region.x):
            rows.append([region["name"], origin, "no significant activation", "", ""])
            continue
        time = "" if pd.isna(region.time) else f"{1000 * region.time:.0f}"
        rows.append([region["name"], origin, place_of(region), time, f"{region.sources:.0f}"])
        centre = region[list("xyz")].to_numpy(float) / 1000
        direction = region[[f"direction_{axis}" for axis in "xyz"]].to_numpy(float)
        cuts.append(Cut(region["name"], centre, marks=[Mark(centre, "", direction, radius)]))
    return [
        Table(["Region", "From", "Centre", "Onset (ms)", "Sources"], rows),
        *(
            Picture.of(slices().figure(cuts[row]), "The regions, with their main directions.")
            for row in blocks(len(cuts), _CUTS_IN_A_ROW)
        ),
        *curve_pictures(result, "Each region's current along its main direction."),
    ]


def _peaks(result: Result) -> list[Block]:
    rows = [
        [
            *(peak.signal, peak.window, peak.condition),
            f"{peak.amplitude:z.3g} {unit_of(peak.signal)}",
            f"{1000 * peak.latency:.1f}" + " (at the edge)" * peak.at_edge,
        ]
        for _, peak in table_of(result, "peaks").iterrows()
    ]
    caption = "Peaks. A window without a response has one too: the largest of its noise."
    tables = [Table(["Signal", "Window", "Condition", "Amplitude", "Latency (ms)"], rows, caption)]
    if "behaviour" in result.summary["files"]:
        rows = [
            [
                own.condition,
                f"{own.hit_rate:.0%} of {own.targets}" if own.targets else "",
                f"{1000 * own.reaction_time:.0f}" if own.responses else "",
            ]
            for _, own in table_of(result, "behaviour").iterrows()
        ]
        tables.append(Table(["Condition", "Hits", "Reaction time (ms)"], rows, "Behaviour."))
    return [table for table in tables if table.rows]
