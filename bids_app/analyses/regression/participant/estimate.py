"""The first-level fits, at the sensors and at the sources."""

from dataclasses import dataclass

import numpy as np

from bids_app.analyses.regression.settings import RegressionSettings
from bids_app.analyses.regression.summary import FocusSummary
from bids_app.errors import SettingsError
from bids_app.first_level.participant import Participant
from bids_app.first_level.time_frequency import TimeFrequencyGrid, within
from bids_app.inverse.minimum_norm import minimum_norm_kernel
from bids_app.notes import Notes
from bids_app.numerics.blocks import map_blocks
from bids_app.numerics.triplets import multiply
from bids_app.signal.power import cross_spectra_by_trial, decibels, source_power
from bids_app.signal.wavelets import Morlet
from bids_app.stats.glm.ols import LinearModel

_PAPER_WINDOW = (0.4, 0.55)
_VALUES_PER_BLOCK = 2**17  # of the power at one time, so that it stays in the cache


def power_t(
    data: np.ndarray,
    samples: np.ndarray,
    grid: TimeFrequencyGrid,
    model: LinearModel,
    n_jobs: int = 1,
) -> np.ndarray:
    """(terms, frequencies, times, channels), from `data` (trials, channels, samples).

    The outcome is each trial's dB, less the baseline's mean dB over all trials.
    """
    n_frequencies = len(grid.wavelets)
    t = np.empty((model.n_terms, n_frequencies, len(grid.times), data.shape[1]), np.float32)

    def fill(block: slice) -> None:
        by_sample = data[:, block].transpose(2, 0, 1)
        # Squares of teslas would underflow in single precision.
        scales = np.abs(by_sample).max(axis=(0, 1))
        signals = np.ascontiguousarray(by_sample / np.where(scales > 0, scales, 1))

        def db(time: float) -> np.ndarray:
            return decibels(grid.wavelets.power(signals, samples, time))

        baseline = np.mean([db(time).mean(axis=1, dtype=float) for time in grid.baseline], axis=0)
        for index, time in enumerate(grid.times):
            t[:, :, index, block] = model.t_values(db(time) - baseline[:, None]).swapaxes(0, 1)

    size = min(max(_VALUES_PER_BLOCK // (len(data) * n_frequencies), 8), 32)
    map_blocks(fill, data.shape[1], size, n_jobs)
    return t


def amplitude_t(data: np.ndarray, model: LinearModel) -> np.ndarray:
    """(terms, 1, samples, channels), from `data` (trials, channels, samples)."""
    channels = [model.t_values(data[:, channel]) for channel in range(data.shape[1])]
    return np.stack(channels, axis=-1)[:, None]


def current_lengths(kernel: np.ndarray, whitened: np.ndarray) -> np.ndarray:
    """(trials, sources): the length of the current for each row of `whitened`."""
    parts = map_blocks(
        lambda block: np.linalg.norm(multiply(kernel[block], whitened.T), axis=1), len(kernel), 1024
    )
    return np.concatenate(parts).T


@dataclass(frozen=True)
class SourceFocus:
    times: np.ndarray
    band: Morlet | None  # none for amplitude

    @property
    def summary(self) -> FocusSummary:
        band = None if self.band is None else self.band.frequencies[[0, -1]].tolist()
        return FocusSummary(window=self.times[[0, -1]].tolist(), band=band)


def plan_sources(
    settings: RegressionSettings,
    times: np.ndarray,
    period: float,
    grid: TimeFrequencyGrid | None,
    notes: Notes,
) -> SourceFocus | None:
    """What the defaults ask for in vain is left out; what the user asks for is an error."""
    if settings.source_window is False:
        return None
    window = _PAPER_WINDOW if settings.source_window == "auto" else settings.source_window
    inside, step = times[within(times, window)], settings.time_step if grid else period
    (low, high), band = settings.frequencies, settings.source_band
    overhangs = window[0] < times[0] - step or window[1] > times[-1] + step
    if not len(inside) or (overhangs and settings.source_window != "auto"):
        key, cause = "source_window", f"the times {times[0]:.4g} to {times[-1]:.4g} s"
    elif grid and (band[0] < low or band[1] > high):
        key, cause = "source_band", f"the frequencies {low:g} to {high:g} Hz"
    else:
        return SourceFocus(inside, grid.band(band, "regression.source_band") if grid else None)
    asked = list(window if key == "source_window" else band)
    cause = f"regression.{key}, {asked}, does not lie within {cause}."
    remedy = "Set it, or set regression.source_window = false."
    if getattr(settings, key) != getattr(RegressionSettings(), key):
        raise SettingsError(f"regression.{key}", cause, remedy)
    notes.warn("no-source-model", f"There is no model at the sources: {cause} {remedy}")
    return None


def source_outcomes(
    participant: Participant, indices: np.ndarray, focus: SourceFocus, settings: RegressionSettings
) -> np.ndarray:
    """(trials, sources): dB of the mean power, or the length of the mean current."""
    samples, n_jobs = participant.epochs.times, participant.n_jobs
    outcomes = np.empty((len(indices), len(participant.cortex.positions)))
    for position in participant.head_positions():
        if not (here := np.isin(indices, position.trials)).any():
            continue
        kernel = minimum_norm_kernel(position.gain, 1 / settings.snr, settings.depth)
        signals = participant.whitened_by_sample(indices[here])
        if focus.band is None:
            mean = signals[np.isin(samples, focus.times)].mean(axis=0, dtype=float)
            outcomes[here] = current_lengths(kernel, mean)
        else:
            spectra = cross_spectra_by_trial(signals, samples, focus.band, focus.times, n_jobs)
            outcomes[here] = decibels(source_power(kernel, spectra, n_jobs))
    return outcomes - outcomes.mean(axis=0)
