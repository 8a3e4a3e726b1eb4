"""Keeps each finished study's verdicts, so that an interrupted run goes on where it stopped."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from bids_app.storage.atomic import write_text
from bids_app.storage.code import package_digest
from bids_app.storage.hashing import checksum, digest


@dataclass(frozen=True)
class Ledger:
    folder: Path

    @classmethod
    def of(cls, root: Path, name: str, modules: Sequence[ModuleType]) -> "Ledger":
        """A change to the product, or to one of the `modules`, opens a new one."""
        sources = (checksum(Path(str(module.__file__))) for module in modules)
        return cls(root / f"{name}-{digest([package_digest(), *sources])}")

    def entry(self, name: str, compute: Callable[[], Any]) -> Any:
        path = self.folder / f"{name}.json"
        if not path.exists():
            started = time.process_time()
            write_text(path, json.dumps(compute(), default=lambda number: number.item()))
            print(f"{name}: {time.process_time() - started:.0f} s", flush=True)
        return json.loads(path.read_text("utf-8"))
