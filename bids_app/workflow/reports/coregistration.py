"""The report's section on the head model and its coregistration."""

import mne
import numpy as np

from bids_app.anatomy.coregistration.digitised import channel_positions
from bids_app.anatomy.summary import HeadSummary
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.report.blocks import Block, Picture, Section, Text
from bids_app.report.figures.head import head_figure, layers_figure
from bids_app.storage.bem_surfaces import read_layers
from bids_app.workflow.results import RecordingResults

_SHAPED = {"rigid": "fitted rigidly", "scale": "scaled", "warp": "warped"}
_SKULLS = {
    "whole": "",
    "inner": " The outer skull is approximated.",
    "none": " Both sides of the skull are approximated.",
}


def anatomy_in_brief(head: HeadSummary) -> str:
    anatomy = head.anatomy
    words = [anatomy.subject]
    if anatomy.is_own:
        words = ["scaled template" if anatomy.is_scaled_copy else "own MRI"]
    if anatomy.shaping != "rigid":
        words.append(_SHAPED[anatomy.shaping])
    if anatomy.source == "forward":
        words.append("supplied model")
    if head.fit == "none":
        words.append("nothing digitised")
    return ", ".join(words)


def head_sections(recording: RecordingResults) -> list[Section]:
    if not (head := recording.head):
        return []
    summary, table = head.summary, head.table("points")
    points = {str(kind): rows[list("xyz")].to_numpy() for kind, rows in table.groupby("kind")}
    if summary.has_meg:
        info = mne.io.read_info(recording.signals.path("ave" if recording.epochs else "info"))
        sensors = channel_positions(info, mne.pick_types(info, meg=True, ref_meg=False))
        placed = [mne.transforms.apply_trans(np.array(t), sensors) for t in summary.device_to_mri]
        points = {"MEG sensor": np.concatenate(placed)} | points
    layers = read_layers(head.path("bem")) if head.has("bem") else []
    scalp = layers[0] if layers else (template_head().scalp.points, template_head().scalp.triangles)
    centre = layers[2][0].mean(axis=0) if layers else np.array([0.0, -0.015, 0.0])
    blocks: list[Block] = [
        Text(_in_words(summary)),
        Picture.of(
            head_figure(*scalp, centre, points),
            "The model's scalp with the near half of the points. They should follow it, with any "
            "fiducials at the nose and ears. The forward model moves electrodes onto the scalp.",
        ),
    ]
    if layers:
        figure = layers_figure(layers, head.table("sources").to_numpy(), centre)
        caption = (
            "Cuts through the model, with the sources near each. They should fill the inner "
            f"skull, and the layers should not touch.{_SKULLS[summary.anatomy.skull]}"
        )
        blocks.append(Picture.of(figure, caption))
    return [Section("Coregistration", blocks)]


def _in_words(summary: HeadSummary) -> str:
    anatomy = summary.anatomy
    whose = "participant's FreeSurfer subject" if anatomy.is_own else "template"
    shaped = _SHAPED[anatomy.shaping]
    how = {
        "trans file": f"was placed by {anatomy.file}",
        "landmarks": f"was placed by the landmarks of {anatomy.file}",
        "head points": f"was {shaped} to the digitised points",
        "fiducials": f"was {shaped} to the three fiducials alone",
        "none": "was used as it is, since nothing was digitised",
    }[summary.fit]
    text = f"The {whose} {anatomy.subject} {how}."
    if anatomy.source == "forward":
        text += " That file also gives the lead fields of the cortex."
    if anatomy.size:
        text += f" The digitised head is {anatomy.size:.0%} of its size."
    if summary.median_distance is not None:
        text += f" Points lie a median of {1000 * summary.median_distance:.1f} mm from the scalp."
    return text
