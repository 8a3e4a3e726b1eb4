"""The step that places the template among the sensors, and the forward models that follow."""

from dataclasses import dataclass
from functools import cached_property, partial

import mne
import numpy as np

from bids_app.analyses.head_model import HeadModel
from bids_app.anatomy import coregistration
from bids_app.anatomy.cortex import Cortex, template_cortex
from bids_app.anatomy.forward import Conductor
from bids_app.anatomy.spaces import Space, source_space
from bids_app.anatomy.template import template_head
from bids_app.dataset.derivatives import Result, StepFiles
from bids_app.dataset.records import Summary
from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.preprocessing.channels import good_channels
from bids_app.wording import counted
from bids_app.workflow.shared.context import Context
from bids_app.workflow.shared.states import StatesStep
from bids_app.workflow.shared.trials import TrialsStep


@dataclass(frozen=True)
class HeadStep:
    context: Context
    after: TrialsStep | StatesStep

    @cached_property
    def result(self) -> Result:
        settings = self.context.settings.dotted("anatomy")
        return self.context.steps.run(
            "head", self._compute, settings=settings, needs=[self.after.result]
        )

    @property
    def cortex(self) -> Cortex:
        return template_cortex(self.result.summary["sources"])

    @property
    def space(self) -> Space:
        anatomy = self.context.settings.anatomy
        if anatomy.space == "volume":
            return self.volume
        spacing = anatomy.grid_spacing(subcortical=True) if anatomy.space == "mixed" else 0.0
        return source_space(self.result.summary["sources"], spacing)

    @property
    def volume(self) -> Space:
        return source_space(0, self.context.settings.anatomy.grid_spacing())

    @cached_property
    def model(self) -> HeadModel:
        context, facts = self.context, self.result.summary
        conductor = Conductor(
            template_head(),
            context.job.work,
            context.settings.anatomy.conductivity,
            context.settings.anatomy.meg_model,
            n_jobs=context.n_jobs,
            shared_jobs=context.job.nprocs,
        )
        return HeadModel(
            conductor,
            self.after.info,
            mne.read_trans(self.result.path(facts["transform"]))["trans"],
            np.array(facts["electrodes_to_mri"]),
            [helmet and np.array(helmet) for helmet in facts["device_to_mri"] or [None]],
            np.array(facts["position_of_run"]),
            partial(self.after.ica.before, info=self.after.info),
        )

    def _compute(self, files: StepFiles, notes: Notes, key: str) -> Summary:
        sources, facts = self.context.settings.anatomy.sources, self.after.result.summary
        has_eeg, has_meg = "eeg" in facts["channels"], bool(facts["channels"].keys() - {"eeg"})
        fit = coregistration.coregister(
            template_head(),
            self.after.info,
            facts["standard_electrodes"],
            self.context.where,
            notes,
        )
        if has_eeg:
            notes.remark("The template has no outer skull, so that layer is approximated.")
        helmets: list[np.ndarray] = []
        position_of_run = [0] * len(self.context.recording.runs)
        if has_meg:
            helmets, position_of_run = self._place_helmets(fit.head_to_mri, notes)
        save = partial(mne.write_trans, trans=mne.Transform("head", "mri", fit.head_to_mri))
        about = {"Description": "From head to template coordinates", "Units": "m"}
        return {
            "transform": files.fif(save, "trans", about),
            "points": files.table(fit.points, "points", coregistration.POINT_COLUMNS),
            "sources": (20484 if has_meg else 5124) if sources == "auto" else sources,
            "fit": fit.method,
            "median_distance": fit.median_distance,
            "standard_electrodes": facts["standard_electrodes"],
            "has_eeg": has_eeg,
            "has_meg": has_meg,
            "electrodes_to_mri": fit.electrodes_to_mri.tolist(),
            "device_to_mri": [helmet.tolist() for helmet in helmets],
            "position_of_run": position_of_run,
        }

    def _place_helmets(
        self, head_to_mri: np.ndarray, notes: Notes
    ) -> tuple[list[np.ndarray], list[int]]:
        """The distinct device-to-MRI transforms, and which of them each run has."""
        info, stored = self.after.info, self.after.result.summary["device_to_head"]
        sensors = coregistration.channel_positions(info, good_channels(info, ["mag", "grad"]))
        helmets = []
        for file, device_to_head in zip(self.context.recording.runs, stored, strict=True):
            if device_to_head is None:
                raise DataError(
                    file.path,
                    "It does not say where the head was among the MEG sensors.",
                    "Set its device-to-head transform (dev_head_t) from the head coils.",
                )
            if np.allclose(device_to_head, np.eye(4)):
                notes.warn("The device-to-head transform is the identity: was the head localised?")
            helmets.append(head_to_mri @ device_to_head)
            placed = mne.transforms.apply_trans(helmets[-1], sensors)
            coregistration.check_helmet(template_head(), placed, str(file.path), notes)
        tolerance = self.context.settings.anatomy.head_position_tolerance
        leaders, moved = coregistration.group_head_positions(
            helmets, template_cortex(1284).positions, tolerance
        )
        distinct = sorted(set(leaders))
        if moved > 0:
            notes.remark(
                f"Between runs the cortex moved by up to {1000 * moved:.1f} mm in the helmet. The "
                f"{len(leaders)} runs have {counted(len(distinct), 'forward model')}; only the "
                "sensor averages are pooled over head positions."
            )
        return [helmets[run] for run in distinct], [distinct.index(run) for run in leaders]
