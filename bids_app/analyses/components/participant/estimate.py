"""From one condition's trials to its components, and to the regions that they are compared with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from bids_app.analyses.components.participant.sampling import Sampling
from bids_app.analyses.components.settings import ComponentsSettings
from bids_app.analyses.components.stored import Components
from bids_app.analyses.components.summary import Decomposition
from bids_app.anatomy.templates.cortex import MEDIAL_WALL
from bids_app.first_level.participant import Participant
from bids_app.inverse.minimum_norm import dspm_kernel
from bids_app.inverse.source_svd import source_svd
from bids_app.notes import Notes
from bids_app.signal.responses import held_out_amplitudes, paired_amplitudes
from bids_app.signal.spatial_ica import spatial_ica
from bids_app.source_maps.peaks import peak_places, sided_regions
from bids_app.stats.permutation.locking import locking_test, paired_locking_p

SMOOTHING = 0.05  # seconds
FOLDS = 10  # of consecutive trials, since neighbours share slow noise
_SHORTEST_BASELINE = 10  # samples, for an SD that can rank components

Kernels = Sequence[tuple[np.ndarray, np.ndarray]]  # each head position's trials and its kernel


def dspm_kernels(participant: Participant, settings: ComponentsSettings) -> Kernels:
    normals = participant.head.normals(len(participant.cortex.positions))
    options = normals, 1 / settings.snr, settings.depth, settings.loose
    return [(p.trials, dspm_kernel(p.gain, *options)) for p in participant.head_positions()]


def estimate(
    sampling: Sampling, kernels: Kernels, epoch_indices: np.ndarray, onset: float, notes: Notes
) -> tuple[Components, Decomposition]:
    participant, settings, times = sampling.participant, sampling.settings, sampling.aligned
    parts = [(np.intersect1d(epoch_indices, indices), kernel) for indices, kernel in kernels]
    shares, used = zip(*(part for part in parts if len(part[0])), strict=True)
    # Neither the decomposition nor its test sees the onset: that would bring the average into them.
    trials = [sampling.whitened(share) for share in shares]
    rank = len(participant.whitener)
    rows = [kernel.reshape(-1, rank) for kernel in used]
    svd = source_svd(rows, trials, min(settings.dimensions, rank), participant.n_jobs)
    ica = spatial_ica(
        svd.maps, settings.starts, settings.max_iterations, participant.seed, participant.n_jobs
    )
    magnitudes = np.linalg.norm(ica.maps.T.reshape(len(svd.values), -1, 3), axis=2)
    peaks = magnitudes.max(axis=1, keepdims=True)
    # The maps are orthonormal, so projecting on them is W⁻¹ΣVᵀ; what they lose, the courses gain.
    filters = [(peaks * ica.maps.T).astype(np.float32) @ kernel for kernel in rows]
    single = np.concatenate([f @ x for f, x in zip(filters, trials, strict=True)])
    draws = settings.permutations, participant.seed
    both_scales = _with_moving_average(single, sampling.rate)
    test = locking_test(both_scales(sampling.recorded > 0), *draws)

    average = _Average.of(sampling, shares, onset)
    courses, gating = average.through(np.hstack(filters))
    if gating:
        first, second = map(both_scales, sampling.pair(onset))
        gating["responds"] = paired_locking_p(first, second, *draws) <= settings.alpha
    maps = (magnitudes / peaks).astype(np.float32)
    table = peak_places(maps).assign(
        relevance=_relevance(courses, times, single, notes),
        amplitude=np.abs(courses[:, times > 0]).max(axis=1),
        stability=ica.stability,
        t=test.t,
        p=test.p,
        locked=test.p <= settings.alpha,
        **gating,
    )
    kept = np.argsort(-table.relevance.to_numpy(), kind="stable")[: settings.keep]
    decomposition = Decomposition(
        dimensions=len(table),
        kept=len(kept),
        explained=svd.explained,
        converged=ica.converged,
        locked=int(table.locked.sum()),
    )
    table = table.iloc[kept].reset_index(drop=True)
    table.insert(0, "component", table.index + 1)
    components = Components(times, table, maps[kept], courses[kept], *_regions(used, average))
    return components, decomposition


def _with_moving_average(trials: np.ndarray, rate: float) -> Callable[[np.ndarray], np.ndarray]:
    """Picks samples, and after them their moving averages, in which broad responses stand out."""
    smooth = uniform_filter1d(trials, round(SMOOTHING * rate) | 1, axis=2)
    return lambda samples: np.concatenate([trials[:, :, samples], smooth[:, :, samples]], axis=2)


@dataclass(frozen=True)
class _Average:
    """Whitened and aligned, with the head positions' shares one below the other."""

    sampling: Sampling
    whole: np.ndarray  # (positions × rank, times)
    pair: np.ndarray  # (2, folds, positions × rank, gating window): the folds sum to the average

    @classmethod
    def of(cls, sampling: Sampling, shares: Sequence[np.ndarray], onset: float) -> "_Average":
        epoch_indices, settings = np.sort(np.concatenate(shares)), sampling.settings

        def part(chosen: np.ndarray, times: np.ndarray) -> np.ndarray:
            values = np.zeros((len(shares), len(sampling.participant.whitener), len(times)))
            for position, share in enumerate(shares):
                if len(indices := np.intersect1d(share, chosen)):
                    weight = len(indices) / len(epoch_indices)
                    values[position] = weight * sampling.average(indices)(times)
            return values.reshape(np.prod(values.shape[:2]), len(times))

        times = sampling.aligned + onset
        window = times[sampling.first_response]
        held_out = settings.latencies == "held-out" and len(window)
        folds = np.array_split(epoch_indices, min(FOLDS, len(epoch_indices)) if held_out else 1)
        pair = [part(fold, np.r_[window, window + settings.second_stimulus]) for fold in folds]
        halves = np.array(np.split(np.array(pair), 2, axis=2))
        return cls(sampling, part(epoch_indices, times), halves)

    def through(self, filters: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The time courses, each with its largest peak up, and the columns on their gating."""
        courses, window = filters @ self.whole, self.sampling.first_response
        signs = np.where(courses.max(axis=1) < -courses.min(axis=1), -1, 1)[:, None]
        filters, courses = signs * filters, signs * courses
        if not window.any():
            return courses, {}
        (first, second), rule = filters @ self.pair, self.sampling.settings.latencies
        if rule == "held-out":
            sizes = held_out_amplitudes(first, second)
        else:
            sizes = paired_amplitudes(first[0], second[0], from_both=rule == "both")
        return courses, {
            "a1": sizes.first,
            "a2": sizes.second,
            "ratio": sizes.second / np.where(sizes.first > 0, sizes.first, np.nan),
            "peak_time": self.sampling.aligned[window][sizes.peak],
            "trough_time": self.sampling.aligned[window][sizes.trough],
        }


def _relevance(
    courses: np.ndarray, times: np.ndarray, single: np.ndarray, notes: Notes
) -> np.ndarray:
    if np.sum(times <= 0) >= _SHORTEST_BASELINE:
        noise = courses[:, times <= 0].std(axis=1)
    else:
        notes.remark(
            "ranked-by-standard-error",
            "The epochs have too short a time before the event, so components are ranked by their "
            "response over its standard error.",
        )
        noise = np.sqrt(single.var(axis=0).mean(axis=1) / len(single))
    return np.abs(courses[:, times > 0]).mean(axis=1) / noise


def _regions(
    kernels: Sequence[np.ndarray], average: _Average
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Each region's first principal component of the average response, as RMS over its sources."""
    labels = sided_regions(len(kernels[0]))
    names = [name for name in np.unique(labels).tolist() if not name.endswith(MEDIAL_WALL)]
    response = average.whole[:, average.sampling.aligned > 0]
    loading, filters = np.zeros(len(labels), np.float32), []
    for name in names:
        inside = labels == name
        rows = np.hstack([kernel[inside].reshape(-1, kernel.shape[2]) for kernel in kernels])
        pattern = np.linalg.svd(rows @ response, full_matrices=False)[0][:, 0]
        lengths = np.linalg.norm(pattern.reshape(-1, 3), axis=1)
        loading[inside] = lengths / lengths.max()
        filters.append(pattern @ rows / np.sqrt(inside.sum()))
    courses, gating = average.through(np.array(filters))
    return pd.DataFrame({"region": names, **gating}), courses, loading
