"""Runs the command in this process, without its reports, and reads what it wrote."""

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import mne
import pandas as pd

from bids_app import read_map
from bids_app.cli.main import main
from bids_app.storage.cache import WorkFolder

# What depends on the head and the sensors alone. All else is new in each study.
_SHARED = (
    *("bem-one-layer", "bem-three-layers", "forward-eeg", "forward-meg"),
    *("parcels-collapse", "parcels-coupled", "parcels-uncoupled"),
)


@dataclass(frozen=True)
class Written:
    """A folder of derivatives. A pattern is the end of a file's name, less its extension."""

    folder: Path

    @property
    def group(self) -> "Written":
        return Written(self.folder / "group")

    @property
    def participants(self) -> list["Written"]:
        return [Written(folder) for folder in sorted(self.folder.glob("sub-*/"))]

    def files(self, pattern: str) -> list[Path]:
        return sorted(self.folder.glob(f"**/*{pattern}"))

    def file(self, pattern: str) -> Path:
        (path,) = self.files(pattern)
        return path

    def table(self, pattern: str) -> pd.DataFrame:
        return pd.read_csv(self.file(f"{pattern}.tsv"), sep="\t")

    def summary(self, step: str) -> dict[str, Any]:
        return json.loads(self.file(f"desc-{step}_record.json").read_text("utf-8"))["Summary"]

    def surface(self, entities: str, stat: str, analysis: str) -> mne.SourceEstimate:
        return read_map(self.file(f"_{entities}_hemi-L_*_stat-{stat}_desc-{analysis}_*.gii"))

    def sensors(self, entities: str, stat: str) -> mne.time_frequency.AverageTFR:
        return mne.time_frequency.read_tfrs(self.file(f"_{entities}_stat-{stat}_*_tfr.h5"))

    def volume(self, entities: str, stat: str) -> mne.VolSourceEstimate:
        return read_map(self.file(f"_{entities}_space-*_stat-{stat}_desc-tomography_*.nii.gz"))


@dataclass(frozen=True)
class Bench:
    """A folder for one study and its results."""

    folder: Path

    @property
    def data(self) -> Path:
        return self.folder / "data"

    @property
    def cache(self) -> WorkFolder:
        return WorkFolder(self.folder / "work")

    def run(
        self, data: Path, analyses: Sequence[str], settings: str, *changes: str, group: bool = True
    ) -> Written:
        """`settings` are TOML, and `changes` are as for --set."""
        output, config = self.folder / "output", self.folder / "study.toml"
        config.write_text(settings, "utf-8")
        flags = ["--config", config, "--analyses", *analyses, *(f"--set={c}" for c in changes)]
        for level in ("participant", "group")[: 1 + group]:
            _command(data, output, level, "--nprocs", 1, "--work-dir", self.cache.root, *flags)
        return Written(output)


@contextmanager
def new_bench(models: Path) -> Iterator[Bench]:
    """Head models and operators are kept in `models`."""
    with TemporaryDirectory() as name, mne.use_log_level("error"):
        bench = Bench(Path(name))
        bench.cache.root.mkdir()
        for shelf in _SHARED:
            (models / shelf).mkdir(parents=True, exist_ok=True)
            (bench.cache.root / shelf).symlink_to((models / shelf).resolve())
        yield bench


def _command(*words: object) -> None:
    with (
        patch("bids_app.workflow.participant.write_participant_report", return_value=[]),
        patch("bids_app.workflow.group.write_group_report", return_value=[]),
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()) as messages,
    ):
        code = main([*map(str, words)])
    if code:
        raise RuntimeError(f"cortistat ended with code {code}:\n{messages.getvalue()}")
