"""Source band power beside MNE's `source_band_induced_power`, at the size of Meltzoff et al."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import mne
import numpy as np

from benchmarks.inverse import mne_model
from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.signal.power import cross_spectra_by_time, source_power
from bids_app.signal.wavelets import Morlet
from bids_app.simulation.signals import simulate_run
from validation.harness import PAPER, Row, comparison, timed

_FREQUENCIES = np.arange(12.0, 19.0)
_WAVELETS = Morlet(_FREQUENCIES, np.interp(_FREQUENCIES, [4, 25], [1, 7]), zero_mean=False)
_EVERY = 5  # samples, which is 20 ms


def rows(cache: ArrayCache, threads: int) -> Iterator[Row]:
    """Both get the same kernel, so any will do: a minimum norm's takes no time to fit.

    MNE's function keeps only the normal orientation. Ours gets the kernel projected onto
    that, and still does the work of three.
    """
    epochs = simulate_run(replace(PAPER, window=(-0.248, 1.748)), cache).epochs()
    inverse, _, whitener = mne_model(cache)
    prepared = mne.minimum_norm.prepare_inverse_operator(inverse, 1, 1.0, "MNE")
    identity = mne.EvokedArray(np.eye(len(epochs.ch_names)), epochs.info, nave=1)
    kernel = mne.minimum_norm.apply_inverse(identity, inverse, 1.0, "MNE", "vector").data
    normals = inverse["source_nn"][2::3]
    kernel = normals[:, :, None] * np.einsum("va,vac->vc", normals, kernel)[:, None]
    kernel = (kernel @ np.linalg.pinv(whitener)).astype(np.float32)

    def power() -> np.ndarray:
        whitened = (whitener @ epochs.get_data(copy=False)).transpose(2, 0, 1)
        signals, times = np.ascontiguousarray(whitened, np.float32), epochs.times[::_EVERY]
        spectra = cross_spectra_by_time(signals, epochs.times, _WAVELETS, times, threads)
        return source_power(kernel, spectra, threads)

    peer = partial(
        mne.minimum_norm.source_band_induced_power,
        *(epochs, prepared, {"beta": _FREQUENCIES[[0, -1]]}),
        **{"lambda2": 1.0, "method": "MNE", "prepared": True},
        **{"n_cycles": _WAVELETS.cycles, "decim": _EVERY, "use_fft": True},
    )
    computed, ours = timed(power, 3)
    expected, theirs = timed(partial(peer, n_jobs=threads))
    error = np.abs(computed / expected["beta"].data.T - 1).max()
    yield comparison("Band power", threads, ours, theirs, error, target=15, tolerance=1e-4)
