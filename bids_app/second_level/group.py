"""A cohort as an analysis receives it, and what its participants have in common."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from bids_app.anatomy.templates.spaces import Space, SpaceSummary
from bids_app.derivatives.names import entity_labels
from bids_app.derivatives.reader import Model, Model_co, Result, StoredStep
from bids_app.errors import DataError
from bids_app.inputs.participants import ParticipantsTable
from bids_app.notes import Notes
from bids_app.numerics.streaming import Scratch
from bids_app.settings.shared import GroupSettings
from bids_app.summary import TimesSummary
from bids_app.wording import listing, participant_listing

Test = TypeVar("Test")
FileKey = tuple[str, Mapping[str, str]]  # a suffix and entities


class Permute(Protocol):
    def __call__(
        self, title: str, test: Callable[..., Test], x: np.ndarray, adjacency: Any, **options: Any
    ) -> Test:
        """Run a permutation test with the run's seed and threads, shown and resumable."""


@dataclass(frozen=True)
class Group(Generic[Model_co]):
    results: Mapping[str, Result[Model_co]]  # each participant's result of this analysis
    n_jobs: int
    design: GroupSettings
    table: ParticipantsTable
    permute: Permute
    scratch: Scratch | None = None  # for stacks of maps that are too large for the memory


def common_space(results: Mapping[str, Result[SpaceSummary]]) -> Space:
    (first_name, first), *others = ((s, r.summary.source_space) for s, r in results.items())
    for name, other in others:
        if other != first:
            raise DataError(
                f"sub-{name}",
                f"Its maps have {other}, and those of sub-{first_name} {first}.",
                "Set anatomy.sources and anatomy.space, and run the participant level again.",
            )
    return first


def common_times(
    results: Mapping[str, Result[TimesSummary]], notes: Notes
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """`align_times` of the times in their summaries."""
    return align_times({label: np.array(r.summary.times) for label, r in results.items()}, notes)


def align_times(
    times_of: Mapping[str, np.ndarray], notes: Notes
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The coarsest times within everybody's epoch, and the index of each one's nearest.

    Maps are not interpolated, since what lies between two p-values is no p-value.
    """
    steps = {label: np.diff(times).min(initial=1.0) for label, times in times_of.items()}
    slack, coarsest = min(steps.values()) / 10, max(steps, key=lambda k: round(steps[k], 7))
    start, end = max(t[0] for t in times_of.values()), min(t[-1] for t in times_of.values())
    within = {label: (t > start - slack) & (t < end + slack) for label, t in times_of.items()}
    shared = times_of[coarsest][within[coarsest]]
    if not len(shared):
        last = max(times_of, key=lambda label: times_of[label][0])
        raise DataError(
            f"sub-{last}",
            f"Its times, from {start:.4g} s, have none in common with those of the others.",
            "Set epochs.window and epochs.resample, and run the participant level again.",
        )
    time_indices = {
        label: np.abs(t - shared[:, None]).argmin(axis=1) for label, t in times_of.items()
    }
    astray = {
        label: np.abs(times_of[label][time_indices[label]] - shared).max() for label in times_of
    }
    finer = [k for k in times_of if astray[k] > slack or (np.diff(time_indices[k]) > 1).any()]
    if finer:
        notes.warn(
            "sampling-differs",
            f"The participants' sampling differs. The times are those of sub-{coarsest}, and of "
            f"{listing(f'sub-{label}' for label in finer)} the nearest samples were taken, up to "
            f"{1000 * max(astray.values()):.2g} ms away. epochs.resample would give all the same "
            "times and bandwidth.",
        )
    reach = steps[coarsest] if finer else slack
    if any(times[0] < start - reach or times[-1] > end + reach for times in times_of.values()):
        notes.warn(
            "epochs-differ",
            f"The participants' epochs differ in length, so only {start:.4g} to {end:.4g} s are "
            "analysed.",
        )
    return shared, time_indices


class WindowsSummary(TimesSummary):
    windows: dict[str, tuple[float, float]]  # by name, the start and the end in seconds


def common_windows(
    results: Mapping[str, Result[WindowsSummary]], setting: str
) -> dict[str, tuple[float, float]]:
    """Automatic windows follow each one's epoch, and may differ by no more than their sampling."""
    (first_name, first), *others = results.items()
    slack = 1.5 * max(np.diff(r.summary.times).max(initial=0.0) for r in results.values())
    windows = first.summary.windows
    for label, other in others:
        for name, (start, end) in windows.items():
            theirs = other.summary.windows[name]
            if max(abs(theirs[0] - start), abs(theirs[1] - end)) > slack + 1e-9:
                raise DataError(
                    f"sub-{label}",
                    f"Its window '{name}' runs from {theirs[0]:.4g} to {theirs[1]:.4g} s, and that "
                    f"of sub-{first_name} from {start:.4g} to {end:.4g} s.",
                    f"Set {setting} to times that all have, and run the participant level again.",
                )
    return windows


def difference(maps: Sequence[np.ndarray]) -> np.ndarray:
    """The one map of a condition, or the first less the second of a contrast."""
    return maps[0] if len(maps) == 1 else maps[0] - maps[1]


def names_in(
    results: Mapping[str, Result[Model]], listed: Callable[[Model], Iterable[str]]
) -> list[str]:
    """What is `listed` in any of the summaries, in the order of first mention."""
    return list(dict.fromkeys(name for r in results.values() for name in listed(r.summary)))


def conditions_in(
    results: Mapping[str, Result[Model]], listed: Callable[[Model], Iterable[str]], notes: Notes
) -> Iterator[tuple[str, str, dict[str, Result[Model]]]]:
    """Each of `names_in`, with its label and the results that have it. The others are reported."""
    for name, label in entity_labels(names_in(results, listed), "epochs.conditions").items():
        having = {subject: r for subject, r in results.items() if name in listed(r.summary)}
        report_lacking(results, having, name, notes)
        yield name, label, having


def report_lacking(everyone: Iterable[str], used: Iterable[str], what: str, notes: Notes) -> None:
    if lacking := sorted(set(everyone) - set(used)):
        notes.warn(
            "left-out-for-trials",
            f"Left out of '{what}', for lack of trials: {participant_listing(lacking)}.",
        )


@dataclass(frozen=True)
class CommonAxes:
    """`common_space` and `common_times` together."""

    space: Space
    times: np.ndarray
    time_indices: Mapping[str, np.ndarray]

    def mean_map(self, results: Mapping[str, StoredStep], **entities: str) -> np.ndarray:
        """(times, sources)."""
        maps = (r.source_map(**entities)[self.time_indices[label]] for label, r in results.items())
        return sum((each / len(results) for each in maps), np.zeros(1))


def provenance(
    conditions: Sequence[str], results: Mapping[str, StoredStep], files: Sequence[FileKey]
) -> dict[str, Any]:
    """For the sidecar of what is made from these `files` of each participant."""
    uris = (r.uris(suffix, **entities) for r in results.values() for suffix, entities in files)
    participants = [f"sub-{label}" for label in results]
    return {"Conditions": conditions, "Participants": participants, "Sources": sources_of(uris)}


def sources_of(uris: Iterable[Iterable[str]]) -> list[str]:
    """Each once."""
    return list(dict.fromkeys(chain.from_iterable(uris)))
