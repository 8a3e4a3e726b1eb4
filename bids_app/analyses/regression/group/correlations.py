"""Participants' means over clusters and regions, and their partial Spearman correlations."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.anatomy.templates.cortex import template_cortex
from bids_app.errors import SettingsError
from bids_app.notes import Notes
from bids_app.second_level.design import covariates_of, having
from bids_app.second_level.group import Group
from bids_app.source_maps.peaks import sided_regions
from bids_app.stats.nonparametric.spearman import partial_spearman
from bids_app.wording import counted, listing, suggest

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
