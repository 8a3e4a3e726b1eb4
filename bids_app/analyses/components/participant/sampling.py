"""The times that components are sampled at, and the whitened trials at those times."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from bids_app.analyses.components.settings import ComponentsSettings
from bids_app.errors import SettingsError
from bids_app.first_level.participant import Participant
from bids_app.inverse.regularisation import signal_to_noise
from bids_app.notes import Notes
from bids_app.numerics.blocks import blocks
from bids_app.numerics.filtering import convolve_centred
from bids_app.preprocessing.timing import sample_times, samples_within
from bids_app.signal.responses import response_onset

_FEWEST_SAMPLES = 10
_PAPER_HIGHPASS = 1.0
_AROUND_ONSETS = (-0.05, 0.15)  # room for the foot of the earliest response and the latest's peak


@dataclass(frozen=True)
class Sampling:
    participant: Participant
    settings: ComponentsSettings
    rate: float
    lowpass: float | None  # if it is applied here
    recorded: np.ndarray  # times from the event
    aligned: np.ndarray  # times from the onset, which any allowed onset leaves inside the epoch
    first_response: np.ndarray  # which of those; none without a second stimulus

    @classmethod
    def plan(
        cls, participant: Participant, settings: ComponentsSettings, notes: Notes
    ) -> "Sampling":
        times, info = participant.epochs.times, participant.epochs.info
        rate = min(settings.rate or np.inf, info["sfreq"])
        earliest, latest = settings.align_onset or (0.0, 0.0)
        ends = times[0] - min(earliest, 0), times[-1] - max(latest, 0)
        aligned = sample_times(ends, rate, inward=True)
        if np.sum(aligned > 0) < _FEWEST_SAMPLES:
            raise SettingsError(
                "epochs.window",
                f"It leaves components under {_FEWEST_SAMPLES} samples after the event.",
                "Lengthen it, raise components.rate, or narrow components.align_onset.",
            )
        lowpass = settings.lowpass if 0 < settings.lowpass < info["lowpass"] else None
        if lowpass:
            notes.remark(
                "low-passed-by-components",
                f"components low-passes the epochs at {lowpass:g} Hz itself. With filter.lowpass "
                "at that value, the noise covariance would have the same band.",
            )
        if info["highpass"] < _PAPER_HIGHPASS and not participant.epochs.baseline:
            notes.warn(
                "constant-offsets",
                "Without epochs.baseline or a filter.highpass of 1 Hz, components takes constant "
                "offsets for stimulus-locked responses.",
            )
        elif info["highpass"] < _PAPER_HIGHPASS:
            notes.remark(
                "high-pass-below-paper",
                "The paper behind components high-passes at 1 Hz; see filter.highpass.",
            )
        recorded = sample_times((times[0], times[-1]), rate, inward=True)
        first = _first_response(aligned, settings)
        return cls(participant, settings, rate, lowpass, recorded, aligned, first)

    def whitened(self, epoch_indices: np.ndarray) -> np.ndarray:
        """(trials, rank, recorded times)."""
        shape = len(epoch_indices), len(self.participant.whitener), len(self.recorded)
        out = np.empty(shape, np.float32)
        for block in blocks(len(epoch_indices), 32):
            data = self.participant.whitened(epoch_indices[block], slice(None))
            out[block] = self._curves(data)(self.recorded)
        return out

    def average(self, epoch_indices: np.ndarray) -> BSpline:
        """The whitened average, as a function from times to (rank, times)."""
        average = self.participant.epochs.average(epoch_indices)
        return self._curves(self.participant.whitener @ average)

    def onset(self, epoch_indices: np.ndarray, condition: str, notes: Notes) -> tuple[float, bool]:
        """The time that becomes zero, and whether that is an onset which was found."""
        if not (allowed := self.settings.align_onset):
            return 0.0, False
        epochs = self.participant.epochs
        if np.sum(quiet := epochs.times <= min(allowed[0], 0)) < _FEWEST_SAMPLES:
            raise SettingsError(
                "components.align_onset",
                f"The epochs have under {_FEWEST_SAMPLES} samples before the earliest onset.",
                "Start epochs.window earlier, or set it to false.",
            )
        power = signal_to_noise(self.average(epoch_indices)(epochs.times), len(epoch_indices))
        start, end = np.add(allowed, _AROUND_ONSETS)
        near = (epochs.times >= start) & (epochs.times <= end)
        measured = response_onset(power[near], epochs.times[near], power[quiet])
        if measured is None:
            notes.warn(
                "no-clear-onset",
                f"'{condition}' has no clear onset, so its times were not shifted.",
            )
            return 0.0, False
        if (onset := float(np.clip(measured, *allowed))) != measured:
            notes.warn(
                "onset-out-of-range",
                f"The onset of '{condition}' lies outside components.align_onset, so it was "
                "shifted only as far as that allows.",
            )
        return onset, onset == measured

    def pair(self, onset: float) -> tuple[np.ndarray, np.ndarray]:
        """The recorded samples nearest to the two responses."""
        times = self.aligned[self.first_response] + onset - self.recorded[0]
        first, second = (
            np.clip(np.rint((times + delay) * self.rate), 0, len(self.recorded) - 1).astype(int)
            for delay in (0, self.settings.second_stimulus)
        )
        return first, second

    def _curves(self, data: np.ndarray) -> BSpline:
        epochs = self.participant.epochs
        if self.lowpass:
            rate = epochs.info["sfreq"]
            taps = mne.filter.create_filter(None, rate, None, self.lowpass, verbose="error")
            data = convolve_centred(data, taps)
        return make_interp_spline(epochs.times, data, k=5, axis=-1)


def _first_response(times: np.ndarray, settings: ComponentsSettings) -> np.ndarray:
    if not settings.first_response:
        return np.zeros(len(times), bool)
    (start, end), delay = settings.first_response, settings.second_stimulus
    inside = np.zeros(len(times), bool)
    inside[samples_within(times, (start, end), "components.gating_window")] = True
    if inside.sum() < 2:
        raise SettingsError(
            "components.gating_window", "It holds fewer than two samples.", "Lengthen it."
        )
    if times[inside][-1] + delay > times[-1] + 1e-9:
        aligned = ", once aligned" if settings.align_onset else ""
        raise SettingsError(
            "components.second_stimulus",
            f"The second response runs to {end + delay:g} s, but the epochs end at "
            f"{times[-1]:.4g} s{aligned}.",
            "Give it in seconds; lengthen epochs.window, or shorten components.gating_window.",
        )
    return inside
