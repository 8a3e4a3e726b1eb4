"""A participant's sections on `dipoles`, drawn from its files."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from bids_app.analyses.dipoles.columns import HEAD, read_table
from bids_app.analyses.dipoles.report.figures import MOMENT, slice_pictures, triple
from bids_app.analyses.dipoles.verdicts import ACCEPTED, NO_REGION, percent
from bids_app.derivatives.reader import StoredStep
from bids_app.report.blocks import Block, Picture, Section, Table, Text, in_rows
from bids_app.report.figures.curves import TIME, Panel, by_condition
from bids_app.report.figures.sensors import fit_figure
from bids_app.source_maps.peaks import coordinates_of, place_of, region_of
from bids_app.wording import counted, listing, milliseconds

Facts = Mapping[str, Any]

_MOST_FIELDS = 8
_AT_EDGE = " That is the window's edge, so the response may peak outside it."
_GOODNESS = "Goodness of fit (%)"
_ON_SLICES = (
    "An accepted dipole on slices of the template, with its current along the line. It is the "
    "centre of whatever is active, and says nothing of its extent."
)


def participant_sections(result: StoredStep) -> list[Section]:
    summary, found = result.summary, []
    tables = [read_table(result, name) for name in ("dipoles", "samples", "waveforms")]
    for name, window in summary["windows"].items():
        fits = [facts for facts in summary["fits"] if facts["fit"] == name]
        dipoles, samples, waveforms = (table[table.fit == name] for table in tables)
        if len(samples):
            findings, blocks = _single(result, window, dipoles, samples, waveforms)
        elif "lacking" in fits[0]:
            findings, blocks = [_unfitted(fits[0])], []
        else:
            findings, blocks = _model(result, window, fits[0], dipoles, waveforms)
        blocks = [*map(Text, findings), *blocks, *_fields(result, fits)]
        found.append(Section(f"Dipoles: {name}, {milliseconds(window)}", blocks, findings))
    return found


def _limit(result: StoredStep) -> float:
    return 100 * float(result.record.settings["dipoles.min_goodness"])


def _rejected(result: StoredStep, status: str, goodness: float) -> str:
    return (
        f"no result. The best fit was rejected, {status} (goodness {percent(goodness)}, limit "
        f"{_limit(result):g}%)."
    )


def _unfitted(facts: Facts) -> str:
    reason = "there are no trials of"
    if facts["status"] == NO_REGION:
        reason = "tomography could not place the region"
    return f"Model {facts['fit']}: no result, since {reason} {listing(facts['lacking'])}."


def _single(
    result: StoredStep,
    window: Sequence[float],
    dipoles: pd.DataFrame,
    samples: pd.DataFrame,
    waveforms: pd.DataFrame,
) -> tuple[list[str], list[Block]]:
    findings = [
        f"Dipole {row.fit} of {row.condition}: "
        + (
            f"{row.moment:.3g} {MOMENT} at {1000 * row.time:z.0f} ms, in {place_of(row)}, "
            f"goodness {percent(row.goodness)}."
            + _AT_EDGE
            * bool(window[0] < window[1] and np.isclose(row.time, window).any())
            if row.status == ACCEPTED
            else _rejected(result, row.status, row.goodness)
        )
        for _, row in dipoles.iterrows()
    ]
    accepted = dict(list(dipoles[dipoles.status == ACCEPTED].groupby("condition", sort=False)))
    panels = [Panel(TIME, _GOODNESS, by_condition(samples, "goodness", 100), level=_limit(result))]
    caption = "The goodness of the best dipole at each sample; the dotted line is the limit."
    if accepted:
        # The same lines in both panels, so that a condition keeps its colour.
        lines = by_condition(waveforms, "moment")
        panels.append(Panel(TIME, f"Moment ({MOMENT})", lines, mark=1000 * np.array(window)))
        caption += " Right: each condition's own dipole, if accepted, held still over the epoch."
    return findings, [
        _table(dipoles, "condition"),
        *slice_pictures(accepted, _ON_SLICES),
        *in_rows(panels, caption),
    ]


def _model(
    result: StoredStep,
    window: Sequence[float],
    facts: Facts,
    dipoles: pd.DataFrame,
    waveforms: pd.DataFrame,
) -> tuple[list[str], list[Block]]:
    finding, edges = (
        f"Model {facts['fit']}, fitted on {facts['condition']}: ",
        1000 * np.array(window),
    )
    steps = listing(f"{name} {percent(goodness)}" for name, goodness in facts["steps"].items())
    applied = listing(f"{name} {percent(share)}" for name, share in facts["applied"].items())
    listed = result.record.settings["dipoles.models"][facts["fit"]]["dipoles"]
    unused = [dipole["name"] for dipole in listed if dipole["name"] not in facts["steps"]]
    text = f"Goodness as the dipoles were added: {steps}. "
    text += f"Not needed: {listing(unused)}. " * bool(unused)
    blocks: list[Block] = [
        Text(f"{text}The model applied to each condition: {applied}."),
        _table(dipoles, "dipole"),
    ]
    first = waveforms[waveforms.dipole == dipoles.dipole.iloc[0]]
    goodness = by_condition(first, "goodness", 100)
    panels = [Panel(TIME, _GOODNESS, goodness, level=_limit(result), mark=edges)]
    caption = "The model's goodness at each time. Dotted lines are the window and the limit."
    if facts["status"] == ACCEPTED:
        places = "; ".join(f"{row.dipole} in {place_of(row)}" for _, row in dipoles.iterrows())
        finding += f"goodness {percent(facts['goodness'])} with {counted(len(dipoles), 'dipole')}"
        finding += f", {places}."
        blocks += slice_pictures(dict(list(dipoles.groupby("dipole", sort=False))), _ON_SLICES)
        panels += [
            Panel(TIME, f"{name} ({MOMENT})", by_condition(rows, "moment"), mark=edges)
            for name, rows in waveforms.groupby("dipole", sort=False)
        ]
        caption += (
            " Then each dipole's waveform: where the goodness is low, it holds other sources."
        )
    else:
        finding += _rejected(result, facts["status"], facts["goodness"])
    return [finding], blocks + in_rows(panels, caption)


def _table(dipoles: pd.DataFrame, label: str) -> Table:
    header = [label.capitalize(), "Status", "Goodness", "Time (ms)", "Region", "MNI (mm)"]
    rows = []
    for _, row in dipoles.iterrows():
        name = f"{row[label]} (fixed)" if row.kind == "fixed" else row[label]
        cells = [region_of(row), coordinates_of(row), triple(row[HEAD]), f"{row.moment:.3g}"]
        if row.status != ACCEPTED:
            cells = ["", f"({cells[1]})", f"({cells[2]})", ""]
        status = row.status if row.status == ACCEPTED else f"rejected: {row.status}"
        rows.append([name, status, percent(row.goodness), f"{1000 * row.time:z.0f}", *cells])
    caption = "Goodness is the share of the whitened field that is explained."
    if (dipoles.status != ACCEPTED).any():
        caption += " Places in brackets say where a rejected search ended, and are no results."
    if (dipoles.directions < 3).any():
        caption += " Where the sensors barely see a radial current, the moment leaves it out."
    return Table([*header, "Head (mm)", f"Moment ({MOMENT})"], rows, caption)


def _fields(result: StoredStep, fits: Sequence[Facts]) -> list[Picture]:
    if "lacking" in fits[0]:
        return []
    evokeds = mne.read_evokeds(result.path(result.summary["files"]["fields"]), proj=False)
    first = [facts for facts in result.summary["fits"] if "lacking" not in facts].index(fits[0])
    rows = {
        f"{facts['condition']}, {1000 * facts['time']:z.0f} ms"
        + " (rejected)" * (facts["status"] != ACCEPTED): np.hstack(
            [evoked.data for evoked in evokeds[2 * index : 2 * index + 2]]
        )
        for index, facts in enumerate(fits[:_MOST_FIELDS], first)
    }
    caption = (
        "The measured field, the modelled one and the residual, on one scale for each kind of "
        "sensor. A residual with a pattern of its own points to a further source."
    )
    if result.record.settings["dipoles.sensors"]:
        caption += " Only the sensors of dipoles.sensors have values."
    caption += f" The first {len(rows)} of {len(fits)} are shown." * (len(rows) < len(fits))
    return [Picture.of(fit_figure(evokeds[0].info, rows), caption)]
