"""The packing of maps for the viewer, and the exported figures and movies."""

import json
import re

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from bids_app.anatomy.templates.spaces import source_space
from bids_app.derivatives.dataset import Derivatives
from bids_app.report import viewer
from bids_app.report.blocks import Chapter, Section
from bids_app.report.figures.scales import Scale
from bids_app.report.figures.series import Packed, Series, fitted_into
from bids_app.source_maps.figures import over_time
from bids_app.workflow.reports.write import publish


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


def publish_maps(output, space, values, export, copies=1):
    times, scale = np.arange(len(values)) / 100, Scale("Size (nA·m)", 0.5, 1)

    def draw():
        pictures = over_time(space, values, times, scale, [], "A *map*.")
        return [Chapter("Task", sections=[Section("Maps", pictures * copies)])]

    assert publish(output, None, len(values), draw, export, False) == []
    return output.report_file().read_text("utf-8")


def test_a_page_without_the_viewer_keeps_its_figures_and_is_drawn_again(tmp_path, monkeypatch):
    output, values = Derivatives(tmp_path), np.ones((1, 1284), np.float32)
    pictures = over_time(source_space(1284), values, np.zeros(1), Scale("x", 0.5, 1), [], "A map.")
    chapters = [Chapter("Task", sections=[Section("Maps", pictures)])]
    with monkeypatch.context() as patch:
        patch.setattr("bids_app.workflow.reports.write._niivue", lambda: "")
        (warning,) = publish(output, None, "state", lambda: chapters, False, False)
    bare = output.report_file().read_text("utf-8")
    assert "no viewer" in warning and "<img" in bare and "Explore<" not in bare
    assert publish(output, None, "state", lambda: chapters, False, False) == []
    assert "Explore<" in output.report_file().read_text("utf-8")


def test_a_page_of_many_large_maps_stays_under_50_megabytes(tmp_path):
    noise = np.random.default_rng(0).random((440, 20484), np.float32)
    page = publish_maps(Derivatives(tmp_path), source_space(20484), noise, False, copies=12)
    assert 30e6 < len(page.encode()) < 50e6
    assert page.count('"allFrames":440') == 12


def test_exported_figures_and_movies_show_the_maps_and_stay_current(tmp_path):
    space, output = source_space(1284, 0.01), Derivatives(tmp_path)
    values, folder = np.zeros((6, len(space))), tmp_path / "figures" / "group"
    values[4] = space.positions[:, 0] < 0
    publish_maps(output, space, values, False)
    assert not folder.parent.exists()
    page = publish_maps(output, space, values, True)
    names = {f"figure-00{n}.{kind}" for n in (1, 2) for kind in ("png", "svg", "mp4")}
    assert {path.name for path in folder.iterdir()} == {*names, "captions.md"}
    assert set(re.findall('href="figures/group/(.*?)"', page)) == names
    assert "## Figure 1: Maps\n\nA \\*map\\*." in (folder / "captions.md").read_text("utf-8")
    assert ">Size (nA·m)</text>" in (folder / "figure-001.svg").read_text("utf-8")
    assert Image.open(folder / "figure-001.png").info["dpi"][0] == pytest.approx(300, abs=0.1)

    def yellow(number):
        """(frames, columns of the brain's picture)."""
        with av.open(str(folder / f"figure-00{number}.mp4")) as movie:
            frames = np.array([frame.to_ndarray(format="rgb24") for frame in movie.decode(video=0)])
        brain = frames[:, 60:-200, 20:1220].astype(int)
        return (brain[..., 1] - brain[..., 2] > 80).sum(axis=1)

    on_cortex, on_slices = yellow(1), yellow(2)
    for pixels in (on_cortex, on_slices):
        assert pixels.any(axis=1).tolist() == [False] * 4 + [True, False]
    assert on_cortex[4, :400].any() and not on_cortex[4, 400:800].any()
    assert on_slices[4, 400:600].any() and not on_slices[4, 620:800].any()

    (folder / "figure-001.png").unlink()
    publish_maps(output, space, values, False)
    assert (folder / "figure-001.png").exists()

    (mine := folder / "figure-002_edited.svg").touch()
    publish_maps(output, source_space(1284), values[3:, :1284], False)
    assert yellow(1).any(axis=1).tolist() == [False, True, False]
    assert list(folder.glob("figure-002*")) == [mine]
    with pytest.raises(ZeroDivisionError):
        publish(output, None, "other results", lambda: 1 / 0, False, False)
    assert list(folder.iterdir()) == [mine]
