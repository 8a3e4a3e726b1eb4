"""The whole group command of each analysis at its paper's size, for 14 and 140 participants.

`python -m benchmarks.group_scaling 500 ersp` takes another size, and only the cases named.
"""

import shutil
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.copies import copy_participants
from bids_app.simulation.coupling import Link, StateStudy, write_states
from bids_app.simulation.study import Rhythm, Study
from bids_app.simulation.writing import write_study
from bids_app.storage.cache import WorkFolder
from bids_app.workflow.execution.run_log import quiet_libraries
from validation.harness import PAPER, Cost, Row, cost_of_command, run_command, show
from validation.simulation import attention, gating

HEADER = ("Analysis", "Size", "Permutations", "Participants", "CPU (s)", "Ratio", "Peak (GB)")

_FEW, _MANY, _MODELS = 14, 140, 2
_MOST_PER_TENFOLD, _MOST_GB = 12, 4


@dataclass(frozen=True)
class Case:
    analysis: str
    size: str
    study: Study | StateStudy | attention.AttentionStudy
    settings: Sequence[str]  # those that only shorten the participant level change no file's size
    permutations: int = 0  # fewer than 14 participants allow, so both sizes run as many
    distinct: int | None = None  # copies with noise of their own, where all would fill the disk
    counts: Sequence[int] = (_MANY,)
    is_quadratic: bool = False  # beyond 140 participants


_MEG = replace(PAPER, trials={"touch": 30})
_BETA = Rhythm((-40, -16, 60), 0.47, ("touch",), amplitude=30e-9, width=0.08, frequency=16)
_PAIRED = {"touch": 30, "sham": 30}
_LINK = Link(("L postcentral", "R inferiorparietal 2"), "ppc", (4.5, 7.5), ("quiet",))
_BOTH = tuple(
    replace(response, conditions=tuple(_PAIRED), amplitude=90e-9) for response in PAPER.responses
)

CASES = (
    Case(
        "activation",
        "20,484 × 100",
        _MEG,
        ["activation.window=[0,0.396]", "activation.snr=9"],
        distinct=_FEW,
    ),
    Case(
        "activation",
        "20,484 × 440",
        replace(_MEG, rate=1000.0, window=(-0.2, 0.45)),
        ["activation.window=[0,0.439]", "activation.snr=9"],
        distinct=_FEW,
    ),
    Case(
        "ersp",
        "20,484 × 88",
        replace(_MEG, responses=(_BETA,), window=(-0.75, 1.75)),
        ["ersp.window=[-0.24,1.5]"],
        256,
    ),
    Case(
        "regression",
        "64 × 41 × 260, and 20,484",
        Study(trials=_PAIRED, responses=(_BETA,), rate=200.0, window=(-0.8, 1.5)),
        ["regression.window=[-0.3,0.995]", "anatomy.sources=20484"],
        1000,
    ),
    Case(
        "components",
        "40 × 20,484",
        replace(gating.STUDY, columns={}),
        [f"components.second_stimulus={gating.INTERVAL}", "components.starts=1"],
        counts=(_MANY, 500),
        is_quadratic=True,
    ),
    Case(
        "networks",
        "58 parcels, 4 bands, 2 states",
        StateStudy(links=(_LINK,)),
        [
            'networks.states=["quiet","active"]',
            "networks.simulation={collapse=10,coupled=10,uncoupled=50}",
        ],
        2000,
    ),
    Case(
        "dipoles",
        "3 dipoles, 2 conditions × 250",
        replace(_MEG, trials=_PAIRED, responses=_BOTH),
        [
            "dipoles.windows={early=[0.06,0.1]}",
            'dipoles.models.both={window=[0.05,0.35],dipoles=[{name="first",near=[-40,-25,55]},'
            '{name="second",near=[50,-25,20]}]}',
            'dipoles.contrasts=[["touch","sham"]]',
            "dipoles.min_goodness=0.5",
        ],
        8000,
    ),
    Case(
        "tomography",
        "5,152 voxels, 4 conditions",
        attention.AttentionStudy(stimuli=("neutral",)),
        [*attention.SETTINGS, "tomography.steps=1"],
    ),
)


def rows(
    folder: Path, cache: WorkFolder, many: int | None = None, wanted: Sequence[str] = ()
) -> Iterator[Row]:
    for case in CASES:
        if wanted and not any(word in f"{case.analysis} {case.size}" for word in wanted):
            continue
        scratch = folder / "group-scaling"
        write_models(case, scratch, cache)
        few = group_cost(case, scratch, _FEW)
        for count in [many] if many else case.counts:
            yield row_of(case, few, group_cost(case, scratch, count), count)
        shutil.rmtree(scratch)


def write_models(case: Case, folder: Path, cache: WorkFolder) -> None:
    study, data = replace(case.study, participants=_MODELS), folder / "data"
    if isinstance(study, StateStudy):
        write_states(study, data, cache)
    elif isinstance(study, Study):
        write_study(study, data, cache)
    else:
        study.write(data, cache)
    flags = ["--analyses", case.analysis, "--work-dir", cache.root, "--nprocs", 1]
    run_command(data, folder / "models", "participant", *flags, "--set", *case.settings)


def group_cost(case: Case, folder: Path, count: int) -> Cost:
    """The first of two runs for the few compiles the loops, and is not counted."""
    output = folder / f"group{count}"
    copy_participants(folder / "models", output, count, case.distinct)
    flags = [f"--set={case.analysis}.permutations={case.permutations}"] if case.permutations else []
    for _ in range(2 if count == _FEW else 1):
        for earlier in ("group", "work"):
            shutil.rmtree(output / earlier, ignore_errors=True)
        cost = cost_of_command(folder / "data", output, "group", "--nprocs", 1, *flags)
    if "could not be drawn" in (output / "group.html").read_text("utf-8"):
        raise RuntimeError(f"The report of {case.analysis} is incomplete.")
    shutil.rmtree(output)
    return cost


def row_of(case: Case, few: Cost, many: Cost, count: int) -> Row:
    """Time is judged by the CPU's, which other work on the machine disturbs least."""
    cells = [f"`{case.analysis}`", case.size, f"{case.permutations:,}" if case.permutations else ""]
    ratio, tens = many.cpu / few.cpu, count / _MANY
    cells += [f"{_FEW} → {count}", f"{few.cpu:.0f} → {many.cpu:.0f}", f"{ratio:.1f}"]
    cells += [f"{few.peak:.2f} → {many.peak:.2f}"]
    print(f"Wall time of the next row: {few.wall:.0f} → {many.wall:.0f} s", file=sys.stderr)
    most = _MOST_PER_TENFOLD * (max(tens, tens**2) if case.is_quadratic else tens)
    return Row(cells, ratio <= most and many.peak <= _MOST_GB)


if __name__ == "__main__":
    with TemporaryDirectory() as name, quiet_libraries():
        size = int(sys.argv[1]) if sys.argv[1:] else None
        table = rows(Path(name), WorkFolder(Path(name) / "work"), size, sys.argv[2:])
        sys.exit(not show(HEADER, table))
