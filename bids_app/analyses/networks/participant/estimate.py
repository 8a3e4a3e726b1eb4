"""PPC, AAC and power of parcel signals: recorded ones, and simulated ones without coupling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from bids_app.analyses.networks.participant.segments import Segment
from bids_app.numerics.blocks import blocks, map_blocks
from bids_app.preprocessing.continuous.states import Read
from bids_app.signal.connectivity import (
    BandPass,
    amplitude_coupling,
    envelope_sums,
    mean_power,
    mix_complex,
    phase_coupling,
    phase_sums,
)

WAXING = 0.5  # the SD of the logarithm of an uncoupled parcel's amplitude
WAXING_BELOW = 0.15  # Hz

_AT_ONCE = 16  # segments, whose sums are held together


@dataclass(frozen=True)
class Connectivity:
    coupling: dict[str, np.ndarray]  # by measure, (parcels, parcels)
    power: np.ndarray  # (parcels,)

    @classmethod
    def of(cls, sums: np.ndarray) -> "Connectivity":
        phase, envelope = sums[:3], sums[3:]
        coupling = {"ppc": phase_coupling(phase), "aac": amplitude_coupling(envelope)}
        return cls(coupling, mean_power(envelope))


def estimate_recorded(
    read: Read,
    collapse: Mapping[int, np.ndarray],
    segments: Sequence[Segment],
    band: BandPass,
    window: int,
    n_jobs: int = 1,
) -> Connectivity:
    """`collapse` holds a matrix (parcels, channels) for each head position."""

    def sums_of(batch: Sequence[Segment], one: slice) -> np.ndarray:
        (segment,) = batch[one]
        data = read(segment.start - band.margin, segment.stop + band.margin)
        return _sums(collapse[segment.position], data, band, window)

    batches = (segments[some] for some in blocks(len(segments), _AT_ONCE))
    parts = (np.sum(map_blocks(partial(sums_of, b), len(b), 1, n_jobs), 0) for b in batches)
    return Connectivity.of(sum(parts, np.zeros(1)))


def estimate_uncoupled(
    mixing: np.ndarray, band: BandPass, window: int, n_windows: int, generator: np.random.Generator
) -> Connectivity:
    """Of independent parcels whose amplitudes wax and wane, as those of real rhythms do.

    Signals of steady amplitude, as for the fidelity operator, would hide what leakage does: however
    they are mixed, every edge has the same distribution of PPC and of AAC.
    """
    shape = (len(mixing), n_windows * window + 2 * band.margin)
    size = fft.next_fast_len(shape[1], real=True)
    n_slow = max(round(WAXING_BELOW * size / band.rate), 2)
    slow = fft.irfft(generator.standard_normal((len(mixing), 2 * n_slow)).view(complex), size)
    sizes = np.exp(WAXING / slow.std() * slow[:, : shape[1]])
    return Connectivity.of(_sums(mixing, sizes * generator.standard_normal(shape), band, window))


def _sums(collapse: np.ndarray, data: np.ndarray, band: BandPass, window: int) -> np.ndarray:
    """Transforms are linear too, so they are made of the channels if those are the fewer."""
    if collapse.shape[1] > len(collapse):
        collapse, data = np.eye(len(collapse)), collapse @ data
    analytic = band.analytic(data)
    spectra = fft.rfft(analytic.real, norm="ortho")
    analytic, spectra = (mix_complex(collapse, x) for x in (analytic, spectra))
    return np.concatenate([phase_sums(spectra), envelope_sums(analytic, window)])
