"""The group level: a cluster test of each term and contrast, at the sensors and the sources."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.regression import muscle
from bids_app.analyses.regression.group import clusters, correlations
from bids_app.analyses.regression.group.stacks import Stacks, with_the_same_model
from bids_app.analyses.regression.participant.design import INTERCEPT, term_labels
from bids_app.analyses.regression.settings import RegressionSettings
from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import SettingsError
from bids_app.first_level.conditions import named_comparisons
from bids_app.notes import Notes
from bids_app.numerics.streaming import row_blocks
from bids_app.second_level.design import GroupTest, permutation_facts, plan_tests
from bids_app.second_level.group import Group
from bids_app.second_level.legacy import map_sources, names_in, report_lacking, sources_of
from bids_app.stats.permutation.clusters import ClusterTest, cluster_test
from bids_app.wording import listing, suggest

_ABOUT = {
    "effect": {"Description": "The mean, difference of groups or slope of the participants' t"},
    "z": {"Description": "Wilcoxon's or Spearman's z across participants"},
    "cluster": {"Description": "The cluster's number, from 1 for the heaviest; 0 for none"},
    "logp": {"Description": "−log10 of the cluster's corrected p", "Units": "−log10 p"},
}


def run(
    group: Group, settings: RegressionSettings, files: StepFiles, notes: Notes
) -> UntypedSummary:
    members = with_the_same_model(group.results, notes)
    wanted, stacks = _comparisons(members, settings), Stacks.of(members, notes)
    regions = correlations.region_masks(settings.regions, stacks.n_sources)
    work = _GroupRegression(group, settings, files, stacks, _common_focus(members, notes), regions)
    tested = []
    for name, label in term_labels(wanted).items():
        subjects = [s for s in members if stacks.paths(s, wanted[name], "sensors")]
        report_lacking(members, subjects, name, notes)
        if subjects:
            tests = plan_tests(
                group, subjects, settings.permutations, settings.alpha, notes, settings.cluster_p
            )
            tested += [work.test(name, wanted[name], test, label) for test in tests]
    summary: UntypedSummary = {"sources": stacks.n_sources, "focus": work.focus, "tests": tested}
    summary |= {"references": next(iter(members.values())).summary["references"]}
    summary |= _write_means(work, notes)
    checked = [member for member in members.values() if member.summary["muscle"]]
    about = muscle.COLUMNS | {"Sources": sources_of(m.summary["muscle"] for m in checked)}
    summary["muscle"] = (
        files.table(muscle.mean_muscle(checked), "muscle", about) if checked else None
    )
    return summary


def _comparisons(
    members: Mapping[str, StoredStep], settings: RegressionSettings
) -> dict[str, tuple[str, ...]]:
    known = names_in(members, "terms")
    paired = [term for pair in settings.contrasts for term in pair]
    for key, terms in (("terms", settings.terms), ("contrasts", paired)):
        for term in set(terms) - set(known):
            raise SettingsError(
                f"regression.{key}",
                f"The model has no term '{term}'.",
                f"{suggest(term, known)}Its terms are {listing(known, 30)}.",
            )
    if any(first == second for first, second in settings.contrasts):
        raise SettingsError("regression.contrasts", "A term is on both sides.", "Change one.")
    single = settings.terms or [term for term in known if term != INTERCEPT] or known
    return named_comparisons(single, settings.contrasts)


def _common_focus(members: Mapping[str, StoredStep], notes: Notes) -> dict[str, Any] | None:
    own = [member.summary["focus"] for member in members.values()]
    if all(own) and all(np.allclose(focus["window"], own[0]["window"], atol=1e-4) for focus in own):
        return dict(own[0])
    if any(own):
        notes.warn(
            "The sources are not tested, since the participants' source windows differ. Set "
            "regression.source_window to times that all have."
        )
    return None


@dataclass(frozen=True)
class _GroupRegression:
    group: Group
    settings: RegressionSettings
    files: StepFiles
    stacks: Stacks
    focus: dict[str, Any] | None
    regions: Mapping[str, np.ndarray]
    means: list[pd.DataFrame] = field(default_factory=list)

    def test(self, name: str, terms: Sequence[str], test: GroupTest, label: str) -> dict[str, Any]:
        stacks, alpha = self.stacks, self.settings.alpha
        entities = {"term": label, "test": test.label}
        found = {"name": name, "terms": terms, **test.facts}

        x = stacks.at_sensors(test.subjects, terms, self.group.scratch)
        result, maps = self._analyse(name, "sensors", x, stacks.adjacency, test)
        found |= permutation_facts(result.null, result.exhaustive) if result else {}
        about = self._about(terms, test, "sensors", found)
        found["sensors"] = {
            stat: self.files.sensor_map(
                stacks.sensor_map(values), about | _ABOUT[stat], stat=stat, **entities
            )
            for stat, values in maps.items()
        }
        effect = stacks.sensor_map(maps["effect"])
        if result:
            table = clusters.sensor_clusters(result, effect, alpha)
            columns = clusters.SENSOR_COLUMNS | about
            found["sensors"]["clusters"] = self.files.table(table, "clusters", columns, **entities)
            numbers = table.cluster[table.p <= alpha]
            self._keep_means(
                name, test, x, {f"sensor cluster {n}": result.labels == n for n in numbers}
            )
        if self.focus and all(stacks.paths(s, terms, "sources") for s in test.subjects):
            signs = (
                clusters.signs_with_support(result, effect, self.focus, alpha) if result else set()
            )
            found["sources"] = self._at_sources(found, test, self.focus, signs, entities)
        return found

    def _at_sources(
        self,
        found: Mapping[str, Any],
        test: GroupTest,
        focus: Mapping[str, Any],
        supported_signs: set[float],
        entities: Mapping[str, str],
    ) -> dict[str, str]:
        name, x = found["name"], self.stacks.at_sources(test.subjects, found["terms"])
        adjacency, start = template_cortex(x.shape[1]).adjacency, np.array(focus["window"][:1])
        result, maps = self._analyse(name, "sources", x, adjacency, test)
        about = self._about(found["terms"], test, "sources", found)
        about |= {"Window": focus["window"], "Band": focus["band"]}
        paths = {
            stat: self.files.source_map(v[None], start, about | _ABOUT[stat], stat=stat, **entities)
            for stat, v in maps.items()
        }
        masks = dict(self.regions)
        if result:
            table = clusters.source_clusters(
                result, maps["effect"], self.settings.alpha, supported_signs
            )
            paths["clusters"] = self.files.table(
                table, "clusters", clusters.SOURCE_COLUMNS | about, space="fsaverage", **entities
            )
            numbers = table.cluster[table.supported == 1]
            masks |= {f"source cluster {n}": result.labels == n for n in numbers}
        self._keep_means(name, test, x, masks)
        return paths

    def _analyse(
        self, name: str, space: str, x: np.ndarray, adjacency: Any, test: GroupTest
    ) -> tuple[ClusterTest | None, dict[str, np.ndarray]]:
        maps = {"effect": test.effect_size(x)}
        if not test.possible:
            return None, maps
        result = self.group.permute(
            f"{test.title(f'regression on {name}')}, at the {space}",
            cluster_test,
            x,
            adjacency,
            n_permutations=self.settings.permutations,
            threshold=self.settings.cluster_p,
            mass=self.settings.mass,
            **test.design,
        )
        log_p = np.abs(np.log10(np.r_[1.0, result.p]))[result.labels]
        return result, maps | {"z": result.z, "cluster": result.labels, "logp": log_p}

    def _about(
        self, terms: Sequence[str], test: GroupTest, space: str, found: Mapping[str, Any]
    ) -> dict[str, Any]:
        paths = {s: self.stacks.paths(s, terms, space) for s in test.subjects}
        sources = map_sources(self.stacks.members, paths)
        return {"Units": "1", "Terms": terms, "Sources": sources, **test.sidecar(found)}

    def _keep_means(
        self, name: str, test: GroupTest, x: np.ndarray, masks: Mapping[str, np.ndarray]
    ) -> None:
        """Clusters found by a group or a covariate would make any correlation with it circular."""
        for measure, mask in masks.items() if test.kind == "mean" else ():
            with warnings.catch_warnings(action="ignore"):  # who lacks all its channels gets NaN
                values = np.concatenate(
                    [np.nanmean(x[rows, mask], axis=1, dtype=float) for rows in row_blocks(x)]
                )
            who = [f"sub-{subject}" for subject in test.subjects]
            columns = {"term": name, "test": test.name or None, "measure": measure}
            self.means.append(pd.DataFrame(columns | {"participant_id": who, "mean": values}))


def _write_means(work: _GroupRegression, notes: Notes) -> dict[str, str]:
    columns, paths = work.settings.correlate, {}
    if work.regions and not work.focus:
        notes.warn("regression.regions needs the model at the sources, and there is none.")
    if work.means:
        means = pd.concat(work.means, ignore_index=True)
        members = work.stacks.members
        used = {
            s: [path for term in m.summary["terms"].values() for path in term.values()]
            for s, m in members.items()
        }
        about = {"Sources": map_sources(members, used)}
        paths["means"] = work.files.table(means, "means", correlations.MEAN_COLUMNS | about)
        if columns:
            about = {"Sources": sources_of([paths["means"]])}
            table = correlations.correlate(means, work.group, columns, notes)
            paths["correlations"] = work.files.table(
                table, "correlations", correlations.COLUMNS | about
            )
    elif columns:
        notes.warn(
            f"There is no significant cluster to correlate with {listing(columns)}. "
            "regression.regions gives means that need none."
        )
    return paths
