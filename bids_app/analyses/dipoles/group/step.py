"""The group level: tests of the accepted dipoles' places and waveforms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.dipoles import columns
from bids_app.analyses.dipoles.columns import ORIENTATION, read_table
from bids_app.analyses.dipoles.group.locations import MEASURES, Row, location_rows, mean_locations
from bids_app.analyses.dipoles.group.waveforms import WaveformTests
from bids_app.analyses.dipoles.settings import DipolesSettings
from bids_app.analyses.dipoles.verdicts import ACCEPTED
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import SettingsError
from bids_app.first_level.conditions import named_comparisons
from bids_app.notes import Notes
from bids_app.second_level.design import GroupTest, asked_tests, plan_tests
from bids_app.second_level.group import Group
from bids_app.second_level.legacy import (
    common_times,
    common_windows,
    difference,
    names_in,
    report_lacking,
    sources_of,
)
from bids_app.stats.glm.locations import common_signs
from bids_app.wording import listing, participant_listing, suggest

_ASKEW = 60  # degrees from the group's axis


def run(group: Group, settings: DipolesSettings, files: StepFiles, notes: Notes) -> UntypedSummary:
    members = group.results
    conditions = names_in(members, "conditions")
    _check_contrasts(settings, conditions)
    _check_group_names(group)
    windows = common_windows(members, "dipoles.windows")
    times, places = common_times(members, notes)
    dipoles = pd.concat({s: read_table(m, "dipoles") for s, m in members.items()}).droplevel(1)
    moments = {
        (label, *key): rows.moment.to_numpy()[places[label]]
        for label, member in members.items()
        for key, rows in read_table(member, "waveforms").groupby(["fit", "dipole", "condition"])
    }
    work = _GroupDipoles(
        group, settings, notes, moments, WaveformTests(times, settings, group.permute)
    )
    for name, own in dipoles.groupby("fit", sort=False):
        _report_rejected(name, own, notes)
        if name in settings.models:
            work.model(name, own[own.status == ACCEPTED], conditions)
        else:
            work.window(name, own, conditions)
    inputs = (
        m.summary["files"][kind] for m in members.values() for kind in ("dipoles", "waveforms")
    )
    table = partial(columns.write_table, files, Sources=sources_of(inputs))
    everyone = [dipoles.assign(participant_id="sub-" + dipoles.index)]
    locations, tests = [pd.DataFrame(work.locations)], [pd.DataFrame(work.location_tests)]
    return {
        "participants": list(members),
        "windows": windows,
        "conditions": conditions,
        "models": list(settings.models),
        "location_tests": work.location_designs,
        "waveform_tests": work.waveform_tests,
        "files": {
            "members": table("members", "All dipoles, rejected too", columns.MEMBERS, everyone),
            "locations": table("locations", "Mean accepted dipoles", columns.LOCATIONS, locations),
            "tests": table("tests", "Tests of place, time and moment", columns.TESTS, tests),
            "waveforms": table(
                "waveforms", "Mean waveforms", columns.GROUP_WAVEFORMS, work.waveforms
            ),
        },
    }


def _check_contrasts(settings: DipolesSettings, known: Sequence[str]) -> None:
    for condition in (side for pair in settings.contrasts for side in pair):
        if condition not in known:
            raise SettingsError(
                "dipoles.contrasts",
                f"No participant has dipoles of '{condition}'; they have {listing(known)}.",
                f"{suggest(condition, known)}Name it in epochs.conditions, and run the "
                "participant level again.",
            )


def _check_group_names(group: Group) -> None:
    design = group.design
    if "all" in (*design.covariates, *(group.table.words(design.by).values() if design.by else ())):
        raise SettingsError(
            "[group]",
            "A group or covariate is called 'all', which the tables of dipoles use for everybody.",
            "Rename it in participants.tsv.",
        )


def _report_rejected(name: str, dipoles: pd.DataFrame, notes: Notes) -> None:
    rejected = dipoles[dipoles.status != ACCEPTED]
    for (condition, status), rows in rejected.groupby(["condition", "status"], sort=False):
        notes.warn(
            f"Left out of the dipoles '{name}' of {condition}, {status}: "
            f"{participant_listing(rows.index)}."
        )


@dataclass
class _GroupDipoles:
    """Tables of dipoles are indexed by participant."""

    group: Group
    settings: DipolesSettings
    notes: Notes
    moments: Mapping[tuple[str, ...], np.ndarray]  # by participant, fit, dipole and condition
    over_time: WaveformTests
    locations: list[Row] = field(default_factory=list)
    location_tests: list[Row] = field(default_factory=list)
    location_designs: list[dict[str, Any]] = field(default_factory=list)
    waveforms: list[pd.DataFrame] = field(default_factory=list)
    waveform_tests: list[dict[str, Any]] = field(default_factory=list)

    def window(self, name: str, dipoles: pd.DataFrame, conditions: Sequence[str]) -> None:
        """Each condition has dipoles of its own, so their waveforms are shown but not compared."""
        accepted = {}
        for condition in conditions:
            own = dipoles[dipoles.condition == condition]
            report_lacking(self.group.results, own.index, condition, self.notes)
            own = accepted[condition] = own[own.status == ACCEPTED]
            keys = {"fit": name, "condition": condition, "dipole": name}
            if len(own):
                self._locate(keys, own)
                x = np.array([self.moments[s, name, name, condition] for s in own.index])
                everybody = GroupTest("", "mean", list(own.index))
                self.waveforms.append(self.over_time.describe(keys, x, everybody))
        for title, (first, second) in named_comparisons((), self.settings.contrasts).items():
            paired = (accepted[first][MEASURES] - accepted[second][MEASURES]).dropna()
            if paired.empty:
                self.notes.warn(f"Nobody has accepted dipoles '{name}' on both sides of {title}.")
                continue
            tests = asked_tests(self.group, list(paired.index), self.notes)
            self._test_places({"fit": name, "condition": title, "dipole": name}, paired, tests)

    def model(self, name: str, accepted: pd.DataFrame, conditions: Sequence[str]) -> None:
        for dipole in self.settings.models[name].names:
            own = accepted[accepted.dipole == dipole]
            if own.empty:
                if len(accepted):
                    self.notes.remark(f"The model '{name}' needed '{dipole}' in no accepted fit.")
                continue
            if without := sorted(set(accepted.index) - set(own.index)):
                self.notes.warn(
                    f"Left out of the dipole '{dipole}', since the model '{name}' reached its "
                    f"goodness without it: {participant_listing(without)}."
                )
            self._locate({"fit": name, "condition": own.condition.iloc[0], "dipole": dipole}, own)
            signs = self._signs(dipole, own)
            for title, sides in named_comparisons(conditions, self.settings.contrasts).items():
                keys = {"fit": name, "condition": title, "dipole": dipole}
                self._test_waveforms(keys, sides, signs)

    def _locate(self, keys: dict[str, str], own: pd.DataFrame) -> None:
        tests = asked_tests(self.group, list(own.index), self.notes)
        self.locations += mean_locations(keys, own, tests, self.notes)
        if own.kind.iloc[0] != "fixed":
            self._test_places(keys, own, [test for test in tests if test.kind != "mean"])

    def _test_places(
        self, keys: dict[str, str], values: pd.DataFrame, tests: Sequence[GroupTest]
    ) -> None:
        for test in tests:
            if rows := list(location_rows(keys, values, test, self.notes)):
                self.location_tests += rows
                self.location_designs.append(keys | test.facts)

    def _signs(self, dipole: str, own: pd.DataFrame) -> dict[str, float]:
        signs, cosines = common_signs(own[ORIENTATION].to_numpy())
        if len(askew := own.index[cosines < np.cos(np.radians(_ASKEW))]):
            self.notes.warn(
                f"The dipole '{dipole}' points over {_ASKEW}° away from the group's axis in "
                f"{participant_listing(askew)}. Their waveforms were kept, but their polarity is "
                "uncertain."
            )
        return dict(zip(own.index, signs, strict=True))

    def _test_waveforms(
        self, keys: dict[str, str], sides: Sequence[str], signs: Mapping[str, float]
    ) -> None:
        name, dipole, settings = keys["fit"], keys["dipole"], self.settings
        values = {
            subject: sign * difference([self.moments[subject, name, dipole, c] for c in sides])
            for subject, sign in signs.items()
            if all((subject, name, dipole, c) in self.moments for c in sides)
        }
        report_lacking(signs, values, keys["condition"], self.notes)
        if not values:
            return
        is_circular = self._favours_one(name, sides, values)
        if is_circular:
            self.notes.warn(
                f"The model '{name}' was fitted on one side of {keys['condition']}. It fits that "
                "side's noise too, which biases the test in its favour; without fit_on it does not."
            )
        tests = plan_tests(
            self.group, list(values), settings.permutations, settings.alpha, self.notes
        )
        for test in tests:
            x = np.array([values[subject] for subject in test.subjects])
            if test.possible:
                table, facts = self.over_time.run(keys, x, test)
                self.waveform_tests.append(facts | {"conditions": sides, "biased": is_circular})
            else:
                table = self.over_time.describe(keys, x, test)
            self.waveforms.append(table)

    def _favours_one(self, name: str, sides: Sequence[str], subjects: Iterable[str]) -> bool:
        fits = (fit for s in subjects for fit in self.group.results[s].summary["fits"])
        shares = (fit["share_fitted"] for fit in fits if fit["fit"] == name)
        return any(abs(share[sides[0]] - share[sides[-1]]) > 0.25 for share in shares)
