"""What the steps to trials and to states share: cleaned runs, on the channels that all have."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne

from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.inputs.layout.associated_files import files_read
from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import common_info
from bids_app.preprocessing.cleaning.choice import cannot_apply
from bids_app.preprocessing.cleaning.trial_checks import Check, MovementCheck
from bids_app.runs import Run
from bids_app.workflow.runner import StepContext
from bids_app.workflow.steps._01_cleaning.step import CleaningStep
from bids_app.workflow.steps._02_ica import IcaStep


@dataclass(frozen=True)
class CleanedRunsStep:
    context: StepContext

    @cached_property
    def cleaning(self) -> CleaningStep:
        return CleaningStep(self.context)

    @cached_property
    def ica(self) -> IcaStep:
        return IcaStep(self.context, self.cleaning)

    @property
    def ranks(self) -> dict[str, int]:
        """By modality: what ICA left."""
        decomposed = self.ica.result.summary["modalities"] if self.ica.result else {}
        return {name: facts["rank"] for name, facts in decomposed.items()}

    def _run(
        self,
        step: str,
        compute: Callable[[StepFiles, Notes, str], UntypedSummary],
        settings: Mapping[str, Any],
    ) -> StoredStep:
        recording = self.context.recording
        return self.context.steps.run(
            step,
            compute,
            settings=settings,
            needs=[step.result for step in (self.cleaning, self.ica) if step.result],
            reads=files_read(recording),
            inputs=[file.path.name for file in recording.unused],
        )

    def _open(self, notes: Notes) -> tuple[list[Run], mne.Info, UntypedSummary]:
        """Also what the head step and the reports need to know of the sensors' places."""
        runs, checks = self.ica.corrected(self.cleaning.runs), self._movement_checks()
        notes.extend(self.cleaning.opening_notes)
        info, standard = common_info(runs, self.context.settings.channels, notes)
        transforms = [run.info["dev_head_t"] for run in runs]
        geometry = {
            "standard_electrodes": standard,
            "movement_limit": self.cleaning.choice.movement_limit if checks else None,
            "device_to_head": [t and t["trans"].tolist() for t in transforms],
        }
        return runs, info, geometry

    def _movement_checks(self) -> list[Check]:
        limit = self.cleaning.choice.movement_limit
        if limit and not (positions := self.cleaning.recipe.positions).empty:
            return [MovementCheck(positions, limit)]
        if limit and self.context.settings.cleaning.movement_limit != "auto":
            raise cannot_apply("movement_limit", "no head position fits", self.context.where)
        return []
