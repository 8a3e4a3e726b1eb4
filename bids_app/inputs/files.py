"""The files of an input dataset as pybids found and parsed them, and which apply to which.

These are plain values, so that a recording takes them to its worker, which never indexes again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bids_app.entities import RUN_KEYS, Entities

DATATYPES = ("meg", "eeg")
EMPTY_ROOM = "emptyroom"

Folder = tuple[str, ...]  # the steps down from a dataset's root


class ParsedName(NamedTuple):
    entities: dict[str, str]
    suffix: str
    extension: str
    part: str  # MNE's number of a later part, as in `_epo-1.fif`


@dataclass(frozen=True)
class Dataset:
    """What one participant has of it: their own files, and those at its top."""

    root: Path
    folders: dict[Folder, dict[str, ParsedName]] = field(compare=False, repr=False)
    # By label, the participants that hold empty rooms.
    rooms: dict[str, "Dataset"] = field(default_factory=dict, compare=False, repr=False)

    def files_in(self, folder: Folder, *endings: str) -> list["BIDSFile"]:
        """In order of name. An ending is a suffix with its extension, such as 'events.tsv'."""
        return [
            BIDSFile(self, self.root.joinpath(*folder, name), parsed)
            for name, parsed in self.folders.get(folder, {}).items()
            if not endings or parsed.suffix + parsed.extension in endings
        ]

    def files_of(self, datatype: str, *endings: str) -> Iterator["BIDSFile"]:
        """Those outside any session first."""
        for folder in sorted(self.folders, key=lambda folder: (len(folder), folder)):
            if folder[-1:] == (datatype,):
                yield from filter(_names_participant, self.files_in(folder, *endings))


@dataclass(frozen=True)
class BIDSFile:
    dataset: Dataset
    path: Path
    parsed: ParsedName = field(compare=False, repr=False)

    @property
    def root(self) -> Path:
        return self.dataset.root

    @property
    def entities(self) -> dict[str, str]:
        return self.parsed.entities

    @property
    def suffix(self) -> str:
        return self.parsed.suffix

    @property
    def extension(self) -> str:
        return self.parsed.extension.lower()

    @property
    def folder(self) -> Folder:
        return self.path.parts[len(self.root.parts) : -1]

    @property
    def datatype(self) -> str:
        return self.path.parts[-2]

    def is_run(self, entities: Entities) -> bool:
        """Whether these name the same run, in whatever form."""
        return all(self.entities.get(key) == entities.get(key) for key in RUN_KEYS)

    def beside(self, *endings: str, dataset: Dataset | None = None) -> list["BIDSFile"]:
        """The participant's files in its folder, or in the same folder of another dataset."""
        files = (dataset or self.dataset).files_in(self.folder, *endings)
        return [*filter(_names_participant, files)]

    def levels(self, ending: str, dataset: Dataset | None = None) -> list[list["BIDSFile"]]:
        """The files with this ending in each folder from the root down to its own."""
        folders = (self.folder[:depth] for depth in range(len(self.folder) + 1))
        return [(dataset or self.dataset).files_in(folder, ending) for folder in folders]

    def inherited(self, ending: str, dataset: Dataset | None = None) -> list["BIDSFile"]:
        """The files that apply to this one, the most specific last.

        pybids' `get_nearest` would also take those with entities that this one lacks.
        """
        return [
            file
            for level in self.levels(ending, dataset)
            for file in sorted(level, key=lambda file: len(file.entities))
            if file.entities.items() <= self.entities.items()
        ]


def _names_participant(file: BIDSFile) -> bool:
    return file.path.name.startswith("sub-")
