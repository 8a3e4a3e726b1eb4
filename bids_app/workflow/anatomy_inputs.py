"""The files that a recording's anatomy can come from, found by their names alone."""

from dataclasses import dataclass, replace
from pathlib import Path

from bids_app.anatomy.summary import FSAVERAGE
from bids_app.errors import MissingInputError
from bids_app.inputs.layout.recordings import Recording
from bids_app.inputs.mri import freesurfer
from bids_app.inputs.mri.fiducials import image_of
from bids_app.inputs.mri.find import AnatomyFiles, find_anatomy, template_folder
from bids_app.settings.shared import AnatomySettings
from bids_app.wording import listing
from bids_app.workflow.job import Job


@dataclass(frozen=True)
class AnatomyInputs:
    files: AnatomyFiles
    template: Path | None  # None for the one built in
    may_use_forward: bool  # if not, it can still tell whom a transform is for

    @classmethod
    def of(cls, job: Job, recording: Recording, settings: AnatomySettings) -> "AnatomyInputs":
        files = find_anatomy(recording, job.subjects)
        if settings.source == "template":
            files = replace(files, forwards=[], individual=None, others_have_one=False)
        if settings.source == "forward" and not files.forwards:
            raise MissingInputError(
                recording.runs[0].path.parent,
                "It has no _fwd.fif file for this recording.",
                "Add one, or choose another anatomy.source.",
            )
        if settings.source == "individual" and not files.individual:
            label = recording.subject
            raise MissingInputError(
                listing(job.subjects.folders) or job.bids_dir,
                f"There is no FreeSurfer subject sub-{label} or {label}.",
                "Give its place with --fs-subjects-dir, or choose another anatomy.source.",
            )
        return cls(files, template_of(job, settings), settings.source != "individual")

    def paths(self) -> list[Path]:
        """All files that can change the head model."""
        files, paths = self.files, [*self.files.forwards, *self.files.transforms]
        for folder in filter(None, [files.individual, self.template]):
            paths += freesurfer.subject_files(folder)
        if files.individual:
            paths += [*files.t1w_sidecars, *map(image_of, files.t1w_sidecars)]
        return paths

    def folder_names(self) -> list[str]:
        """Which can change it too, as a subject goes by that of its folder."""
        files, names = self.files, [path.parent.name for path in self.paths()]
        return [*names, files.individual.name if files.individual else str(files.others_have_one)]

    def __str__(self) -> str:
        files = self.files
        forwards = files.forwards if self.may_use_forward else []
        names = [path.name for path in (*forwards, *files.transforms)]
        if files.individual:
            names.append(f"the FreeSurfer subject {files.individual}")
        elif not forwards:
            names.insert(0, f"the template {self.template or FSAVERAGE}")
        return listing(names)


def template_of(job: Job, settings: AnatomySettings) -> Path | None:
    """None for the one built in."""
    subjects, name = job.subjects, settings.template  # a wrong --fs-subjects-dir is never ignored
    return None if name == FSAVERAGE else template_folder(name, subjects)
