"""Finds a recording's anatomy: FreeSurfer folders, transforms, forward models and T1w images."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bids_app.entities import RUN_KEYS
from bids_app.errors import MissingInputError, SettingsError
from bids_app.inputs.layout.recordings import Recording
from bids_app.wording import listing, suggest

_USUAL_FOLDERS = ("derivatives/freesurfer", "sourcedata/freesurfer", "derivatives/freesurfer[-_]*")


@dataclass(frozen=True)
class AnatomyFiles:
    forwards: list[Path]  # several only if nothing tells which is this recording's
    transforms: list[Path]
    individual: Path | None  # the participant's FreeSurfer folder
    others_have_one: bool
    t1w_sidecars: list[Path]  # of all the participant's sessions


@dataclass(frozen=True)
class Subjects:
    """The FreeSurfer subjects in some folders."""

    folders: list[Path]

    @cached_property
    def by_name(self) -> dict[str, Path]:
        """The earlier folder's go first."""
        return {
            surfaces.parent.name: surfaces.parent
            for folder in reversed(self.folders)
            for surfaces in sorted(folder.glob("*/surf"))
        }


def find_subjects(roots: Sequence[Path], given: Path | None) -> Subjects:
    """In the datasets' own folders, unless one is `given`."""
    if given:
        if not given.is_dir():
            raise MissingInputError(given, "There is no such folder.", "Check --fs-subjects-dir.")
        if (given / "surf").is_dir():
            raise MissingInputError(
                given, "It is one subject.", "Give the folder above it as --fs-subjects-dir."
            )
        return Subjects([folder for folder in (given, given / "subjects") if folder.is_dir()])
    above = [root.parents[1] for root in roots if root.parent.name == "derivatives"]
    usual = [
        folder
        for root in (*roots, *above)
        for pattern in _USUAL_FOLDERS
        for top in sorted(root.glob(pattern))
        for folder in (top / "subjects", top)
    ]
    return Subjects([folder for folder in dict.fromkeys(usual) if folder.is_dir()])


def template_folder(name: str, known: Subjects) -> Path:
    if name in known.by_name:
        return known.by_name[name]
    folders = [*known.folders, *map(Path, filter(None, [os.environ.get("SUBJECTS_DIR")]))]
    subjects = Subjects(folders).by_name
    if name in subjects:
        return subjects[name]
    searched = f"is not in {listing(folders)}" if folders else "needs a folder of subjects"
    raise SettingsError(
        "anatomy.template",
        f"The FreeSurfer subject '{name}' {searched}.",
        f"{suggest(name, subjects)}Give the folder that holds it as --fs-subjects-dir; "
        "mne.datasets.fetch_infant_template downloads infants'. Only fsaverage is built in.",
    )


def find_anatomy(recording: Recording, known: Subjects) -> AnatomyFiles:
    first, label = recording.runs[0], recording.subject
    subjects, session = known.by_name, first.entities.get("ses")
    names = [f"sub-{label}_ses-{session}", f"sub-{label}", label]
    elsewhere = [name for name in subjects if name.startswith(f"sub-{label}_ses-")]
    if len(elsewhere) == 1:
        names += elsewhere
    individual = next((subjects[name] for name in names if name in subjects), None)
    others = not individual and any(
        name.startswith("sub-") or (first.root / f"sub-{name}").is_dir() for name in subjects
    )
    sidecars = [
        f.path for dataset in recording.datasets for f in dataset.files_of("anat", "T1w.json")
    ]
    return AnatomyFiles(
        _beside(recording, "fwd"), _beside(recording, "trans"), individual, others, sidecars
    )


def _beside(recording: Recording, suffix: str) -> list[Path]:
    """The most specific of those that contradict no run's name."""
    for dataset in recording.datasets:
        ranked: dict[int, list[Path]] = {}
        for file in recording.runs[0].beside(f"{suffix}.fif", f"{suffix}.fif.gz", dataset=dataset):
            named = {key: file.entities[key] for key in RUN_KEYS if key in file.entities}
            if all(named.items() <= run.entities.items() for run in recording.runs):
                ranked.setdefault(len(named), []).append(file.path)
        if ranked:
            return ranked[max(ranked)]
    return []
