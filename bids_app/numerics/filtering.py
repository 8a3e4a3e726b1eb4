"""Zero-phase FIR filtering of many signals at once. MNE's loop takes one signal at a time."""

import numpy as np
from scipy import fft

from bids_app.numerics.blocks import blocks

_VALUES_PER_BLOCK = 2**18


def convolve_centred(data: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Filter along the last axis with an odd number of symmetric taps.

    Each end is continued by its point reflection, once, and then by zeros: MNE's default.
    """
    if len(taps) == 1:
        return data * taps
    length, half = data.shape[-1], len(taps) // 2
    edge = min(half, length - 1)
    reach = min(half, length + edge)  # taps further out meet only zeros
    size = fft.next_fast_len(length + 2 * reach + edge, real=True)
    response = fft.rfft(taps[half - reach : half + reach + 1], size)
    rows = data.reshape(-1, length)
    out = np.empty_like(rows)
    for block in blocks(len(rows), _VALUES_PER_BLOCK // size):
        padded = np.pad(rows[block], ((0, 0), (edge, edge)), "reflect", reflect_type="odd")
        filtered = fft.irfft(fft.rfft(padded, size) * response, size)
        out[block] = filtered[:, edge + reach : edge + reach + length]
    return out.reshape(data.shape)
