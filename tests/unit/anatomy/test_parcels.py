"""The template's parcellations."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from bids_app.anatomy.templates.cortex import FULL, MEDIAL_WALL, template_cortex
from bids_app.anatomy.templates.parcels import atlas_parcels, symmetric_parcels


def test_the_default_parcels_are_whole_mirrored_and_cover_the_cortex():
    parcels, cortex = symmetric_parcels(58), template_cortex(FULL)
    assert [name[2:] for name in parcels.names[:29]] == [name[2:] for name in parcels.names[29:]]
    assert len(set(parcels.names)) == 58
    np.testing.assert_array_equal(parcels.of_vertex < 0, cortex.regions == MEDIAL_WALL)
    left, right = np.split(1000 * parcels.centres, 2)
    assert (left[:, 0] < 0).all()
    assert np.linalg.norm(left - right * [-1, 1, 1], axis=1).max() < 4
    for members in parcels.membership(FULL).toarray() > 0:
        assert connected_components(cortex.adjacency[members][:, members])[0] == 1
    assert parcels.membership(1284).sum(axis=1).min() >= 10
    assert len(atlas_parcels().names) == 68
