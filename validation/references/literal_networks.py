"""The paper's recipe for `networks`, step by step in the time domain."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal


def ppc(x, y):
    """Of real signals, along their last axis."""
    return ppc_of_spectra(fft.rfft(x), fft.rfft(y))


def ppc_of_spectra(x, y):
    cross = (x * y.conj()).imag
    squared = np.sum(cross**2, axis=-1)
    return np.abs((cross.sum(-1) ** 2 - squared) / (np.abs(cross).sum(-1) ** 2 - squared))


def aac(x, y, window):
    """Of real signals: the residuals are joined before their envelope is taken."""

    def directed(x, y):
        pairs = zip(x.reshape(-1, window), y.reshape(-1, window), strict=True)
        residual = np.concatenate([b - a * (a @ b) / (a @ a) for a, b in pairs])
        return np.corrcoef(np.abs(signal.hilbert([x, residual])))[0, 1]

    return (directed(x, y) + directed(y, x)) / 2


def time_courses(reference, n_signals, kind, index, rate=100):
    """The very signals that the fast operators draw."""
    length = round(reference.duration * rate)
    spectra = np.zeros((n_signals, length // 2 + 1), complex)
    spectra[:, reference.bins] = reference.spectra(n_signals, kind, index)
    return fft.irfft(spectra, length)


@dataclass
class Recipe:
    lead_fields: np.ndarray  # (sources, channels)
    kernel: np.ndarray  # (sources, channels)
    parcel_of: np.ndarray

    def reconstruct(self, signals):
        """Every source gets its parcel's signal; then forward, then inverse."""
        sources = np.r_[signals, 0 * signals[:1]][self.parcel_of]
        return sources, self.kernel @ (self.lead_fields.T @ sources)

    def correlations(self, signals):
        true, estimated = (x - x.mean(axis=1, keepdims=True) for x in self.reconstruct(signals))
        sizes = np.sqrt(
            np.einsum("vt,vt->v", true, true) * np.einsum("vt,vt->v", estimated, estimated)
        )
        return np.einsum("vt,vt->v", true, estimated) / np.where(sizes > 0, sizes, np.inf)

    def collapsed(self, signals, weights, parcels):
        estimated = self.reconstruct(signals)[1]
        masks = (self.parcel_of == parcel for parcel in parcels)
        return np.array([weights[mask] @ estimated[mask] / mask.sum() for mask in masks])

    def uncoupled(self, signals, weights):
        spectra = fft.rfft(self.collapsed(signals, weights, range(len(signals))))
        return np.concatenate([ppc_of_spectra(x, spectra[i + 1 :]) for i, x in enumerate(spectra)])

    def coupled(self, signals, weights, first, second):
        signals = signals.copy()
        signals[second] = signal.hilbert(signals[first]).imag
        return ppc(*self.collapsed(signals, weights, [first, second]))
