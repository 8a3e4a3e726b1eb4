"""A file of an input dataset, and the files that it inherits from."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bids_app.entities import RUN_KEYS, Entities
from bids_app.storage.text import is_named


@dataclass(frozen=True)
class BIDSFile:
    """A file of an input dataset."""

    root: Path
    path: Path

    @cached_property
    def entities(self) -> dict[str, str]:
        stem = re.sub("-(epo|ave|raw|cov)$", "", self.path.name.split(".")[0])  # MNE's own endings
        pairs = (part.partition("-") for part in stem.split("_"))
        return {key: value for key, dash, value in pairs if dash}

    @property
    def suffix(self) -> str:
        return re.split("[_-]", self.path.name.split(".")[0])[-1]

    @property
    def extension(self) -> str:
        return "." + self.path.name.partition(".")[2].lower()

    @property
    def datatype(self) -> str:
        return self.path.parent.name

    def is_run(self, entities: Entities) -> bool:
        """Whether these name the same run, in whatever form."""
        return all(self.entities.get(key) == entities.get(key) for key in RUN_KEYS)

    def folders(self, root: Path) -> list[Path]:
        """From `root` down to where this file lies, or would lie in that dataset."""
        parts = self.path.parent.relative_to(self.root).parts
        return [root.joinpath(*parts[:depth]) for depth in range(len(parts) + 1)]

    def inherited(self, ending: str, root: Path | None = None) -> list["BIDSFile"]:
        """The files `*<ending>` that apply to this one, the most specific last.

        With `root`, look in another dataset, as for the raw tables of a derivative.
        """
        root = root or self.root
        found: list[BIDSFile] = []
        for folder in self.folders(root):
            candidates = [BIDSFile(root, path) for path in sorted(folder.glob(f"[!.]*{ending}"))]
            candidates += [BIDSFile(root, folder / ending)] if is_named(folder / ending) else []
            applying = [
                file for file in candidates if file.entities.items() <= self.entities.items()
            ]
            found += sorted(applying, key=lambda file: len(file.entities))
        return found
