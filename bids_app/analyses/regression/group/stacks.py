"""The participants' t-maps, stacked on the axes that they share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
from scipy import sparse

from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.sensor_maps import SensorMap, read_values
from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.numerics.out_of_core import Scratch, stacked
from bids_app.preprocessing.channels.layout import sensor_adjacency
from bids_app.second_level.legacy import common_space, common_times, difference
from bids_app.wording import listing, participant_listing, who_said_what


def with_the_same_model(members: Mapping[str, StoredStep], notes: Notes) -> dict[str, StoredStep]:
    """Whoever lacks a factor's first level has terms that mean something else."""
    own = {label: tuple(m.summary["references"].items()) for label, m in members.items()}
    usual = Counter(own.values()).most_common(1)[0][0]
    if others := [label for label in members if own[label] != usual]:
        wanted = listing(f"'{level}' of {factor}" for factor, level in usual) or "none"
        notes.warn(
            f"Left out of the regression, since their reference levels are not the others' "
            f"({wanted}): {participant_listing(others)}. Name a level that all have, as in "
            'C(x, "level").'
        )
    return {label: member for label, member in members.items() if own[label] == usual}


@dataclass(frozen=True)
class Stacks:
    members: Mapping[str, StoredStep]
    info: mne.Info  # the channels that anybody has
    times: np.ndarray
    places: Mapping[str, np.ndarray]
    frequencies: np.ndarray | None
    n_sources: int
    channels: Mapping[str, Sequence[str]]  # each member's own

    @classmethod
    def of(cls, members: Mapping[str, StoredStep], notes: Notes) -> "Stacks":
        infos = {
            label: member.sensor_map(next(iter(member.summary["terms"].values()))["sensors"]).info
            for label, member in members.items()
        }
        frequencies = next(iter(members.values())).summary.get("frequencies")
        return cls(
            members,
            _all_channels(infos, notes),
            *common_times(members, notes),
            None if frequencies is None else np.array(frequencies),
            len(common_space(members)),
            {label: info["ch_names"] for label, info in infos.items()},
        )

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        return sensor_adjacency(self.info)

    def paths(self, subject: str, terms: Sequence[str], space: str) -> list[str]:
        """Empty unless the participant has all the terms in this space."""
        own = [self.members[subject].summary["terms"].get(term, {}).get(space) for term in terms]
        return own if all(own) else []

    def at_sensors(
        self, subjects: Sequence[str], terms: Sequence[str], scratch: Scratch | None
    ) -> np.ndarray:
        """(subjects, frequencies, times, channels), with NaN for a channel that one lacks."""
        n_frequencies = 1 if self.frequencies is None else len(self.frequencies)
        shape = (n_frequencies, len(self.times), self.info["nchan"])

        def of_subject(subject: str) -> np.ndarray:
            row = np.full(shape, np.nan, np.float32)
            paths = map(self.members[subject].path, self.paths(subject, terms, "sensors"))
            columns = [self.info["ch_names"].index(name) for name in self.channels[subject]]
            row[:, :, columns] = difference([*map(read_values, paths)])[:, self.places[subject]]
            return row[None]

        return stacked(map(of_subject, subjects), (len(subjects), *shape), scratch)

    def at_sources(self, subjects: Sequence[str], terms: Sequence[str]) -> np.ndarray:
        """(subjects, sources)."""
        return np.concatenate(
            [
                difference([*map(self.members[s].source_map, self.paths(s, terms, "sources"))])
                for s in subjects
            ]
        )

    def sensor_map(self, values: np.ndarray) -> SensorMap:
        return SensorMap(values, self.info, self.times, self.frequencies)


def _all_channels(infos: Mapping[str, mne.Info], notes: Notes) -> mne.Info:
    fullest = max(infos.values(), key=lambda info: info["nchan"])
    channels: dict[str, object] = {}
    for info in (fullest, *infos.values()):
        for channel in info.to_json_dict()["chs"]:
            channels.setdefault(channel["ch_name"], channel)
    lacking = {
        f"sub-{label}": [name for name in channels if name not in info["ch_names"]]
        for label, info in infos.items()
    }
    for name, absent in lacking.items():
        if len(absent) >= len(channels) / 2:
            raise DataError(
                name,
                f"It has only {len(channels) - len(absent)} of the group's {len(channels)} "
                f"channels; it lacks {listing(absent, 6)}.",
                "Sensors are matched by name: name them alike, or leave it out with "
                "--participant-label.",
            )
    if absent_from := who_said_what(lacking):
        told = (f"{name} ({listing(who, 4)})" for name, who in absent_from.items())
        notes.warn(
            "In the regression, a participant counts for neither side at a channel that is bad or "
            f"absent: {listing(told, 20)}."
        )
    fields = {"chs": list(channels.values()), "ch_names": list(channels), "nchan": len(channels)}
    return mne.Info.from_json_dict(fullest.to_json_dict() | fields)
