"""The command's estimate of its memory, against its measured peak. Names limit it to some cases."""

import contextlib
import io
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from bids_app.cli.main import main
from bids_app.derivatives.dataset import Derivatives
from bids_app.derivatives.records import RecordingStatus, StepRecord
from bids_app.simulation.coupling import StateStudy, write_states
from bids_app.simulation.study import Study
from bids_app.simulation.writing import write_study
from bids_app.storage.cache import WorkFolder
from bids_app.workflow.execution.run_log import quiet_libraries
from validation.harness import PAPER, Row, run_command, show
from validation.simulation.artefacts import write_recorded_study

HEADER = ("Data", "Run", "Estimate (GB)", "Measured (GB)", "Ratio")
_MOST_EXCESS = 2.0

_MEG = replace(PAPER, meg_rank=None, trials={"touch": 50, "sham": 50})
_EEG = replace(_MEG, array="eeg64", window=(-0.5, 1.0))
_STUDIES: dict[str, Study | StateStudy] = {
    "EEG, 100 trials": _EEG,
    "MEG, 100 trials": _MEG,
    "MEG, 1,000 trials": replace(_MEG, trials={"touch": 500, "sham": 500}),
    "MEG, 4 head positions": replace(_MEG, runs=4, head_movement=(0, 0, -0.004)),
    "MEG, raw, 3 min": replace(_MEG, rate=1000.0, window=(-0.5, 1.299)),
    "EEG, 1 h of states": StateStudy("eeg64", 1, (("active", 1800.0), ("quiet", 1800.0))),
    "EEG, 4 participants": replace(_EEG, participants=4, trials={"touch": 30}),
    "States, 4 participants": StateStudy("eeg64", 4),
}


@dataclass(frozen=True)
class Case:
    data: str
    analysis: str
    settings: Sequence[str] = ()
    participants: int = 0  # if any, the group level is measured
    is_first: bool = False  # in its work folder


_FULL, _FEW = "anatomy.sources=20484", "networks.simulation={collapse=5,coupled=2,uncoupled=5}"
_ONE_START = ("components.starts=2", "components.max_iterations=20")
_CASES = (
    Case("EEG, 100 trials", "activation", is_first=True),
    Case(
        "EEG, 100 trials",
        "activation",
        [_FULL, "activation.window=[-0.5,1]", "epochs.resample=360"],
    ),
    Case("EEG, 100 trials", "ersp", [_FULL, "ersp.time_step=0.001"]),
    Case(
        "EEG, 100 trials",
        "regression",
        ["regression.frequency_step=0.1", "regression.time_step=0.001"],
    ),
    Case("MEG, 100 trials", "activation", is_first=True),
    Case("MEG, 100 trials", "components", _ONE_START),
    Case("MEG, 100 trials", "dipoles"),
    Case("MEG, 100 trials", "tomography", ["tomography.steps=1"]),
    Case("MEG, 1,000 trials", "activation", ["activation.snr=9"]),
    Case("MEG, 1,000 trials", "ersp"),
    Case(
        "MEG, 1,000 trials",
        "regression",
        ["regression.frequencies=[15,45]", "regression.time_step=0.02"],
    ),
    Case("MEG, 4 head positions", "activation", ["activation.snr=9"]),
    Case("MEG, raw, 3 min", "activation", ["anatomy.sources=1284"]),
    Case("EEG, 1 h of states", "networks"),
    Case("EEG, 4 participants", "activation", [_FULL], 100),
    Case("EEG, 4 participants", "ersp", [_FULL, "ersp.permutations=32"], 100),
    Case(
        "EEG, 4 participants",
        "regression",
        ["regression.formula=1", "regression.permutations=32"],
        100,
    ),
    Case("EEG, 4 participants", "components", _ONE_START, 200),
    Case("EEG, 4 participants", "dipoles", ["dipoles.min_goodness=0"], 100),
    Case("EEG, 4 participants", "tomography", [], 100),
    Case(
        "States, 4 participants",
        "networks",
        [
            _FEW,
            "networks.parcels=200",
            "networks.permutations=300",
            'networks.states=["active","quiet"]',
        ],
        100,
    ),
)


def rows(folder: Path, wanted: Sequence[str]) -> Iterator[Row]:
    cache = WorkFolder(folder / "work")
    for index, case in enumerate(_CASES):
        title = f"`{case.analysis}`"
        if case.participants:
            title = f"group of {case.participants}, {title}"
        if wanted and not any(word in f"{case.data} {title}" for word in wanted):
            continue
        data, output = _written(case.data, folder, cache), folder / f"out{index}"
        flags = ["--nprocs", "2", "--analyses", case.analysis]
        flags += [f"--set={setting}" for setting in case.settings]
        if case.participants:
            run_command(
                data, output, "participant", *flags, "--nprocs", 1, "--work-dir", cache.root
            )
            _multiply(output, case.participants)
        elif case.is_first:
            title += ", solving the head"
        else:
            for name in ("bem-one-layer", "bem-three-layers"):
                (output / "work").mkdir(parents=True, exist_ok=True)
                (cache.root / name).mkdir(exist_ok=True)
                (output / "work" / name).symlink_to(cache.root / name)
        words = [str(data), str(output), "group" if case.participants else "participant", *flags]
        estimate, (_, peak) = _estimate(words), run_command(*words)
        changed = ", ".join(
            f"`{setting}`" for setting in case.settings if setting not in (_FEW, *_ONE_START)
        )
        cells = [case.data, f"{title} {changed}".strip(), f"{estimate:.2f}", f"{peak:.2f}"]
        yield Row([*cells, f"{estimate / peak:.2f}"], peak <= estimate < _MOST_EXCESS * peak)


def _written(name: str, folder: Path, cache: WorkFolder) -> Path:
    study, root = _STUDIES[name], folder / re.sub(r"\W", "", name)
    if root.exists():
        return root
    if isinstance(study, StateStudy):
        return write_states(study, root, cache)
    return (write_recorded_study if "raw" in name else write_study)(study, root, cache)


def _estimate(words: Sequence[str]) -> float:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([*words, "--dry-run", "--mem-gb", "1000"])
    return float(re.findall(r"Memory: up to ([\d.]+) GB", printed.getvalue())[0])


def _multiply(root: Path, count: int) -> None:
    """Further participants, whose records name the files of the first few."""
    output = Derivatives(root)
    models = [*map(RecordingStatus.read, output.status_files())]
    for number in range(len(models), count):
        model = models[number % len(models)]
        entities = model.entities | {"sub": f"{number + 1:03d}"}
        old, new = (output.location(names, model.datatype) for names in (model.entities, entities))
        model.model_copy(update={"entities": entities}).write(new.record_file("status"))
        for step in model.steps:
            StepRecord.read(old.record_file(step)).write(new.record_file(step))


if __name__ == "__main__":
    with TemporaryDirectory() as name, quiet_libraries():
        sys.exit(not show(HEADER, rows(Path(name), sys.argv[1:])))
