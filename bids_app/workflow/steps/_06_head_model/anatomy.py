"""Chooses a recording's anatomy: a supplied forward model, its own MRI, or a template."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal

import mne
import numpy as np

from bids_app.anatomy.coregistration.checks import group_head_positions
from bids_app.anatomy.coregistration.digitised import Digitised
from bids_app.anatomy.coregistration.register import Coregistrar, Coregistration
from bids_app.anatomy.forward import supplied as forwards
from bids_app.anatomy.subjects import Subject, build_subject, fsaverage
from bids_app.anatomy.summary import FSAVERAGE, AnatomySource
from bids_app.anatomy.transforms import implied_fiducials
from bids_app.errors import DataError, MissingInputError, SettingsError
from bids_app.inputs.mri import freesurfer
from bids_app.inputs.mri.fiducials import read_landmarks
from bids_app.notes import Notes
from bids_app.settings.shared import AnatomySettings
from bids_app.wording import listing
from bids_app.workflow.anatomy_inputs import AnatomyInputs

_TITLES = {"forward": "The supplied forward model", "individual": "The participant's own anatomy"}
# A transform that does not say what it is for belongs to the template if it fits this well.
_TEMPLATES_POINTS, _TEMPLATES_FIDUCIALS = 0.005, 0.015


@dataclass(frozen=True)
class Anatomy:
    source: AnatomySource
    is_own: bool  # whether the subject is the participant
    fit: Coregistration
    supplied: forwards.SuppliedForward | None = None
    fit_file: Path | None = None


@dataclass(frozen=True)
class AnatomyChooser:
    inputs: AnatomyInputs
    settings: AnatomySettings
    info: mne.Info
    standard_electrodes: bool
    device_to_head: list[np.ndarray | None]  # of each run
    session: str | None
    where: str

    def choose(self, notes: Notes) -> Anatomy:
        """The first that is possible. One that was asked for must be."""
        files = self.inputs.files
        attempts: dict[str, Callable[[Notes], Anatomy]] = {}
        if files.forwards and self.inputs.may_use_forward:
            attempts["forward"] = self._forward
        if files.individual:
            attempts["individual"] = self._individual
        for source, attempt in attempts.items():
            try:
                anatomy = attempt(said := Notes())
            except (DataError, MissingInputError, SettingsError) as error:
                if self.settings.source == source:
                    raise
                notes.warn("anatomy-not-used", f"{_TITLES[source]} is not used. {error}")
            else:
                notes.extend(said)
                return anatomy
        if files.others_have_one:
            notes.warn(
                "template-among-individuals",
                "Unlike others, this participant has no FreeSurfer subject, and gets the template.",
            )
        return self._template(notes)

    def _forward(self, notes: Notes) -> Anatomy:
        path, folder = _the_one(self.inputs.files.forwards), self.inputs.files.individual
        forward = self._read_forward(path)
        name = forwards.subject_of(forward) or (folder.name if folder else self.settings.template)
        is_own = folder is not None and name == folder.name
        if not is_own:
            self._require_template(name, path)
        subject, surfaces = _load(folder if is_own else self.inputs.template, notes)
        whites, spheres = (surfaces.whites, surfaces.spheres) if surfaces else (None, None)
        supplied = forwards.match_sources(forward, whites, spheres, str(path))
        forwards.check_sensors(forward, self.info, not self.standard_electrodes, str(path))
        if self._digitised.has_meg:
            self._require_its_head_position(supplied, subject, path)
        if self.settings.meg_model != "bem" or self.settings.conductivity != "auto":
            notes.warn(
                "forward-ignores-settings",
                f"anatomy.meg_model and anatomy.conductivity do not change {path.name}, which "
                'serves all sources on the cortex. anatomy.source = "individual" or "template" '
                "computes a new model.",
            )
        # What is checked and shown are the electrodes where the model has them.
        theirs = replace(self._digitised, electrodes=forwards.electrodes_of(forward, self.info))
        fit = Coregistrar(theirs, "measured", str(path), notes).given(subject, supplied.head_to_mri)
        if self.standard_electrodes:  # those of grids and dipoles are not the model's
            ours = self._coregistrar(Notes(), path).given(subject, supplied.head_to_mri)
            fit = replace(fit, electrodes_to_mri=ours.electrodes_to_mri)
        if not is_own and (gap := fit.median_distance or 0) > _TEMPLATES_POINTS:
            notes.warn(
                "forward-template-misfit",
                f"{path.name} is for a template that lies {1000 * gap:.0f} mm from the digitised "
                'points. anatomy.fit = "warp" fits the template, and computes a new model.',
            )
        return Anatomy("forward", is_own, fit, supplied, path)

    def _require_template(self, name: str, path: Path) -> None:
        template = self.settings.template
        if name != template and not (template == FSAVERAGE and name.rstrip("3456") == FSAVERAGE):
            raise DataError(
                path,
                f"It was made for the FreeSurfer subject {name}, which is neither this "
                f"participant's folder nor the template {template}.",
                f"Give the folder that holds {name} as --fs-subjects-dir; if it is a template, "
                f"add --template {name}.",
            )
        if self.settings.fit in ("scale", "warp"):
            raise SettingsError(
                path,
                f'It was made for the template as it is, but anatomy.fit is "{self.settings.fit}".',
                'Set anatomy.source = "template", or leave anatomy.fit out.',
            )

    def _require_its_head_position(
        self, supplied: forwards.SuppliedForward, subject: Subject, path: Path
    ) -> None:
        theirs = supplied.forward["info"]["dev_head_t"]["trans"]
        head_positions = [
            supplied.head_to_mri @ t for t in (theirs, *self.device_to_head) if t is not None
        ]
        limit = max(self.settings.head_position_tolerance, 1e-6)
        leaders, moved = group_head_positions(head_positions, subject.cortex(1284).positions, limit)
        if any(leaders):
            raise DataError(
                path,
                f"Its head position and those of the runs lie up to {1000 * moved:.1f} mm apart.",
                "Raise anatomy.head_position_tolerance to use it all the same.",
            )

    def _individual(self, notes: Notes) -> Anatomy:
        files = self.inputs.files
        assert files.individual
        subject, _ = _load(files.individual, notes)
        if "_ses-" in subject.name and not subject.name.endswith(f"_ses-{self.session}"):
            notes.warn(
                "mri-of-other-session",
                f"The FreeSurfer subject {subject.name} is of another session.",
            )
        for attempt in (self._by_transform, self._by_landmarks):
            try:
                anatomy = attempt(subject, said := Notes())
            except (DataError, MissingInputError) as error:
                notes.warn("coregistration-not-used", f"A coregistration is not used. {error}")
                continue
            if anatomy:
                notes.extend(said)
                return anatomy
        fit = self._coregistrar(notes).by_points(subject, "rigid", is_own=True)
        if fit.method != "none":
            notes.warn(
                "mri-fitted-to-points",
                "No _trans.fif file or T1w landmarks place the participant's MRI, so it was fitted "
                f"to the {fit.method}. Check the coregistration.",
            )
        return Anatomy("individual", True, fit)

    def _by_transform(self, subject: Subject, notes: Notes) -> Anatomy | None:
        if not (paths := self.inputs.files.transforms):
            return None
        path = _the_one(paths)
        head_to_mri = freesurfer.read_transform(path)
        if other := self._made_for(head_to_mri, subject.name):
            raise DataError(
                path, f"It is for {other}, not {subject.name}.", "Replace or remove it."
            )
        fit = self._coregistrar(notes, path).given(subject, head_to_mri)
        return Anatomy("individual", True, fit, fit_file=path)

    def _made_for(self, head_to_mri: np.ndarray, participant: str) -> str | None:
        """The other subject that a transform belongs to, as far as can be told."""
        owners = [(FSAVERAGE, fsaverage().head.head_to_mri)]
        for path in self.inputs.files.forwards:
            with suppress(DataError, MissingInputError):
                forward = self._read_forward(path)
                owner = forwards.subject_of(forward) or participant
                owners.insert(0, (owner, forwards.transform_of(forward)))
        same = (name for name, theirs in owners if np.allclose(theirs, head_to_mri, atol=1e-5))
        return None if (name := next(same, participant)) == participant else name

    def _by_landmarks(self, subject: Subject, notes: Notes) -> Anatomy | None:
        files = self.inputs.files
        assert files.individual
        marked = read_landmarks(files.t1w_sidecars, self.session, files.individual, notes)
        if not marked:
            return None
        path, landmarks = marked
        fit = self._coregistrar(notes, path).by_landmarks(subject, landmarks)
        return Anatomy("individual", True, fit, fit_file=path)

    def _template(self, notes: Notes) -> Anatomy:
        subject, _ = _load(self.inputs.template, notes)
        asked = "auto" if self.settings.fit == "cap" else self.settings.fit
        if paths := self.inputs.files.transforms:
            if asked in ("auto", "rigid") and (fit := self._templates_transform(subject, notes)):
                return Anatomy("template", False, fit, fit_file=paths[0])
            tell = notes.warn if self.settings.source == "auto" else notes.remark
            tell(
                "transform-not-for-template",
                f"{listing(path.name for path in paths)} is not used: it does not fit the template "
                "as asked. If it is for the participant's MRI, give that with --fs-subjects-dir.",
            )
        return Anatomy("template", False, self._coregistrar(notes).by_points(subject, asked))

    def _templates_transform(self, subject: Subject, notes: Notes) -> Coregistration | None:
        try:
            head_to_mri = freesurfer.read_transform(_the_one(self.inputs.files.transforms))
            fit = self._coregistrar(said := Notes()).given(subject, head_to_mri)
        except (DataError, MissingInputError):
            return None
        expected, measured = subject.head.fiducials, self._digitised.fiducials
        if not len(measured):
            measured = implied_fiducials(subject.head)
        gaps = np.linalg.norm(mne.transforms.apply_trans(head_to_mri, measured) - expected, axis=1)
        if gaps.max() > _TEMPLATES_FIDUCIALS or (fit.median_distance or 0) > _TEMPLATES_POINTS:
            return None
        notes.extend(said)
        return fit

    @cached_property
    def _read_forward(self) -> Callable[[Path], mne.Forward]:
        """One that was rejected still tells whom a transform is for."""
        return lru_cache(1)(freesurfer.read_forward)

    @cached_property
    def _digitised(self) -> Digitised:
        return Digitised.of(self.info)

    def _coregistrar(self, notes: Notes, where: Path | None = None) -> Coregistrar:
        points = self._digitised
        cap: Literal["measured", "nominal", "standard"] = "measured"
        if self.standard_electrodes:
            cap = "standard"
        elif self.settings.fit == "cap" or points.cap_is_a_sphere:
            cap = "nominal"
            notes.remark(
                "nominal-electrodes",
                "The electrodes' positions are taken as nominal, and scaled to the head.",
            )
        return Coregistrar(points, cap, str(where or self.where), notes)


def _the_one(paths: list[Path]) -> Path:
    if len(paths) > 1:
        raise DataError(
            paths[0],
            f"Nothing says whether it or {listing(path.name for path in paths[1:])} is meant.",
            "Keep one, or add the task or acquisition to their names.",
        )
    return paths[0]


def _load(folder: Path | None, notes: Notes) -> tuple[Subject, freesurfer.Surfaces | None]:
    if folder is None:
        return fsaverage(), None
    read = freesurfer.read_subject(folder)
    parts = (read.whites, read.spheres, read.shells, read.fiducials)
    return build_subject(folder.name, *parts, str(folder), notes), read
