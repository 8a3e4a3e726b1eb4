"""Methods text for the head model, from the summaries of one participant or of many."""

from collections.abc import Mapping, Sequence
from typing import Any

from bids_app.anatomy.spaces import Space
from bids_app.wording import listing, span

Facts = Mapping[str, Any]


def head_methods(
    summaries: Sequence[Facts],
    settings: Facts,
    users: Mapping[Space, Sequence[str]],
    *,
    are_free: bool,
) -> str:
    """`users` has the analyses of each source space."""
    text = ["The head was that of the adult template fsaverage [@fischl1999]."]
    for space, names in users.items():
        text.append(
            f"{f'For {listing(names)}, there' if len(users) > 1 else 'There'} were {space}"
            f"{', freely oriented' if are_free else ', normal to its white surface'}."
        )

    def among(members: Sequence[Facts]) -> str:
        return f" in {len(members)} recordings" if len(members) < len(summaries) else ""

    if fitted := [s for s in summaries if s["fit"] == "head points"]:
        text.append(
            f"The template was fitted rigidly to the fiducials and head or electrode points"
            f"{among(fitted)} (median distance from the scalp "
            f"{span((1000 * s['median_distance'] for s in fitted), '.1f')} mm)."
        )
    if fitted := [s for s in summaries if s["fit"] == "fiducials"]:
        text.append(f"The template was fitted rigidly to the fiducials alone{among(fitted)}.")
    if standard := [s for s in summaries if s["standard_electrodes"]]:
        text.append(f"Electrodes were placed at standard positions{among(standard)}.")
    if any(s["has_eeg"] for s in summaries):
        brain, skull, scalp = settings["anatomy.conductivity"]
        text.append(
            "The EEG forward model used three boundary-element layers with the isolated-skull "
            f"approach [@hamalainen1989], and conductivities of {brain:g}, {skull:g} and {scalp:g} "
            "S/m for brain, skull and scalp. "
            "The outer skull was approximated halfway from the inner skull to the scalp, at most "
            "7 mm out."
        )
    if meg := [s for s in summaries if s["has_meg"]]:
        conductor = {
            "bem": "one boundary-element layer at the inner skull",
            "sphere": "a sphere fitted to the inner skull",
        }[settings["anatomy.meg_model"]]
        text.append(f"The MEG forward model used {conductor}.")
        if any(len(s["device_to_mri"]) > 1 for s in meg):
            text.append("Each head position had its own forward model and inverse.")
    return " ".join(text)
