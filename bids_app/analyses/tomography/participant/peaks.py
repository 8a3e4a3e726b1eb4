"""Amplitudes and latencies of peaks, in regions and at the strongest sensor."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bids_app.analyses.tomography.participant.currents import split
from bids_app.analyses.tomography.participant.regions import polarity
from bids_app.analyses.tomography.settings import SENSOR
from bids_app.analyses.tomography.windows import IntegrationWindows
from bids_app.preprocessing.channels.selection import good_channels
from bids_app.preprocessing.epochs.epochs import Epochs

Row = dict[str, Any]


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
