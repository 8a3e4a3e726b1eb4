"""The step that places a head among the sensors, and the forward models that follow."""

from dataclasses import dataclass
from functools import cached_property, partial

import mne
import numpy as np
import pandas as pd

from bids_app.anatomy.coregistration.checks import check_helmet, group_head_positions
from bids_app.anatomy.coregistration.digitised import channel_positions
from bids_app.anatomy.coregistration.register import POINT_COLUMNS
from bids_app.anatomy.forward.conductor import ADULT, Conductor, age_of_template, conductivity_at
from bids_app.anatomy.subjects import Subject
from bids_app.anatomy.summary import AnatomySummary, HeadSummary
from bids_app.anatomy.templates.cortex import Cortex, template_cortex
from bids_app.anatomy.templates.spaces import Space, source_space
from bids_app.derivatives.reader import Result
from bids_app.derivatives.writer import StepFiles
from bids_app.first_level.head_model import HeadModel
from bids_app.inputs.mri.freesurfer import is_scaled_copy
from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import good_channels
from bids_app.preprocessing.cleaning.recipe import no_head_position
from bids_app.storage.bem_surfaces import write_layers
from bids_app.wording import counted
from bids_app.workflow.anatomy_inputs import AnatomyInputs
from bids_app.workflow.runner import StepContext
from bids_app.workflow.steps._04_epochs import EpochsStep
from bids_app.workflow.steps._04_states import StatesStep
from bids_app.workflow.steps._06_head_model.anatomy import Anatomy, AnatomyChooser

_INFANT_SIZE = 0.8  # of fsaverage's; a head of one year has about that
_SOURCE_COLUMNS = {
    "Description": "Where each source of the cortex was modelled, in the order of the maps",
    **{axis: POINT_COLUMNS[axis] for axis in "xyz"},
}


@dataclass(frozen=True)
class HeadStep:
    context: StepContext
    after: EpochsStep | StatesStep

    @cached_property
    def result(self) -> Result[HeadSummary]:
        settings = self.context.settings.dotted("anatomy")
        # As values, so that "auto" and the same values by hand can be pooled.
        settings["anatomy.conductivity"] = list(self._conductivity)
        return self.context.steps.run(
            "head",
            self._compute,
            HeadSummary,
            settings=settings,
            needs=[self.after.result],
            reads=self._inputs.paths(),
            inputs=self._inputs.folder_names(),
        )

    @property
    def cortex(self) -> Cortex:
        return template_cortex(self.result.summary.sources)

    @property
    def space(self) -> Space:
        anatomy = self.context.settings.anatomy
        if anatomy.space == "volume":
            return self.volume
        spacing = anatomy.grid_spacing(subcortical=True) if anatomy.space == "mixed" else 0.0
        return source_space(self.result.summary.sources, spacing)

    @property
    def volume(self) -> Space:
        return source_space(0, self.context.settings.anatomy.grid_spacing())

    @cached_property
    def model(self) -> HeadModel:
        context, summary, anatomy = self.context, self.result.summary, self._chosen[0]
        subject = anatomy.fit.subject
        is_shared = not (anatomy.is_own or subject.warp)
        conductor = Conductor(
            subject.head,
            context.job.work,
            self._conductivity,
            context.settings.anatomy.meg_model,
            n_jobs=context.n_jobs,
            shared_jobs=context.job.nprocs if is_shared else context.n_jobs,
            is_shared=is_shared,
        )
        return HeadModel(
            conductor,
            self.after.info,
            anatomy.fit.head_to_mri,
            anatomy.fit.electrodes_to_mri,
            [*map(np.array, summary.device_to_mri)] if summary.has_meg else [None],
            np.array(summary.position_of_run),
            partial(self.after.ica.before, info=self.after.info),
            subject,
            anatomy.supplied,
        )

    @cached_property
    def _inputs(self) -> AnatomyInputs:
        """Where the plan found none, looking again raises what is missing."""
        context, settings = self.context, self.context.settings.anatomy
        return context.anatomy or AnatomyInputs.of(context.job, context.recording, settings)

    @cached_property
    def _chosen(self) -> tuple[Anatomy, Notes]:
        """Its inputs are those of the step, so it is the same whether that ran or was skipped."""
        context, notes = self.context, Notes()
        chooser = AnatomyChooser(
            self._inputs,
            context.settings.anatomy,
            self.after.info,
            self.after.result.summary.standard_electrodes,
            self._device_to_head,
            context.recording.entities.get("ses"),
            context.where,
        )
        return chooser.choose(notes), notes

    @property
    def _device_to_head(self) -> list[np.ndarray | None]:
        stored = self.after.result.summary.device_to_head
        return [np.array(transform, float) if transform else None for transform in stored]

    @property
    def _age(self) -> float:
        anatomy = self.context.settings.anatomy
        age = age_of_template(anatomy.template) if anatomy.age == "auto" else anatomy.age
        return ADULT if age is None else age

    @property
    def _conductivity(self) -> tuple[float, float, float]:
        given = self.context.settings.anatomy.conductivity
        return conductivity_at(self._age) if given == "auto" else given

    def _compute(self, files: StepFiles, notes: Notes, key: str) -> HeadSummary:
        signals = self.after.result.summary
        has_eeg, has_meg = "eeg" in signals.channels, bool(signals.channels.keys() - {"eeg"})
        sources = self.context.settings.anatomy.n_sources(has_meg=has_meg)
        anatomy, said = self._chosen
        notes.extend(said)
        fit, subject, folder = anatomy.fit, anatomy.fit.subject, self._inputs.files.individual
        if has_eeg:
            self._comment_on_skull(subject, notes)
        head_positions: list[np.ndarray] = []
        position_of_run = [0] * len(self.context.recording.runs)
        if has_meg:
            head_positions, position_of_run = self._head_positions(subject, fit.head_to_mri, notes)
        save = partial(mne.write_trans, trans=mne.Transform("head", "mri", fit.head_to_mri))
        sidecar = {"Description": "From head coordinates to the head model's", "Units": "m"}
        files.fif(save, "trans", sidecar)
        files.table(fit.points, "points", POINT_COLUMNS)
        if not subject.is_fsaverage:
            self._write_subject(subject, sources, files)
        return HeadSummary(
            sources=sources,
            anatomy=AnatomySummary(
                source=anatomy.source,
                subject=subject.name,
                is_own=anatomy.is_own,
                is_scaled_copy=bool(anatomy.is_own and folder and is_scaled_copy(folder)),
                skull=subject.skull,
                shaping=fit.shaping,
                size=fit.size,
                file=anatomy.fit_file.name if anatomy.fit_file else None,
            ),
            fit=fit.method,
            median_distance=fit.median_distance,
            standard_electrodes=signals.standard_electrodes,
            has_eeg=has_eeg,
            has_meg=has_meg,
            electrodes_to_mri=fit.electrodes_to_mri.tolist(),
            device_to_mri=[transform.tolist() for transform in head_positions],
            position_of_run=position_of_run,
        )

    def _write_subject(self, subject: Subject, sources: int, files: StepFiles) -> None:
        layers = [(layer.points, layer.triangles) for layer in subject.head.layers]
        save = partial(write_layers, layers=layers, conductivity=self._conductivity[::-1])
        sidecar = {"Description": "Scalp, outer skull and inner skull of the model", "Units": "m"}
        files.fif(save, "bem", sidecar)
        positions = subject.sources(source_space(sources)).round(6)
        files.table(pd.DataFrame(positions, columns=list("xyz")), "sources", _SOURCE_COLUMNS)

    def _comment_on_skull(self, subject: Subject, notes: Notes) -> None:
        if subject.skull != "whole":
            notes.remark(
                "outer-skull-approximated",
                f"{subject.name} has no outer skull, so that layer is approximated.",
            )
        anatomy = self.context.settings.anatomy
        is_assumed = anatomy.age == anatomy.conductivity == "auto" and self._age == ADULT
        if is_assumed and subject.head.size < _INFANT_SIZE:
            notes.warn(
                "infant-head-adult-conductivity",
                "The head has an infant's size, but an adult's conductivity. Set anatomy.age.",
            )

    def _head_positions(
        self, subject: Subject, head_to_mri: np.ndarray, notes: Notes
    ) -> tuple[list[np.ndarray], list[int]]:
        """The distinct device-to-MRI transforms, and which of them each run has."""
        info, stored = self.after.info, self._device_to_head
        sensors = channel_positions(info, good_channels(info, ["mag", "grad"]))
        positions = []
        for file, device_to_head in zip(self.context.recording.runs, stored, strict=True):
            if device_to_head is None:
                raise no_head_position(file.path)
            if np.allclose(device_to_head, np.eye(4)):
                notes.warn(
                    "head-not-localised",
                    "The device-to-head transform is the identity: was the head localised?",
                )
            positions.append(head_to_mri @ device_to_head)
            placed = mne.transforms.apply_trans(positions[-1], sensors)
            check_helmet(subject.head, placed, str(file.path), notes)
        tolerance = self.context.settings.anatomy.head_position_tolerance
        leaders, moved = group_head_positions(positions, subject.cortex(1284).positions, tolerance)
        distinct = sorted(set(leaders))
        if moved > 0:
            notes.remark(
                "head-moved-between-runs",
                f"Between runs the cortex moved by up to {1000 * moved:.1f} mm in the helmet. The "
                f"{len(leaders)} runs have {counted(len(distinct), 'forward model')}; only the "
                "sensor averages are pooled over head positions.",
            )
        return [positions[run] for run in distinct], [distinct.index(run) for run in leaders]
