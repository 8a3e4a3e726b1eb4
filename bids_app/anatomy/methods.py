"""Methods text for the head model, from the summaries of one participant or of many."""

from collections import Counter
from collections.abc import Mapping, Sequence

from bids_app.anatomy.summary import FSAVERAGE, AnatomySummary, HeadSummary
from bids_app.anatomy.templates.spaces import Space
from bids_app.settings.shared import AnatomySettings
from bids_app.wording import counted, listing, span

_POINTS = {"head points": "fiducials and head or electrode points", "fiducials": "fiducials alone"}
_SHAPED = {
    "rigid": "fitted rigidly",
    "scale": "fitted and evenly scaled",
    "warp": "fitted and smoothly warped, with its skull and sources [@meltzoff2018],",
}


def head_methods(
    heads: Sequence[HeadSummary],
    settings: AnatomySettings,
    users: Mapping[Space, Sequence[str]],
    *,
    are_free: bool,
    has_own_sources: bool,
) -> str:
    """`users` has the analyses of each source space; some analyses have sources of their own."""

    def share(count: int) -> str:
        return f" in {counted(count, 'recording')}" if count < len(heads) else ""

    whose = Counter(_whose_head(head.anatomy) for head in heads)
    text = [f"{sentence}{share(count)}." for sentence, count in whose.items()]
    for space, names in users.items():
        text.append(
            f"{f'For {listing(names)}, there' if len(users) > 1 else 'There'} were {space}"
            f"{', freely oriented' if are_free else ', normal to its white surface'}."
        )
    if any(head.anatomy.subject != FSAVERAGE or head.anatomy.is_own for head in heads):
        text.append(
            "Sources were those of fsaverage [@fischl1999], carried into each head: on the cortex "
            "to the nearest vertex of the registered sphere, and elsewhere by the affine map that "
            "best matches the two cortices."
        )
    for sentence in filter(None, dict.fromkeys(map(_how_placed, heads))):
        alike = [head for head in heads if _how_placed(head) == sentence]
        gaps = [1000 * head.median_distance for head in alike if head.median_distance]
        distance = f" (median distance from the scalp {span(gaps, '.1f')} mm)" if gaps else ""
        text.append(f"{sentence}{share(len(alike))}{distance}.")
    off_cortex = has_own_sources or any(space.spacing for space in users)
    counts = _forward_models(heads, settings, off_cortex)
    text += [f"{sentence}{share(count)}." for sentence, count in counts.items() if count]
    if any(len(head.device_to_mri) > 1 for head in heads):
        text.append("Each head position had its own forward model and inverse.")
    return " ".join(text)


def _forward_models(
    heads: Sequence[HeadSummary], settings: AnatomySettings, off_cortex: bool
) -> dict[str, int]:
    """Sentences without their full stops, and for how many heads each holds."""
    assert settings.conductivity != "auto"  # the step records the values
    brain, skull, scalp = settings.conductivity
    conductor = {
        "bem": "one boundary-element layer at the inner skull",
        "sphere": "a sphere fitted to the inner skull",
    }[settings.meg_model]
    computed = [head for head in heads if off_cortex or head.anatomy.source != "forward"]
    eeg = [head for head in computed if head.has_eeg]
    return {
        "Electrodes were placed at standard positions": sum(h.standard_electrodes for h in eeg),
        "Sources on the cortex took the lead field of the nearest source in a supplied forward "
        "model": sum(head.anatomy.source == "forward" for head in heads),
        "The EEG forward model used three boundary-element layers with the isolated-skull "
        f"approach [@hamalainen1989], and conductivities of {brain:g}, {skull:g} and {scalp:g} "
        "S/m for brain, skull and scalp": len(eeg),
        "The outer skull was approximated halfway from the inner skull to the scalp, at most "
        "7 mm out": sum(head.anatomy.skull != "whole" for head in eeg),
        f"The MEG forward model used {conductor}": sum(head.has_meg for head in computed),
        "The inner skull was fsaverage's, stretched to the cortex": sum(
            head.anatomy.skull == "none" for head in heads
        ),
    }


def _whose_head(anatomy: AnatomySummary) -> str:
    if anatomy.is_scaled_copy:
        return "The head was a template that had been scaled to the participant"
    if anatomy.is_own:
        return "The head was the participant's own, from FreeSurfer's surfaces of an MRI"
    if anatomy.subject == FSAVERAGE:
        return "The head was that of the adult template fsaverage [@fischl1999]"
    return f"The head was that of the template {anatomy.subject}"


def _how_placed(summary: HeadSummary) -> str:
    anatomy = summary.anatomy
    head = "The MRI" if anatomy.is_own and not anatomy.is_scaled_copy else "The template"
    if summary.fit in _POINTS:
        return f"{head} was {_SHAPED[anatomy.shaping]} to the {_POINTS[summary.fit]}"
    return {
        "trans file": f"{head} was coregistered by a supplied transform",
        "landmarks": f"{head} was coregistered by matching its landmarks to the fiducials",
        "none": "",
    }[summary.fit]
