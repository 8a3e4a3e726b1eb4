"""What the reports of both levels show: maps, regions, curves and peaks."""

import numpy as np

from bids_app.analyses.tomography.outputs import read_table
from bids_app.analyses.tomography.settings import SENSOR, TomographySettings
from bids_app.analyses.tomography.summary import TomographyGroupSummary, TomographySummary
from bids_app.derivatives.reader import Result
from bids_app.report.blocks import Picture, in_rows
from bids_app.report.figures.cortex import frames_of
from bids_app.report.figures.curves import TIME, Panel, by_condition
from bids_app.report.figures.scales import Scale
from bids_app.source_maps.brain import signed_scale
from bids_app.source_maps.figures import over_time


def rise_scale(values: np.ndarray) -> Scale:
    highest = max(float(np.nan_to_num(values).max()), 1e-9)
    return Scale("Rise (nA·m)", highest / 10, highest)


def effect_pictures(
    summary: TomographySummary | TomographyGroupSummary, name: str, shown: np.ndarray, caption: str
) -> list[Picture]:
    """Frames of the times at which anything is coloured, with the largest effect among them."""
    if len(summary.maps[name].conditions) == 2:
        scale = signed_scale("Difference (nA·m)", shown, 1 / 5)
    else:
        scale = rise_scale(shown)
    size = scale.largest(shown)
    if not (coloured := size >= scale.low).any():
        return []
    frames = np.flatnonzero(coloured)[frames_of(coloured.sum(), [int(size[coloured].argmax())])]
    times, space = np.array(summary.times), summary.source_space
    return over_time(space, shown, times, scale, [int(size.argmax())], caption, frames)


def curve_pictures(
    result: Result[TomographySummary | TomographyGroupSummary], caption: str
) -> list[Picture]:
    edges = 1000 * np.ravel(list(result.summary.windows.values()))
    marks = edges.tolist() if result.settings(TomographySettings).windows else ()
    panels = [
        Panel(TIME, f"{region} (nA·m)", by_condition(rows, "current"), level=0, mark=marks)
        for region, rows in read_table(result, "curves").groupby("region", sort=False)
    ]
    if marks:
        caption += " Dotted lines bound the windows of the peaks."
    return in_rows(panels, caption, 2)


def unit_of(signal: str) -> str:
    return "z" if signal == SENSOR else "nA·m"
