"""Beta and gamma amplitude near the jaw and the neck, where muscles would show."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
import pandas as pd

from bids_app.derivatives.reader import StoredStep
from bids_app.first_level.time_frequency import multiples
from bids_app.preprocessing.channels.layout import nearest_to
from bids_app.preprocessing.channels.selection import good_channels
from bids_app.preprocessing.epochs.epochs import Epochs
from bids_app.signal.wavelets import Morlet
from bids_app.wording import UNITS

_SITES = {  # directions from the middle of the head, and the share of the channels for each
    "temporal": ([(-0.95, 0.0, -0.3), (0.95, 0.0, -0.3)], 0.05),
    "occipital": ([(0.0, -0.95, -0.3)], 0.08),
}
_BANDS = {"beta": (13, 30), "gamma": (31, 45)}
_CYCLES = 5.0
_TIME_STEP = 0.02
KEYS = ["site", "band", "condition", "unit", "time"]
COLUMNS = {
    "Description": "Mean wavelet amplitude at the channels nearest to the jaw and the neck",
    "site": {"Description": "temporal or occipital"},
    "band": {"Description": "beta (13 to 30 Hz) or gamma (31 to 45 Hz), below 0.4 of the rate"},
    "condition": {"Description": "A condition, or one value of a term"},
    "unit": {"Description": "Of the amplitude"},
    "time": {"Description": "Time from the event", "Units": "s"},
    "amplitude": {"Description": "Averaged over trials, channels and frequencies"},
}


def muscle_table(
    epochs: Epochs, conditions: Mapping[str, np.ndarray]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Empty if the epochs are too short. Also returns the channels of each site."""
    kind = next(kind for kind in UNITS if len(good_channels(epochs.info, [kind])))
    good, rate = good_channels(epochs.info, [kind]), epochs.info["sfreq"]
    factor, unit = UNITS[kind]
    reach = _CYCLES / _BANDS["beta"][0] / 2
    times = multiples(_TIME_STEP, epochs.times[0] + reach, epochs.times[-1] - reach)
    rows, channels = [], {}
    for site, (targets, share) in _SITES.items():
        picks = good[nearest_to(mne.pick_info(epochs.info, good), targets, share)]
        channels[site] = [epochs.info["ch_names"][pick] for pick in picks]
        signals = np.ascontiguousarray(factor * epochs.data[:, picks].transpose(2, 0, 1))
        for band, (low, high) in _BANDS.items():
            frequencies = multiples(1.0, low, min(high, 0.4 * rate))
            if not len(frequencies):
                continue
            wavelets = Morlet(frequencies, np.full(len(frequencies), _CYCLES))
            for time in times:
                moduli = np.sqrt(wavelets.power(signals, epochs.times, time)).mean(axis=2)
                amplitudes = np.mean(moduli / wavelets.gains(rate)[:, None], axis=0)
                rows += [
                    (site, band, name, unit, time, amplitudes[indices].mean())
                    for name, indices in conditions.items()
                ]
    table = pd.DataFrame(rows, columns=[*KEYS, "amplitude"])
    return table.sort_values(KEYS, ignore_index=True), channels


def read_muscle(result: StoredStep) -> pd.DataFrame:
    return result.table("muscle", names=["condition"])


def mean_muscle(results: Sequence[StoredStep]) -> pd.DataFrame:
    """Where everybody with that condition has the time."""
    tables = pd.concat(map(read_muscle, results))
    means = tables.groupby(KEYS).amplitude.agg(["mean", "size"])
    complete = means["size"] == means.groupby(KEYS[:-1])["size"].transform("max")
    return means["mean"][complete].rename("amplitude").reset_index()
