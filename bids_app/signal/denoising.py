"""Denoising of sensor data window by window: temporal projections, and fitted sinusoids.

A projection onto time courses that the channels span is a matrix applied to the channels. So it
comes from the Gram matrix, and no decomposition of a (channels, times) array is needed.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bids_app.numerics.blocks import blocks

_FLOOR = 1e-14  # of the largest eigenvalue; below it lies the rounding of the Gram matrix


def oversampled_projection(window: np.ndarray) -> np.ndarray:
    """Each channel's least-squares prediction from all the others (Larson & Taulu 2017).

    With X the centred (channels, times) window and C = X Xᵀ, channel i leaves the residual
    (C⁻¹X)_i / (C⁻¹)_ii.
    """
    centred = window - window.mean(axis=1, keepdims=True)
    root = _inverse_root(centred @ centred.T, drop=False)
    precision = root.T @ root
    return window - (precision / np.diag(precision)[:, None]) @ centred


def shared_courses(
    window: np.ndarray, inside: np.ndarray, residual: np.ndarray, limit: float
) -> np.ndarray:
    """(courses, times), orthonormal: what two sets of filters both find in the window.

    These are what tSSS removes (Taulu & Simola 2006, equation 12). `inside` and `residual`
    are (filters, channels); a course is shared if its canonical correlation reaches `limit`.
    """
    gram = window @ window.T
    inside, residual = (_inverse_root(f @ gram @ f.T, drop=True) @ f for f in (inside, residual))
    _, correlations, directions = np.linalg.svd(inside @ gram @ residual.T, full_matrices=False)
    return directions[correlations >= limit] @ residual @ window


def _inverse_root(gram: np.ndarray, *, drop: bool) -> np.ndarray:
    """R with R C Rᵀ = I. Dimensions that C lacks are dropped, or else raised to the floor."""
    norms = np.sqrt(np.maximum(np.diag(gram), 0.0))
    norms[norms == 0] = 1.0
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    floor = _FLOOR * max(values[-1], 1.0)
    root = (vectors / np.sqrt(np.maximum(values, floor))).T / norms
    return root[values > floor] if drop else root


_VALUES_PER_BLOCK = 2**18


def resolving_length(frequencies: Sequence[float]) -> int:
    """Samples that hold five of the slowest cycles, and tell the nearest two apart."""
    distinct = np.unique(frequencies)
    return round(max(5 / distinct[0], 1 / np.diff(distinct).min(initial=np.inf)))


def without_sinusoids(
    data: np.ndarray, removed: Sequence[float], spared: Sequence[float], step: int
) -> np.ndarray:
    """(channels, times) without the `removed` frequencies, which are in cycles per sample.

    Their amplitudes may change slowly, as the head coils' do.
    Every `step` samples they are fitted to a window, beside the `spared` ones and a straight line,
    and neighbouring fits are blended with a Hann window. This is MNE's `filter_chpi`, except that
    windows stay whole at the ends.
    """
    n_times = data.shape[1]
    length = min(resolving_length([*removed, *spared]), n_times)
    samples = np.arange(length)
    model = np.c_[
        _waves(removed, samples), _waves(spared, samples), samples / length, np.ones(length)
    ]
    inverse = np.linalg.pinv(model)[: 2 * len(removed)]
    knots = np.arange(0, n_times + step, step)
    starts = np.clip(knots - length // 2, 0, n_times - length)
    around = np.arange(-step, step)
    taper = np.cos(np.pi / 2 * around / step)[:, None] ** 2
    waves = (taper * _waves(removed, (knots - starts)[:, None] + around)).transpose(0, 2, 1)
    windows, out = sliding_window_view(data, length, axis=1), np.empty_like(data)
    for rows in blocks(len(data), _VALUES_PER_BLOCK // (len(knots) * length)):
        fits = ((windows[rows, starts] @ inverse.T).transpose(1, 0, 2) @ waves).transpose(1, 0, 2)
        blended = fits[:, :-1, step:] + fits[:, 1:, :step]
        out[rows] = data[rows] - blended.reshape(len(blended), -1)[:, :n_times]
    return out


def _waves(frequencies: Sequence[float], samples: np.ndarray) -> np.ndarray:
    phases = 2 * np.pi * samples[..., None] * np.asarray(frequencies)
    return np.concatenate([np.sin(phases), np.cos(phases)], axis=-1)


def overlap_add(
    pieces: Iterator[np.ndarray],
    n_samples: int,
    half: int,
    process: Callable[[np.ndarray, int], np.ndarray],
) -> Iterator[np.ndarray]:
    """Process windows of 2 × `half` samples, and blend the results with a Hann window.

    `pieces` are (channels, times), of any lengths that sum to `n_samples`. `process` gets a window
    and its first sample, and returns a new array. As in MNE, the last window takes the remainder.
    The signal is never held whole.
    """
    starts = range(0, max(n_samples - 2 * half, 0) + 1, half)
    held, tail = next(pieces), None
    for start in starts:
        is_last = start == starts[-1]
        length = n_samples - start if is_last else 2 * half
        while held.shape[1] < length:
            held = np.concatenate([held, next(pieces)], axis=1)
        result = process(held[:, :length], start)
        if tail is not None:
            fading = np.cos(np.pi / 2 * np.arange(half) / half) ** 2
            result[:, :half] += fading * (tail - result[:, :half])
        yield result if is_last else result[:, :half]
        held, tail = held[:, half:], result[:, half:]
