"""The tables of a test's clusters, and of correlations with means over clusters and regions."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.analyses.regression.summary import FocusSummary
from bids_app.anatomy.templates.cortex import MEDIAL_WALL, template_cortex
from bids_app.anatomy.templates.spaces import source_space
from bids_app.derivatives.sensor_maps import SensorMap
from bids_app.errors import SettingsError
from bids_app.first_level.time_frequency import within
from bids_app.notes import Notes
from bids_app.second_level.design import covariates_of, having
from bids_app.second_level.group import Group
from bids_app.source_maps.peaks import PLACE_COLUMNS, places_table, sided_regions
from bids_app.stats.nonparametric import partial_spearman
from bids_app.stats.permutation.clusters import ClusterTest
from bids_app.wording import counted, listing, suggest

_FEWEST_LISTED = 10

_SHARED = {
    "Description": f"The significant clusters, or the {_FEWEST_LISTED} heaviest if that is more",
    "cluster": {"Description": "Its number in the stat-cluster map"},
    "mass": {"Description": "The sum of z or of −ln p, with the sign of the effect"},
    "p": {"Description": "With the family-wise error controlled over the clusters of this test"},
    "size": {"Description": "Its number of points"},
}
SENSOR_COLUMNS = _SHARED | {
    "start": {"Description": "Its first time", "Units": "s"},
    "end": {"Description": "Its last time", "Units": "s"},
    "low": {"Description": "Its lowest frequency", "Units": "Hz"},
    "high": {"Description": "Its highest frequency", "Units": "Hz"},
    "time": {"Description": "Of its largest effect", "Units": "s"},
    "frequency": {"Description": "Of its largest effect", "Units": "Hz"},
    "channel": {"Description": "Of its largest effect"},
    "channels": {"Description": "All that it reaches, those with most points first"},
}
SOURCE_COLUMNS = _SHARED | {
    **PLACE_COLUMNS,
    "supported": {
        "Description": "1 if it is significant, and so is a sensor cluster of the same test that "
        "overlaps its window and, for power, its band, with the same sign"
    },
}

_FEWEST_DF = 5  # below this, p from Student's t is far too small

MEAN_COLUMNS = {
    "Description": "Each participant's mean t over the significant clusters of tests of the mean, "
    "and over regression.regions",
    "term": {"Description": "A term, or a contrast of two"},
    "test": {"Description": "The group that was tested, or n/a for everybody"},
    "measure": {"Description": "The cluster or the region"},
    "participant_id": {"Description": "As in participants.tsv"},
    "mean": {"Description": "Of the first-level t-values"},
}
CORRELATION_COLUMNS = {
    "Description": "Partial Spearman correlations of the means with columns of participants.tsv",
    **{name: MEAN_COLUMNS[name] for name in ("term", "test", "measure")},
    "column": {"Description": "Of participants.tsv"},
    "held_fixed": {"Description": "The other columns of regression.correlate, and group.nuisance"},
    "n": {"Description": "Participants"},
    "rho": {"Description": "The partial correlation of the ranks"},
    "p": {"Description": "Two-sided and uncorrected"},
}


def _listed(test: ClusterTest, effect: np.ndarray, alpha: float) -> tuple[pd.DataFrame, list[int]]:
    """With the index of each one's largest effect; z itself saturates where all agree."""
    n = min(max(int(np.sum(test.p <= alpha)), _FEWEST_LISTED), len(test.p))
    points = [np.flatnonzero(test.labels == number) for number in range(1, n + 1)]
    columns = {"cluster": np.arange(1, n + 1), "mass": test.mass[:n], "p": test.p[:n]}
    table = pd.DataFrame(columns | {"size": np.array([*map(len, points)], int)})
    signed = np.nan_to_num(effect * np.sign(test.z)).ravel()
    return table, [int(members[np.argmax(signed[members])]) for members in points]


def sensor_clusters(test: ClusterTest, effect: SensorMap, alpha: float) -> pd.DataFrame:
    table, peaks = _listed(test, effect.values, alpha)
    hertz = np.full(1, np.nan) if effect.frequencies is None else effect.frequencies
    names, rows = np.array(effect.info["ch_names"]), []
    for number, peak in enumerate(peaks, start=1):
        frequencies, times, channels = np.nonzero(test.labels == number)
        frequency, time, channel = np.unravel_index(peak, test.labels.shape)
        counts = np.bincount(channels)
        reached = names[np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]]
        start, end = effect.times[[times.min(), times.max()]]
        low, high = hertz[[frequencies.min(), frequencies.max()]]
        largest = effect.times[time], hertz[frequency], names[channel]
        rows.append((start, end, low, high, *largest, ", ".join(reached)))
    return table.join(pd.DataFrame(rows, columns=[n for n in SENSOR_COLUMNS if n not in _SHARED]))


def source_clusters(
    test: ClusterTest, effect: np.ndarray, alpha: float, supported_signs: set[float]
) -> pd.DataFrame:
    on_cortex = template_cortex(len(effect)).regions != MEDIAL_WALL
    table, peaks = _listed(test, effect * on_cortex, alpha)
    supported = (table.p <= alpha) & np.sign(table.mass).isin(supported_signs)
    places = places_table(np.array(peaks, int), source_space(len(effect)))
    return table.join(places).assign(supported=supported.astype(int))


def signs_with_support(
    test: ClusterTest, axes: SensorMap, focus: FocusSummary, alpha: float
) -> set[float]:
    """The signs that a source cluster may have. A current's length has not the signal's sign."""
    labels = test.labels[:, within(axes.times, focus.window)]
    if axes.frequencies is not None and focus.band:
        labels = labels[within(axes.frequencies, focus.band)]
    present = np.unique(labels[labels > 0]) - 1
    signs = set(np.sign(test.mass[present[test.p[present] <= alpha]]).tolist())
    return {-1.0, 1.0} if signs and axes.frequencies is None else signs


def region_masks(names: Sequence[str], n_sources: int) -> dict[str, np.ndarray]:
    regions = sided_regions(n_sources)
    for name in set(names) - set(regions):
        raise SettingsError(
            "regression.regions",
            f"There is no region '{name}'.",
            f"{suggest(name, regions, 0.5)}Give left or right, a space, and one of "
            f"{listing(sorted(set(template_cortex(n_sources).regions)), 40)}.",
        )
    return {name: regions == name for name in names}


def correlate(
    means: pd.DataFrame, group: Group, columns: Sequence[str], notes: Notes
) -> pd.DataFrame:
    table, rows = group.table, []
    known = sorted(group.results)
    for column in columns:
        known = having(column, table, known, "the correlations", notes)
    for key, measured in means.groupby(["term", "test", "measure"], sort=False, dropna=False):
        labels = measured.participant_id.str.removeprefix("sub-")
        values = measured.set_index(labels)["mean"].dropna()
        subjects = [subject for subject in known if subject in values]
        for column in columns:
            fixed = [c for c in dict.fromkeys([*columns, *group.design.nuisance]) if c != column]
            numbers = table.numbers(column, subjects)
            try:
                result = partial_spearman(
                    values[subjects], numbers, covariates_of(table, fixed, subjects)
                )
            except ValueError:
                result = None
            rho = p = np.nan
            if result and result.df >= _FEWEST_DF:
                # Student's t overshoots near ±1: no order is rarer than one in all orders.
                rho, p = result.rho, max(result.p, 2 / math.factorial(result.df + 2))
            if np.isnan(rho):
                notes.warn(
                    "no-correlation",
                    f"{column} cannot be correlated in {counted(len(subjects), 'participant')}: "
                    "they are too few, or the columns are constant or follow from each other.",
                )
            rows.append((*key, column, ", ".join(fixed) or None, len(subjects), rho, p))
    return pd.DataFrame(rows, columns=list(CORRELATION_COLUMNS)[1:])
