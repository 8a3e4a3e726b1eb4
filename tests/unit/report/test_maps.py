"""The packing of maps for the viewer."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bids_app.anatomy.templates.spaces import source_space
from bids_app.report import viewer
from bids_app.report.figures.scales import Scale
from bids_app.report.figures.series import Packed, Series, fitted_into
from bids_app.source_maps.figures import over_time


def unpacked(packed):
    """The values, and whether the viewer colours them at first."""
    codes, legend = packed.codes(), json.loads(json.dumps(packed.for_the_page(), allow_nan=False))
    values, levels = np.array(legend["values"], float), np.array(legend["levels"])
    return values[codes], levels[codes] >= legend["threshold"]


@given(
    values=arrays(np.float32, (3, 8), elements=st.floats(-300, 300, width=32) | st.just(np.nan)),
    low=st.sampled_from([0.0, 0.3, 3.0, 100.0]),
    signed=st.booleans(),
    unit=st.sampled_from([1e-12, 1.0]),
)
def test_packed_maps_colour_the_same_places_and_keep_their_values(values, low, signed, unit):
    values[0, :2] = low, np.nextafter(np.float32(low), 0)
    values, scale = values * np.float32(unit), Scale("x", low * unit, 101 * unit, signed=signed)
    decoded, coloured = unpacked(Packed.of(Series(values, scale, "abc")))
    np.testing.assert_array_equal(coloured, scale.shows(values))
    np.testing.assert_allclose(
        decoded, values, atol=0.011 * max(np.nanmax(np.abs(values)), scale.high)
    )


@pytest.mark.parametrize("n", [1, 14, 254, 255, 500])
def test_counts_are_packed_exactly(n):
    counts = np.random.default_rng(0).integers(0, n + 1, (4, 3000)).astype(np.float32)
    decoded, coloured = unpacked(
        Packed.of(Series(counts, Scale("n", 1, np.float32(n), True), "abcd"))
    )
    np.testing.assert_array_equal(decoded, counts)
    np.testing.assert_array_equal(coloured, counts >= 1)


@pytest.mark.parametrize("budget", [1e6, 6e4, 2e4])
def test_maps_over_budget_lose_times_but_no_peak(budget):
    values, times = np.random.default_rng(0).random((100, 1000)), np.arange(100) / 1000
    small, large = (
        Packed.of(Series.over_time(part, Scale("x", 0.5, 1), times, [37, 71]))
        for part in (values[:, :10], values)
    )
    fitted = fitted_into(budget, [large, small, large])
    assert sum(len(packed.data) for packed in fitted) <= budget
    assert fitted[1] is small and (fitted[0] is large) == (budget == 1e6)
    page = fitted[0].for_the_page()
    assert page["times"][page["firstFrame"]] == 37 and 71 in page["times"]
    np.testing.assert_allclose(unpacked(fitted[0])[0], values[np.int_(page["times"])], atol=0.01)


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_maps_without_a_range_are_packed(value):
    packed = Packed.of(Series(np.array([[value, 0.0]], np.float32), Scale("x", 0, np.float32(0))))
    assert unpacked(packed)[0][0, 1] == 0


def test_of_sources_that_tie_the_viewer_marks_the_reported_one():
    space, scale = source_space(1284), Scale("n", 1, 3, True)
    counts, place = np.full((2, 1284), 3.0), space.positions[900]
    (picture,) = over_time(space, counts, np.arange(2) / 10, scale, [1], "", position=place)
    assert picture.viewer.maps.first == (1, 900)


def test_maps_beyond_a_page_are_thinned_as_they_come_and_again_at_the_end(monkeypatch):
    monkeypatch.setattr(viewer, "_PAGE_BYTES", 1e5)
    values, times = np.random.default_rng(0).random((50, 1284)), np.arange(50) / 1000
    with viewer.one_page():
        pictures = [
            over_time(source_space(1284), values, times, Scale("x", 0, 1), [17], "")[0]
            for _ in range(4)
        ]
    sizes = [len(picture.viewer.maps.frames) for picture in pictures]
    assert sizes[0] == 50 > sizes[-1]
    again = pictures[-1].viewer.maps.within(1e4)
    assert 17 in again.frames and len(again.frames) < sizes[-1]
    np.testing.assert_allclose(unpacked(again)[0], values[again.frames], atol=0.01)
