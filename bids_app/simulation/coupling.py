"""Continuous recordings in which parcels are coupled, in some states and not in others."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import mne
import mne_bids
import numpy as np
from scipy import fft, special

from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.anatomy.templates.parcels import symmetric_parcels
from bids_app.simulation.sensors import Array, sensor_info
from bids_app.simulation.signals import Background, normal_fields
from bids_app.simulation.writing import write_raw

_PARCELS = 58
_WAXING, _WAXING_BELOW = 0.7, 0.2  # the SD of a log-amplitude, and its bandwidth in Hz
_SEED = 2**17  # apart from those of trials


@dataclass(frozen=True)
class Link:
    """A rhythm in each of two whole parcels, of the default parcellation.

    With "ppc" the second follows the first by a quarter cycle, and their amplitudes are
    independent. With "aac" their phases are independent, and their amplitudes wax and wane
    together. With "none" only the first is there.
    """

    parcels: tuple[str, str]
    measure: Literal["ppc", "aac", "none"]
    band: tuple[float, float]
    states: tuple[str, ...]
    amplitude: float = 60e-9  # the root mean square of the moment, spread over the parcel


@dataclass(frozen=True)
class StateStudy:
    array: Array = "eeg19"
    participants: int = 14
    stretches: Sequence[tuple[str, float]] = (("active", 60.0), ("quiet", 60.0))  # in seconds
    links: tuple[Link, ...] = ()
    task: str = "sleep"
    rate: float = 200.0
    seed: int = 0


def simulate_states(study: StateStudy, cache: ArrayCache, participant: int = 0) -> mne.io.RawArray:
    """One recording, with an annotation for each stretch."""
    generator = np.random.default_rng([study.seed, participant, _SEED])
    info, parcels = sensor_info(study.array, study.rate), symmetric_parcels(_PARCELS)
    background = Background(info, normal_fields(info, Background.SOURCES, cache), generator)
    fields = {
        name: normal_fields(info, np.flatnonzero(parcels.of_vertex == index), cache).mean(axis=0)
        for index, name in enumerate(parcels.names)
        if any(name in link.parcels for link in study.links)
    }
    pieces = []
    for state, seconds in study.stretches:
        pieces.append(background.draw(length := round(seconds * study.rate)))
        for link in study.links:
            if state in link.states:
                patterns = np.transpose([fields[name] for name in link.parcels])
                pieces[-1] += link.amplitude * patterns @ _pair(link, length, study.rate, generator)
    names, durations = zip(*study.stretches, strict=True)
    raw = mne.io.RawArray(np.concatenate(pieces, axis=1), info, verbose="error")
    return raw.set_annotations(mne.Annotations(np.cumsum([0, *durations[:-1]]), durations, names))


def write_states(study: StateStudy, root: Path, cache: ArrayCache) -> Path:
    """As raw BIDS, beside whatever is there."""
    for participant in range(study.participants):
        path = mne_bids.BIDSPath(subject=f"{participant + 1:02d}", task=study.task, root=root)
        write_raw(simulate_states(study, cache, participant), path)
    return root


def _pair(link: Link, length: int, rate: float, generator: np.random.Generator) -> np.ndarray:
    """(2, times), of unit variance. The frequency wanders within the band."""

    def slow(below: float) -> np.ndarray:
        n_bins = max(round(below * length / rate), 2)
        bins = generator.standard_normal((2, 2 * n_bins)).view(complex)
        signals = fft.irfft(bins * (np.arange(n_bins) > 0), length)
        return signals / signals.std(axis=1, keepdims=True)

    sizes = np.exp(_WAXING * slow(_WAXING_BELOW) - _WAXING**2)
    low, high = link.band
    frequencies = low + (high - low) * special.ndtr(slow((high - low) / 4))
    phases = 2 * np.pi * (np.cumsum(frequencies, axis=1) / rate + generator.random((2, 1)))
    if link.measure == "ppc":
        phases[1] = phases[0] - np.pi / 2
    else:
        sizes[1] = sizes[0] if link.measure == "aac" else 0
    return np.sqrt(2) * sizes * np.cos(phases)
