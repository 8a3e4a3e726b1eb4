"""fsaverage's layers and cortex, and the conductivities of other ages."""

import numpy as np
import pytest

from bids_app.anatomy.forward.conductor import age_of_template, conductivity_at
from bids_app.anatomy.solid_angles import encloses
from bids_app.anatomy.templates.cortex import nearest_sources, template_cortex, unit_spheres
from bids_app.anatomy.templates.fsaverage import template_head


def test_layers_are_nested_and_hold_the_cortex():
    scalp, outer, inner = template_head().layers
    for outside, inside in [(scalp, outer), (outer, inner)]:
        assert encloses(outside, inside.points[::3]).all()
        assert not encloses(inside, outside.points[::3]).any()
        assert np.abs(outside.project(inside.points).distances).min() > 0.001
    assert np.linalg.norm(outer.points - inner.points, axis=1).max() <= 0.007 + 1e-9
    assert encloses(inner, template_cortex(1284).positions).all()
    assert np.abs(template_head().scalp.project(scalp.points).distances).max() < 1e-6


def test_nearest_points_equal_a_dense_search():
    scalp, generator = template_head(642).layers[0], np.random.default_rng(0)
    points = scalp.points[::13] + generator.normal(0, 0.006, (50, 3))
    steps = np.array([(i, j, 20 - i - j) for i in range(21) for j in range(21 - i)]) / 20
    dense = (steps @ scalp.corners).reshape(-1, 3)
    expected = np.array([np.linalg.norm(dense - point, axis=1).min() for point in points])
    excess = expected - np.abs(scalp.project(points).distances)
    assert excess.min() > -1e-12
    assert excess.max() < 5e-4


def test_deep_sources_are_not_taken_for_outside_ones():
    head, cortex = template_head(), template_cortex(20484).positions
    assert head.depths(cortex).min() > 0
    outside = head.inner_skull.points[::50] + 0.004 * unit_spheres()[0][:2562:50]
    kept = head.depths(head.kept_inside(outside))
    assert kept.min() > 0.002 and np.median(kept) == pytest.approx(0.003, abs=1e-4)


@pytest.mark.parametrize(
    ("mni", "region"),
    [
        ((-38, -20, 60), "precentral"),
        ((44, -22, 8), "transversetemporal"),
        ((-12, -84, 6), "pericalcarine"),
        ((36, -50, -18), "fusiform"),
    ],
)
def test_landmarks_have_their_textbook_names(mni, region):
    cortex = template_cortex(20484)
    nearest = np.argmin(np.linalg.norm(1000 * cortex.positions - mni, axis=1))
    assert cortex.regions[nearest] == region
    assert (nearest < 10242) == (mni[0] < 0)


def test_each_source_colours_its_own_vertex():
    vertices = np.r_[np.arange(2562), 10242 + np.arange(2562)]
    np.testing.assert_array_equal(nearest_sources(5124)[vertices], np.arange(5124))


def test_ages_and_their_conductivities():
    names = ["ANTS2-0Weeks3T", "ANTS4-5Months3T", "ANTS18-0Months3T", "ANTS3-0Years3T"]
    assert [*map(age_of_template, names)] == pytest.approx([2 / 52, 0.375, 1.5, 3])
    assert age_of_template("fsaverage") is None
    skulls = [conductivity_at(age)[1] for age in np.linspace(0, 30, 61)]
    assert skulls == sorted(skulls, reverse=True)
    assert (skulls[0], conductivity_at(40)) == (0.06, (0.3, 0.006, 0.3))
