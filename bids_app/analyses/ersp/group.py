"""The group level: mean maps and their TFCE tests, for each condition, contrast and band."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.analyses.ersp.charts import read_chart, write_chart
from bids_app.analyses.ersp.participant import unmapped_condition
from bids_app.analyses.ersp.settings import ERSPSettings
from bids_app.anatomy.templates.spaces import Space
from bids_app.derivatives.names import entity_labels
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import SettingsError
from bids_app.first_level.conditions import named_comparisons
from bids_app.notes import Notes
from bids_app.numerics.out_of_core import stacked
from bids_app.second_level.design import GroupTest, permutation_facts, plan_tests
from bids_app.second_level.group import Group
from bids_app.second_level.legacy import (
    common_space,
    common_times,
    difference,
    names_in,
    provenance,
    report_lacking,
)
from bids_app.source_maps.peaks import PEAK_COLUMNS, peak_table
from bids_app.stats.permutation.tfce_inference import tfce_test

ABOUT = {
    "db": {"Description": "The mean, the difference of groups, or the slope", "Units": "dB"},
    "t": {"Description": "Student's t across participants", "Units": "1"},
    "tfce": {"Description": "The signed TFCE score of t", "Units": "1"},
    "logp": {
        "Description": "−log10 p, with the family-wise error controlled over sources and times",
        "Units": "−log10 p",
    },
}


def run(group: Group, settings: ERSPSettings, files: StepFiles, notes: Notes) -> UntypedSummary:
    space, members = common_space(group.results), group.results
    times, places = common_times(members, notes)
    frequencies = next(iter(members.values())).summary["frequencies"]
    work = _GroupERSP(group, settings, files, space, times, places)
    wanted = _comparisons(group, settings)
    labels = entity_labels(wanted, "epochs.conditions")
    charts, maps = {}, []
    for name, conditions in wanted.items():
        subjects = [s for s, m in members.items() if m.summary["maps"].keys() >= set(conditions)]
        report_lacking(members, subjects, name, notes)
        if not subjects:
            continue
        tests = plan_tests(group, subjects, settings.permutations, settings.alpha, notes)
        charts[name] = work.chart(conditions, subjects, np.array(frequencies), labels[name])
        for band, label in entity_labels(settings.bands, "ersp.bands").items():
            for test in tests:
                entities = {"cond": labels[name], "band": label, "test": test.label}
                found = work.test(name, conditions, band, test, entities)
                maps.append({"name": name, "conditions": conditions, "band": band, **found})
    axes = {**space.facts, "times": times.tolist(), "frequencies": frequencies}
    return axes | {"charts": charts, "maps": maps}


def _comparisons(group: Group, settings: ERSPSettings) -> dict[str, tuple[str, ...]]:
    known = names_in(group.results, "maps")
    for first, second in settings.contrasts:
        if first == second:
            raise SettingsError("ersp.contrasts", f"It has '{first}' on both sides.", "Change one.")
        for condition in {first, second} - set(known):
            raise unmapped_condition(condition, known)
    return named_comparisons(known, settings.contrasts)


@dataclass(frozen=True)
class _GroupERSP:
    group: Group
    settings: ERSPSettings
    files: StepFiles
    space: Space
    times: np.ndarray
    places: Mapping[str, np.ndarray]

    def chart(
        self, conditions: tuple[str, ...], subjects: list[str], frequencies: np.ndarray, label: str
    ) -> str:
        total, paths = np.zeros((len(self.times), len(frequencies))), {}
        for subject in subjects:
            member = self.group.results[subject]
            own = paths[subject] = [member.summary["maps"][c]["chart"] for c in conditions]
            total += difference([read_chart(member, path) for path in own])[self.places[subject]]
        about = provenance(conditions, self.group.results, paths)
        return write_chart(self.files, total / len(subjects), self.times, frequencies, about, label)

    def test(
        self,
        name: str,
        conditions: tuple[str, ...],
        band: str,
        test: GroupTest,
        entities: dict[str, str],
    ) -> dict[str, Any]:
        members = self.group.results
        stored = {
            subject: [members[subject].summary["maps"][c]["bands"][band]["db"] for c in conditions]
            for subject in test.subjects
        }
        rows = (
            difference([*map(members[subject].source_map, own)])[None, self.places[subject]]
            for subject, own in stored.items()
        )
        x = stacked(rows, (len(stored), len(self.times), len(self.space)), self.group.scratch)
        maps, found = {"db": test.effect_size(x)}, test.facts
        if test.possible:
            result = self.group.permute(
                test.title(f"ersp of {name}, {band}"),
                tfce_test,
                x,
                self.space.adjacency,
                n_permutations=self.settings.permutations,
                extent_power=self.settings.extent_power,
                height_power=self.settings.height_power,
                **test.design,
            )
            maps |= {"t": result.t, "tfce": result.tfce, "logp": np.abs(np.log10(result.p))}
            found |= permutation_facts(result.null, result.exhaustive)
            # Leakage is as consistent as its source, so the effect's size finds the place, not t.
            score = np.abs(maps["db"]) * (result.p <= self.settings.alpha)
            found["smallest_p"] = float(result.p.min())
        else:
            score = np.abs(maps["db"])
        about = provenance(conditions, members, stored) | test.sidecar(found)
        about["Band"] = self.settings.bands[band]
        paths = {
            stat: self.files.source_map(
                v, self.times, ABOUT[stat] | about, self.space.grid, stat=stat, **entities
            )
            for stat, v in maps.items()
        }
        listed = "Significant extremes of the effect" if test.possible else "Extremes of the mean"
        columns = {"Description": f"{listed}, largest first", **PEAK_COLUMNS, **about}
        columns |= {stat: ABOUT[stat] for stat in maps}
        peaks = peak_table(self.space, score, self.times, maps)
        paths["peaks"] = self.files.table(peaks, "peaks", columns, **entities)
        return found | {"files": paths}
