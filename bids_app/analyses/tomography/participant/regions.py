"""Regions, their current along its main direction, and its peaks and the strongest sensor's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.analyses.tomography.participant.currents import ConditionCurrents, split
from bids_app.analyses.tomography.settings import SENSOR, TomographySettings
from bids_app.analyses.tomography.windows import IntegrationWindows
from bids_app.anatomy.templates.spaces import Space
from bids_app.errors import SettingsError
from bids_app.inverse.mft import Pattern
from bids_app.preprocessing.channels.selection import good_channels
from bids_app.preprocessing.epochs.epochs import Epochs

Row = dict[str, Any]


@dataclass(frozen=True)
class PlacedRegion:
    centre: np.ndarray
    pattern: Pattern

    @classmethod
    def around(
        cls,
        centre: np.ndarray,
        radius: float,
        space: Space,
        conditions: Sequence[ConditionCurrents],
        windows: np.ndarray,
    ) -> "PlacedRegion":
        """Its direction is the principal axis of the mean of `conditions` in `windows`.

        The largest current there is positive.
        """
        distances = np.linalg.norm(space.positions - centre, axis=1)
        pattern = Pattern.of(distances, radius, np.zeros(3))
        current = np.mean(
            [solved.in_region(pattern.sources)[windows] for solved in conditions], axis=0
        )
        axis = np.linalg.svd(current, full_matrices=False)[2][0]
        return cls(centre, pattern._replace(direction=axis * polarity(current @ axis)))


def regional_curves(
    regions: Mapping[str, PlacedRegion],
    solved: Mapping[str, ConditionCurrents],
    *,
    calibrated: bool,
    n_jobs: int,
) -> dict[str, dict[str, np.ndarray]]:
    """By region and condition, in nA·m."""
    if not (regions and solved):
        return {}
    if not calibrated:
        return {
            name: {
                key: currents.in_region(r.pattern.sources) @ r.pattern.direction
                for key, currents in solved.items()
            }
            for name, r in regions.items()
        }
    patterns = [region.pattern for region in regions.values()]
    moments = {key: currents.moments(patterns, n_jobs) for key, currents in solved.items()}
    return {name: {key: moments[key][:, k] for key in moments} for k, name in enumerate(regions)}


def polarity(curve: np.ndarray) -> int:
    return 1 if curve.max() >= -curve.min() else -1


def check_positions(settings: TomographySettings, space: Space) -> None:
    for name, region in settings.regions.items():
        if not region.at:
            continue
        gap = np.linalg.norm(1000 * space.positions - region.at, axis=1).min()
        if gap > 1000 * max(space.spacing, settings.radius):
            raise SettingsError(
                "tomography.regions",
                f"'{name}' lies outside the brain, {gap:.0f} mm from the nearest source.",
                "Give MNI coordinates in mm.",
            )


def peak(curve: np.ndarray, times: np.ndarray, inside: np.ndarray) -> Row:
    """The maximum, timed by a parabola through it and its neighbours."""
    top = inside[np.argmax(curve[inside])]
    before, height, after = np.pad(curve, 1, constant_values=np.inf)[top : top + 3]
    at_edge, shift = max(before, after) > height, 0.0
    if not at_edge and (bend := before - 2 * height + after) < 0:
        shift = (before - after) / (2 * bend) * (times[1] - times[0])
    return {"amplitude": float(height), "latency": times[top] + shift, "at_edge": int(at_edge)}


def regional_peaks(
    region: str,
    curves: Mapping[str, np.ndarray],
    times: np.ndarray,
    named: Mapping[str, np.ndarray],
) -> Iterator[Row]:
    """The conditions' mean sets the polarity, so that the same deflection is measured in all."""
    for window, inside in named.items():
        sign = polarity(np.mean([*curves.values()], axis=0)[inside])
        for condition, curve in curves.items():
            keys = {"signal": region, "window": window, "condition": condition}
            yield keys | peak(sign * curve, times, inside)


def sensor_peaks(
    epochs: Epochs,
    conditions: Sequence[str],
    windows: IntegrationWindows,
    named: Mapping[str, np.ndarray],
) -> Iterator[Row]:
    """Found in each run by itself, since the head moves between them, and then averaged."""
    run_of, good = epochs.column("run"), good_channels(epochs.info)
    kinds = np.array(epochs.info.get_channel_types(good))

    def average(epoch_indices: np.ndarray) -> np.ndarray:
        return windows.integrate(epochs.average(epoch_indices)[good, windows.samples].T)

    scales = {}
    for run in np.unique(run_of):
        stimuli = split(epochs, np.flatnonzero(run_of == run), ["trial_type"])
        x, scales[run] = np.array([*map(average, stimuli)]), np.empty((2, len(good)))
        for kind in (kinds == name for name in set(kinds)):
            scales[run][:, kind] = [[x[..., kind].mean()], [x[..., kind].std() or 1.0]]
    for condition in conditions:
        runs = split(epochs, epochs.indices_of(condition), ["run"])
        scores = [(average(m) - scales[run_of[m[0]]][0]) / scales[run_of[m[0]]][1] for m in runs]
        counts = [*map(epochs.count, runs)]
        for window, inside in named.items():
            best = [np.abs(z[inside]).max(axis=0).argmax() for z in scores]
            peaks = [
                peak(np.abs(z[:, k]), windows.times, inside)
                for z, k in zip(scores, best, strict=True)
            ]
            yield {
                **{"signal": SENSOR, "window": window, "condition": condition},
                **{
                    key: np.average([in_run[key] for in_run in peaks], weights=counts)
                    for key in ("amplitude", "latency")
                },
                "at_edge": max(in_run["at_edge"] for in_run in peaks),
                "sensors": ", ".join(epochs.info["ch_names"][good[k]] for k in best),
            }
