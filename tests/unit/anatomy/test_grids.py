"""The grids of volume and mixed source spaces."""

import hashlib

import mne
import numpy as np
from sklearn.feature_extraction import grid_to_graph

from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.anatomy.templates.spaces import source_space
from bids_app.anatomy.templates.volume import brain_grid, regions_at


def test_grids_stay_as_stored_maps_know_them():
    """Records name a grid by its spacing alone."""
    grids = [source_space(0, 0.007).grid, source_space(1284, 0.005).grid]
    digests = [hashlib.sha256(g.indices.astype("<i8").tobytes()).hexdigest()[:12] for g in grids]
    assert [(g.shape, len(g.indices)) for g in grids] == [((23, 29, 25), 5152), ((33, 39, 34), 626)]
    assert digests == ["9f9b63119345", "34e5c08e9256"]


def test_the_grid_is_mnes_and_its_neighbours_are_scikit_learns():
    ours, skull = brain_grid(0.012), template_head().inner_skull
    surface = {"rr": 1000 * skull.points, "tris": skull.triangles}
    (theirs,) = mne.setup_volume_source_space(None, 12.0, surface=surface, mindist=5.0)
    both = (ours.positions, theirs["rr"][theirs["vertno"]])
    our_points, their_points = ({*map(tuple, np.round(1000 * points))} for points in both)
    # MNE measures the 5 mm to the skull's vertices, and we to its faces.
    assert our_points <= their_points and len(our_points) > 0.95 * len(their_points)
    mask = np.isin(np.arange(np.prod(ours.shape)), ours.indices).reshape(ours.shape[::-1])
    touching = grid_to_graph(*mask.shape, mask=mask, return_as=np.ndarray)
    assert np.array_equal(touching - np.eye(len(our_points)), ours.adjacency.toarray())


def test_places_have_their_textbook_names():
    points = {"thalamus": (11, -19, 8), "hippocampus": (-27, -22, -18), "putamen": (25, 3, 0)}
    points |= {"postcentral": (-50, -20, 52), "unlabelled area": (25, -65, -45)}
    assert list(regions_at(np.array([*points.values()]) / 1000)) == list(points)
