"""A participant's signal files, gathered into recordings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bids_app.entities import file_name
from bids_app.errors import CortistatError, DataError, InvalidBIDSError
from bids_app.inputs.files import DATATYPES, BIDSFile, Dataset
from bids_app.inputs.formats.eeglab import holds_epochs
from bids_app.inputs.layout import mne_bids_pipeline
from bids_app.inputs.layout.validation import is_raw_dataset
from bids_app.inputs.splits import first_parts, missing_part
from bids_app.notes import Note
from bids_app.runs import Kind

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
    tables: Dataset  # BIDS_DIR, whose tables go before a derivative's
    rivals: tuple[BIDSFile, ...] = ()  # other versions of the signals, none plainly the cleaned one
    unused: tuple[BIDSFile, ...] = ()  # runs that exist only in another form
    refusal: CortistatError | None = None  # what its names alone show to be wrong
    cautions: tuple[Note, ...] = ()  # warnings for whoever opens it

    @property
    def subject(self) -> str:
        return self.entities["sub"]

    @property
    def datasets(self) -> list[Dataset]:
        """Those that files about it may lie in, its own first."""
        return list(dict.fromkeys([self.runs[0].dataset, self.tables]))

    @property
    def is_task(self) -> bool:
        return "task" in self.entities

    @property
    def tasks(self) -> list[str]:
        return list(dict.fromkeys(file.entities["task"] for file in self.runs))

    @property
    def name(self) -> str:
        return file_name(self.entities)


def signals_of(dataset: Dataset) -> dict[BIDSFile, list[BIDSFile]]:
    """Each signal file with its parts. The first part stands for all, even where it is missing."""
    return first_parts(
        file
        for datatype in DATATYPES
        for file in dataset.files_of(datatype)
        if file.suffix in _KINDS and file.extension in _SIGNAL_EXTENSIONS
    )


def kind_of(file: BIDSFile) -> Kind:
    if file.extension == ".set":  # only its header tells
        return "epochs" if holds_epochs(file.path) else "continuous"
    return _KINDS[file.suffix]


def group_runs(
    files: Mapping[BIDSFile, Sequence[BIDSFile]], tables: Dataset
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
        runs, *rivals = cleaned or mne_bids_pipeline.last_stage(list(versions.values()))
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
            tables,
            tuple(rival[0] for rival in rivals),
            tuple(passed_over),
            _refusal({file: files[file] for file in runs}),
        )


def is_unprocessed(recording: Recording) -> bool:
    """Whether it is continuous data in a dataset that says it is raw, and not named as cleaned."""
    file = recording.runs[0]
    if recording.kind != "continuous":
        return False
    if file.suffix not in DATATYPES or set(_version(file)) & set(_CLEANED):
        return False
    try:
        return is_raw_dataset(file.root)
    except InvalidBIDSError:  # validation was skipped, so it could be anything
        return False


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


def _version(file: BIDSFile) -> tuple[str, ...]:
    shared = (*_IDENTITY, "run", "split")
    rest = (part for pair in file.entities.items() if pair[0] not in shared for part in pair)
    return (file.suffix, file.extension, *rest)
