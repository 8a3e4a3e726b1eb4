"""What the participants of a group have in common."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bids_app.anatomy.templates.spaces import Space
from bids_app.derivatives.reader import StoredStep
from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.wording import listing, participant_listing


def common_space(members: Mapping[str, StoredStep]) -> Space:
    (first_name, first), *others = ((name, Space.of(m.summary)) for name, m in members.items())
    for name, other in others:
        if other != first:
            raise DataError(
                f"sub-{name}",
                f"Its maps have {other}, and those of sub-{first_name} {first}.",
                "Set anatomy.sources and anatomy.space, and run the participant level again.",
            )
    return first


def common_times(
    members: Mapping[str, StoredStep], notes: Notes
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The coarsest times within everybody's epoch, and the index of each one's nearest.

    Maps are not interpolated, since what lies between two p-values is no p-value.
    """
    own = {label: np.array(member.summary["times"]) for label, member in members.items()}
    steps = {label: np.diff(times).min(initial=1.0) for label, times in own.items()}
    slack, coarsest = min(steps.values()) / 10, max(steps, key=lambda k: round(steps[k], 7))
    start, end = max(t[0] for t in own.values()), min(t[-1] for t in own.values())
    within = {label: (t > start - slack) & (t < end + slack) for label, t in own.items()}
    shared = own[coarsest][within[coarsest]]
    if not len(shared):
        last = max(own, key=lambda label: own[label][0])
        raise DataError(
            f"sub-{last}",
            f"Its times, from {start:.4g} s, have none in common with those of the others.",
            "Set epochs.window and epochs.resample, and run the participant level again.",
        )
    places = {label: np.abs(t - shared[:, None]).argmin(axis=1) for label, t in own.items()}
    astray = {label: np.abs(own[label][places[label]] - shared).max() for label in own}
    finer = [k for k in own if astray[k] > slack or (np.diff(places[k]) > 1).any()]
    if finer:
        notes.warn(
            f"The participants' sampling differs. The times are those of sub-{coarsest}, and of "
            f"{listing(f'sub-{label}' for label in finer)} the nearest samples were taken, up to "
            f"{1000 * max(astray.values()):.2g} ms away. epochs.resample would give all the same "
            "times and bandwidth."
        )
    reach = steps[coarsest] if finer else slack
    if any(times[0] < start - reach or times[-1] > end + reach for times in own.values()):
        notes.warn(
            f"The participants' epochs differ in length, so only {start:.4g} to {end:.4g} s are "
            "analysed."
        )
    return shared, places


def common_windows(members: Mapping[str, StoredStep], setting: str) -> dict[str, list[float]]:
    """Automatic windows follow each one's epoch, and may differ by no more than their sampling."""
    (first_name, first), *others = members.items()
    slack = 1.5 * max(np.diff(m.summary["times"]).max(initial=0.0) for m in members.values())
    windows: dict[str, list[float]] = first.summary["windows"]
    for label, other in others:
        for name, (start, end) in windows.items():
            theirs = other.summary["windows"][name]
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


def names_in(members: Mapping[str, StoredStep], key: str) -> list[str]:
    """What any of the summaries lists under `key`, in the order of first mention."""
    return list(dict.fromkeys(name for m in members.values() for name in m.summary[key]))


def members_with(
    members: Mapping[str, StoredStep], key: str, name: str, notes: Notes
) -> dict[str, StoredStep]:
    """Those whose summary lists `name` under `key`. The others are reported."""
    having = {label: member for label, member in members.items() if name in member.summary[key]}
    report_lacking(members, having, name, notes)
    return having


def report_lacking(everyone: Iterable[str], used: Iterable[str], what: str, notes: Notes) -> None:
    if lacking := sorted(set(everyone) - set(used)):
        notes.warn(f"Left out of '{what}', for lack of trials: {participant_listing(lacking)}.")


def mean_map(
    members: Mapping[str, StoredStep], paths: Mapping[str, str], places: Mapping[str, np.ndarray]
) -> np.ndarray:
    """(times, sources), of a map for each participant, at their `places` of `common_times`."""
    shares = (members[s].source_map(path)[places[s]] / len(paths) for s, path in paths.items())
    return sum(shares, np.zeros(1))


def provenance(
    conditions: Sequence[str], members: Mapping[str, StoredStep], paths: Mapping[str, Iterable[str]]
) -> dict[str, Any]:
    """For the sidecar of what is made from these `paths` of each participant."""
    return {
        "Conditions": conditions,
        "Participants": [f"sub-{subject}" for subject in paths],
        "Sources": map_sources(members, paths),
    }


def map_sources(members: Mapping[str, StoredStep], paths: Mapping[str, Iterable[str]]) -> list[str]:
    """As `sources_of`, where a participant's path may stand for all the files of a map."""
    return sources_of(
        part for s, own in paths.items() for path in own for part in members[s].parts_of_map(path)
    )


def sources_of(paths: Iterable[str]) -> list[str]:
    """The URIs of files in the output."""
    return [f"bids::{path}" for path in dict.fromkeys(paths)]


# TRANSITION: the whole file
