"""What a dataset's description and its files' names must be, to be BIDS."""

from collections.abc import Iterable
from pathlib import Path

from bids_validator import BIDSValidator

from bids_app.errors import InvalidBIDSError
from bids_app.inputs.files import BIDSFile
from bids_app.storage.text import read_json


def is_raw_dataset(root: Path) -> bool:
    """Check the dataset's description, and say whether it describes raw data."""
    path = root / "dataset_description.json"
    skip = "or pass --skip-bids-validation."
    if not (path.is_file() or path.is_symlink()):
        raise InvalidBIDSError(
            path, "Every BIDS dataset has this file.", f"Give the dataset's top folder, {skip}"
        )
    description = read_json(path, InvalidBIDSError)
    for key in ("Name", "BIDSVersion"):
        if key not in description:
            raise InvalidBIDSError(path, f"It lacks the key '{key}'.", f"Add it, {skip}")
    # Some pipelines state no type, but do say that they generated the data.
    implied = "derivative" if description.keys() & {"GeneratedBy", "PipelineDescription"} else "raw"
    stated = str(description.get("DatasetType", implied)).strip().lower()
    if stated not in ("raw", "derivative", "study"):
        raise InvalidBIDSError(
            path, f"Its DatasetType is '{stated}'.", f"Write raw or derivative, {skip}"
        )
    return stated == "raw"


def check_folders(file: BIDSFile) -> None:
    """Never skipped: a file in the wrong folder would be pooled with another's runs."""
    folders = "/".join(file.folder[:-1])
    named = "/".join(
        f"{key}-{file.entities[key]}" for key in ("sub", "ses") if key in file.entities
    )
    if folders != named:
        raise InvalidBIDSError(
            file.path, f"Its name says {named}, but it lies in {folders}.", "Rename it, or move it."
        )


def check_names(files: Iterable[BIDSFile]) -> None:
    validator = BIDSValidator()
    for file in files:
        relative = "/" + file.path.relative_to(file.root).as_posix()
        if not validator.is_bids(relative + "/" if file.path.is_dir() else relative):
            raise InvalidBIDSError(
                file.path,
                "This is no valid name in a raw BIDS dataset.",
                'Rename it, set "DatasetType": "derivative" in dataset_description.json if the '
                "data are processed, or pass --skip-bids-validation.",
            )
