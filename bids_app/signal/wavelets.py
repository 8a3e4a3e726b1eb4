"""Morlet wavelets, evaluated only at the times that are kept."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bids_app.numerics.blocks import blocks

_DEVIATIONS = 5  # where the envelope is cut off, as in MNE
_AT_ONCE = 8  # frequencies in one product; short wavelets should not pay for long ones


@dataclass(frozen=True)
class Morlet:
    """w(t) = (exp(2πift) − κ) exp(−t² / 2σ²), with σ = cycles / 2πf.

    κ = exp(−cycles² / 2) removes the mean, without which a wavelet of one or two cycles
    measures the signal's offset. The scale is MNE's: the real part has unit length.
    """

    frequencies: np.ndarray
    cycles: np.ndarray
    zero_mean: bool = True

    def __getitem__(self, which: np.ndarray | slice) -> "Morlet":
        return Morlet(self.frequencies[which], self.cycles[which], self.zero_mean)

    def __len__(self) -> int:
        return len(self.frequencies)

    @property
    def reach(self) -> float:
        """Half the length of the longest: cycles / 2f, beyond which lies 1e-5 of its energy."""
        return float(np.max(self.cycles / self.frequencies) / 2)

    @property
    def deviations(self) -> np.ndarray:
        return self.cycles / (2 * np.pi * self.frequencies)

    def gains(self, rate: float) -> np.ndarray:
        """The modulus that a sine of amplitude 1 gives, for wavelets of three cycles or more."""
        return np.sqrt(np.sqrt(np.pi) * self.deviations * rate)

    def transform(self, signals: np.ndarray, samples: np.ndarray, time: float) -> np.ndarray:
        """(frequencies, 2, ...): real and imaginary parts at `time`, which need be no sample.

        `signals` is (samples, ...), taken at the times `samples`, and zero outside them.
        """
        flat = signals.reshape(len(signals), -1)
        out = np.empty((len(self), 2, flat.shape[1]), signals.dtype)
        step = (samples[-1] - samples[0]) / (len(samples) - 1)
        before, fraction = divmod(round((time - samples[0]) / step, 7), 1)
        for block in blocks(len(self), _AT_ONCE):
            shapes = tuple(self.frequencies[block]), tuple(self.cycles[block]), self.zero_mean
            taps, start = _taps(*shapes, step, round(fraction, 7), signals.dtype)
            start += int(before)
            first, end = max(start, 0), min(start + taps.shape[1], len(samples))
            rows = out[block].reshape(len(taps), -1)
            np.matmul(taps[:, first - start : end - start], flat[first:end], out=rows)
        return out.reshape(len(self), 2, *signals.shape[1:])

    def power(self, signals: np.ndarray, samples: np.ndarray, time: float) -> np.ndarray:
        """(frequencies, ...): the squared modulus of `transform`."""
        parts = self.transform(signals, samples, time)
        np.square(parts, out=parts)
        return parts[:, 0] + parts[:, 1]


@lru_cache(128)
def _taps(
    frequencies: tuple[float, ...],
    cycles: tuple[float, ...],
    zero_mean: bool,
    step: float,
    fraction: float,
    dtype: np.dtype,
) -> tuple[np.ndarray, int]:
    """For a time this fraction of a step after sample 0: the weights, and their first sample.

    They are (2 × frequencies, samples), each real part followed by its imaginary part.
    """
    wavelets = Morlet(np.array(frequencies)[:, None], np.array(cycles)[:, None])
    half = _DEVIATIONS * wavelets.deviations.max() / step
    indices = np.arange(np.ceil(fraction - half), fraction + half)
    lags = (fraction - indices) * step
    distance = lags / wavelets.deviations
    offset = np.exp(-(wavelets.cycles**2) / 2) * zero_mean
    wave = np.exp(2j * np.pi * wavelets.frequencies * lags) - offset
    wave *= np.exp(-(distance**2) / 2) * (np.abs(distance) < _DEVIATIONS)
    wave *= np.sqrt(2) / np.linalg.norm(wave, axis=1, keepdims=True)
    taps = np.stack([wave.real, wave.imag], axis=1).reshape(-1, len(lags))
    return taps.astype(dtype), int(indices[0])
