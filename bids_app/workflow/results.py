"""Reads back what the participant level left in the output."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bids_app.analyses import ANALYSES
from bids_app.anatomy.summary import HeadSummary
from bids_app.derivatives.dataset import Derivatives
from bids_app.derivatives.reader import Model, Result, StoredStep
from bids_app.derivatives.records import RecordingStatus, StepRecord
from bids_app.entities import Entities
from bids_app.errors import DataError
from bids_app.notes import Note, Notes
from bids_app.preprocessing.cleaning.summary import CleaningSummary, IcaSummary
from bids_app.preprocessing.summary import EpochsSummary, NoiseSummary, StatesSummary
from bids_app.workflow.runner import read_result

_WORDS = {"ses": "session", "task": "task", "acq": "acquisition", "mod": "modality"}


@dataclass(frozen=True)
class RecordingResults:
    """One recording's last run, and the results that are valid since."""

    path: Path
    status: RecordingStatus
    results: dict[str, StoredStep]

    @classmethod
    def read(cls, output: Derivatives, path: Path) -> "RecordingResults":
        status = RecordingStatus.read(path)
        place = output.place(status.entities, status.datatype)
        results = {
            s: StoredStep(output.root, StepRecord.read(place.record_file(s))) for s in status.steps
        }
        keys = {result.record.key for result in results.values()}
        # An analysis from an earlier run still counts, if what it was made from has not changed.
        others = ANALYSES.keys() - results.keys() - status.unsuited.keys()
        for name in others if status.state == "done" else ():
            if (earlier := read_result(place, name)) and keys.issuperset(earlier.record.needs):
                results[name] = earlier
        return cls(path, status, results)

    @property
    def analyses(self) -> list[str]:
        return [name for name in ANALYSES if name in self.results]

    def typed(self, step: str, model: type[Model]) -> Result[Model] | None:
        return self.results[step].typed(model) if step in self.results else None

    @cached_property
    def cleaning(self) -> Result[CleaningSummary] | None:
        return self.typed("cleaning", CleaningSummary)

    @cached_property
    def ica(self) -> Result[IcaSummary] | None:
        return self.typed("ica", IcaSummary)

    @cached_property
    def epochs(self) -> Result[EpochsSummary] | None:
        return self.typed("trials", EpochsSummary)

    @cached_property
    def states(self) -> Result[StatesSummary] | None:
        return self.typed("states", StatesSummary)

    @cached_property
    def noise(self) -> Result[NoiseSummary] | None:
        return self.typed("noise", NoiseSummary)

    @cached_property
    def head(self) -> Result[HeadSummary] | None:
        return self.typed("head", HeadSummary)

    @property
    def signals(self) -> StoredStep:
        """The step that made its trials or its states."""
        return self.results.get("trials") or self.results["states"]

    @property
    def fault(self) -> str:
        if self.status.state == "unfinished":
            return "Its last run was interrupted, or is still going."
        return self.status.error

    @property
    def notes(self) -> Notes:
        notes = Notes([Note("unsuited", text) for text in self.status.unsuited.values()])
        for result in self.results.values():
            notes.extend(result.record.notes)
        return notes

    def require_basis_of(self, group_results: Mapping[str, StoredStep]) -> None:
        """A report must not describe newer trials beside older group maps."""
        for name, result in group_results.items():
            own = self.results.get(name)
            if self.fault or (own and own.record.key not in result.record.needs):
                raise DataError(
                    self.path,
                    "This participant has been run again since the group level.",
                    "Run the group level again, without --reports-only.",
                )


def title_of(entities: Entities) -> str:
    """'Session 1, task objects'."""
    parts = [f"{word} {entities[key]}" for key, word in _WORDS.items() if key in entities]
    text = ", ".join(parts + ["continuous data"] * ("task" not in entities))
    return text[0].upper() + text[1:]
