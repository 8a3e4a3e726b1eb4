"""Whole pages of maps: their size, their viewer, and the exported figures and movies."""

import re

import av
import numpy as np
import pytest
from PIL import Image

from bids_app.anatomy.templates.spaces import source_space
from bids_app.derivatives.dataset import Derivatives
from bids_app.report.blocks import Chapter, Section
from bids_app.report.figures.scales import Scale
from bids_app.source_maps.figures import over_time
from bids_app.workflow.reports.write import publish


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
