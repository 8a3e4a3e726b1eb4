"""A whole study of Meltzoff et al.'s size, by the two commands and by a plain MNE script."""

import json
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from benchmarks import mne_script
from benchmarks.study_data import Size, write_anatomy, write_epochs
from bids_app import read_map
from bids_app.anatomy.forward.conductor import ArrayCache
from validation.harness import Cost, Row, comparison, cost_of_command
from validation.references.mne_python import relative_error

_PAPER = Size()
_PERMUTATIONS_PER_THREAD = 4  # that the script is timed on
_SAME = 1e-3
_NEAR = 0.05  # MNE sums TFCE's integral in steps
_SETTINGS = (
    f"activation.window={list(mne_script.ACTIVATION_WINDOW)}",
    f"activation.snr={mne_script.ACTIVATION_SNR}",
    f"ersp.window={list(mne_script.ERSP_WINDOW)}",
)
_MAPS = {"amplitude": "activation", "t2": "activation", "logp": "activation", "db": "ersp"}


@dataclass(frozen=True)
class _Level:
    ours: Cost
    seconds: float  # of the script, scaled to the whole study
    peak: float  # of the script
    error: float


def rows(folder: Path, cache: ArrayCache, threads: int, size: Size = _PAPER) -> Iterator[Row]:
    write_epochs(size, folder / "bids", cache, threads)
    write_anatomy(size, folder / "anatomy")
    # The first run after installation compiles the loops; nothing else of this one is kept.
    _command(folder, "warm", "participant", 1, 1284, "--participant-label", "01")

    single = _participant_level(folder, threads, size)
    what = f"Participant level of {size.participants}; script scaled from {threads}"
    yield _row(what, threads, [single], target=10, tolerance=_SAME)

    sampled = _PERMUTATIONS_PER_THREAD * threads
    ours = _command(folder, "ours", "group", threads, size.sources)
    _hand_over(folder / "ours", folder / "group")
    conjunction = _conjunction(folder, ours)
    enhanced, each = _tfce(folder, ours, threads, sampled, size.permutations)
    log = max((folder / "ours" / "logs").glob("*.log"), key=lambda path: path.stat().st_mtime)
    steps = {n: float(s) for n, s in re.findall(r"(\w+) took ([\d.]+) s", log.read_text("utf-8"))}
    times = steps["activation"], conjunction.seconds
    yield comparison(
        "Its partial conjunction", threads, *times, conjunction.error, target=None, tolerance=_SAME
    )
    what = f"Its TFCE test of {size.permutations:,} permutations; script scaled from {sampled}"
    times = steps["ersp"], each * size.permutations
    yield comparison(what, threads, *times, enhanced.error, target=50, tolerance=_NEAR)

    group = _Level(
        ours,
        conjunction.seconds + enhanced.seconds,
        max(conjunction.peak, enhanced.peak),
        max(conjunction.error, enhanced.error),
    )
    yield _row("Group level; script scaled likewise", threads, [group], None, _NEAR)
    yield _row("**Whole study**; script scaled likewise", threads, [single, group], 50, _NEAR)
    shutil.rmtree(folder)


def _row(
    what: str, threads: int, levels: list[_Level], target: float | None, tolerance: float
) -> Row:
    return comparison(
        what,
        threads,
        sum(level.ours.wall for level in levels),
        sum(level.seconds for level in levels),
        np.max([level.error for level in levels]),
        target=target,
        tolerance=tolerance,
        peaks=(max(level.ours.summed for level in levels), max(level.peak for level in levels)),
    )


def _command(folder: Path, name: str, level: str, threads: int, sources: int, *more: str) -> Cost:
    output, settings = folder / name, [*_SETTINGS, f"anatomy.sources={sources}"]
    flags = ["--nprocs", threads, "--analyses", "activation", "ersp", *more, "--set", *settings]
    cost = cost_of_command(folder / "bids", output, level, *flags)
    reports = [*output.glob("group.html" if level == "group" else "sub-*.html")]
    if not reports or any("could not be drawn" in path.read_text("utf-8") for path in reports):
        raise RuntimeError(f"The reports of the {level} level are incomplete.")
    return cost


def _script(*arguments: object) -> Cost:
    return cost_of_command(*arguments, module=mne_script.__name__)


def _participant_level(folder: Path, threads: int, size: Size) -> _Level:
    """The script takes one participant for each thread, all at once. Its start counts once."""
    ours, out = _command(folder, "ours", "participant", threads, size.sources), folder / "script"
    labels = [f"{number:02d}" for number in range(1, threads + 1)]
    theirs = _script("participants", out, threads, folder / "bids", folder / "anatomy", *labels)
    each = json.loads((out / "seconds.json").read_text("utf-8"))
    seconds = theirs.wall - max(each) + np.mean(each) * size.participants / threads
    errors = [
        relative_error(
            _map(folder / "ours" / f"sub-{label}", stat, analysis).data,
            mne.read_source_estimate(out / f"sub-{label}_{stat}").data,
        )
        for label in labels
        for stat, analysis in _MAPS.items()
    ]
    return _Level(ours, seconds, theirs.summed, np.max(errors))


def _hand_over(ours: Path, out: Path) -> None:
    """The script has made too few participants' maps for a group, so it is given ours."""
    out.mkdir()
    for subject in ours.glob("sub-*/"):
        for stat in ("amplitude", "logp", "db"):
            _map(subject, stat, _MAPS[stat]).save(out / f"{subject.name}_{stat}")


def _conjunction(folder: Path, ours: Cost) -> _Level:
    theirs = _script("conjunction", folder / "group")
    with np.load(folder / "group" / "conjunction.npz") as maps:
        errors = [
            relative_error(_map(folder / "ours" / "group", stat, "activation").data.T, expected)
            for stat, expected in maps.items()
        ]
    return _Level(ours, theirs.wall, theirs.summed, np.max(errors))


def _tfce(folder: Path, ours: Cost, threads: int, sampled: int, total: int) -> tuple[_Level, float]:
    """Also the seconds of a permutation. MNE counts the data as they are among them."""
    theirs = _script("tfce", folder / "group", threads, folder / "anatomy", 1 + sampled)
    took = json.loads((folder / "group" / "seconds.json").read_text("utf-8"))
    each = (took["whole"] - took["set-up"]) / sampled
    seconds = theirs.wall - took["workers"] - took["whole"] + each * (total - 1)
    with np.load(folder / "group" / "tfce.npz") as maps:
        error = relative_error(_map(folder / "ours" / "group", "tfce", "ersp").data.T, maps["tfce"])
    return _Level(ours, seconds, theirs.summed, error), each


def _map(folder: Path, stat: str, analysis: str) -> mne.SourceEstimate:
    (path,) = folder.rglob(f"*_hemi-L_*_stat-{stat}_desc-{analysis}_statmap.func.gii")
    return read_map(path)
