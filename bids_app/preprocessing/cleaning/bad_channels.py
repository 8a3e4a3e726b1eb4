"""Finds bad channels before the steps that would spread or hide them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bids_app.preprocessing.channels.selection import names_of
from bids_app.preprocessing.cleaning.maxwell import MEG, Separation
from bids_app.preprocessing.cleaning.stretches import native_cutter, stretches
from bids_app.preprocessing.rank import spectrum
from bids_app.runs import Run
from bids_app.settings.shared import FlatSettings

BAD_CHANNEL_COLUMNS = {
    "channel": {"Description": "The channel's name"},
    "reason": {"Description": "marked (in the dataset), not finite, flat or noisy"},
    "fate": {"Description": "reconstructed (by the Maxwell filter), or left out"},
}

# As in MNE's find_bad_channels_maxwell.
_DURATION, _LOWPASS, _Z_LIMIT, _LEAST_COUNT = 5.0, 40.0, 7.0, 5
_RATE = 250.0  # Hz; enough after the low-pass
_SOURCES = 5  # the residual's strongest time courses, in which a nearby source is looked for
_CROSS_TALK = 0.1  # more than a faulty channel leaks into all its neighbours together
_TIMES_THE_MEDIAN = 10.0
_FLAT = dict(FlatSettings())


def find_bad_channels(
    run: Run, types: Sequence[str], marked: Sequence[str], separation: Separation | None = None
) -> dict[str, str]:
    """Channels to their reasons. With a `separation`, MEG is judged against its neighbours' field.

    Otherwise only size tells, which is crude, so that most of the run has to show the fault.
    """
    reasons: dict[str, str] = {}
    groups: list[Sequence[str]] = [MEG] if separation else []
    groups += [[kind] for kind in types if not (separation and kind in MEG)]
    for group in groups:
        if names := names_of(run.info, group, marked):
            reasons |= _scan(run, names, separation if group is MEG else None)
    return reasons


def _scan(run: Run, names: list[str], separation: Separation | None) -> dict[str, str]:
    floors = np.array([_FLAT[kind] for kind in run.info.get_channel_types(names)])
    basis = separation.weighted_basis(run.info["dev_head_t"]["trans"]) if separation else None
    counts: Counter[tuple[str, int]] = Counter()
    n_stretches = 0
    for data in stretches(run, native_cutter(run, names, _DURATION, _LOWPASS)):
        sizes = np.ptp(data, axis=1)
        broken, flat = ~np.isfinite(sizes), sizes < floors
        if separation:  # even a brief saturation makes tSSS take the brain's field for interference
            seconds = np.array_split(data, max(round(data.shape[1] / run.info["sfreq"]), 1), axis=1)
            flat = np.min([np.ptp(second, axis=1) for second in seconds], axis=0) < floors
        usable = ~broken & ~flat
        # Then the stretch is at fault, not the channels.
        if usable.sum() <= max(len(names) / 2, 0 if basis is None else basis.shape[1]):
            continue
        data = data[:, :: max(int(run.info["sfreq"] // _RATE), 1)]
        if separation and basis is not None:
            noisy = _unexplained(data, separation.weights, basis, usable)
        else:
            spreads = data.std(axis=1)
            noisy = usable & (spreads > _TIMES_THE_MEDIAN * np.median(spreads[usable]))
        n_stretches += 1
        for reason, faulty in (("not finite", broken), ("flat", flat), ("noisy", noisy)):
            counts.update((reason, int(index)) for index in np.flatnonzero(faulty))
    least = min(_LEAST_COUNT, n_stretches) if separation else n_stretches // 2 + 1
    return {
        names[index]: reason
        for (reason, index), count in sorted(counts.items())
        if count >= least or reason == "not finite" or (separation and reason == "flat")
    }


def _unexplained(
    data: np.ndarray, weights: np.ndarray, basis: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """The channels whose residual from the expansion stands out, taken away one at a time."""
    kept, data = usable.copy(), np.where(usable[:, None], data, 0.0)
    while True:
        axes, triangle = np.linalg.qr(basis[kept])
        weighted = (weights * kept)[kept] @ data
        residual = weighted - axes @ (fit := axes.T @ weighted)
        sizes = np.ptp(residual, axis=1)
        if sizes.max() - sizes.mean() <= _Z_LIMIT * sizes.std() or len(sizes) <= 2 * len(fit):
            break
        kept[np.flatnonzero(kept)[np.argmax(sizes)]] = False
    if (odd := usable & ~kept).any():
        misfits = weights[odd] @ data - basis[odd] @ np.linalg.solve(triangle, fit)
        odd[odd] = ~_seen_by_others(misfits, residual)
    return odd


def _seen_by_others(misfits: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Which misfits are a source near the helmet, as the other channels' residual shows it too.

    MNE calls such channels bad. But they are sound, and tSSS needs them to find that source.
    """
    misfits, residual = (x - x.mean(axis=1, keepdims=True) for x in (misfits, residual))
    strengths, axes = (part[..., :_SOURCES] for part in spectrum(residual @ residual.T))
    courses = (axes / strengths).T @ residual
    sizes = np.linalg.norm(misfits, axis=1)
    correlations = misfits @ courses.T / sizes[:, None]
    seen = np.linalg.norm(correlations * strengths, axis=1)
    return (np.sum(correlations**2, axis=1) > 0.5) & (seen > _CROSS_TALK * sizes)
