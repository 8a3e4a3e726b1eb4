"""The participant level: statistical maps, regions, their curves and peaks, and behaviour."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.tomography.participant import behaviour, peaks
from bids_app.analyses.tomography.participant.activations import Activation, earliest
from bids_app.analyses.tomography.participant.currents import ConditionCurrents, solve
from bids_app.analyses.tomography.participant.design import TomographyPlan, plan
from bids_app.analyses.tomography.participant.maps import ABOUT, statistical_maps
from bids_app.analyses.tomography.participant.regions import (
    PlacedRegion,
    check_places,
    regional_curves,
)
from bids_app.analyses.tomography.participant.sensor_response import (
    COLUMNS,
    SCREEN,
    SHORTEST_BASELINE,
    sensor_response,
)
from bids_app.analyses.tomography.settings import Region, TomographySettings
from bids_app.analyses.tomography.windows import IntegrationWindows
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.first_level.participant import Participant
from bids_app.notes import Notes
from bids_app.preprocessing.epochs.epochs import Epochs
from bids_app.source_maps.peaks import PEAK_COLUMNS, points_table
from bids_app.stats.permutation.detection import fewest_trials
from bids_app.wording import listing

REGION_COLUMNS = {
    "name": {"Description": "Of the region"},
    "localiser": {"Description": "The condition that placed it; n/a for given coordinates"},
    "status": {"Description": "found, or what its localiser has instead"},
    "time": {"Description": "Of the earliest activation; n/a if there is none", "Units": "s"},
    **{key: PEAK_COLUMNS[key] for key in ("hemisphere", "region", "x", "y", "z")},
    **{f"direction_{axis}": {"Description": "Of the unit vector of its curves"} for axis in "xyz"},
    "sources": {"Description": "How many it holds"},
}
CURVE_COLUMNS = {
    "region": {"Description": "Its name"},
    "condition": peaks.COLUMNS["condition"],
    "time": PEAK_COLUMNS["time"],
    "current": {
        "Description": "The region's, along its direction; see tomography.curves",
        "Units": "nA·m",
    },
}
FOUND, NONE_FOUND, NO_TRIALS = "found", "no significant activation", "no trials"
UNDECIDED = "too few averages to tell an activation from noise"
_UNEVEN = 1.5  # between the most and the fewest trials in averages that are compared


def run(
    participant: Participant, settings: TomographySettings, files: StepFiles, notes: Notes
) -> UntypedSummary:
    epochs = participant.epochs
    start = max(participant.chosen_baseline[1], 0.0) if participant.chosen_baseline else 0.0
    windows = IntegrationWindows.plan(epochs.times, settings, start)
    intervals = settings.windows or {"response": (start, float(windows.times[-1]))}
    named = {
        n: windows.within(windows.times, i, "tomography.windows") for n, i in intervals.items()
    }
    design = plan(epochs, settings, participant.name, notes)
    check_places(settings, participant.volume)
    conduct = behaviour.behaviour_table(
        participant.listed_events, participant.name, settings, notes
    )
    solved = solve(participant, design.conditions, windows, settings, notes)
    for pair in settings.contrasts:
        _are_uneven(epochs, {name: solved[name] for name in pair if name in solved}, notes)
    measured = {name: solved[name] for name in design.measured}
    uneven = bool(settings.factors) and _are_uneven(epochs, measured, notes)

    work = _ParticipantTomography(participant, settings, design, windows, solved, files, notes)
    maps = {name: work.map(name) for name in design.maps}
    screened = {r.localiser for r, found in work.activations.items() if found and not found.tested}
    if screened:
        notes.warn(
            f"The activations of {listing(sorted(map(str, screened)))} passed no test, having too "
            f"few trials or averages. They only exceed {SCREEN:g} times the baseline's noise, as "
            "slow noise also can."
        )
    regions = {name: work.place(name, region) for name, region in design.regions.items()}
    curves = regional_curves(
        {name: own for name, own in regions.items() if own},
        measured,
        calibrated=settings.curves == "calibrated",
        n_jobs=participant.n_jobs,
    )
    found = [
        row
        for name, own in curves.items()
        for row in peaks.regional_peaks(name, own, windows.times, named)
    ]
    found += peaks.sensor_peaks(epochs, design.measured, windows, named)
    if measured:
        response = sensor_response(participant, epochs.pooled(measured), windows, settings.alpha)
        for row in found:
            row["responds"] = response.responds_within(windows.span_times, intervals[row["window"]])
    tables = {
        "regions": (work.regions_table(regions), REGION_COLUMNS),
        "curves": (_curves_table(curves, windows.times), CURVE_COLUMNS),
        "peaks": (pd.DataFrame(found, columns=list(peaks.COLUMNS)), peaks.COLUMNS),
    }
    tables |= {} if conduct is None else {"behaviour": (conduct, behaviour.COLUMNS)}
    return {
        **participant.volume.facts,
        "times": windows.span_times.tolist(),
        "integration": windows.duration,
        "windows": intervals,
        "baseline": windows.times[windows.baseline[[0, -1]]].tolist(),
        "uneven": uneven,
        "maps": maps,
        "regions": {n: {"centre": own and own.centre.tolist()} for n, own in regions.items()},
        "files": {name: files.table(table, name, about) for name, (table, about) in tables.items()},
    }


def _are_uneven(epochs: Epochs, compared: Mapping[str, ConditionCurrents], notes: Notes) -> bool:
    """Curves pool all trials, sensor peaks those of a run, and maps those of an average."""
    runs = epochs.column("run")
    for where, parts in (
        ("", dict.fromkeys(compared, 1)),
        (" in a run", {name: len(set(runs[epochs.indices_of(name)])) for name in compared}),
        (" in an average", {name: len(own.counts) for name, own in compared.items()}),
    ):
        sizes = {name: own.counts.sum() / parts[name] for name, own in compared.items()}
        if sizes and max(sizes.values()) > _UNEVEN * min(sizes.values()):
            notes.warn(
                f"The conditions that tomography compares are unbalanced in their trials{where} "
                f"({listing(f'{name} {size:.0f}' for name, size in sizes.items())}). Noise raises "
                "amplitudes and their peaks, so that alone can make a difference."
            )
            return True
    return False


@dataclass(frozen=True)
class _ParticipantTomography:
    participant: Participant
    settings: TomographySettings
    design: TomographyPlan
    windows: IntegrationWindows
    solved: Mapping[str, ConditionCurrents]
    files: StepFiles
    notes: Notes
    activations: dict[Region, Activation | None] = field(default_factory=dict)
    absences: dict[str, str] = field(default_factory=dict)  # why a localiser would place no region

    def map(self, name: str) -> dict[str, Any]:
        """Also finds the activations that the condition is the localiser of."""
        conditions, label = self.design.maps[name], self.design.labels[name]
        sides = [self.solved[condition] for condition in conditions]
        times, space = self.windows.span_times, self.participant.volume
        maps = statistical_maps(sides, self.windows)
        counts = [int(side.counts.sum()) for side in sides]
        about = {"Conditions": conditions, "TrialCounts": counts}
        paths = {
            stat: self.files.source_map(
                values, times, ABOUT[stat] | about, space.grid, cond=label, stat=stat
            )
            for stat, values in maps.items()
        }
        entry = {"conditions": conditions, "trials": counts, "files": paths}
        entry["averages"] = [len(side.counts) for side in sides]
        if len(sides) == 2:
            return entry
        response = sensor_response(
            self.participant,
            self.participant.epochs.indices_of(name),
            self.windows,
            self.settings.alpha,
        )
        paths["detection"] = self.files.table(
            response.table(times), "detection", COLUMNS, cond=label
        )
        self.absences[name] = NONE_FOUND if response.criteria else UNDECIDED
        if not response.criteria:
            self.notes.warn(
                f"No activation of '{name}' can be found: that takes "
                f"{fewest_trials(self.settings.alpha)} trials or averages, or a baseline of "
                f"{1000 * SHORTEST_BASELINE:g} ms."
            )
        anywhere = Region(localiser=name)
        for region in {anywhere, *self.design.regions.values()}:
            if region.localiser == name:
                self.activations[region] = earliest(
                    maps, response, region, self.windows, space, self.settings.threshold
                )
        first = self.activations[anywhere]
        found = first and {
            "time": first.time,
            "centre": first.centre.tolist(),
            "tested": first.tested,
        }
        return entry | {"criteria": response.criteria, "earliest": found}

    def place(self, name: str, region: Region) -> PlacedRegion | None:
        if region.at:
            # Every condition counts alike for the direction, which then favours none.
            centre, conditions = np.array(region.at) / 1000, self.design.measured or self.solved
            when = np.arange(self.windows.n_before, len(self.windows.times))
        elif found := self.activations.get(region):
            centre, conditions, when = found.centre, [str(region.localiser)], found.windows
        else:
            why = self.absences.get(str(region.localiser), NO_TRIALS)
            self.notes.warn(f"There is no region '{name}': '{region.localiser}' has {why}.")
            return None
        solved = [self.solved[condition] for condition in conditions]
        return PlacedRegion.around(
            centre, self.settings.radius, self.participant.volume, solved, when
        )

    def regions_table(self, regions: Mapping[str, PlacedRegion | None]) -> pd.DataFrame:
        rows = []
        for name, placed in regions.items():
            region = self.design.regions[name]
            row: dict[str, Any] = {"name": name, "localiser": region.localiser or None}
            row["status"] = FOUND if placed else self.absences.get(row["localiser"], NO_TRIALS)
            if placed:
                found = self.activations.get(region)
                row |= {"time": found and found.time, "sources": len(placed.pattern.sources)}
                row |= points_table(placed.centre[None]).iloc[0].to_dict()
                row |= {
                    f"direction_{a}": v
                    for a, v in zip("xyz", placed.pattern.direction, strict=True)
                }
            rows.append(row)
        return pd.DataFrame(rows, columns=list(REGION_COLUMNS))


def _curves_table(
    curves: Mapping[str, Mapping[str, np.ndarray]], times: np.ndarray
) -> pd.DataFrame:
    rows = [
        (region, condition, *point)
        for region, own in curves.items()
        for condition, curve in own.items()
        for point in zip(times, curve, strict=True)
    ]
    return pd.DataFrame(rows, columns=list(CURVE_COLUMNS))
