"""The participants' t-maps, stacked on the axes that they share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import mne
import numpy as np
from scipy import sparse

from bids_app.analyses.regression.summary import RegressionSummary
from bids_app.derivatives.reader import Result
from bids_app.derivatives.sensor_maps import SensorMap, read_values
from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.numerics.streaming import Scratch, stacked
from bids_app.preprocessing.channels.layout import sensor_adjacency
from bids_app.second_level.group import common_space, common_times, difference
from bids_app.wording import listing, participant_listing, who_said_what

Results = Mapping[str, Result[RegressionSummary]]
Where = Literal["sensors", "sources"]


def with_the_same_model(results: Results, notes: Notes) -> Results:
    """Whoever lacks a factor's first level has terms that mean something else."""
    references = {s: tuple(result.summary.references.items()) for s, result in results.items()}
    usual = Counter(references.values()).most_common(1)[0][0]
    if others := [subject for subject in results if references[subject] != usual]:
        wanted = listing(f"'{level}' of {factor}" for factor, level in usual) or "none"
        notes.warn(
            "left-out-for-reference-level",
            f"Left out of the regression, since their reference levels are not the others' "
            f"({wanted}): {participant_listing(others)}. Name a level that all have, as in "
            'C(x, "level").',
        )
    return {subject: result for subject, result in results.items() if subject not in others}


@dataclass(frozen=True)
class Stacks:
    results: Results
    info: mne.Info  # the channels that anybody has
    times: np.ndarray
    time_indices: Mapping[str, np.ndarray]
    frequencies: np.ndarray | None
    n_sources: int
    channels: Mapping[str, Sequence[str]]  # of each participant

    @classmethod
    def of(cls, results: Results, notes: Notes) -> "Stacks":
        infos = {
            subject: r.sensor_map(term=next(iter(r.summary.terms.values())), stat="t").info
            for subject, r in results.items()
        }
        frequencies = next(iter(results.values())).summary.frequencies
        return cls(
            results,
            _all_channels(infos, notes),
            *common_times(results, notes),
            np.array(frequencies) if frequencies else None,
            len(common_space(results)),
            {subject: info["ch_names"] for subject, info in infos.items()},
        )

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        return sensor_adjacency(self.info)

    def has(self, subject: str, terms: Sequence[str], where: Where) -> bool:
        result = self.results[subject]
        return result.summary.terms.keys() >= set(terms) and all(
            result.has(self._suffix(where), **t_map) for t_map in self._t_maps(subject, terms)
        )

    def uris(self, subject: str, terms: Sequence[str], where: Where) -> list[str]:
        result, suffix = self.results[subject], self._suffix(where)
        return [uri for t in self._t_maps(subject, terms) for uri in result.uris(suffix, **t)]

    def at_sensors(
        self, subjects: Sequence[str], terms: Sequence[str], scratch: Scratch | None
    ) -> np.ndarray:
        """(subjects, frequencies, times, channels), with NaN for a channel that one lacks."""
        n_frequencies = 1 if self.frequencies is None else len(self.frequencies)
        shape = (n_frequencies, len(self.times), self.info["nchan"])

        def of_subject(subject: str) -> np.ndarray:
            row = np.full(shape, np.nan, np.float32)
            result, suffix = self.results[subject], self._suffix("sensors")
            maps = [read_values(result.path(suffix, **t)) for t in self._t_maps(subject, terms)]
            columns = [self.info["ch_names"].index(name) for name in self.channels[subject]]
            row[:, :, columns] = difference(maps)[:, self.time_indices[subject]]
            return row[None]

        return stacked(map(of_subject, subjects), (len(subjects), *shape), scratch)

    def at_sources(self, subjects: Sequence[str], terms: Sequence[str]) -> np.ndarray:
        """(subjects, sources)."""
        maps = ([self.results[s].source_map(**t) for t in self._t_maps(s, terms)] for s in subjects)
        return np.concatenate([*map(difference, maps)])

    def sensor_map(self, values: np.ndarray) -> SensorMap:
        return SensorMap(values, self.info, self.times, self.frequencies)

    def _t_maps(self, subject: str, terms: Sequence[str]) -> list[dict[str, str]]:
        """Their entities."""
        return [{"term": self.results[subject].summary.terms[term], "stat": "t"} for term in terms]

    def _suffix(self, where: Where) -> str:
        if where == "sources":
            return "statmap"
        return "ave" if self.frequencies is None else "tfr"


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
            "channels-differ",
            "In the regression, a participant counts for neither side at a channel that is bad or "
            f"absent: {listing(told, 20)}.",
        )
    fields = {"chs": list(channels.values()), "ch_names": list(channels), "nchan": len(channels)}
    return mne.Info.from_json_dict(fullest.to_json_dict() | fields)
