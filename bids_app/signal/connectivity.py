"""Phase and amplitude coupling that ignore zero lags (Vinck et al. 2011; Brookes et al. 2012).

Each measure comes from sums that add up over pieces of a record, so its length costs no memory.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, signal

from bids_app.numerics.compiled import compiled

_BINS = 512  # summed in single precision at a time, and few enough to stay in the cache


def phase_sums(spectra: np.ndarray) -> np.ndarray:
    """ΣI, Σ|I| and ΣI² over the bins of (signals, bins), with I = Im(x y*). Shape (3, n, n).

    Pieces of different lengths weigh alike per second if their transforms are orthonormal.
    """
    return _phase_sums(*split_complex(spectra))


def phase_coupling(sums: np.ndarray) -> np.ndarray:
    """PPC = |((ΣI)² − ΣI²) / ((Σ|I|)² − ΣI²)|: the debiased weighted phase lag index."""
    signed, unsigned, squared = sums
    spread = unsigned**2 - squared
    return np.abs(signed**2 - squared) / np.where(spread > 0, spread, np.inf)


def envelope_sums(analytic: np.ndarray, window: int) -> np.ndarray:
    """Of (signals, times) in whole windows. Shape (6, n, n), for x in the row and y in the column.

    With a = |x| and e = |y − βx|, β the slope of y on x in each window: Σ1, Σa, Σa², Σe, Σe², Σae.
    """
    windows = analytic.reshape(len(analytic), -1, window).transpose(1, 0, 2)
    real, imaginary = split_complex(windows)
    products = real @ real.transpose(0, 2, 1)
    squares = np.einsum("wii->wi", products)[:, :, None]
    return _envelope_sums(real, imaginary, products / np.where(squares > 0, squares, np.inf))


def amplitude_coupling(sums: np.ndarray) -> np.ndarray:
    """AAC: Pearson's correlation of a and e, averaged over both directions."""
    a, aa, e, ee, ae = sums[1:] / sums[0]
    spread = (aa - a**2) * (ee - e**2)
    directed = (ae - a * e) / np.sqrt(np.where(spread > 0, spread, np.inf))
    np.fill_diagonal(directed, 0.0)
    return (directed + directed.T) / 2


def mean_power(sums: np.ndarray) -> np.ndarray:
    """Each signal's variance, from its `envelope_sums`: half its mean squared envelope."""
    return np.diagonal(sums[2] / sums[0]) / 2


def mix_complex(matrix: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """A real matrix times (signals, samples), in single precision and by real arithmetic."""
    parts = np.ascontiguousarray(signals, np.complex64).view(np.float32)
    return (matrix.astype(np.float32) @ parts).view(np.complex64)


def split_complex(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Real and imaginary parts apart, in single precision, so that loops vectorise."""
    real, imaginary = (np.ascontiguousarray(x, np.float32) for x in (values.real, values.imag))
    return real, imaginary


@compiled
def _phase_sums(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    n = len(real)
    sums = np.zeros((3, n, n))
    for start in range(0, real.shape[1], _BINS):
        for i in range(n):
            xr, xi = real[i, start : start + _BINS], imaginary[i, start : start + _BINS]
            for j in range(i):
                yr, yi = real[j, start : start + _BINS], imaginary[j, start : start + _BINS]
                signed = unsigned = squared = np.float32(0)
                for k in range(len(xr)):
                    cross = xi[k] * yr[k] - xr[k] * yi[k]
                    signed += cross
                    unsigned += abs(cross)
                    squared += cross * cross
                sums[0, i, j] += signed
                sums[1, i, j] += unsigned
                sums[2, i, j] += squared
    for i in range(n):
        for j in range(i):
            sums[0, j, i] = -sums[0, i, j]
            sums[1, j, i], sums[2, j, i] = sums[1, i, j], sums[2, i, j]
    return sums


@compiled
def _envelope_sums(real: np.ndarray, imaginary: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    n_windows, n, length = real.shape
    sums = np.zeros((6, n, n))
    envelope = np.empty(length, np.float32)
    for window in range(n_windows):
        for i in range(n):
            xr, xi = real[window, i], imaginary[window, i]
            a = aa = np.float32(0)
            for k in range(length):
                power = xr[k] * xr[k] + xi[k] * xi[k]
                envelope[k] = np.sqrt(power)
                a += envelope[k]
                aa += power
            for j in range(n):
                yr, yi, slope = real[window, j], imaginary[window, j], slopes[window, i, j]
                e = ee = ae = np.float32(0)
                for k in range(length):
                    left_real, left_imaginary = yr[k] - slope * xr[k], yi[k] - slope * xi[k]
                    power = left_real * left_real + left_imaginary * left_imaginary
                    left = np.sqrt(power)
                    e += left
                    ee += power
                    ae += left * envelope[k]
                sums[0, i, j] += length
                sums[1, i, j] += a
                sums[2, i, j] += aa
                sums[3, i, j] += e
                sums[4, i, j] += ee
                sums[5, i, j] += ae
    return sums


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
