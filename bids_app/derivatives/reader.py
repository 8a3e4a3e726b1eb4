"""Reads back the files of a finished step."""

import glob
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.derivatives import sensor_maps, source_maps, tsv_cells
from bids_app.derivatives.dataset import inside
from bids_app.derivatives.records import StepRecord
from bids_app.derivatives.sensor_maps import SensorMap
from bids_app.errors import CortistatError
from bids_app.storage.hashing import checksum
from bids_app.storage.text import read_json


@dataclass(frozen=True)
class Result:
    """A finished step, to read back."""

    root: Path
    record: StepRecord

    @property
    def summary(self) -> dict[str, Any]:
        return self.record.summary

    def path(self, relative: str) -> Path:
        return inside(self.root, relative)

    def damaged(self) -> Iterable[Path]:
        """The step's files that are missing or no longer as written."""
        for relative, expected in self.record.outputs.items():
            path = self.path(relative)
            if not path.is_file() or checksum(path) != expected:
                yield path

    def is_current(self) -> bool:
        """Whether its record is still in place; that goes before any of its files changes."""
        beside = {self.path(relative).parent for relative in self.record.outputs}
        for folder in beside:
            for path in folder.glob(f"*desc-{glob.escape(self.record.step)}_record.json"):
                with suppress(CortistatError):
                    if StepRecord.read(path).key == self.record.key:
                        return True
        return not beside

    def source_map(self, relative: str) -> np.ndarray:
        """(times, sources)."""
        return source_maps.read_map(self.path(relative)).data.T

    def parts_of_map(self, relative: str) -> list[str]:
        """All its files."""
        paths = source_maps.parts_of(self.path(relative))
        return [path.relative_to(self.root).as_posix() for path in paths]

    def matrix(self, relative: str) -> np.ndarray:
        text = self.path(relative).read_text("utf-8")
        return np.loadtxt(text.replace("n/a", "nan").splitlines(), ndmin=2)

    def sensor_map(self, relative: str) -> SensorMap:
        return sensor_maps.read(self.path(relative))

    def table(
        self, relative: str, text_columns: Sequence[str] = (), names: Sequence[str] = ()
    ) -> pd.DataFrame:
        """`names` are columns of the user's words, which stay text even if they read 'n/a'."""
        path = self.path(relative)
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
