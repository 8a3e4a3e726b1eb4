"""Reads back a finished step: its files by their entities, its summary and its settings."""

import glob
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from pydantic import ValidationError

from bids_app.derivatives import sensor_maps, source_maps, tsv_cells
from bids_app.derivatives.dataset import inside
from bids_app.derivatives.names import abridged, distinguishing
from bids_app.derivatives.records import Output, StepRecord, damaged_record
from bids_app.derivatives.sensor_maps import SensorMap
from bids_app.entities import Entities, file_name
from bids_app.errors import CortistatError
from bids_app.settings.base import SettingsSection
from bids_app.storage.hashing import checksum
from bids_app.storage.text import read_json
from bids_app.summary import Summary

Model = TypeVar("Model", bound=Summary)
Model_co = TypeVar("Model_co", bound=Summary, covariant=True)
Section = TypeVar("Section", bound=SettingsSection)


@dataclass(frozen=True)
class StoredStep:
    """A file is asked for by its suffix and all the entities that its step wrote it with.

    An empty label is the same as none, so `test=""` finds the file that has no `test`.
    """

    root: Path
    record: StepRecord

    def typed(self, model: type[Model]) -> "Result[Model]":
        try:
            return Result(self.root, self.record, model.model_validate(self.record.summary))
        except ValidationError as error:
            beside = next(iter(self.record.outputs), "")
            name = f"*desc-{self.record.step}_record.json"
            raise damaged_record(self.root / Path(beside).parent / name) from error

    def settings(self, section: type[Section], name: str = "") -> Section:
        """As the step ran with them: the section named like the step, unless `name` is another."""
        return section.of_record(name or self.record.step, self.record.settings)

    @property
    def seed(self) -> int:
        """Of a step that draws lots, or that builds on one."""
        return int(self.record.settings["random_seed"])

    def select(self, suffix: str, **entities: str) -> list[Output]:
        """All files that have these entities, whatever others they have."""
        return [
            output
            for output in self.record.index
            if output.suffix == suffix and _agree(output.entities, entities)
        ]

    def has(self, suffix: str, **entities: str) -> bool:
        return self._find(suffix, entities) is not None

    def path(self, suffix: str, **entities: str) -> Path:
        if not (output := self._find(suffix, entities)):
            raise KeyError(f"{self.record.step} wrote no {file_name(entities, suffix)}")
        return inside(self.root, output.path)

    def uris(self, suffix: str, **entities: str) -> list[str]:
        """For the `Sources` of what is made from it. A map has several files."""
        path = self.path(suffix, **entities)
        parts = source_maps.parts_of(path) if suffix == "statmap" else [path]
        return [f"bids::{part.relative_to(self.root).as_posix()}" for part in parts]

    def source_map(self, **entities: str) -> np.ndarray:
        """(times, sources)."""
        return source_maps.read_map(self.path("statmap", **entities)).data.T

    def matrix(self, **entities: str) -> np.ndarray:
        text = self.path("relmat", **entities).read_text("utf-8")
        return np.loadtxt(text.replace("n/a", "nan").splitlines(), ndmin=2)

    def sensor_map(self, **entities: str) -> SensorMap:
        suffix = "tfr" if self.has("tfr", **entities) else "ave"
        return sensor_maps.read(self.path(suffix, **entities))

    def table(
        self,
        suffix: str,
        text_columns: Sequence[str] = (),
        names: Sequence[str] = (),
        **entities: str,
    ) -> pd.DataFrame:
        """`names` are columns of the user's words, which stay text even if they read 'n/a'."""
        path = self.path(suffix, **entities)
        header = pd.read_csv(path, sep="\t", nrows=0).columns
        is_escaped = tsv_cells.ESCAPED in read_json(source_maps.sidecar_of(path))
        as_written = tsv_cells.escape if is_escaped else str
        words = [*map(as_written, names)]
        table = pd.read_csv(
            path,
            sep="\t",
            keep_default_na=False,
            na_values={column: ["n/a"] for column in header if column not in words},
            dtype=dict.fromkeys([*map(as_written, text_columns), *words], str),
        )
        return tsv_cells.with_texts(table, tsv_cells.unescape) if is_escaped else table

    def damaged(self) -> Iterable[Path]:
        """The step's files that are missing or no longer as written."""
        for relative, expected in self.record.outputs.items():
            path = inside(self.root, relative)
            if not path.is_file() or checksum(path) != expected:
                yield path

    def is_current(self) -> bool:
        """Whether its record is still in place; that goes before any of its files changes."""
        beside = {inside(self.root, relative).parent for relative in self.record.outputs}
        for folder in beside:
            for path in folder.glob(f"*desc-{glob.escape(self.record.step)}_record.json"):
                with suppress(CortistatError):
                    if StepRecord.read(path).key == self.record.key:
                        return True
        return not beside

    def _find(self, suffix: str, entities: Entities) -> Output | None:
        wanted = distinguishing(entities)
        alike = self.select(suffix, **wanted)
        return next((output for output in alike if len(output.entities) == len(wanted)), None)


@dataclass(frozen=True)
class Result(StoredStep, Generic[Model_co]):
    """A finished step, with its summary."""

    summary: Model_co


def _agree(stored: Entities, wanted: Entities) -> bool:
    """An index that was made from file names has long labels as those abridge them."""
    return all(stored.get(key, "") in (label, abridged(label)) for key, label in wanted.items())
