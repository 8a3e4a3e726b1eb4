"""Takes apart the runs that mne-bids-pipeline has joined in one file of epochs.

That file does not say where a run ends, and has only the first run's head position. Both can be
found in the continuous runs beside it, or else in the raw dataset.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from bids_app.errors import CortistatError
from bids_app.inputs.events.match_epochs import StoredEpochs, match_by_count
from bids_app.inputs.events.table import read_events
from bids_app.inputs.files import BIDSFile
from bids_app.inputs.layout.associated_files import original_of, tables_of_epochs
from bids_app.inputs.layout.mne_bids_pipeline import NAME, REST_EVENT, JoinedRun, made_by_pipeline
from bids_app.inputs.layout.recordings import Recording, group_runs, kind_of, signals_of
from bids_app.inputs.signals.read import open_original, open_runs
from bids_app.notes import Note, Notes
from bids_app.runs import Run


@dataclass(frozen=True)
class _CandidateRun:
    """A run that the epochs may have been cut from."""

    run: str | None
    events: pd.DataFrame  # trial_type, and the onset on the recording's own clock
    info: mne.Info | None
    continuous: BIDSFile | None
    evidence: tuple[Path, ...]


def with_runs_apart(recording: Recording) -> Recording:
    """Other recordings come back as they are, and so do those that cannot be opened."""
    file = recording.runs[0]
    if recording.kind != "epochs" or "run" in file.entities or not made_by_pipeline(file.root):
        return recording
    try:
        joined = open_runs(recording, Notes())[0]
    except CortistatError:
        return recording
    for find in (_beside, _in_raw_dataset):
        with suppress(CortistatError):
            sources = list(find(recording))
            if sources and (runs := _divided(file, joined, sources)):
                emptied = len(sources) - len(runs)
                text = f"{NAME} left no epochs of {emptied} of the {len(sources)} runs."
                cautions = (Note("run-without-epochs", text),) if emptied else ()
                return replace(recording, runs=runs, cautions=cautions)
            if find is _beside and [source.run for source in sources] == [None]:
                return recording  # there was only one
    position = ", in the first run's head position" if file.datatype == "meg" else ""
    text = (
        f"{NAME} joins runs, and no continuous data or events.tsv were found that show where. The "
        f"epochs are taken as one run{position}. Keep its _raw.fif files, or give the raw dataset "
        "as BIDS_DIR and it as --derivatives."
    )
    return replace(recording, cautions=(Note("joined-runs", text),))


def is_cut_without_events(recording: Recording, names: Sequence[str]) -> bool:
    """Whether its epochs are only equal pieces of a resting recording."""
    is_rest = recording.kind == "epochs" and set(names) == {REST_EVENT}
    return is_rest and made_by_pipeline(recording.runs[0].root)


def annotated_events(raw: mne.io.BaseRaw) -> pd.DataFrame:
    names = raw.annotations.description.tolist()
    return pd.DataFrame({"onset": raw.annotations.onset, "trial_type": names})


def _beside(recording: Recording) -> Iterator[_CandidateRun]:
    """Their annotations have the events as the pipeline cropped and renamed them."""
    files = signals_of(recording.runs[0].dataset)
    files = {file: parts for file, parts in files.items() if kind_of(file) == "continuous"}
    for continuous in group_runs(files, recording.tables):
        if (continuous.entities, continuous.datatype) == (recording.entities, recording.datatype):
            for file, run in zip(continuous.runs, _headers(continuous), strict=True):
                label, events = file.entities.get("run"), annotated_events(run.signal)
                yield _CandidateRun(label, events, run.info, file, (file.path,))


def _headers(continuous: Recording) -> list[Run]:
    return open_runs(replace(continuous, tables=continuous.runs[0].dataset), Notes())


def _in_raw_dataset(recording: Recording) -> Iterator[_CandidateRun]:
    for table in tables_of_epochs(recording.runs[0], recording.tables):
        events = read_events(table.path, Notes()).sort_values("onset", kind="stable")
        named, raw = original_of(table, table.dataset), open_original(table, table.dataset)
        yield _CandidateRun(
            table.entities.get("run"),
            events.assign(onset=events.onset + (0.0 if raw is None else raw.first_time)),
            None if raw is None else raw.info,
            None,
            (table.path, named.path) if named else (table.path,),
        )


def _divided(
    file: BIDSFile, joined: Run, sources: Sequence[_CandidateRun]
) -> tuple[JoinedRun, ...]:
    """Nothing unless the epochs are, by number, name and time, those of these runs."""
    epochs, names = joined.signal, joined.events.trial_type.to_numpy()
    events = pd.concat([source.events.assign(run=k) for k, source in enumerate(sources)])
    # The pipeline gives MNE the events of its conditions and no others.
    events = events[events.trial_type.isin(list(epochs.event_id))].reset_index(drop=True)
    stored = StoredEpochs(names, epochs.events[:, 0], epochs.selection, len(epochs.drop_log))
    rows = match_by_count(stored, events) if len(events) == stored.n_events else None
    positions = _head_positions(joined.info, sources)
    if rows is None or positions is None:
        return ()
    kept, starts = events.iloc[rows], np.searchsorted(events.run, np.arange(len(sources) + 1))
    evidence = tuple(path for source in sources for path in source.evidence)
    return tuple(
        JoinedRun(
            dataset=file.dataset,
            path=file.path,
            parsed=file.parsed,
            run=source.run,
            events=range(starts[k], starts[k + 1]),
            onsets=tuple(kept.onset[kept.run == k]),
            device_to_head=positions[k],
            continuous=source.continuous,
            evidence=evidence,
        )
        for k, source in enumerate(sources)
        if (kept.run == k).any()
    )


def _head_positions(
    info: mne.Info, sources: Sequence[_CandidateRun]
) -> list[tuple[float, ...] | None] | None:
    """For each run its own, or None for that of the epochs. None if they cannot be known."""
    positions: list[tuple[float, ...] | None] = []
    for source in sources:
        if len(sources) == 1 or not len(mne.pick_types(info, meg=True, exclude=[])):
            positions.append(None)
        elif source.info is None:
            return None
        elif len(info["proc_history"]) > len(source.info["proc_history"]):
            positions.append(None)  # the pipeline's Maxwell filter has moved all runs to one place
        else:
            to_head = source.info["dev_head_t"]
            positions.append(to_head and tuple(to_head["trans"].ravel().tolist()))
    return positions
