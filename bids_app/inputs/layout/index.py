"""Finds the recordings of a dataset from file names alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bids_app.errors import MissingInputError, NoMatchError
from bids_app.inputs.files import DATATYPES, EMPTY_ROOM, BIDSFile
from bids_app.inputs.layout import mne_bids_pipeline
from bids_app.inputs.layout.filters import Filters
from bids_app.inputs.layout.recordings import NOISE_TASK, Recording, group_runs, kind_of, signals_of
from bids_app.inputs.layout.validation import check_folders, check_names, is_raw_dataset
from bids_app.notes import Note
from bids_app.wording import listing, suggest

if TYPE_CHECKING:
    from bids_app.inputs.layout.pybids_layout import Layout

_NOT_PARTICIPANTS = (EMPTY_ROOM, "average")


@dataclass(frozen=True)
class Index:
    recordings: list[Recording]
    continuous: list[Recording]  # also where `recordings` has the epochs instead
    without_recordings: list[str]  # participants who were asked for, but have no matching file
    unmatched: list[str]  # sessions and tasks that were asked for, but that nobody has
    refiltered: Callable[[Filters], "Index"]  # of the same participants, without indexing again


def participants_in(root: Path) -> list[str]:
    """By their folders: pybids knows only those whose files it has indexed."""
    labels = (folder.name.removeprefix("sub-") for folder in root.glob("sub-*") if folder.is_dir())
    return sorted(label for label in labels if label not in _NOT_PARTICIPANTS)


def index_dataset(
    bids_dir: Path, derivatives: Sequence[Path], filters: Filters, *, validate: bool = True
) -> Index:
    """Each recording comes from the first of `derivatives` that has it, or from `bids_dir`."""
    from bids_app.inputs.layout.pybids_layout import Layout

    for root in (bids_dir, *derivatives):
        if not root.is_dir():
            raise MissingInputError(root, "There is no such folder.", "Check the path.")
    checks_names = validate and is_raw_dataset(bids_dir) and not derivatives
    known = sorted({label for root in (bids_dir, *derivatives) for label in participants_in(root)})
    for label in filters.subjects:
        if label not in known:
            raise NoMatchError(
                bids_dir,
                f"It has no participant '{label}'.",
                f"{suggest(label, known)}Its participants are {listing(known) or 'none'}.",
            )
    subjects = sorted(set(filters.subjects)) or known
    layouts = {root: Layout(root, subjects) for root in dict.fromkeys([bids_dir, *derivatives])}
    sources = [layouts[root] for root in derivatives or [bids_dir]]
    return _select(sources, layouts[bids_dir], subjects, checks_names, filters)


def _select(
    sources: Sequence["Layout"],
    tables: "Layout",
    subjects: Sequence[str],
    checks_names: bool,
    filters: Filters,
) -> Index:
    recordings: dict[tuple[str, str], Recording] = {}
    continuous: dict[tuple[str, str], Recording] = {}
    available: list[BIDSFile] = []
    for layout in sources:
        allowed = {path for datatype in DATATYPES for path in layout.allowed(filters, datatype)}
        is_pipeline = mne_bids_pipeline.made_by_pipeline(layout.root)
        for subject in subjects:
            signals = signals_of(layout.dataset_of(subject))
            available += signals
            files = {file: parts for file, parts in signals.items() if parts[0].path in allowed}
            for file in files:
                check_folders(file)
            if checks_names:
                check_names(files)
            unepoched = {f: parts for f, parts in files.items() if kind_of(f) == "continuous"}
            for chosen, candidates in ((recordings, files), (continuous, unepoched)):
                for recording in group_runs(candidates, tables.dataset_of(subject)):
                    if is_pipeline:
                        recording = _checked_stage(
                            recording, filters, for_trials=chosen is recordings
                        )
                    if recording.entities["task"] != NOISE_TASK:
                        chosen.setdefault((recording.name, recording.datatype), recording)
    _check_matches(listing(layout.root for layout in sources), filters, available, bool(recordings))
    present = {recording.subject for recording in recordings.values()}
    return Index(
        [recordings[key] for key in sorted(recordings)],
        [continuous[key] for key in sorted(continuous)],
        [label for label in subjects if label not in present],
        [
            f"{key}-{label}"
            for key, labels in (("ses", filters.sessions), ("task", filters.tasks))
            for label in labels
            if not any(r.entities.get(key) == label for r in recordings.values())
        ],
        partial(_select, sources, tables, subjects, checks_names),
    )


def _checked_stage(recording: Recording, filters: Filters, *, for_trials: bool) -> Recording:
    """mne-bids-pipeline keeps every stage, so a participant on whom it failed still has some."""
    file, query = recording.runs[0], filters.queries.get(recording.datatype, {})
    if "proc" in query or recording.kind == "averages":
        return recording
    if recording.kind == "epochs":
        if file.entities.get("proc") == "clean":
            return recording
        return replace(recording, rivals=(), refusal=mne_bids_pipeline.unfinished(file))
    cautions = []
    if for_trials and not query:
        cautions.append(
            Note(
                "pipeline-left-no-epochs",
                f"{mne_bids_pipeline.NAME} left no epochs, so trials are cut from its "
                "continuous data, without its rejection.",
            )
        )
    if mne_bids_pipeline.lacks_spatial_filter(file):
        cautions.append(
            Note(
                "before-pipeline-ica",
                f"The continuous data are from before the ICA or SSP of {mne_bids_pipeline.NAME}, "
                "which applies it to them with process_raw_clean = True.",
            )
        )
    return replace(recording, cautions=tuple(cautions))


def _check_matches(
    where: str, filters: Filters, files: Sequence[BIDSFile], any_passed: bool
) -> None:
    if not any("task" in file.entities for file in files):
        raise MissingInputError(
            where,
            "It has no MEG or EEG recordings for these participants.",
            "Expected are files like sub-01/eeg/sub-01_task-name_eeg.edf or …_epo.fif.",
        )
    for key, word, labels in (
        ("ses", "session", filters.sessions),
        ("task", "task", filters.tasks),
    ):
        known = sorted({file.entities[key] for file in files if key in file.entities})
        if labels and not set(labels) & set(known):
            raise NoMatchError(
                where,
                f"It has no {word} '{labels[0]}'.",
                f"{suggest(labels[0], known)}Its {word}s are {listing(known) or 'none'}.",
            )
    if not any_passed:
        raise NoMatchError(
            where,
            "No recording passes all the filters.",
            "Loosen --session-label, --task or --bids-filter-file.",
        )
