"""A forward model that came with the data, read at the sources of the group's cortex."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from bids_app.anatomy.subjects import nearest_on_sphere
from bids_app.anatomy.templates.cortex import FULL, coarse_vertices, template_cortex, unit_spheres
from bids_app.errors import DataError
from bids_app.wording import listing

_SAME_PLACE = 0.002
_SMALLEST_COVER = 0.8  # of the cortex, with a source of the model within the reach
_REACH = np.radians(12)
_AGAIN = "Compute it again for these data"


@dataclass(frozen=True)
class SuppliedForward:
    """Each of fsaverage's sources takes the nearest of the model's, on the registered sphere."""

    forward: mne.Forward
    nearest: np.ndarray  # (20484,), into the model's sources

    @cached_property
    def head_to_mri(self) -> np.ndarray:
        return transform_of(self.forward)

    def gain(self, n_sources: int, info: mne.Info) -> np.ndarray:
        """(sources, 3, channels), along the MRI's axes. Channels that it lacks read zero."""
        solution = self.forward["sol"]
        fields = solution["data"].T.reshape(self.forward["nsource"], 3, -1)
        rows = {name: row for row, name in enumerate(solution["row_names"])}
        known = [index for index, name in enumerate(info["ch_names"]) if name in rows]
        order = [rows[info["ch_names"][index]] for index in known]
        gain = np.zeros((len(fields), 3, info["nchan"]), np.float32)
        gain[:, :, known] = _to_mri(self.forward)[:3, :3] @ fields[:, :, order]
        return gain[self.nearest[coarse_vertices(n_sources)]]

    def normals(self, n_sources: int) -> np.ndarray:
        """As MNE takes them: the mean of each source's patch, if the model has patches."""
        turned = mne.convert_forward_solution(self.forward, surf_ori=True, verbose="error")
        normals = turned["source_nn"][2::3] @ _to_mri(self.forward)[:3, :3].T
        return normals[self.nearest[coarse_vertices(n_sources)]]


def transform_of(forward: mne.Forward) -> np.ndarray:
    return np.linalg.inv(forward["mri_head_t"]["trans"].astype(float))


def subject_of(forward: mne.Forward) -> str | None:
    return forward["src"][0].get("subject_his_id")


def electrodes_of(forward: mne.Forward, info: mne.Info) -> np.ndarray:
    """Its positions for the EEG channels of `info`; theirs for a bad one that it lacks."""
    theirs = {channel["ch_name"]: channel for channel in forward["info"]["chs"]}
    ours = (info["chs"][index] for index in mne.pick_types(info, eeg=True, exclude=[]))
    return np.array([theirs.get(ch["ch_name"], ch)["loc"][:3] for ch in ours]).reshape(-1, 3)


def match_sources(
    forward: mne.Forward,
    whites: Sequence[np.ndarray] | None,
    spheres: Sequence[np.ndarray] | None,
    where: str,
) -> SuppliedForward:
    """With its subject's white surfaces and registered spheres; without them, for fsaverage."""
    if [part["type"] for part in forward["src"][:2]] != ["surf", "surf"]:
        raise DataError(where, "Its sources are not on the cortex.", f"{_AGAIN}, on the surface.")
    if mne.forward.is_fixed_orient(forward):
        raise DataError(where, "Its orientations are fixed.", f"{_AGAIN}, with free ones.")
    nearest, first, covered = [], 0, []
    for side, (part, wanted) in enumerate(zip(forward["src"][:2], unit_spheres(), strict=True)):
        positions = apply_trans(_to_mri(forward), part["rr"][part["vertno"]])
        if whites is None or spheres is None:
            white = template_cortex(FULL).hemispheres[side]
            on_white = white.project(positions)
            directions, gaps = on_white.of(wanted[white.triangles]), np.abs(on_white.distances)
        elif len(part["rr"]) == len(whites[side]):
            directions = spheres[side][part["vertno"]]
            gaps = np.linalg.norm(positions - whites[side][part["vertno"]], axis=1)
        else:
            gaps = np.array([np.inf])
        if not len(gaps) or np.median(gaps) > _SAME_PLACE:
            raise DataError(
                where, "Its sources are not on its subject's white surface.", f"{_AGAIN}."
            )
        closest = nearest_on_sphere(directions, wanted)
        matched = directions[closest]
        cosines = np.sum(matched * wanted, axis=1) / np.linalg.norm(matched, axis=1)
        covered.append(np.mean(cosines > np.cos(_REACH)))
        nearest.append(first + closest)
        first += len(positions)
    if min(covered) < _SMALLEST_COVER:
        raise DataError(
            where,
            f"Its sources cover only {min(covered):.0%} of a hemisphere.",
            f"{_AGAIN}, for the whole cortex.",
        )
    return SuppliedForward(forward, np.concatenate(nearest))


def check_sensors(forward: mne.Forward, info: mne.Info, has_positions: bool, where: str) -> None:
    """Raise unless it was made for the good channels of `info`, as they are now.

    Without `has_positions` the recording has none of its own for its electrodes.
    """
    theirs = {channel["ch_name"]: channel for channel in forward["info"]["chs"]}
    ours = [info["chs"][i] for i in mne.pick_types(info, meg=True, eeg=True, ref_meg=False)]
    if lacking := [ch["ch_name"] for ch in ours if ch["ch_name"] not in theirs]:
        raise DataError(where, f"It lacks the channels {listing(lacking, 6)}.", f"{_AGAIN}.")
    moved, regraded = [], []
    for channel in ours:
        name, is_meg = channel["ch_name"], channel["kind"] == FIFF.FIFFV_MEG_CH
        gap = np.linalg.norm(channel["loc"][:3] - theirs[name]["loc"][:3])
        if gap > _SAME_PLACE and (is_meg or has_positions):
            moved.append(name)
        # The upper half of a coil's type is its order of gradient compensation.
        if is_meg and channel["coil_type"] >> 16 != theirs[name]["coil_type"] >> 16:
            regraded.append(name)
    if moved:
        raise DataError(where, f"It has other positions for {listing(moved, 6)}.", f"{_AGAIN}.")
    if regraded:
        raise DataError(where, "It is for another order of gradient compensation.", f"{_AGAIN}.")


def _to_mri(forward: mne.Forward) -> np.ndarray:
    return transform_of(forward) if forward["coord_frame"] == FIFF.FIFFV_COORD_HEAD else np.eye(4)
