"""The participant level: the t-values of each term, at the sensors and at the sources."""

from collections.abc import Sequence

import mne
import numpy as np

from bids_app.analyses.regression import muscle
from bids_app.analyses.regression.formula import parse_formula
from bids_app.analyses.regression.participant.design import DesignMatrix, design_matrix, term_labels
from bids_app.analyses.regression.participant.estimate import (
    amplitude_t,
    plan_sources,
    power_t,
    source_outcomes,
)
from bids_app.analyses.regression.participant.sequence import trial_sequence
from bids_app.analyses.regression.settings import RegressionSettings
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.sensor_maps import SensorMap
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import DataError
from bids_app.first_level.participant import Participant
from bids_app.first_level.time_frequency import plan_grid
from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import good_channels
from bids_app.preprocessing.epochs.epochs import Epochs
from bids_app.preprocessing.timing import samples_within
from bids_app.stats.glm.ols import LinearModel
from bids_app.wording import listing, suggest

_T = {"Description": "Student's t of one term across trials", "Units": "1"}
_DESIGN = {
    "Description": "The design matrix: the trials that were fitted, and a column for each term",
    "trial": {"Description": "As in the trials table"},
}


def check_events(settings: RegressionSettings, names: Sequence[str]) -> None:
    parse_formula(settings.formula)


def run(
    participant: Participant, settings: RegressionSettings, files: StepFiles, notes: Notes
) -> UntypedSummary:
    participant.require_single_trials("regression")
    epochs, formula = participant.epochs, parse_formula(settings.formula)
    sequence = trial_sequence(participant, formula, settings.sequence, notes)
    design = design_matrix(formula, sequence, notes)
    labels, members = term_labels(design.table), design.table.index.to_numpy()
    model, good = LinearModel(design.table.to_numpy()), good_channels(epochs.info)
    if settings.measure == "power":
        grid = plan_grid(participant, settings, "regression", notes)
        times, frequencies, axes = grid.times, grid.wavelets.frequencies, grid.facts
    else:
        window = slice(None)
        if settings.window != "auto":
            window = samples_within(epochs.times, settings.window, "regression.window")
        grid, times, frequencies = None, epochs.times[window], None
        axes = {"times": times.tolist()}
    focus = plan_sources(settings, times, 1 / epochs.info["sfreq"], grid, notes)
    data, info = epochs.data[np.ix_(members, good)], mne.pick_info(epochs.info, good)
    _rereference(data, info, settings.eeg_reference, participant.name)
    if grid:
        t = power_t(data, epochs.times, grid, model, participant.n_jobs)
    else:
        t = amplitude_t(data[:, :, window], model)
    facts = {"TrialCounts": [len(members)], "DegreesOfFreedom": model.df}
    facts |= {"ReferenceLevels": design.references}
    terms: dict[str, dict[str, str]] = {}
    for values, (name, label) in zip(t, labels.items(), strict=True):
        found, about = SensorMap(values, info, times, frequencies), _T | facts | {"Term": name}
        terms[name] = {"sensors": files.sensor_map(found, about, term=label, stat="t")}
    if focus and (offset := design.table.columns[~model.ignores_offset].tolist()):
        notes.remark(f"The sources have no baseline, and so no map of {listing(offset)}.")
    if focus and model.ignores_offset.any():
        t = model.t_values(source_outcomes(participant, members, focus, settings))
        about = _T | facts | {"Window": focus.facts["window"], "Band": focus.facts["band"]}
        for index in np.flatnonzero(model.ignores_offset):
            name = design.table.columns[index]
            terms[name]["sources"] = files.source_map(
                t[[index]], focus.times[:1], about | {"Term": name}, term=labels[name], stat="t"
            )
    return {
        **axes,
        "sources": len(participant.cortex.positions),
        "channels": len(good),
        "focus": focus and focus.facts,
        "trials": len(members),
        "left_out": design.left_out,
        "complete_history": sequence.is_complete,
        "df": model.df,
        "references": design.references,
        "design": files.table(design.table.reset_index(allow_duplicates=True), "design", _DESIGN),
        "terms": terms,
        "muscle": _write_muscle(epochs, design, files, notes),
    }


def _rereference(data: np.ndarray, info: mne.Info, names: Sequence[str], where: str) -> None:
    eeg = {info["ch_names"][index]: index for index in good_channels(info, ["eeg"])}
    for name in set(names) - eeg.keys():
        raise DataError(
            where,
            f"'{name}', of regression.eeg_reference, is none of its good EEG channels.",
            f"{suggest(name, eeg)}They are {listing(eeg) or 'none'}.",
        )
    if names:
        data[:, list(eeg.values())] -= data[:, [eeg[n] for n in names]].mean(axis=1, keepdims=True)


def _write_muscle(
    epochs: Epochs, design: DesignMatrix, files: StepFiles, notes: Notes
) -> str | None:
    """By condition, and by the first term that parts the trials in two in another way."""
    members = design.table.index.to_numpy()
    sets = {name: np.intersect1d(epochs.indices_of(name), members) for name in epochs.conditions}
    for name, values in design.table.loc[:, design.table.nunique() == 2].items():
        halves = {f"{name} = {level:g}": members[values == level] for level in set(values)}
        if not any(np.array_equal(a, b) for a in halves.values() for b in sets.values()):
            sets |= halves
            break
    table, channels = muscle.muscle_table(epochs, {n: own for n, own in sets.items() if len(own)})
    if table.empty:
        notes.remark("The epochs are too short, or sampled too slowly, for the muscle check.")
        return None
    return files.table(table, "muscle", muscle.COLUMNS | {"Channels": channels})
