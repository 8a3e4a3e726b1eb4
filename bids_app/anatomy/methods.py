"""Methods text for the head model, from the summaries of one participant or of many."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from bids_app.anatomy.subjects.subject import FSAVERAGE
from bids_app.anatomy.templates.spaces import Space
from bids_app.wording import counted, listing, span

Facts = Mapping[str, Any]

# What a record means that does not speak of its anatomy.
_PLAIN = {
    **{"source": "template", "subject": FSAVERAGE, "is_own": False, "skull": "inner"},
    **{"shaping": "rigid", "size": None, "file": None, "is_scaled_copy": False},
}
_POINTS = {"head points": "fiducials and head or electrode points", "fiducials": "fiducials alone"}
_SHAPED = {
    "rigid": "fitted rigidly",
    "scale": "fitted and evenly scaled",
    "warp": "fitted and smoothly warped, with its skull and sources [@meltzoff2018],",
}


def anatomy_of(summary: Facts) -> Facts:
    return summary.get("anatomy", _PLAIN)


def head_methods(
    summaries: Sequence[Facts],
    settings: Facts,
    users: Mapping[Space, Sequence[str]],
    *,
    are_free: bool,
    has_own_places: bool,
) -> str:
    """`users` has the analyses of each source space; some analyses have places of their own."""
    everyone: list[Facts] = [{**summary, **anatomy_of(summary)} for summary in summaries]

    def grouped(sentence: Callable[[Facts], str]) -> Iterator[tuple[str, list[Facts]]]:
        """Each distinct sentence without its full stop, and those that it holds for."""
        for text in filter(None, dict.fromkeys(map(sentence, everyone))):
            members = [facts for facts in everyone if sentence(facts) == text]
            some = f" in {counted(len(members), 'recording')}" * (len(members) < len(everyone))
            yield text + some, members

    text = [f"{sentence}." for sentence, _ in grouped(_whose_head)]
    for space, names in users.items():
        text.append(
            f"{f'For {listing(names)}, there' if len(users) > 1 else 'There'} were {space}"
            f"{', freely oriented' if are_free else ', normal to its white surface'}."
        )
    if any(facts["subject"] != FSAVERAGE or facts["is_own"] for facts in everyone):
        text.append(
            "Sources were those of fsaverage [@fischl1999], carried into each head: on the cortex "
            "to the nearest vertex of the registered sphere, and elsewhere by the affine map that "
            "best matches the two cortices."
        )
    for sentence, members in grouped(_how_placed):
        gaps = [1000 * facts["median_distance"] for facts in members if facts["median_distance"]]
        distance = f" (median distance from the scalp {span(gaps, '.1f')} mm)" if gaps else ""
        text.append(f"{sentence}{distance}.")
    brain, skull, scalp = settings["anatomy.conductivity"]
    conductor = {
        "bem": "one boundary-element layer at the inner skull",
        "sphere": "a sphere fitted to the inner skull",
    }[settings["anatomy.meg_model"]]
    needs_own = has_own_places or any(space.spacing for space in users)

    def computed(facts: Facts, sensors: str) -> bool:
        return bool(facts[f"has_{sensors}"] and (facts["source"] != "forward" or needs_own))

    sentences: list[Callable[[Facts], str]] = [
        lambda f: (
            "Electrodes were placed at standard positions"
            * (f["standard_electrodes"] and computed(f, "eeg"))
        ),
        lambda f: (
            "Sources on the cortex took the lead field of the nearest source in a supplied forward "
            "model" * (f["source"] == "forward")
        ),
        lambda f: (
            "The EEG forward model used three boundary-element layers with the isolated-skull "
            f"approach [@hamalainen1989], and conductivities of {brain:g}, {skull:g} and {scalp:g} "
            "S/m for brain, skull and scalp" * computed(f, "eeg")
        ),
        lambda f: (
            "The outer skull was approximated halfway from the inner skull to the scalp, at most "
            "7 mm out" * (computed(f, "eeg") and f["skull"] != "whole")
        ),
        lambda f: f"The MEG forward model used {conductor}" * computed(f, "meg"),
        lambda f: (
            "The inner skull was fsaverage's, stretched to the cortex" * (f["skull"] == "none")
        ),
    ]
    text += [f"{sentence}." for make in sentences for sentence, _ in grouped(make)]
    if any(len(facts["device_to_mri"]) > 1 for facts in everyone):
        text.append("Each head position had its own forward model and inverse.")
    return " ".join(text)


def _whose_head(facts: Facts) -> str:
    if facts["is_scaled_copy"]:
        return "The head was a template that had been scaled to the participant"
    if facts["is_own"]:
        return "The head was the participant's own, from FreeSurfer's surfaces of an MRI"
    if facts["subject"] == FSAVERAGE:
        return "The head was that of the adult template fsaverage [@fischl1999]"
    return f"The head was that of the template {facts['subject']}"


def _how_placed(facts: Facts) -> str:
    head = "The MRI" if facts["is_own"] and not facts["is_scaled_copy"] else "The template"
    if facts["fit"] in _POINTS:
        return f"{head} was {_SHAPED[facts['shaping']]} to the {_POINTS[facts['fit']]}"
    return {
        "trans file": f"{head} was coregistered by a supplied transform",
        "landmarks": f"{head} was coregistered by matching its landmarks to the fiducials",
        "none": "",
    }[facts["fit"]]
