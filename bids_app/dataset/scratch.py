"""Files without a name, for what does not fit in memory. Not even a killed run leaves any."""

import io
import os
import tempfile
from pathlib import Path
from typing import IO, Any

from bids_app.dataset.atomic import writing


def scratch_file(folder: Path) -> IO[bytes]:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as unnamed:
            return _ScratchFile(os.dup(unnamed.fileno()), folder)


class _ScratchFile(io.FileIO):
    """A full disk is reported with the folder's name."""

    def __init__(self, descriptor: int, folder: Path) -> None:
        super().__init__(descriptor, "r+")
        self._folder = folder

    def write(self, content: Any, /) -> int:
        with writing(self._folder):
            return super().write(content)
