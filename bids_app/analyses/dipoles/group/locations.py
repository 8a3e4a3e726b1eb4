"""The group's mean dipoles, and the tests of their places."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.dipoles.outputs import XYZ
from bids_app.notes import Notes
from bids_app.second_level.design import GroupTest
from bids_app.source_maps.peaks import point_row
from bids_app.stats.glm.locations import SCATTERED, are_scattered, location_test
from bids_app.wording import counted

Row = dict[str, Any]

_UNITS = {"x": "mm", "y": "mm", "z": "mm", "time": "s", "moment": "nA·m"}
MEASURES = list(_UNITS)


def _mean_locations(
    keys: Mapping[str, str], dipoles: pd.DataFrame, tests: Sequence[GroupTest], notes: Notes
) -> Iterator[Row]:
    """Of everybody and of each group. `dipoles` has a row for each participant, by label."""
    if n_far := int(are_scattered(dipoles[XYZ].to_numpy(float)).sum()):
        notes.warn(
            "scattered-dipole",
            f"The dipole '{keys['dipole']}' of {keys['condition']} lies over {SCATTERED} mm "
            f"from the group's median in {n_far} of {len(dipoles)} participants, so it may not be "
            "one source. All were kept.",
        )
    for test in tests:
        if test.kind == "mean" and test.subjects:
            rows = dipoles.loc[test.subjects]
            yield {
                **keys,
                "group": test.name or "all",
                "n": len(rows),
                **point_row(rows[XYZ].mean().to_numpy() / 1000),
                **rows[XYZ].std().add_prefix("sd_"),
                **rows[["goodness", "time", "moment"]].mean(),
            }


def _location_rows(
    keys: Mapping[str, str], values: pd.DataFrame, test: GroupTest, notes: Notes
) -> Iterator[Row]:
    """`values` has MEASURES, or their paired differences, for each participant."""
    x, title = values.loc[test.subjects], test.title(f"{keys['dipole']}, {keys['condition']}")
    try:
        joint = location_test(x[XYZ].to_numpy(), test.effect, test.nuisance)
    except ValueError:
        notes.warn(
            "no-location-test",
            f"There is no test of the location of '{title}': its design cannot be fitted to the "
            f"{counted(len(x), 'participant')} with accepted fits.",
        )
        return
    if np.isnan(joint.t2):
        notes.warn(
            "no-hotelling-test",
            f"There is no Hotelling test of '{title}': the places of its "
            f"{counted(len(x), 'participant')} do not vary in three dimensions.",
        )
    shared = {**keys, "test": test.name or "all", "n": len(x), "df": joint.df}
    yield shared | {
        "measure": "location",
        "effect": np.linalg.norm(joint.effect),
        "units": "mm",
        "statistic": joint.t2,
        "p": joint.joint_p,
    }
    each = location_test(x[MEASURES].to_numpy(), test.effect, test.nuisance)
    for index, (measure, units) in enumerate(_UNITS.items()):
        effect, margin = each.effect[index], each.margin[index]
        yield shared | {
            "measure": measure,
            "effect": effect,
            "low": effect - margin,
            "high": effect + margin,
            "units": units,
            "statistic": each.t[index],
            "p": each.p[index],
        }
