"""The step from raw runs to runs without sensor noise, interference and head movement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from bids_app.derivatives.reader import Result
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import DataError
from bids_app.inputs.layout import associated_files
from bids_app.inputs.layout.recordings import Recording, is_unprocessed
from bids_app.inputs.sensors.head_positions import read_head_positions
from bids_app.inputs.signals.read import open_headers, open_runs
from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import CHANNEL_TYPES, names_of
from bids_app.preprocessing.cleaning import head_tracking
from bids_app.preprocessing.cleaning.choice import CleaningChoice, cannot_apply, choose, may_clean
from bids_app.preprocessing.cleaning.denoising import is_oversampled
from bids_app.preprocessing.cleaning.maxwell import MEG, SiteFiles
from bids_app.preprocessing.cleaning.recipe import (
    Recipe,
    make_recipe,
    survey_channels,
    survey_head,
    with_bads,
)
from bids_app.preprocessing.cleaning.summary import CleaningSummary
from bids_app.preprocessing.rank import maxwell_rank
from bids_app.runs import Run
from bids_app.storage.hashing import fingerprint
from bids_app.storage.text import require_content
from bids_app.workflow.runner import StepContext
from bids_app.workflow.settings import Settings
from bids_app.workflow.steps._01_cleaning.cleaner import Cleaner
from bids_app.workflow.steps._01_cleaning.outputs import summarise, write_tables

_LATER = ("ica", "fixation", "movement_limit")  # settings that only later steps read
_NEED_SENSOR_NOISE = ("maxwell", "otp", "movement_compensation")
_UNDERSAMPLED = "its MEG channels depend on each other, as after an earlier Maxwell filter"


def cleaning_choice(
    recording: Recording, settings: Settings, notes: Notes, runs: Sequence[Run] = ()
) -> CleaningChoice:
    is_raw = is_unprocessed(recording)
    if not may_clean(settings.cleaning, is_raw):
        return CleaningChoice()
    listed = any(map(associated_files.head_position_file, recording.runs))
    runs = runs or open_headers(recording)
    return choose(runs, settings.cleaning, settings.channels.use, is_raw, listed, notes)


def files_cleaned(recording: Recording) -> list[Path]:
    """Every file whose content can change the cleaned signals."""
    positions = map(associated_files.head_position_file, recording.runs)
    extra = [*positions, *associated_files.site_files(recording)]
    return [*associated_files.files_read(recording), *filter(None, extra)]


def _has_raw_meg(run: Run) -> bool:
    return bool(names_of(run.info, MEG)) and not maxwell_rank(run.info) and is_oversampled(run)


@dataclass(frozen=True)
class CleaningStep:
    context: StepContext

    @cached_property
    def result(self) -> Result[CleaningSummary] | None:
        """None if there is nothing to do."""
        choice, settings = self.choice, self.context.settings
        if not (self._steps or choice.tracks_head):
            self.context.steps.forget("cleaning")
            return None
        relevant = {
            key: value
            for key, value in settings.dotted("cleaning").items()
            if not key.removeprefix("cleaning.").startswith(_LATER)
        }
        return self.context.steps.run(
            "cleaning",
            self._compute,
            CleaningSummary,
            settings=relevant,
            reads=files_cleaned(self.context.recording),
            inputs=[
                repr([self._steps, choice.tracks_head, self._types, self.marks]),
            ],
        )

    @property
    def opened(self) -> list[Run]:
        """The runs as they are in the dataset."""
        return self._opening[0]

    @property
    def opening_notes(self) -> Notes:
        """What was noticed in the headers; the trials step tells it, since that always runs."""
        return self._opening[1]

    @property
    def marks(self) -> list[str]:
        """The names of bad stretches, which epochs.conditions can turn into trials."""
        return sorted({name for run in self.opened for name in run.events.trial_type[run.damage]})

    @cached_property
    def choice(self) -> CleaningChoice:
        recording, settings = self.context.recording, self.context.settings
        if not may_clean(settings.cleaning, is_unprocessed(recording)):
            return CleaningChoice()
        return cleaning_choice(recording, settings, self.opening_notes, self.opened)

    @cached_property
    def recipe(self) -> Recipe:
        """From the step's files, so that it is the same whether the step ran or was skipped."""
        assert self.result
        summary = self.result.summary
        positions = pd.DataFrame(columns=[*head_tracking.POSITION_COLUMNS])
        if self.result.has("headpos"):
            positions = self.result.table("headpos").round(head_tracking.DECIMALS)
        return Recipe(summary.steps, summary.bad_channels, positions, summary.expansion)

    @cached_property
    def runs(self) -> list[Run]:
        if not self.result:
            return self.opened
        return self._cleaner.apply(self.opened, self.recipe, [self.result.record.key], Notes())[0]

    def clean_alike(self, noise: Recording, notes: Notes, *, has_head: bool) -> list[Run]:
        """A noise recording, with the trials' steps, bad channels, moments and destination."""
        runs = open_runs(noise, Notes())
        if not self.result:
            return runs
        recipe, of_noise = self.recipe, Notes()
        for run in runs:
            if recipe.expansion and not _has_raw_meg(run):
                raise DataError(
                    run.name,
                    "It has no raw MEG, so it cannot be Maxwell-filtered as the trials are.",
                    "Give the recording as it was acquired, or choose another noise.source.",
                )
            if recipe.expansion and not has_head:
                destination = np.array(recipe.expansion.destination)
                run.info["dev_head_t"] = mne.Transform("meg", "head", destination)
        # Only a channel that is reconstructed can be bad here and good in the trials.
        bads = dict.fromkeys(recipe.bads, "marked")
        runs = [with_bads(run, [*bads, *run.info["bads"]]) for run in runs]
        positions = recipe.positions[:0]
        if recipe.expansion:
            bads |= survey_channels(runs, recipe.steps, MEG, self._site, recipe.expansion.origin)
            if has_head and "movement_compensation" in recipe.steps:
                positions = self._survey_head(noise, runs, bads, of_noise)
        # OTP adapts to the data: with no brain's field to keep, it removes far more sensor noise.
        steps = [step for step in recipe.steps if has_head or step != "otp"]
        recipe = make_recipe(runs, steps, bads, positions, of_noise, recipe.expansion)
        key = [self.result.record.key, *map(fingerprint, files_cleaned(noise))]
        runs = self._cleaner.apply(runs, recipe, key, of_noise)[0]
        for note in of_noise.warnings:
            notes.warn(note.code, f"In the noise recording: {note}")
        return runs

    @cached_property
    def _opening(self) -> tuple[list[Run], Notes]:
        notes = Notes()
        conditions = self.context.settings.epochs.conditions
        return open_runs(self.context.recording, notes, conditions), notes

    @property
    def _steps(self) -> list[str]:
        return [step for step in self.choice.steps if step != "ica"]

    @property
    def _types(self) -> list[str]:
        """Those in which bad channels are looked for."""
        use = self.context.settings.channels.use
        present = set(self.opened[0].info.get_channel_types())
        return [t for t in CHANNEL_TYPES["meg" if use in MEG else use] if t in present]

    @cached_property
    def _site(self) -> SiteFiles:
        paths = associated_files.site_files(self.context.recording)
        if "maxwell" in self._steps:
            for path in filter(None, paths):
                require_content(path)
        return SiteFiles(*paths)

    @property
    def _cleaner(self) -> Cleaner:
        return Cleaner(self.context.settings.cleaning, self._site, self.context.job.work)

    def _survey_head(
        self, recording: Recording, runs: Sequence[Run], bads: dict[str, str], notes: Notes
    ) -> pd.DataFrame:
        paths = map(associated_files.head_position_file, recording.runs)
        listed = [(path, read_head_positions(path)) if path else None for path in paths]
        return survey_head([with_bads(run, list(bads)) for run in runs], listed, notes)

    def _possible_steps(self, notes: Notes) -> list[str]:
        """Without those that the signals rule out, though the headers do not."""
        hindered = [step for step in _NEED_SENSOR_NOISE if step in self._steps]
        for run in self.opened:
            if hindered and not is_oversampled(run):
                for step in hindered:
                    if getattr(self.context.settings.cleaning, step) is True:
                        raise cannot_apply(step, _UNDERSAMPLED, run.name)
                notes.warn(
                    "meg-not-oversampled",
                    f"Neither OTP nor a Maxwell filter ran, because {_UNDERSAMPLED}.",
                )
                return [step for step in self._steps if step not in hindered]
        return self._steps

    def _compute(self, files: StepFiles, notes: Notes, key: str) -> CleaningSummary:
        recording, runs, steps = self.context.recording, self.opened, self._possible_steps(notes)
        bads = survey_channels(runs, steps, self._types, self._site)
        positions = pd.DataFrame(columns=[*head_tracking.POSITION_COLUMNS])
        if self.choice.tracks_head:
            positions = self._survey_head(recording, runs, bads, notes)
        if positions.empty and self.context.settings.cleaning.movement_compensation is True:
            raise cannot_apply("movement_compensation", "no head position fits", runs[0].name)
        recipe = make_recipe(runs, steps, bads, positions, notes)
        cleaned, denoisers = self._cleaner.apply(runs, recipe, [key], notes, reuse=False)
        write_tables(recipe, runs[0], cleaned[0], files)
        if "otp" in steps and not any(denoiser.runs_otp for denoiser in denoisers):
            if self.context.settings.cleaning.otp is True:
                raise cannot_apply("otp", "it is too short, or too narrow in band", runs[0].name)
            recipe = replace(recipe, steps=[step for step in recipe.steps if step != "otp"])
        listed = [bool(associated_files.head_position_file(file)) for file in recording.runs]
        return summarise(recipe, runs, listed, denoisers, self._site, notes)
