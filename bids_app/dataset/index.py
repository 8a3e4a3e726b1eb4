"""Finds the recordings of a dataset from file names alone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bids_validator import BIDSValidator

from bids_app.dataset import pipeline
from bids_app.dataset.filters import DATATYPES, Filters
from bids_app.dataset.formats.eeglab import holds_epochs
from bids_app.dataset.names import BIDSFile, file_name
from bids_app.dataset.splits import first_parts, missing_part
from bids_app.dataset.text import read_json
from bids_app.errors import (
    CortistatError,
    DataError,
    InvalidBIDSError,
    MissingInputError,
    NoMatchError,
)
from bids_app.runs import Kind
from bids_app.wording import listing, suggest

_KINDS: dict[str, Kind] = {  # by suffix, the preferred first
    "epo": "epochs",
    "raw": "continuous",
    "meg": "continuous",
    "eeg": "continuous",
    "ave": "averages",
}
_SIGNAL_EXTENSIONS = (".fif", ".fif.gz", ".ds", ".con", ".sqd", ".edf", ".bdf", ".vhdr", ".set")
_IDENTITY = ("sub", "ses", "task", "acq")
_CLEANED = ("clean", "cleaned", "preproc")
_NOT_PARTICIPANTS = ("emptyroom", "average")
NOISE_TASK = "noise"


@dataclass(frozen=True)
class Recording:
    """The runs that are analysed together: one participant, session, task and acquisition.

    One without a task holds the states of a session, which may come from several.
    """

    entities: dict[str, str]
    datatype: str
    kind: Kind
    runs: tuple[BIDSFile, ...]
    tables_root: Path  # BIDS_DIR, whose tables go before a derivative's
    rivals: tuple[BIDSFile, ...] = ()  # other versions of the signals, none plainly the cleaned one
    unused: tuple[BIDSFile, ...] = ()  # runs that exist only in another form
    refusal: CortistatError | None = None  # what its names alone show to be wrong
    cautions: tuple[str, ...] = ()  # warnings for whoever opens it

    @property
    def subject(self) -> str:
        return self.entities["sub"]

    @property
    def is_task(self) -> bool:
        return "task" in self.entities

    @property
    def tasks(self) -> list[str]:
        return list(dict.fromkeys(file.entities["task"] for file in self.runs))

    @property
    def name(self) -> str:
        return file_name(self.entities)


@dataclass(frozen=True)
class Index:
    recordings: list[Recording]
    continuous: list[Recording]  # also where `recordings` has the epochs instead
    without_recordings: list[str]  # participants who were asked for, but have no matching file
    unmatched: list[str]  # sessions and tasks that were asked for, but that nobody has


def participants_in(root: Path) -> list[str]:
    labels = (folder.name.removeprefix("sub-") for folder in root.glob("sub-*") if folder.is_dir())
    return sorted(label for label in labels if label not in _NOT_PARTICIPANTS)


def files_of(root: Path, subject: str) -> Iterator[BIDSFile]:
    """Everything in a participant's meg and eeg folders."""
    for datatype in DATATYPES:
        for pattern in (f"{datatype}/sub-*", f"ses-*/{datatype}/sub-*"):
            for path in sorted((root / f"sub-{subject}").glob(pattern)):
                yield BIDSFile(root, path)


def signals_of(root: Path, subject: str) -> dict[BIDSFile, list[BIDSFile]]:
    """Each signal file with its parts. The first part stands for all, even where it is missing."""
    return {
        file: parts
        for file, parts in first_parts(files_of(root, subject)).items()
        if file.suffix in _KINDS and file.extension in _SIGNAL_EXTENSIONS
    }


def kind_of(file: BIDSFile) -> Kind:
    if file.extension == ".set":  # only its header tells
        return "epochs" if holds_epochs(file.path) else "continuous"
    return _KINDS[file.suffix]


def index_dataset(
    bids_dir: Path, derivatives: Sequence[Path], filters: Filters, *, validate: bool = True
) -> Index:
    """Each recording comes from the first of `derivatives` that has it, or from `bids_dir`."""
    for root in (bids_dir, *derivatives):
        if not root.is_dir():
            raise MissingInputError(root, "There is no such folder.", "Check the path.")
    check_names = validate and _is_raw(bids_dir) and not derivatives
    known = sorted({label for root in (bids_dir, *derivatives) for label in participants_in(root)})
    for label in filters.subjects:
        if label not in known:
            raise NoMatchError(
                bids_dir,
                f"It has no participant '{label}'.",
                f"{suggest(label, known)}Its participants are {listing(known) or 'none'}.",
            )
    subjects = sorted(set(filters.subjects)) or known
    recordings: dict[tuple[str, str], Recording] = {}
    continuous: dict[tuple[str, str], Recording] = {}
    available: list[BIDSFile] = []
    for root in derivatives or [bids_dir]:
        signals = {f: parts for label in subjects for f, parts in signals_of(root, label).items()}
        available += signals
        files = [file for file in signals if filters.allow_file(file)]
        is_pipeline = pipeline.made_by_pipeline(root)
        for file in files:
            _check_folders(file)
        if check_names:
            _check_names(files)
        unepoched = [file for file in files if kind_of(file) == "continuous"]
        for found, candidates in ((recordings, files), (continuous, unepoched)):
            for recording in group_runs({file: signals[file] for file in candidates}, bids_dir):
                if is_pipeline:
                    recording = _checked_stage(recording, filters, for_trials=found is recordings)
                if recording.entities["task"] != NOISE_TASK:
                    found.setdefault((recording.name, recording.datatype), recording)
    _check_matches(listing(derivatives or [bids_dir]), filters, available, bool(recordings))
    present = {recording.subject for recording in recordings.values()}
    return Index(
        [recordings[key] for key in sorted(recordings)],
        [continuous[key] for key in sorted(continuous)],
        [label for label in subjects if label not in present],
        [
            f"{key}-{label}"
            for key, labels in (("ses", filters.sessions), ("task", filters.tasks))
            for label in labels
            if not any(found.entities.get(key) == label for found in recordings.values())
        ],
    )


def group_runs(
    files: Mapping[BIDSFile, Sequence[BIDSFile]], tables_root: Path
) -> Iterator[Recording]:
    """Gather signal files, given with their parts, into recordings, taking one version of each."""
    groups: dict[tuple[object, ...], list[BIDSFile]] = defaultdict(list)
    for file in files:
        if "task" in file.entities:
            groups[(file.datatype, *map(file.entities.get, _IDENTITY))].append(file)
    for group in groups.values():
        kind = min(map(kind_of, group), key=list(_KINDS.values()).index)
        versions: dict[tuple[object, ...], list[BIDSFile]] = defaultdict(list)
        for file in group:
            if kind_of(file) == kind:
                versions[_version(file)].append(file)
        cleaned = [runs for key, runs in versions.items() if set(key) & set(_CLEANED)]
        runs, *rivals = cleaned or pipeline.last_stage(list(versions.values()))
        passed_over = []
        whole = [file for file in runs if "run" not in file.entities]
        if whole and runs[0].suffix not in DATATYPES:  # a pipeline has joined the runs in it
            runs, passed_over = whole, [file for file in runs if file not in whole]
        elif not whole:
            used = {file.entities["run"] for file in runs}
            passed_over = [
                f for f in group if "run" in f.entities and f.entities["run"] not in used
            ]
        yield Recording(
            {key: runs[0].entities[key] for key in _IDENTITY if key in runs[0].entities},
            runs[0].datatype,
            kind,
            tuple(sorted(runs, key=lambda file: file.entities.get("run", "").zfill(9))),
            tables_root,
            tuple(rival[0] for rival in rivals),
            tuple(passed_over),
            _refusal({file: files[file] for file in runs}),
        )


def _refusal(runs: Mapping[BIDSFile, Sequence[BIDSFile]]) -> CortistatError | None:
    """A run with a part missing, or one that would count twice."""
    seen: dict[str | None, BIDSFile] = {}
    for file, parts in runs.items():
        if error := missing_part(file.path, parts):
            return error
        label = file.entities.get("run")
        if (twin := seen.setdefault(label and label.lstrip("0"), file)) != file:
            return DataError(
                twin.path,
                f"{file.path.name} is named as the same run, whose trials would count twice.",
                "Delete the one that is left from an earlier version, or number the runs.",
            )
    return None


def _checked_stage(recording: Recording, filters: Filters, *, for_trials: bool) -> Recording:
    """mne-bids-pipeline keeps every stage, so a participant on whom it failed still has some."""
    file, query = recording.runs[0], filters.queries.get(recording.datatype, {})
    if "proc" in query or recording.kind == "averages":
        return recording
    if recording.kind == "epochs":
        if file.entities.get("proc") == "clean":
            return recording
        return replace(recording, rivals=(), refusal=pipeline.unfinished(file))
    cautions = []
    if for_trials and not query:
        cautions.append(
            f"{pipeline.NAME} left no epochs, so trials are cut from its continuous data, without "
            "its rejection."
        )
    if pipeline.lacks_spatial_filter(file):
        cautions.append(
            f"The continuous data are from before the ICA or SSP of {pipeline.NAME}, which applies "
            "it to them with process_raw_clean = True."
        )
    return replace(recording, cautions=tuple(cautions))


def _version(file: BIDSFile) -> tuple[str, ...]:
    shared = (*_IDENTITY, "run", "split")
    rest = (part for pair in file.entities.items() if pair[0] not in shared for part in pair)
    return (file.suffix, file.extension, *rest)


def is_unprocessed(recording: Recording) -> bool:
    """Whether it is continuous data in a dataset that says it is raw, and not named as cleaned."""
    file = recording.runs[0]
    if recording.kind != "continuous":
        return False
    if file.suffix not in DATATYPES or set(_version(file)) & set(_CLEANED):
        return False
    try:
        return _is_raw(file.root)
    except InvalidBIDSError:  # validation was skipped, so it could be anything
        return False


def _is_raw(root: Path) -> bool:
    """Check the dataset's description, and say whether it describes raw data."""
    path = root / "dataset_description.json"
    skip = "or pass --skip-bids-validation."
    if not (path.is_file() or path.is_symlink()):
        raise InvalidBIDSError(
            path, "Every BIDS dataset has this file.", f"Give the dataset's top folder, {skip}"
        )
    description = read_json(path, InvalidBIDSError)
    for key in ("Name", "BIDSVersion"):
        if key not in description:
            raise InvalidBIDSError(path, f"It lacks the key '{key}'.", f"Add it, {skip}")
    # Some pipelines state no type, but do say that they generated the data.
    implied = "derivative" if description.keys() & {"GeneratedBy", "PipelineDescription"} else "raw"
    stated = str(description.get("DatasetType", implied)).strip().lower()
    if stated not in ("raw", "derivative", "study"):
        raise InvalidBIDSError(
            path, f"Its DatasetType is '{stated}'.", f"Write raw or derivative, {skip}"
        )
    return stated == "raw"


def _check_folders(file: BIDSFile) -> None:
    """Never skipped: a file in the wrong folder would be pooled with another's runs."""
    folders = "/".join(file.path.relative_to(file.root).parts[:-2])
    named = "/".join(
        f"{key}-{file.entities[key]}" for key in ("sub", "ses") if key in file.entities
    )
    if folders != named:
        raise InvalidBIDSError(
            file.path, f"Its name says {named}, but it lies in {folders}.", "Rename it, or move it."
        )


def _check_names(files: Sequence[BIDSFile]) -> None:
    validator = BIDSValidator()
    for file in files:
        relative = "/" + file.path.relative_to(file.root).as_posix()
        if not validator.is_bids(relative + "/" if file.path.is_dir() else relative):
            raise InvalidBIDSError(
                file.path,
                "This is no valid name in a raw BIDS dataset.",
                'Rename it, set "DatasetType": "derivative" in dataset_description.json if the '
                "data are processed, or pass --skip-bids-validation.",
            )


def _check_matches(where: str, filters: Filters, files: Sequence[BIDSFile], found: bool) -> None:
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
    if not found:
        raise NoMatchError(
            where,
            "No recording passes all the filters.",
            "Loosen --session-label, --task or --bids-filter-file.",
        )
