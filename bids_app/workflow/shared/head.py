"""The step that places the template among the sensors, and the forward models that follow."""

from dataclasses import dataclass
from functools import cached_property, partial

import mne
import numpy as np

from bids_app.analyses.interface import HeadPosition
from bids_app.anatomy import coregistration
from bids_app.anatomy.cortex import Cortex, template_cortex
from bids_app.anatomy.forward import Conductor, whiten_gain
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

    def head_positions(self, whitener: np.ndarray) -> list[HeadPosition]:
        of_trial = self.position_of(self.after.trials.column("run"))
        # What ICA takes from the signals it takes from each source's field too.
        whitener = self.after.ica.before(whitener, self.after.info)
        return [
            HeadPosition(np.flatnonzero(of_trial == index), self.gain(index, whitener))
            for index in np.unique(of_trial)
        ]

    def position_of(self, runs: np.ndarray) -> np.ndarray:
        return np.array(self.result.summary["position_of_run"])[runs - 1]

    def gain(self, position: int, whitener: np.ndarray) -> np.ndarray:
        """Forward models are filed by geometry, so they outlive this step and are shared."""
        context, facts = self.context, self.result.summary
        conductor = Conductor(
            template_head(),
            context.job.work,
            context.settings.anatomy.conductivity,
            context.settings.anatomy.meg_model,
            n_jobs=context.n_jobs,
            shared_jobs=context.job.nprocs,
        )
        electrodes_to_mri = np.array(facts["electrodes_to_mri"])
        helmet = np.array(facts["device_to_mri"][position]) if facts["has_meg"] else None
        gain = conductor.gain(self.after.info, self.cortex.positions, electrodes_to_mri, helmet)
        return whiten_gain(gain, whitener, context.n_jobs)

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
