"""When a response begins, and the sizes of those to a pair of stimuli (Vallinoja et al. 2021)."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class PairedAmplitudes:
    """Each of shape (courses,)."""

    first: np.ndarray
    second: np.ndarray
    peak: np.ndarray  # the two samples that the average of all trials chooses
    trough: np.ndarray


def paired_amplitudes(
    first: np.ndarray, second: np.ndarray, *, from_both: bool
) -> PairedAmplitudes:
    """A1 and A2: the difference of the same two samples in `first` and `second` (courses, times).

    The paper takes the extremes of the first. Noise helps to choose those, so it enlarges A1 but
    not A2, and equal responses seem gated. `from_both` takes the samples with the largest
    A1² + A2²: the noise that wins then enlarges both in proportion, if both are equally noisy.
    """
    peak, trough = first.argmax(axis=1), first.argmin(axis=1)
    if from_both:
        for row in range(len(first)):
            a1, a2 = (np.subtract.outer(x[row], x[row]) for x in (first, second))
            best = np.argmax((a1**2 + a2**2) * (a1 + a2 >= 0))
            peak[row], trough[row] = np.unravel_index(best, a1.shape)
    a1, a2 = (_difference(x, peak, trough) for x in (first, second))
    return PairedAmplitudes(a1, a2, peak, trough)


def held_out_amplitudes(first: np.ndarray, second: np.ndarray) -> PairedAmplitudes:
    """From (folds, courses, times): what separate sets of trials add to the two averages.

    Each fold is read at the samples that the others choose. Its noise has no say in them, so equal
    responses give equal amplitudes on average, whichever window is the noisier.
    """
    parts = np.stack([first, second], axis=1)
    whole = parts.sum(axis=0)
    sizes = np.zeros(whole.shape[:2])
    for part in parts:
        chosen = paired_amplitudes(*(whole - part), from_both=True)
        sizes += _difference(part, chosen.peak, chosen.trough)
    return replace(paired_amplitudes(*whole, from_both=True), first=sizes[0], second=sizes[1])


def _difference(courses: np.ndarray, peak: np.ndarray, trough: np.ndarray) -> np.ndarray:
    rows = np.arange(len(peak))
    return np.asarray(courses[..., rows, peak] - courses[..., rows, trough])


_LOW, _HIGH = 0.3, 0.7  # of the peak


def response_onset(power: np.ndarray, times: np.ndarray, noise: np.ndarray) -> float | None:
    """Where the line through 30% and 70% of the first large peak's amplitude meets zero.

    Unlike the crossing of a noise level, this does not move with the response's size. `power`
    is that of the whitened average at `times`, and `noise` the same where there is no response.
    None if nothing stands out from that, or its rise began before `times`.
    """
    excess = power - noise.mean()
    if excess.max() * _LOW <= 3 * noise.std():
        return None
    amplitude = np.sqrt(np.maximum(excess, 0.0))
    peak = int(np.argmax(amplitude >= _HIGH * amplitude.max()))
    while peak + 1 < len(times) and amplitude[peak + 1] > amplitude[peak]:
        peak += 1
    crossings = []
    for level in amplitude[peak] * np.array([_LOW, _HIGH]):
        if not len(below := np.flatnonzero(amplitude[:peak] < level)):
            return None
        around = slice(below[-1], below[-1] + 2)
        crossings.append(np.interp(level, amplitude[around], times[around]))
    low, high = crossings
    return float(low - (high - low) * _LOW / (_HIGH - _LOW))
