"""A participant's report sections, and what the group's share with them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bids_app.analyses.components.settings import ComponentsSettings
from bids_app.analyses.components.stored import Components
from bids_app.analyses.components.summary import (
    ComponentsGroupSummary,
    ComponentsSummary,
    ConditionSummary,
)
from bids_app.derivatives.reader import Result
from bids_app.report.blocks import Block, Picture, Section, Table, Text
from bids_app.report.figures.curves import TIME, Panel, curves
from bids_app.report.figures.scales import Scale
from bids_app.second_level.wording import format_p
from bids_app.source_maps.figures import cortical
from bids_app.source_maps.peaks import coordinates_of, place_of, region_of
from bids_app.wording import counted, number

_DRAWN = 4
_LISTED = 12


def course_panel(
    result: Result[ComponentsSummary | ComponentsGroupSummary],
    condition: str,
    course: np.ndarray,
    band: tuple[np.ndarray, np.ndarray] | None = None,
) -> Panel:
    settings = result.settings(ComponentsSettings).for_condition(condition)
    line = {"": (1000 * np.array(result.summary.times), course)}
    label = "Time from the onset (ms)" if settings.align_onset else TIME
    stimuli = sorted({0, 1000 * settings.second_stimulus})
    return Panel(label, "dSPM", line, level=0, mark=stimuli, band=band)


def map_with_courses(values: np.ndarray, panels: Mapping[str, Panel], caption: str) -> Picture:
    return cortical(values, Scale("Relative size", values.max() / 2, values.max()), caption, panels)


def participant_sections(result: Result[ComponentsSummary]) -> list[Section]:
    return [_section(result, *item) for item in result.summary.conditions.items()]


def _section(result: Result[ComponentsSummary], name: str, entry: ConditionSummary) -> Section:
    settings, components = result.settings(ComponentsSettings), Components.read(result, entry.label)
    table = components.table.sort_values(["locked", "amplitude"], ascending=False)
    finding = (
        f"Components of {name}, {counted(entry.trials, 'trial')}: {entry.locked or 'none'} "
        f"of {entry.dimensions} {'are' if entry.locked > 1 else 'is'} stimulus-locked."
    )
    if (best := table.iloc[0]).locked:
        gating = f", with a gating ratio of {number(best.ratio)}" if best.get("responds") else ""
        finding += f" The strongest peaks in {place_of(best)}{gating}."
    text = (
        f"The components hold {entry.explained:.0%} of the variance at the sources, and the "
        f"{entry.kept} with the largest responses are kept. FastICA converged in "
        f"{entry.converged} of {counted(settings.starts, 'start')}."
    )
    if settings.align_onset:
        text += f" Time zero is {1000 * entry.onset:z.0f} ms after the event."
    blocks: list[Block] = [Text(finding), Text(text)]
    blocks += [
        map_with_courses(
            components.maps[index],
            {f"Component {row.component}": course_panel(result, name, components.courses[index])},
            f"Component {row.component} peaks in {place_of(row)}, and is "
            f"{'' if row.locked else 'not '}stimulus-locked (corrected {format_p(row.p)}). "
            "Its map is drawn from half its peak. One source can show in several components.",
        )
        for index, row in table.head(_DRAWN).iterrows()
    ]
    return Section(f"Components: {name}", [*blocks, _rows(table), *_stability(table)], [finding])


def _rows(table: pd.DataFrame) -> Table:
    styles = {"amplitude": ("dSPM", ".2f"), "t": ("t", ".1f"), "p": ("Corrected p", ".2g")}
    styles["stability"] = "Stability", ".2f"
    if "ratio" in table:
        styles["ratio"] = "Gating", ".2f"
        table = table.assign(ratio=table.ratio.where(table.responds))
    return Table(
        ["Component", "Region", "MNI (mm)", *(title for title, _ in styles.values())],
        [
            [row.component, region_of(row), coordinates_of(row)]
            + [number(row[column], style) for column, (_, style) in styles.items()]
            for _, row in table.head(_LISTED).iterrows()
        ],
        "The strongest components, the stimulus-locked first; components.tsv lists all. One "
        "source can show in several, and a component's sign is arbitrary.",
    )


def _stability(table: pd.DataFrame) -> list[Block]:
    if table.stability.isna().all():
        return []
    line = {"": (np.arange(1, len(table) + 1), table.stability.to_numpy())}
    marks = [table.locked.sum() + 0.5] if table.locked.any() else []
    figure = curves([Panel("Components, as in the table", "Stability", line, level=1, mark=marks)])
    figure.axes[0].set_ylim(0, 1.05)
    caption = (
        "How closely FastICA's other starts found each map again; 1 is exactly. Those left of a "
        "dotted line are stimulus-locked. Do not interpret one far below 1 by itself."
    )
    return [Picture.of(figure, caption)]
