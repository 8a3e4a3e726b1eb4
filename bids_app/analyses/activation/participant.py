"""The participant level: amplitude, T² and p maps for each condition and contrast."""

from typing import Any

import numpy as np

from bids_app.analyses.activation.comparisons import Comparison, plan_comparisons
from bids_app.analyses.activation.estimate import ActivationMaps, ConditionEpochs, estimate
from bids_app.analyses.activation.settings import ActivationSettings
from bids_app.anatomy.templates.spaces import Space
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import SettingsError
from bids_app.first_level.participant import Participant
from bids_app.notes import Notes
from bids_app.numerics.blocks import blocks
from bids_app.preprocessing.timing import samples_within
from bids_app.source_maps.peaks import PEAK_COLUMNS, peak_table

_PAPER_WINDOW = (0.0, 0.4)
_MAP_VALUES_AT_ONCE = 16_000_000  # comparisons share their kernels, as far as memory allows
_UNEVEN_SHARE = 0.2

ABOUT = {
    "amplitude": {
        "Description": "Length of the mean eLORETA current vector, or of the difference",
        "Units": "nA·m",
    },
    "t2": {"Description": "Hotelling's T² across trials; NaN if they do not vary", "Units": "1"},
    "logp": {"Description": "−log10 of the uncorrected p-value of T²", "Units": "−log10 p"},
}


def run(
    participant: Participant, settings: ActivationSettings, files: StepFiles, notes: Notes
) -> UntypedSummary:
    epochs, space = participant.epochs, participant.space
    window = _window(epochs.times, settings)
    times = epochs.times[window]
    comparisons = plan_comparisons(epochs, settings, participant.name, notes)
    if epochs.are_averages:
        notes.warn(
            "The dataset holds averages only. T² needs single trials, so there are amplitude "
            "maps but no p-values."
        )
    positions = participant.head_positions(space)
    position_of_trial = np.empty(len(epochs.data), int)
    for index, position in enumerate(positions):
        position_of_trial[position.trials] = index
    whitened = participant.whitened(np.arange(len(epochs.data)), window)
    weights = epochs.column("n_averaged")
    maps = {}
    for block in blocks(len(comparisons), _MAP_VALUES_AT_ONCE // (len(times) * len(space))):
        estimates = estimate(
            whitened,
            position_of_trial,
            [position.gain for position in positions],
            [[ConditionEpochs(m, weights[m]) for m in each.members] for each in comparisons[block]],
            fixed_snr=None if settings.snr == "auto" else settings.snr,
            with_test=not epochs.are_averages,
            n_jobs=participant.n_jobs,
        )
        for comparison in comparisons[block]:
            _check_balance(comparison, position_of_trial, notes)
            counts = [epochs.count(members) for members in comparison.members]
            maps[comparison.name] = _write(
                comparison, estimates.pop(0), space, times, counts, files, notes
            )
    return {**space.facts, "times": times.tolist(), "maps": maps}


def _window(times: np.ndarray, settings: ActivationSettings) -> slice:
    if settings.window != "auto":
        return samples_within(times, settings.window, "activation.window")
    start, end = max(times[0], _PAPER_WINDOW[0]), min(times[-1], _PAPER_WINDOW[1])
    if start > end:
        raise SettingsError(
            "activation.window",
            f"The epoch, {times[0]:.4g} to {times[-1]:.4g} s, has nothing of the usual 0 to 0.4 s.",
            "Set the window.",
        )
    return samples_within(times, (start, end), "activation.window")


def _check_balance(comparison: Comparison, position_of_trial: np.ndarray, notes: Notes) -> None:
    size = position_of_trial.max() + 1
    shares = [
        np.bincount(position_of_trial[m], minlength=size) / len(m) for m in comparison.members
    ]
    if np.abs(shares[0] - shares[-1]).max() > _UNEVEN_SHARE:
        notes.warn(
            f"The conditions of '{comparison.name}' are spread unevenly over the head positions. "
            "A response that they share can then show as a difference."
        )


def _write(
    comparison: Comparison,
    result: ActivationMaps,
    space: Space,
    times: np.ndarray,
    counts: list[int],
    files: StepFiles,
    notes: Notes,
) -> dict[str, Any]:
    maps = {"amplitude": 1e9 * result.amplitude}
    if result.t2 is not None and result.log_p is not None:
        maps |= {"t2": result.t2, "logp": np.abs(result.log_p) / np.float32(np.log(10))}
        if frozen := int(np.isnan(result.t2).any(axis=1).sum()):
            notes.warn(
                f"At {frozen} of the times the trials of '{comparison.name}' do not vary, as in a "
                "baseline of one sample. p is 1 there."
            )
    facts = {
        "Conditions": comparison.conditions,
        "TrialCounts": counts,
        "SNR": result.snr.tolist(),
        "Lambda2": result.lambda2.tolist(),
    }
    paths = {
        stat: files.source_map(
            values, times, ABOUT[stat] | facts, space.grid, cond=comparison.label, stat=stat
        )
        for stat, values in maps.items()
    }
    peaks = peak_table(space, maps.get("logp", maps["amplitude"]), times, maps)
    about = {"Description": "Local maxima, highest first", **PEAK_COLUMNS}
    about |= {stat: ABOUT[stat] for stat in maps}
    paths["peaks"] = files.table(peaks, "peaks", about, cond=comparison.label)
    return {
        "label": comparison.label,
        "conditions": comparison.conditions,
        "trials": counts,
        "snr": facts["SNR"],
        "lambda2": facts["Lambda2"],
        "files": paths,
    }
