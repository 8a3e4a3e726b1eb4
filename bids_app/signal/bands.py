"""Zero-phase band-pass filters that give the analytic signal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, signal

ORDER = 4
_TAIL = 1e-3  # the share of the impulse response's energy that may lie beyond the margin


@dataclass(frozen=True)
class BandPass:
    """A Butterworth band-pass, run forwards and backwards: half the amplitude at its edges."""

    low: float
    high: float
    rate: float

    def response(self, length: int) -> np.ndarray:
        """The gain at each bin of a real Fourier transform of that length."""
        sections = signal.butter(ORDER, [self.low, self.high], "band", fs=self.rate, output="sos")
        frequencies = fft.rfftfreq(length, 1 / self.rate)
        return np.abs(signal.sosfreqz(sections, frequencies, fs=self.rate)[1]) ** 2

    @cached_property
    def margin(self) -> int:
        """The samples at each end of a signal that the filter cannot get right."""
        length = fft.next_fast_len(round(200 * self.rate / min(self.low, self.high - self.low)))
        energy = np.abs(fft.ifft(self.response(length), length)[: length // 2]) ** 2
        return int(np.searchsorted(np.cumsum(energy), (1 - _TAIL) * energy.sum())) + 1

    def analytic(self, data: np.ndarray) -> np.ndarray:
        """Of (signals, times), without the margins."""
        length = data.shape[1]
        size = fft.next_fast_len(length, real=True)
        # An offset or a drift would be a step where the ends meet, and ring far into the signal.
        ramp = np.linspace(0, 1, length)
        level = data - data[:, :1] - (data[:, -1:] - data[:, :1]) * ramp
        positive = fft.rfft(level, size) * (2 * self.response(size))
        return fft.ifft(positive, size)[:, self.margin : length - self.margin]
