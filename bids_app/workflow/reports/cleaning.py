"""What cleaning did, for the participant's report and the group's."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np

from bids_app.derivatives.reader import StoredStep
from bids_app.notes import Note
from bids_app.preprocessing.cleaning.choice import STEP_NAMES
from bids_app.preprocessing.cleaning.methods import POSITION_ORIGINS, cleaning_methods
from bids_app.report.blocks import Block, Picture, Section, Table, Text
from bids_app.report.figures.components import MOST_MAPS, components_figure
from bids_app.report.figures.curves import Panel, curves
from bids_app.wording import UNITS, listing, who_said_what
from bids_app.workflow.results import RecordingResults

_SENSORS = {"mag": "Magnetometers", "grad": "Gradiometers"}


def steps_done(recording: RecordingResults) -> list[str]:
    """In words. Outputs of versions that did not clean have neither record."""
    cleaning, ica = recording.results.get("cleaning"), recording.results.get("ica")
    steps = [*cleaning.summary["steps"]] if cleaning else []
    steps += ["ica"] if ica and ica.summary["modalities"] else []
    return [STEP_NAMES[step] for step in steps]


def methods_paragraphs(recordings: Sequence[RecordingResults]) -> list[str]:
    cleaned, decomposed = (
        [r.results[step] for r in recordings if step in r.results] for step in ("cleaning", "ica")
    )
    trials = [recording.signals for recording in recordings]
    settings = {key: value for result in trials for key, value in result.record.settings.items()}
    summaries = ([r.summary for r in results] for results in (cleaned, decomposed, trials))
    is_own = all("noise" in r.results for r in recordings)  # else a montage shares its model
    text = cleaning_methods(
        next(summaries), next(summaries), next(summaries), settings, ica_in_forward=is_own
    )
    return [text] if text else []


def cleaning_sections(recording: RecordingResults) -> list[Section]:
    cleaning, ica = recording.results.get("cleaning"), recording.results.get("ica")
    if not (cleaning or ica):
        return []
    blocks: list[Block] = [Text(f"Steps: {listing(steps_done(recording)) or 'none'}.")]
    if cleaning:
        trials = recording.results.get("trials") or recording.results.get("states")
        limit = trials.summary["movement_limit"] if trials else None
        blocks += [*_filters(cleaning), *_movement(cleaning, limit)]
    return [Section("Cleaning", blocks + (_components(ica) if ica else []))]


def group_sections(members: Mapping[str, RecordingResults]) -> list[Section]:
    if not any(member.results.keys() & {"cleaning", "ica"} for member in members.values()):
        return []
    rows = []
    for label, member in members.items():
        cleaning, ica = (
            member.results[step].record.summary if step in member.results else {}
            for step in ("cleaning", "ica")
        )
        moved, decomposed = cleaning.get("largest_distance"), ica.get("modalities", {}).items()
        rows.append(
            [
                f"sub-{label}",
                listing(steps_done(member)) or "–",
                len(cleaning.get("reconstructed", ())) or "–",
                "–" if moved is None else f"{1000 * moved:.1f}",
                "; ".join(f"{name} {f['eog']} + {f['ecg']}" for name, f in decomposed) or "–",
            ]
        )
    table = Table(
        ["Participant", "Steps", "Channels rebuilt", "Movement (mm)", "Eye + heart components"],
        rows,
        "Movement is the head's largest distance from its modelled position, before compensation.",
    )
    return [Section("Cleaning", [table])]


def unequal_cleaning(members: Mapping[str, RecordingResults]) -> list[Note]:
    """A warning if the same settings met different recordings, or some outputs are older."""
    said = who_said_what(
        {f"sub-{label}": [listing(steps_done(m)) or "none"] for label, m in members.items()}
    )
    sides = "; ".join(f"{steps} for {listing(names, 6)}" for steps, names in said.items())
    text = f"The participants were not cleaned alike. The steps were: {sides}."
    return [Note("unequal-cleaning", text)] if len(said) > 1 else []


def _filters(cleaning: StoredStep) -> list[Block]:
    summary = cleaning.summary
    blocks: list[Block] = []
    if len(bads := cleaning.table(summary["bads"], names=["channel"])):
        blocks.append(Table(["Bad channel", "Reason", "Fate"], bads.to_numpy().tolist()))
    if facts := summary.get("maxwell"):
        text = (
            f"The Maxwell filter kept {facts['rank']} moments. Fine calibration: "
            f"{facts['calibration'] or 'none'}. Cross-talk: {facts['crosstalk'] or 'none'}."
        )
        if facts["tsss_courses"]:
            least, median, most = facts["tsss_courses"]
            text += f" Time courses that tSSS removed per window: {median:g} ({least} to {most})."
        blocks.append(Text(text))
    if summary["spectrum"]:
        panels = []
        for kind, rows in cleaning.table(summary["spectrum"]).groupby("sensors", sort=False):
            factor, unit = UNITS[kind]
            lines = {s: (rows.frequency, factor * rows[s]) for s in ("before", "after")}
            label = f"{_SENSORS[kind]} ({unit}/√Hz)"
            panels.append(Panel("Frequency (Hz)", label, lines, logarithmic=True))
        caption = (
            "The first run's spectrum, before cleaning and after all of it but ICA. Peaks of the "
            "mains and the head coils should shrink; those of the brain's rhythms should stay."
        )
        blocks.append(Picture.of(curves(panels), caption))
    return blocks


def _movement(cleaning: StoredStep, limit: float | None) -> list[Block]:
    summary = cleaning.summary
    if not summary["positions"]:
        return []
    lines = {
        f"run {number}": (rows.time.to_numpy(), 1000 * rows.distance.to_numpy())
        for number, rows in cleaning.table(summary["positions"]).groupby("run")
    }
    panel = Panel("Time (s)", "Head's distance (mm)", lines, level=1000 * (limit or 0))
    origins = " and ".join(POSITION_ORIGINS[origin] for origin in summary["positions_from"])
    compensated = "movement_compensation" in summary["steps"]
    caption = (
        f"How far the head was from its modelled position, by {origins}. This movement was "
        f"{'' if compensated else 'not '}compensated."
    )
    caption += " Trials above the dotted line were dropped." if limit else ""
    return [Picture.of(curves([panel]), caption)]


def _components(ica: StoredStep) -> list[Block]:
    summary, threshold = ica.summary, ica.record.settings["cleaning.ica_threshold"]
    blocks: list[Block] = []
    for name, facts in summary["modalities"].items():
        table = ica.table(summary["scores"], ["removed"])
        table = table[table.sensors == name]
        fitted = mne.preprocessing.read_ica(ica.path(facts["file"]))
        maps, removed = fitted.get_components(), table.dropna(subset="removed")
        patterns = {
            f"{row.component}: {row.removed.upper()}, {row.variance:.0%}": maps[:, row.component]
            for row in removed.itertuples()
        }
        scores = {k.upper(): table[k].to_numpy() for k in ("eog", "ecg") if table[k].notna().any()}
        caption = (
            f"{name}: {len(removed)} of {len(table)} components were removed, after a fit to "
            f"{np.round(summary['seconds']):g} s. That takes a score above the dotted line, and "
            "for the eyes a map that peaks in front."
        )
        if len(removed):
            shown = "The maps" if len(removed) <= MOST_MAPS else f"The first {MOST_MAPS} maps"
            caption += (
                f" {shown} are titled with their share of the variance. The eyes' should lie at "
                "the front, and the heart's should be broad."
            )
        caption += f" Heartbeats were found in {summary['heart']}." if summary["heart"] else ""
        figure = components_figure(scores, threshold, patterns, fitted.info)
        blocks.append(Picture.of(figure, caption))
    return blocks
