"""Filtered, resampled trials, read from a run a piece at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import mne
import numpy as np
from scipy.interpolate import make_interp_spline

from bids_app.errors import DataError, SettingsError
from bids_app.numerics.blocks import blocks
from bids_app.numerics.filtering import convolve_centred
from bids_app.preprocessing.timing import sample_times
from bids_app.runs import Run, is_join

_VALUES_PER_PIECE = 8_000_000  # 64 MB, whatever the length of the run
_SPLINE_ORDER = 5


@dataclass(frozen=True)
class Cutter:
    """How trials are cut, the same for every run."""

    channels: Sequence[str]
    ignored: Sequence[str]  # bad channels, which are zeroed
    times: np.ndarray
    highpass: float | None
    lowpass: float | None

    def obstacles(self, run: Run, onsets: np.ndarray) -> np.ndarray:
        """For each onset in a continuous run, why no trial can be cut there, or ''."""
        rate = run.info["sfreq"]
        starts, length = self._stretches(run, onsets)
        damage = run.events[run.damage]
        begins = damage.onset.to_numpy(float)
        ends = begins + damage.duration.to_numpy(float)
        overlaps = (begins < (starts[:, None] + length) / rate) & (ends > starts[:, None] / rate)
        outside = (starts < 0) | (starts + length > run.signal.n_times)
        reasons = ["outside the recording", "in a stretch marked bad"]
        return np.select([outside, overlaps.any(axis=1)], reasons, "")

    def cut(self, run: Run, which: np.ndarray) -> Iterator[np.ndarray]:
        """Batches (trials, channels, times), for ascending onsets or indices of stored epochs."""
        picks = mne.pick_channels(run.info["ch_names"], self.channels, ordered=True)
        if run.kind == "continuous":
            native, batches = self._native_times(run), self._from_continuous(run, picks, which)
        else:
            native, batches = run.signal.times, self._from_stored(run, picks, which)
        first = int(np.argmin(np.abs(native - self.times[0])))
        kept = slice(first, first + len(self.times))
        if _coincide(native[kept], self.times):
            yield from (batch[:, :, kept] for batch in batches)
        else:
            order = min(_SPLINE_ORDER, len(native) - 1)
            weights = make_interp_spline(native, np.eye(len(native)), order)(self.times).T
            yield from (batch @ weights for batch in batches)

    def taps(self, rate: float) -> np.ndarray:
        """MNE's default design; a single 1 where there is no filter."""
        if not (self.highpass or self.lowpass):
            return np.ones(1)
        if max(self.highpass or 0, self.lowpass or 0) >= rate / 2:
            raise SettingsError(
                "filter or epochs.resample",
                f"The signals hold no frequencies above {rate / 2:g} Hz to filter at.",
                "Lower filter.lowpass, filter.highpass or epochs.resample.",
            )
        return mne.filter.create_filter(None, rate, self.highpass, self.lowpass, verbose="error")

    def _native_times(self, run: Run) -> np.ndarray:
        rate = run.info["sfreq"]
        native = sample_times((self.times[0], self.times[-1]), rate)
        if _coincide(native, self.times):
            return native
        margin = _SPLINE_ORDER / rate
        return sample_times((self.times[0] - margin, self.times[-1] + margin), rate)

    def _stretches(self, run: Run, onsets: np.ndarray) -> tuple[np.ndarray, int]:
        native, rate = self._native_times(run), run.info["sfreq"]
        return np.round(onsets * rate).astype(int) + round(native[0] * rate), len(native)

    def read(self, run: Run, **what: object) -> np.ndarray:
        """The run's `get_data`, with the ignored channels zeroed."""
        try:
            data = run.signal.get_data(**what)
        except (OSError, ValueError, RuntimeError, AssertionError) as error:
            raise DataError(
                run.name, f"Its signals cannot be read ({error}).", "Check that the file is whole."
            ) from error
        data[..., np.isin(self.channels, self.ignored), :] = 0.0
        return data

    def _from_stored(self, run: Run, picks: np.ndarray, items: np.ndarray) -> Iterator[np.ndarray]:
        size = _VALUES_PER_PIECE // (run.info["nchan"] * len(run.signal.times))
        taps = self.taps(run.info["sfreq"])
        for block in blocks(len(items), size):
            yield convolve_centred(self.read(run, picks=picks, item=items[block]), taps)

    def _from_continuous(
        self, run: Run, picks: np.ndarray, onsets: np.ndarray
    ) -> Iterator[np.ndarray]:
        rate = run.info["sfreq"]
        starts, length = self._stretches(run, onsets)
        taps = self.taps(rate)
        # With half a filter to spare on each side, a piece filters exactly as the whole run would.
        margin = len(taps) // 2 + 1
        joins = run.events[np.array([is_join(name) for name in run.events.trial_type], bool)]
        breaks = np.round(rate * np.r_[joins.onset, joins.onset + joins.duration].astype(float))
        size = _VALUES_PER_PIECE // len(picks)
        for piece in filter(len, np.split(starts, np.flatnonzero(np.diff(starts // size)) + 1)):
            begin = max(piece[0] - margin, 0)
            end = min(piece[-1] + length + margin, run.signal.n_times)
            data = self.read(run, picks=picks, start=begin, stop=end)
            for whole in _unbroken(data, breaks.astype(int) - begin):
                data[:, whole] = convolve_centred(data[:, whole], taps)
            for block in blocks(len(piece), size // length):
                yield np.stack([data[:, at : at + length] for at in piece[block] - begin])


def _coincide(first: np.ndarray, second: np.ndarray) -> bool:
    tolerance = (second[1] - second[0]) / 100
    return len(first) == len(second) and np.allclose(first, second, rtol=0, atol=tolerance)


def _unbroken(data: np.ndarray, breaks: np.ndarray) -> Iterator[slice]:
    """Stretches without a join or NaN; a filter would spread either into its surroundings."""
    finite = np.isfinite(data).all(axis=0)
    edges = np.r_[0, np.flatnonzero(np.diff(finite)) + 1, breaks, len(finite)]
    for start, stop in pairwise(np.unique(np.clip(edges, 0, len(finite)))):
        if finite[start]:
            yield slice(start, stop)
