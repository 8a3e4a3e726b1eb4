"""Long stretches of a run at a new sampling rate, read a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy  # loads its slow `signal` only when that is used

from bids_app.numerics.blocks import blocks
from bids_app.preprocessing.cutting import Cutter
from bids_app.runs import Run

_VALUES_PER_PIECE = 4_000_000
_REACH = 10  # samples of the lower rate; the filter is then flat up to a third of that rate
_KAISER_BETA = 10.0  # aliases are 100 dB down


@dataclass(frozen=True)
class Resampler:
    run: Run
    reader: Cutter  # for its channels
    rate: float

    @cached_property
    def ratio(self) -> Fraction:
        """New samples for each of the run's."""
        return Fraction(self.rate / self.run.info["sfreq"]).limit_denominator(1000)

    def pieces(self, start: int, stop: int, length: int) -> Iterator[np.ndarray]:
        """The first `length` new samples from `start`. Nothing is read outside start to stop."""
        up, down = self.ratio.as_integer_ratio()
        picks = np.array([self.run.info["ch_names"].index(name) for name in self.reader.channels])
        # Pieces and their margins are whole periods of `down` old and `up` new samples.
        margin = -(-len(self._taps) // (2 * up * down))
        periods = max(_VALUES_PER_PIECE // (len(picks) * down), 1)
        for piece in blocks(length, periods * up):
            first = max(piece.start // up - margin, 0)
            end = min(start + (piece.start // up + periods + margin) * down, stop)
            data = self.reader.read(self.run, picks=picks, start=start + first * down, stop=end)
            data = scipy.signal.resample_poly(data, up, down, 1, self._taps, padtype="antireflect")
            yield data[:, piece.start - first * up : piece.stop - first * up]

    @cached_property
    def _taps(self) -> np.ndarray:
        up, slower = self.ratio.numerator, max(self.ratio.as_integer_ratio())
        if slower == 1:
            return np.ones(1)
        taps = scipy.signal.firwin(
            2 * _REACH * slower + 1, 1 / slower, window=("kaiser", _KAISER_BETA)
        )
        # Each phase passes a constant exactly, or an electrode's offset would become a ripple.
        phase = np.arange(len(taps)) % up
        return taps / (up * np.bincount(phase, taps)[phase])
