"""What is known of the output of mne-bids-pipeline from its names and tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_app.errors import CortistatError, MissingInputError
from bids_app.inputs.files import BIDSFile
from bids_app.inputs.tsv import read_table
from bids_app.storage.text import read_json

NAME = "mne-bids-pipeline"
REST_EVENT = "rest"  # its name for the equal pieces that it cuts a recording without events into

_CONTINUOUS_STAGES = ("sss", "filt", "regress", "clean")
_COMBINED = re.compile(" [-+×] ")


@dataclass(frozen=True)
class JoinedRun(BIDSFile):
    """One of the runs in a file of epochs. It has that run's entities, and so finds its tables."""

    run: str | None
    events: range  # its share of the file's drop log
    onsets: tuple[float, ...]  # of its epochs, in seconds on the recording's own clock
    device_to_head: tuple[float, ...] | None  # the matrix, where it is not that of the file
    continuous: BIDSFile | None  # the pipeline's file that it was cut from
    evidence: tuple[Path, ...]  # the files that all this was read from

    @property
    def entities(self) -> dict[str, str]:
        return self.parsed.entities | ({"run": self.run} if self.run else {})


def made_by_pipeline(root: Path) -> bool:
    try:
        description = read_json(root / "dataset_description.json")
    except CortistatError:
        return False
    makers = description.get("GeneratedBy") or description.get("PipelineDescription")
    last = makers[0] if isinstance(makers, list) else makers
    return isinstance(last, dict) and str(last.get("Name")).lower() == NAME


def last_stage(versions: Sequence[list[BIDSFile]]) -> Sequence[list[BIDSFile]]:
    """Of the versions of continuous data, which end in `proc-clean` only after ICA or SSP."""
    stages = [runs[0].entities.get("proc", "") for runs in versions]
    if set(stages) <= set(_CONTINUOUS_STAGES) and made_by_pipeline(versions[0][0].root):
        last = max(stages, key=_CONTINUOUS_STAGES.index)
        return [runs for runs, stage in zip(versions, stages, strict=True) if stage == last]
    return versions


def unfinished(file: BIDSFile) -> MissingInputError:
    return MissingInputError(
        file.path,
        f"{NAME} has not finished cleaning it: there is no proc-clean_epo.fif.",
        "Run its preprocessing to the end, or choose a version with --bids-filter-file, as in "
        '{"processing": "ica"}, or null for none.',
    )


def lacks_spatial_filter(file: BIDSFile) -> bool:
    """Whether signals are from before the ICA or SSP that lies beside them."""
    fitted = file.beside("ica.fif", "proj.fif")
    return file.entities.get("proc") not in ("clean", "ica", "ssp") and bool(fitted)


def components_table(file: BIDSFile) -> BIDSFile | None:
    """It is this table, not the ICA's own file, that says which components were removed."""
    if not made_by_pipeline(file.root):
        return None
    for table in file.beside("components.tsv"):
        if [*map(table.entities.get, ("proc", "acq"))] == ["ica", file.entities.get("acq")]:
            return table
    return None


def removed_components(table: BIDSFile) -> int:
    return sum(row["status"] == "bad" for row in read_table(table.path, ["status"]).values())


def average_name(comment: str) -> str:
    """MNE calls a contrast 'a/x - a/y'. Split into tags, that would pass for a condition 'y'."""
    return comment.replace("/", "|") if _COMBINED.search(comment) else comment
