"""What has to be known of a recording before it is cleaned: bad channels and head positions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.preprocessing.cleaning import head_tracking
from bids_app.preprocessing.cleaning.bad_channels import find_bad_channels
from bids_app.preprocessing.cleaning.maxwell import Separation, SiteFiles, expansion_at, head_origin
from bids_app.preprocessing.cleaning.summary import Expansion
from bids_app.runs import Run
from bids_app.wording import listing

_LONGEST_GAP = 2.0  # s for which a head position is trusted
_FAR = 0.025  # m; beyond this MNE warns too
_POSITION = [*head_tracking.POSITION_COLUMNS][1:-1]


@dataclass(frozen=True)
class Recipe:
    """With the runs, this determines the cleaned signals."""

    steps: Sequence[str]
    bads: Mapping[str, str]  # channels to reasons
    positions: pd.DataFrame  # with POSITION_COLUMNS
    expansion: Expansion | None

    def positions_for(self, number: int, run: Run) -> np.ndarray:
        """Those that the Maxwell filter is to follow."""
        track = self.positions[self.positions.run == number][_POSITION].to_numpy(float)
        if len(track) and "movement_compensation" in self.steps:
            return head_tracking.thinned(track)
        return head_tracking.as_position(device_to_head(run))


def device_to_head(run: Run) -> np.ndarray:
    if run.info["dev_head_t"] is None:
        raise no_head_position(run.name)
    return run.info["dev_head_t"]["trans"]


def no_head_position(where: object) -> DataError:
    return DataError(
        where,
        "It does not say where the head was among the MEG sensors.",
        "Set its device-to-head transform (dev_head_t) from the head coils.",
    )


def with_bads(run: Run, bads: Sequence[str]) -> Run:
    signal = run.signal.copy()
    signal.info["bads"] = [name for name in signal.ch_names if name in bads]
    return replace(run, signal=signal)


def survey_channels(
    runs: Sequence[Run],
    steps: Sequence[str],
    types: Sequence[str],
    site: SiteFiles,
    origin: Sequence[float] | None = None,
) -> dict[str, str]:
    """Those that are bad in any run, with the reason."""
    bads = {name: "marked" for run in runs for name in run.info["bads"]}
    if "bad_channels" not in steps:
        return bads
    for run in runs:
        separation = None
        if "maxwell" in steps:
            centre = origin or head_origin(runs[0].info, Notes())
            expansion = expansion_at(device_to_head(run), centre, run, list(bads))
            separation = Separation(run, list(bads), expansion, site)
        bads |= find_bad_channels(run, types, list(bads), separation)
    return bads


def survey_head(
    runs: Sequence[Run], listed: Sequence[tuple[Path, np.ndarray] | None], notes: Notes
) -> pd.DataFrame:
    """From each run's file of positions if it has one, or else from its signals."""
    rows = [np.empty((0, 9))]
    for number, (run, file) in enumerate(zip(runs, listed, strict=True), start=1):
        name, duration, track = Path(run.name).name, run.signal.times[-1], np.empty((0, 8))
        if file:
            track = head_tracking.within_run(file[1], run)
            if not len(track):
                start = run.signal.first_time
                raise DataError(
                    file[0],
                    f"None of its times lie within {name}, which runs from {start:.3f} to "
                    f"{start + duration:.3f} s.",
                    "Count them as MaxFilter does, from the start of the acquisition.",
                )
        elif head_tracking.tracking_method(run.info):
            device_to_head(run)
            try:
                track = head_tracking.measure_positions(run.signal)
            except (RuntimeError, ValueError, AssertionError, IndexError) as error:
                notes.warn(
                    "head-coils-unfitted", f"The head coils of {name} cannot be fitted ({error})."
                )
        gaps = np.diff(np.r_[0.0, track[:, 0], duration])
        if not len(track):
            notes.warn(
                "no-head-positions",
                f"{name} gave no head positions, so the head is taken as still in it.",
            )
        elif (unknown := gaps[gaps > _LONGEST_GAP].sum()) > 0.05 * duration:
            notes.warn(
                "head-position-gaps",
                f"The head's position is unknown for {unknown:.0f} s of {name}.",
            )
        rows.append(np.column_stack([np.full(len(track), number), track]))
    table = pd.DataFrame(np.concatenate(rows), columns=["run", *_POSITION])
    return table.astype({"run": int}).round(head_tracking.DECIMALS)


def make_recipe(
    runs: Sequence[Run],
    steps: Sequence[str],
    bads: Mapping[str, str],
    positions: pd.DataFrame,
    notes: Notes,
    expansion: Expansion | None = None,
) -> Recipe:
    """Unless an `expansion` is given, the destination is the head's mean position over all runs."""
    if positions.empty:
        steps = [step for step in steps if step != "movement_compensation"]
    recipe = Recipe(steps, bads, positions, expansion)
    if "maxwell" in steps:
        followed = [recipe.positions_for(n, run) for n, run in enumerate(runs, start=1)]
        transforms = head_tracking.as_transforms(np.concatenate(followed))
        weights = [
            head_tracking.time_in_effect(track[:, 0], 0, run.signal.times[-1])
            for track, run in zip(followed, runs, strict=True)
        ]
        if not expansion:
            mean = head_tracking.mean_transform(transforms, np.concatenate(weights))
            expansion = expansion_at(mean, head_origin(runs[0].info, notes), runs[0], list(bads))
        far = head_tracking.distances(transforms, np.array(expansion.destination))
        if far.max() > _FAR:
            notes.warn(
                "head-far-from-destination",
                f"The head was up to {1000 * far.max():.0f} mm from where the Maxwell filter moved "
                "it, which amplifies noise. Consider a cleaning.movement_limit.",
            )
    distance = np.zeros(len(positions))
    for number in positions.run.unique():
        in_run = (positions.run == number).to_numpy()
        modelled = device_to_head(runs[number - 1])
        if expansion and "movement_compensation" in steps:
            modelled = np.array(expansion.destination)
        moved = head_tracking.as_transforms(positions[in_run][_POSITION].to_numpy(float))
        distance[in_run] = head_tracking.distances(moved, modelled)
    if detected := [f"{name} ({why})" for name, why in bads.items() if why != "marked"]:
        notes.warn(
            "bad-channels-detected", f"Channels found bad before cleaning: {listing(detected, 30)}."
        )
    return replace(recipe, positions=positions.assign(distance=distance), expansion=expansion)
