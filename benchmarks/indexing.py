"""Finding recordings beside pybids: the reason the index is written here."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

from bids import BIDSLayout

from bids_app.inputs.layout.filters import Filters
from bids_app.inputs.layout.index import index_dataset
from bids_app.storage.atomic import write_json
from validation.harness import Row, comparison, timed


def rows(folder: Path) -> Iterator[Row]:
    root = folder / "index"
    write_json(root / "dataset_description.json", {"Name": "empty", "BIDSVersion": "1.10.0"})
    endings = ("eeg.edf", "eeg.json", "events.tsv", "channels.tsv")
    for subject, run, ending in product(range(160), range(1, 5), endings):
        path = root / f"sub-{subject}" / "eeg" / f"sub-{subject}_task-a_run-{run}_{ending}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("{}")
    index, ours = timed(lambda: index_dataset(root, [], Filters()), 2)
    expected, theirs = timed(lambda: BIDSLayout(root).get(extension=".edf", return_type="file"), 2)
    indexed = {str(file.path) for recording in index.recordings for file in recording.runs}
    differing = len(indexed ^ set(expected))
    yield comparison("Index of 2,560 files", 1, ours, theirs, differing, target=3, tolerance=0)
