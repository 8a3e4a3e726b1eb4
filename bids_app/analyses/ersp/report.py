"""The report sections of `ersp`, drawn from its files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bids_app.analyses.ersp.charts import read_chart
from bids_app.anatomy.templates.spaces import Space
from bids_app.derivatives.reader import StoredStep
from bids_app.report.blocks import Block, Picture, Section, Text
from bids_app.report.figures.spectra import chart_figure
from bids_app.second_level.legacy_wording import direction, effect_name, format_p
from bids_app.source_maps.brain import peak_rows, samples_of, signed_scale
from bids_app.source_maps.figures import over_time, single
from bids_app.source_maps.peaks import peak_table, place_of
from bids_app.wording import counted, milliseconds

_COLUMNS = {"db": ("dB", "+.2f"), "t": ("t", "+.1f"), "p": ("Corrected p", ".2g")}


def participant_sections(result: StoredStep) -> list[Section]:
    sections = []
    for name, entry in result.summary["maps"].items():
        blocks, findings = [_chart(result, entry["chart"], "Power averaged over all sources")], []
        for band, paths in entry["bands"].items():
            what = f"ERSP of {name}, {_band(result, band)}, {counted(entry['trials'], 'trial')}"
            finding, drawn = _untested(result, paths, what, "Change (dB)")
            findings.append(finding)
            blocks += drawn
        sections.append(Section(f"ERSP: {name}", blocks, findings))
    return sections


def group_sections(result: StoredStep) -> list[Section]:
    sections = []
    for name, chart in result.summary["charts"].items():
        what = "Power averaged over all sources, and then in dB over the participants"
        blocks, findings = [_chart(result, chart, what)], []
        for entry in (entry for entry in result.summary["maps"] if entry["name"] == name):
            who = counted(len(entry["participants"]), "participant")
            what = ", ".join(
                filter(None, [f"ERSP of {name}", _band(result, entry["band"]), entry["test"], who])
            )
            if "logp" in entry["files"]:
                finding, drawn = _tested(result, entry, what)
            else:
                finding, drawn = _untested(result, entry["files"], what, "Mean (dB)")
            findings.append(finding)
            blocks += drawn
        sections.append(Section(f"ERSP: {name}", blocks, findings))
    return sections


def _band(result: StoredStep, band: str) -> str:
    low, high = result.record.settings["ersp.bands"][band]
    return f"{band} ({low:g}–{high:g} Hz)"


def _chart(result: StoredStep, path: str, what: str) -> Block:
    times, frequencies = (np.array(result.summary[axis]) for axis in ("times", "frequencies"))
    bands = result.record.settings["ersp.bands"]
    return Picture.of(
        chart_figure(read_chart(result, path).T, times, frequencies, "Change (dB)", bands),
        f"{what}, with the bands that are mapped. A band chosen from this chart is not independent "
        "of its test.",
    )


def _untested(
    result: StoredStep, paths: Mapping[str, str], what: str, label: str
) -> tuple[str, list[Block]]:
    """The mean over time leads, since a single moment's extreme is mostly noise."""
    times, db = np.array(result.summary["times"]), result.source_map(paths["db"])
    after = times > 0 if times[-1] > 0 else np.ones(len(times), bool)
    mean, peaks = db[after].mean(axis=0, keepdims=True), result.table(paths["peaks"])
    span = milliseconds(times[after].tolist())
    space = Space.of(result.summary)
    extreme = peak_table(space, np.abs(mean), times[:1], {"db": mean})
    finding = f"{what}: no change of power."
    if len(extreme):
        finding = (
            f"{what}: over {span}, power changes most in {place_of(extreme.iloc[0])}, by "
            f"{extreme.db[0]:+.2g} dB. This is not tested."
        )
    return finding, [
        Text(finding),
        *single(
            space,
            mean[0],
            signed_scale(label, mean, 1 / 3),
            f"The mean over {span}, from a third of its extreme. It describes, and is no test.",
        ),
        *over_time(
            space,
            db,
            times,
            signed_scale(label, db, 1 / 3),
            samples_of(peaks[peaks.time >= times[after][0]].head(3), times),
            "The same over time. Noise alone also has extremes.",
        ),
    ]


def _tested(result: StoredStep, entry: Mapping[str, Any], what: str) -> tuple[str, list[Block]]:
    times, paths = np.array(result.summary["times"]), entry["files"]
    alpha, peaks = result.record.settings["ersp.alpha"], result.table(paths["peaks"])
    db, space = result.source_map(paths["db"]), Space.of(result.summary)
    paired = len(entry["conditions"]) == 2
    label, moments = f"{effect_name(entry, paired=paired)} (dB)", samples_of(peaks.head(3), times)
    effect = over_time(
        space,
        db,
        times,
        signed_scale(label, db, 1 / 3),
        moments,
        "Effect size, significant or not, from a third of its extreme. A colour here is no "
        "evidence of an effect.",
    )
    if peaks.empty:
        where = " off the medial wall" * (entry["smallest_p"] <= alpha)
        finding = f"{what}: nothing significant{where} (smallest {format_p(entry['smallest_p'])})."
        return finding, [Text(finding), *effect]
    peaks["p"] = 10.0**-peaks.logp
    leading = peaks.groupby(np.sign(peaks.t), sort=False).head(1)
    clauses = [
        f"{direction(entry, 'power', paired=paired, positive=peak.t > 0)} at "
        f"{1000 * peak.time:z.0f} ms in {place_of(peak)}, "
        f"{peak.db:+.2g} dB, corrected {format_p(peak.p)}"
        for _, peak in leading.iterrows()
    ]
    finding = f"{what}: {'; '.join(clauses)}."
    shown = np.where(result.source_map(paths["logp"]) >= np.float32(-np.log10(alpha)), db, np.nan)
    return finding, [
        Text(finding),
        *over_time(
            space,
            shown,
            times,
            signed_scale(label, shown, 0),
            moments,
            f"The effect where TFCE gives a corrected p ≤ {alpha:g}. Sources leak, wavelets smear "
            "and TFCE lends support to neighbours, so the edges overstate the effect's extent.",
        ),
        *effect,
        peak_rows(peaks, _COLUMNS, "The largest significant effects"),
    ]
