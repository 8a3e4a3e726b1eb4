"""The frequencies and times that wavelets can give of a participant's trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from bids_app.derivatives.reader import Result
from bids_app.errors import SettingsError
from bids_app.first_level.participant import Participant
from bids_app.notes import Notes
from bids_app.signal.wavelets import Morlet
from bids_app.summary import TimesSummary
from bids_app.wording import span

_SLACK = 1e-6  # seconds or hertz, against rounding


class SpectralSettings(Protocol):
    @property
    def frequency_range(self) -> tuple[float, float]: ...
    @property
    def frequency_step(self) -> float: ...
    @property
    def cycles_at(self) -> tuple[tuple[float, float], tuple[float, float]]: ...
    @property
    def time_step(self) -> float: ...
    @property
    def window(self) -> tuple[float, float] | Literal["auto"]: ...
    @property
    def baseline(self) -> tuple[float, float] | Literal["auto"]: ...


class TimeFrequencySummary(TimesSummary):
    """Only the times are filled if the signal itself was analysed, without wavelets."""

    frequencies: tuple[float, ...] = ()  # in Hz
    cycles: tuple[float, ...] = ()  # of the wavelet at each frequency
    baseline: tuple[float, ...] = ()  # its first and its last time


@dataclass(frozen=True)
class TimeFrequencyGrid:
    """Times are multiples of the step, so participants share them whatever their sampling rate."""

    wavelets: Morlet
    times: np.ndarray
    baseline: np.ndarray

    def band(self, edges: tuple[float, float], setting: str) -> Morlet:
        frequencies = self.wavelets.frequencies
        inside = within(frequencies, edges)
        if not inside.any():
            raise SettingsError(
                setting,
                f"[{edges[0]:g}, {edges[1]:g}] Hz holds none of the frequencies.",
                "Widen it, or lower frequency_step.",
            )
        return self.wavelets[inside]

    @property
    def summary(self) -> TimeFrequencySummary:
        return TimeFrequencySummary(
            times=self.times.tolist(),
            frequencies=self.wavelets.frequencies.tolist(),
            cycles=self.wavelets.cycles.tolist(),
            baseline=self.baseline[[0, -1]].tolist(),
        )


def within(values: np.ndarray, edges: tuple[float, float]) -> np.ndarray:
    return (values >= edges[0] - _SLACK) & (values <= edges[1] + _SLACK)


def multiples(step: float, start: float, end: float) -> np.ndarray:
    counts = np.arange(np.ceil((start - _SLACK) / step), np.floor((end + _SLACK) / step) + 1)
    return (counts * step).round(9) + 0.0


def plan_grid(
    participant: Participant, settings: SpectralSettings, section: str, notes: Notes
) -> TimeFrequencyGrid:
    wavelets, samples = _wavelets(participant, settings, section, notes), participant.epochs.times
    start, end = samples[0] + wavelets.reach, samples[-1] - wavelets.reach
    valid = f"only {start:z.3f} to {end:z.3f} s" if start <= end else "no time"
    limits = (
        f"The longest wavelet reaches {wavelets.reach:.3f} s to each side, so epochs of "
        f"{samples[0]:.4g} to {samples[-1]:.4g} s support {valid}."
    )
    shorter = f"lengthen epochs.window, raise {section}.frequencies or lower {section}.cycles."

    def times_in(interval: tuple[float, float], key: str, key_to_set: str) -> np.ndarray:
        half_sample = (samples[1] - samples[0]) / 2 + 5e-4  # and what the message rounds away
        if interval[0] < start - half_sample or interval[1] > end + half_sample:
            cause = f"[{interval[0]:g}, {interval[1]:g}] is out of the wavelets' range. {limits}"
            raise SettingsError(key, cause, f"Set {key_to_set} within that, or {shorter}")
        times = multiples(settings.time_step, max(interval[0], start), min(interval[1], end))
        if not len(times):
            cause = f"[{interval[0]:g}, {interval[1]:g}] holds no multiple of {section}.time_step."
            raise SettingsError(key, cause, "Lengthen it, or lower the step.")
        return times

    supported = multiples(settings.time_step, start, end)
    baseline_key, window_key = f"{section}.baseline", f"{section}.window"
    if settings.baseline != "auto":
        baseline = times_in(settings.baseline, baseline_key, baseline_key)
    elif participant.chosen_baseline:
        baseline = times_in(participant.chosen_baseline, "epochs.baseline", baseline_key)
    elif not len(baseline := supported[supported <= 0]):
        raise SettingsError(
            baseline_key,
            f"There is no baseline before the event. {limits}",
            f"Set it, or {shorter}",
        )
    if settings.baseline == "auto" and baseline[0] > -wavelets.reach / 2 and baseline[-1] <= 0:
        notes.warn(
            "short-wavelet-baseline",
            f"The baseline of {section} is only {baseline[0]:z.3g} to {baseline[-1]:z.3g} s, "
            "where the wavelets already see the response. Start epochs.window earlier.",
        )
    if settings.window == "auto":
        return TimeFrequencyGrid(wavelets, supported, baseline)
    return TimeFrequencyGrid(wavelets, times_in(settings.window, window_key, window_key), baseline)


def _wavelets(
    participant: Participant, settings: SpectralSettings, section: str, notes: Notes
) -> Morlet:
    (low, high), info = settings.frequency_range, participant.epochs.info
    frequencies = (low + multiples(settings.frequency_step, 0, high - low)).round(9)
    if frequencies[-1] >= info["sfreq"] / 2:
        raise SettingsError(
            f"{section}.frequencies",
            f"Signals sampled at {info['sfreq']:g} Hz hold nothing from {info['sfreq'] / 2:g} Hz.",
            f"Lower {section}.frequencies, or raise epochs.resample.",
        )
    if low < info["highpass"] or frequencies[-1] > info["lowpass"]:
        notes.warn(
            "frequencies-outside-passband",
            f"{section}.frequencies reach outside the {info['highpass']:.3g} to "
            f"{info['lowpass']:.3g} Hz that filtering has left; results there are unreliable.",
        )
    return Morlet(frequencies, np.interp(frequencies, *settings.cycles_at))


def describe_wavelets(results: Sequence[Result[TimeFrequencySummary]], time_step: float) -> str:
    frequencies, cycles = results[0].summary.frequencies, results[0].summary.cycles
    start, end = (span([1000 * r.summary.times[k] for r in results], "z.0f") for k in (0, -1))
    return (
        f"Trials were convolved with zero-mean Morlet wavelets [@tallon1996] of "
        f"{span(cycles, '.3g')} cycles, at {len(frequencies)} frequencies from {frequencies[0]:g} "
        f"to {frequencies[-1]:g} Hz and every {1000 * time_step:g} ms from {start} to {end} ms. "
        "These times lay at least half a wavelet's length inside the epoch."
    )


def describe_baseline(results: Sequence[Result[TimeFrequencySummary]]) -> str:
    start, end = (span([1000 * r.summary.baseline[k] for r in results], "z.0f") for k in (0, 1))
    return f"the baseline (from {start} to {end} ms)"
