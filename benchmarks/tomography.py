"""MFT beside the cost of its matrix products, and beside solving one sample at a time."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bids_app.anatomy.forward.conductor import ArrayCache
from bids_app.inverse.mft import Tomograph, depth_prior
from validation.details.tomography import Array
from validation.harness import Row, comparison, timed
from validation.references import literal_mft
from validation.references.mne_python import relative_error

_ARRAYS = {"ctf151": "CTF 151", "eeg64": "64 EEG"}
_SAMPLES, _STEPS, _CHECKED = 750, 8, 6  # one average of the paper: 300 ms at 2,500 Hz


def rows(cache: ArrayCache, threads: int) -> Iterator[Row]:
    generator = np.random.default_rng(0)
    for name, p in (("ctf151", 0), ("ctf151", 1), ("eeg64", 0)):
        gain = Array(name, cache).gain
        data = generator.standard_normal((_SAMPLES, gain.shape[2]))
        data += 2 * gain[1000, 0] / gain[1000, 0].std()
        yield from _compare(f"MFT, {_ARRAYS[name]}, p = {p}", gain, data, p, threads)


def _compare(what: str, gain: np.ndarray, data: np.ndarray, p: int, threads: int) -> Iterator[Row]:
    n_sources, _, rank = gain.shape
    prior = depth_prior(gain)
    Tomograph(gain, prior, 1.0, p).solve(data[:_CHECKED], _STEPS, 0, threads)  # compiles
    solution, ours = timed(lambda: Tomograph(gain, prior, 1.0, p).solve(data, _STEPS, 0, threads))
    square = np.ones((3072, 3072), solution.current.dtype)
    rate = 2 * len(square) ** 3 / timed(lambda: square @ square, 3)[1]
    # Only what is needed counts: a triangle of G D Gᵀ in each step, and each back-projection.
    operations = len(data) * n_sources * (_STEPS * rank * (rank + 1) + (_STEPS + 1) * 6 * rank)
    expected, theirs = timed(
        lambda: [literal_mft.solve(gain, prior, b, 1.0, p, _STEPS)[0] for b in data[:_CHECKED]]
    )
    error = relative_error(solution.current[:_CHECKED].transpose(0, 2, 1), np.array(expected))
    compare = partial(comparison, error=error, tolerance=1e-3)
    yield compare(what, threads, ours, theirs * len(data) / _CHECKED, target=None)
    bound = f"The same, against its products at {rate / 1e9:.0f} GFLOP/s"
    yield compare(bound, threads, ours, operations / rate, target=0.5)
