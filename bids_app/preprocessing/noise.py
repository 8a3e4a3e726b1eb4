"""The noise covariance and the whitener, for MEG and for EEG."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from bids_app.errors import DataError, SettingsError
from bids_app.notes import Notes
from bids_app.preprocessing.channels import good_channels, modalities, projector
from bids_app.preprocessing.covariance import Moments, shrunk_covariance
from bids_app.preprocessing.cutting import Cutter
from bids_app.preprocessing.rank import maxwell_rank, numerical_rank, spectrum
from bids_app.preprocessing.rejection import too_large_in
from bids_app.preprocessing.trials import Trials
from bids_app.runs import Run
from bids_app.wording import listing

_PLAUSIBLE_VARIANCE = (0.2, 50.0)  # of whitened trials; an empty room lacks the brain's noise


@dataclass(frozen=True)
class Noise:
    whitener: np.ndarray  # (rank, channels): single trials' noise gets unit variance
    covariance: mne.Covariance
    modalities: dict[str, dict[str, Any]]  # how each was estimated, for the report


@dataclass(frozen=True)
class Supplied:
    name: str
    covariance: mne.Covariance


@dataclass(frozen=True)
class NoiseRecording:
    """An empty room or rest, to be cut just as the trials were."""

    runs: Sequence[Run]
    cutter: Cutter


def estimate_noise(
    trials: Trials, source: str, given: Supplied | NoiseRecording | None, where: str, notes: Notes
) -> Noise:
    """Whiten MEG and EEG separately, each within the dimensions that its data occupy."""
    info = trials.info
    spread = Moments.of(_deviations(trials), len(trials.data), info["nchan"])
    whiteners, facts = [], {}
    covariance = np.zeros((info["nchan"],) * 2)
    for name, picks in modalities(info).items():
        method = _method(name, source, trials, len(picks), given, notes)
        supplied = _supplied(given, info, picks) if isinstance(given, Supplied) else None
        reduce, restore, facts[name] = _subspace(name, picks, trials, spread, supplied, where)
        if supplied is not None:
            reduced = reduce @ supplied @ reduce.T
        elif method == "ad-hoc":
            # Its size is the data's, so that the SNR of pure noise is 1 as for any other source.
            power = np.trace(spread.through(reduce).covariance)
            reduced = power / len(reduce) * np.eye(len(reduce))
        else:
            if isinstance(given, NoiseRecording) and method != "baseline":
                moments = _continuous_moments(given, trials, picks, notes)
            else:
                moments = Moments.of(_baselines(trials), len(trials.data), info["nchan"])
            reduced, facts[name]["shrinkage"] = shrunk_covariance(moments.through(reduce))
            facts[name]["samples"] = int(moments.counts.sum())
        deviations, axes = spectrum(reduced)
        rank = numerical_rank(deviations) if supplied is not None else len(deviations)
        whitener = (axes[:, :rank] / deviations[:rank]).T @ reduce
        variance = float(np.trace(spread.through(whitener).covariance) / max(rank, 1))
        facts[name] |= {"source": method, "rank": rank, "whitened_variance": variance}
        _check(name, facts[name], notes)
        whiteners.append(whitener)
        covariance += restore @ reduced @ restore.T
    if (rank := sum(map(len, whiteners))) < 4:
        raise DataError(
            where,
            f"Its trials vary in only {rank} dimensions, too few to tell sources apart.",
            "Check the file's signals, and how many components cleaning removed.",
        )
    good = good_channels(info)
    names = [info["ch_names"][index] for index in good]
    n_samples = min(fact.get("samples", int(spread.counts.sum())) for fact in facts.values())
    stored = mne.Covariance(covariance[np.ix_(good, good)], names, [], info["projs"], n_samples)
    return Noise(np.concatenate(whiteners), stored, facts)


def _method(
    modality: str, source: str, trials: Trials, n_channels: int, given: object, notes: Notes
) -> str:
    if isinstance(given, Supplied):
        return "supplied"
    if source == "empty-room" and modality == "EEG":
        notes.remark("An empty room holds no EEG noise, so that was estimated from the trials.")
    elif source not in ("auto", "baseline"):
        return source
    length = len(trials.times[trials.baseline]) if trials.baseline else 0
    n_samples = len(trials.data) * (length - 1)  # subtracting the mean costs one in each
    if source == "baseline" and length < 2:
        raise SettingsError(
            "noise.source",
            "The noise cannot come from the baseline, which has fewer than two samples.",
            'Set epochs.baseline, or use noise.source = "ad-hoc".',
        )
    if source != "baseline" and n_samples < n_channels:
        notes.warn(f"The baseline is too short for a covariance, so {modality} noise is ad hoc.")
        return "ad-hoc"
    if n_samples < 3 * n_channels:
        notes.warn(
            f"The {modality} noise covariance rests on {n_samples} samples for {n_channels} channels."
        )
    return "baseline"


def _baselines(trials: Trials) -> Iterator[np.ndarray]:
    """Scaled, in the case of averages, to the noise of one trial."""
    window = trials.baseline or slice(None)
    for trial, count in zip(trials.data, trials.column("n_averaged"), strict=True):
        yield trial[:, window] * np.sqrt(count)


def _deviations(trials: Trials) -> Iterator[np.ndarray]:
    """What varies from trial to trial; of averages, the nearest thing there is."""
    n_trials = len(trials.data)
    if trials.are_averages or n_trials == 1:
        return _baselines(trials)
    average = trials.average(np.arange(n_trials))
    return ((trial - average) * np.sqrt(n_trials / (n_trials - 1)) for trial in trials.data)


def _supplied(given: Supplied, info: mne.Info, picks: np.ndarray) -> np.ndarray:
    """The covariance of `picks`, at their places among all channels."""
    covariance = given.covariance
    names = [info["ch_names"][index] for index in picks]
    matrix = np.diag(covariance.data) if covariance["diag"] else covariance.data
    index = {n: i for i, n in enumerate(covariance.ch_names) if 0 < matrix[i, i] < np.inf}
    if absent := [name for name in names if name not in index or name in covariance["bads"]]:
        raise DataError(
            given.name,
            f"It has no usable values for {listing(absent, 6)}.",
            "Mark those channels bad, or choose another noise.source.",
        )
    order = [index[name] for name in names]
    placed = np.zeros((info["nchan"],) * 2)
    placed[np.ix_(picks, picks)] = matrix[np.ix_(order, order)]
    return placed


def _subspace(
    modality: str,
    picks: np.ndarray,
    trials: Trials,
    spread: Moments,
    supplied: np.ndarray | None,
    where: str,
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """Matrices into the occupied dimensions and back, and how the rank was found."""
    info = trials.info
    gram, projection = spread.covariance, projector(info)
    # Too few independent samples span too few dimensions, whatever the channels could.
    reliable = spread.counts.sum() * 2 * info["lowpass"] / info["sfreq"] >= 2 * len(picks)
    if supplied is not None and (trials.are_averages or not reliable):
        gram, reliable = projection @ supplied @ projection, True
    scale = np.ones(info["nchan"])  # channel types differ by orders of magnitude in their units
    for kind in ("mag", "grad", "eeg"):
        if len(alike := np.intersect1d(picks, good_channels(info, [kind]))):
            scale[alike] = np.sqrt(np.mean(np.diag(gram)[alike]))
    if not (scale > 0).all():
        raise DataError(
            where, f"Its {modality} trials are all alike, or have no noise.", "Check its signals."
        )
    free = int(round(np.trace(projection[np.ix_(picks, picks)])))
    basis = spectrum(projection[np.ix_(picks, picks)])[1][:, :free]
    basis = np.linalg.qr(basis / scale[picks, None])[0]
    into = (basis.T / scale[picks]) @ projection[picks]
    singular_values, axes = spectrum(into @ gram @ into.T)
    by_header = free
    if modality == "MEG" and (kept := maxwell_rank(info)):
        # A projection inside the kept components costs one more, which the data then show.
        by_header = min(free, kept)
    by_data = numerical_rank(singular_values) if reliable and free else None
    axes = axes[:, : min(by_header, by_data or free)]
    restore = np.zeros((info["nchan"], axes.shape[1]))
    restore[picks] = scale[picks, None] * (basis @ axes)
    facts = {"channels": len(picks), "rank_by_header": by_header, "rank_by_data": by_data}
    return axes.T @ into, restore, facts | {"singular_values": singular_values.tolist()}


def _continuous_moments(
    given: NoiseRecording, trials: Trials, picks: np.ndarray, notes: Notes
) -> Moments:
    info = trials.info
    own = mne.pick_info(info, picks, verbose="error")
    cutter = replace(given.cutter, channels=own["ch_names"])
    duration = len(cutter.times) * (cutter.times[1] - cutter.times[0])
    plan = []
    for run in given.runs:
        _compare_noise_run(run, info, own["ch_names"], notes)
        onsets = np.arange(0.0, run.signal.times[-1], duration) - cutter.times[0]
        plan.append((run, onsets[cutter.obstacles(run, onsets) == ""]))

    def segments() -> Iterator[np.ndarray]:
        for run, onsets in plan:
            for batch in cutter.cut(run, onsets):
                batch = batch[np.isfinite(batch).all(axis=(1, 2))]
                batch -= batch.mean(axis=2, keepdims=True)
                yield from batch[~too_large_in(batch, own, trials.limits).any(axis=1)]

    n_segments = sum(len(onsets) for _, onsets in plan)
    moments = Moments.of(segments(), n_segments, len(picks))
    used = int(moments.counts.sum()) // len(cutter.times)
    if len(moments.counts) < 2:
        raise DataError(
            given.runs[0].name,
            f"Only {used} of its {n_segments} stretches pass epochs.reject: too few for the noise.",
            "Clean it as the trials were, or choose another noise.source.",
        )
    notes.remark(f"The noise comes from {used} of {n_segments} stretches of {duration:.3g} s.")
    return moments.through(np.eye(info["nchan"])[:, picks])


def _compare_noise_run(run: Run, info: mne.Info, names: list[str], notes: Notes) -> None:
    if absent := [name for name in names if name not in run.info["ch_names"]]:
        raise DataError(
            run.name, f"It lacks the channels {listing(absent, 6)}.", "Choose another noise.source."
        )
    if (
        info.compensation_grade is not None
        and run.info.compensation_grade != info.compensation_grade
    ):
        raise DataError(
            run.name,
            f"It has gradient compensation of grade {run.info.compensation_grade}, and the trials "
            f"of grade {info.compensation_grade}.",
            "Apply one grade to both.",
        )
    if bad := [name for name in names if name in run.info["bads"]]:
        notes.warn(f"Good in the trials, but bad in the noise recording: {listing(bad)}.")
    if maxwell_rank(info) and not maxwell_rank(run.info):
        notes.warn("The trials were Maxwell-filtered, but the noise recording was not.")


def _check(modality: str, facts: dict[str, Any], notes: Notes) -> None:
    if facts["rank"] < facts["rank_by_header"]:
        notes.remark(
            f"The {modality} data have rank {facts['rank']} where the header implies "
            f"{facts['rank_by_header']}, as after ICA or interpolation. The lower was used."
        )
    if facts["rank_by_data"] is None:
        notes.warn(
            f"There are too few samples to check the {modality} rank; the header's was used."
        )
    variance = facts["whitened_variance"]
    if not _PLAUSIBLE_VARIANCE[0] < variance < _PLAUSIBLE_VARIANCE[1]:
        notes.warn(
            f"Whitened {modality} trials have a variance of {variance:.3g} instead of about 1. The "
            "noise covariance fits them badly, which misleads the regularisation."
        )
