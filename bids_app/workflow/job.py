"""One invocation of the command, as the workflow sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from bids_app.derivatives.dataset import Derivatives
from bids_app.errors import CortistatError
from bids_app.inputs.layout.filters import Filters
from bids_app.inputs.mri.find import Subjects, find_subjects
from bids_app.notes import Note
from bids_app.storage.cache import WorkFolder


@dataclass(frozen=True)
class Job:
    bids_dir: Path
    output_dir: Path
    work_dir: Path
    derivatives: tuple[Path, ...]
    filters: Filters
    layers: tuple[tuple[str, Mapping[str, Any]], ...]  # settings, each with its origin
    nprocs: int
    mem_gb: float | None
    validate: bool
    fs_subjects_dir: Path | None = None
    scheduler: str | None = None  # with one, `nprocs` and `mem_gb` are those of each task
    export_figures: bool = False

    @cached_property
    def output(self) -> Derivatives:
        return Derivatives.of(self.output_dir, self.bids_dir, self.derivatives)

    @cached_property
    def subjects(self) -> Subjects:
        return find_subjects([self.bids_dir, *self.derivatives], self.fs_subjects_dir)

    @property
    def work(self) -> WorkFolder:
        return WorkFolder(self.work_dir)


@dataclass
class Outcome:
    """How one participant or cohort fared."""

    name: str
    finished: int = 0  # recordings
    computed: int = 0  # steps
    skipped: int = 0
    analyses: set[str] = field(default_factory=set)  # that have results
    kept: set[str] = field(default_factory=set)  # of these, those that this run did not ask for
    warnings: list[Note] = field(default_factory=list)
    errors: list[CortistatError] = field(default_factory=list)


class Progress(Protocol):
    def start(self, what: str, total: int) -> None: ...

    def advance(self) -> None: ...

    def within(self, what: str, done: int, total: int) -> None:
        """How far a long part of the current item is."""
