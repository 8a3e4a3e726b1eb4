"""The viewer in Chromium, on maps whose every value is known."""

import re

import av
import numpy as np
import pytest
from PIL import Image

from bids_app.anatomy.templates.spaces import source_space
from bids_app.derivatives.dataset import Derivatives
from bids_app.report.blocks import Cell, Chapter, Section, Table
from bids_app.report.figures.scales import Scale
from bids_app.source_maps.figures import over_time, single
from bids_app.workflow.reports.write import publish
from tests.support.browser import NO_GL, chromium, launched, opened

SPACE, TIMES = source_space(5124), np.arange(-2, 11) / 50
PARIETAL, FRONTAL = np.array([-55, -45, 35]), np.array([42, 30, 25])  # left and right, in mm
EARLY, LATE = 4, 10  # their samples
SIGNED, COUNTS, MASKED = "figure-001", "figure-002", "figure-003"


def blob(centre, sample):
    gaps = np.linalg.norm(1000 * SPACE.positions - centre, axis=1)
    return np.outer(np.exp(-((np.arange(len(TIMES)) - sample) ** 2) / 2), np.exp(-(gaps**2) / 400))


EFFECT = 6 * blob(PARIETAL, EARLY) - 4 * blob(FRONTAL, LATE)


@pytest.fixture(scope="module")
def page_file(tmp_path_factory):
    change, people = Scale("Change (dB)", 2, 6, signed=True), Scale("People", 1, 5, True)
    pictures = [
        *over_time(SPACE, EFFECT, TIMES, change, [EARLY], "Two blobs."),
        *over_time(SPACE, np.round(5.4 * blob(PARIETAL, EARLY)), TIMES, people, [], "Counts."),
        *single(SPACE, np.where(EFFECT[LATE] < -2, EFFECT[LATE], np.nan), change, "Masked."),
    ]
    rows = [[f"sub-{n}", Cell(str(n), order=n)] for n in (9, 100, 20)]
    table = Table(["Name", "Size"], [["sub-1", Cell("–")], *rows], sortable=True)
    chapter = Chapter("Task", overview=table, sections=[Section("Maps", pictures, ["Found."])])
    chapter.methods = ["It was tested [@hotelling1931]."]
    output = Derivatives(tmp_path_factory.mktemp("page"))
    assert publish(output, None, 0, lambda: [chapter], False, False) == []
    return output.report_file()


@pytest.fixture(scope="module")
def report(page_file):
    with (
        chromium() as browser,
        opened(browser, page_file, permissions=["clipboard-read", "clipboard-write"]) as page,
    ):
        yield page


def explore(report, figure):
    if report.page.is_visible(f"#viewer[data-shows={figure}]"):
        report.page.click(f"#{figure} .explore")
    report.explore(figure)
    report.part("brain").scroll_into_view_if_needed()


def red(pixels):
    return pixels[..., 0] - pixels[..., 2] > 25


def blue(pixels):
    return pixels[..., 2] - pixels[..., 0] > 25


def coloured(pixels):
    return np.ptp(pixels, axis=2) > 25


def middle(mask):
    """From 0 to 1: rightwards, and downwards."""
    return (np.argwhere(mask).mean(axis=0) / mask.shape)[::-1]


def click(report, name, point):
    box = report.part(name).bounding_box()
    report.part(name).click(position={"x": point[0] * box["width"], "y": point[1] * box["height"]})


def look(report, view):
    report.page.get_by_role("button", name=view, exact=True).click()


def marked(report):
    """The source that the viewer names, which must be named rightly."""
    side, region, mni = re.match(
        r"(\w+) (.+) \(MNI (.+)\)", report.part("place").inner_text()
    ).groups()
    gaps = np.abs(1000 * SPACE.positions - np.array(mni.replace("−", "-").split(","), float))
    source = gaps.max(axis=1).argmin()
    assert gaps[source].max() <= 0.501
    assert (side, region) == (["left", "right"][source // 2562], SPACE.regions[source])
    return source


def value(report):
    return float(report.part("value").inner_text().split()[-1].replace("−", "-"))


def test_it_opens_at_the_peak_and_is_not_mirrored(report):
    explore(report, SIGNED)
    assert marked(report) == EFFECT[EARLY].argmax()
    assert report.part("title").inner_text() == "40 ms"
    assert value(report) == pytest.approx(EFFECT.max(), rel=0.02)
    look(report, "Left")  # the nose points left
    assert middle(red(report.pixels()))[0] > 0.52
    look(report, "Top")  # left is left, and the nose is up
    x, y = middle(red(report.pixels()))
    assert x < 0.47 and y > 0.52
    look(report, "Right medial")
    assert not red(report.pixels()).any()


@pytest.mark.parametrize(("view", "surface"), [("Right", "inflated"), ("Top", "folded")])
def test_scrubbing_and_a_click_find_the_other_source(report, view, surface):
    explore(report, SIGNED)
    report.part("surface").select_option(surface)
    look(report, view)
    assert not blue(report.pixels()).any()
    report.part("frame").fill(str(LATE))
    pixels, course, before = report.pixels(), report.pixels("course"), marked(report)
    assert blue(pixels).any() and not red(pixels).any()
    click(report, "brain", (0.02, 0.02))
    assert marked(report) == before
    click(report, "brain", middle(blue(pixels)))
    report.page.wait_for_selector("[data-part=place]:has-text('right')")
    source = marked(report)
    assert np.linalg.norm(1000 * SPACE.positions[source] - FRONTAL) < 15
    assert value(report) == pytest.approx(EFFECT[LATE, source], rel=0.04)
    assert middle(blue(course))[1] < middle(blue(report.pixels("course")))[1]  # now a trough
    report.part("surface").select_option("inflated")


def test_dragging_turns_it_and_playing_runs_to_the_end(report):
    explore(report, SIGNED)
    look(report, "Left")
    before, source, box = (
        middle(red(report.pixels())),
        marked(report),
        report.part("brain").bounding_box(),
    )
    report.page.mouse.move(box["x"] + 400, box["y"] + 200)
    report.page.mouse.down()
    report.page.mouse.move(box["x"] + 380, box["y"] + 200, steps=2)
    report.page.mouse.up()
    assert middle(red(report.pixels()))[0] < before[0] - 0.03
    assert marked(report) == source
    report.part("play").click()
    report.page.wait_for_selector("[data-part=title]:has-text('200 ms')")
    assert not red(report.pixels()).any()
    click(report, "course", (0.37, 0.5))
    assert report.part("title").inner_text() == "40 ms"


def test_a_higher_count_lies_within_a_lower_and_keeps_its_colour(report):
    explore(report, COUNTS)
    assert report.part("value").inner_text() == "People = 5"
    from_one = report.pixels()
    report.part("threshold").fill("4")
    assert report.part("least").inner_text() == "at least 4"
    from_four = report.pixels()
    assert 0 < coloured(from_four).sum() < coloured(from_one).sum() / 2
    assert coloured(from_one)[coloured(from_four)].mean() > 0.99
    assert np.median(np.abs(from_one - from_four)[coloured(from_four)]) == 0


def test_no_threshold_shows_what_a_test_has_masked(report):
    explore(report, MASKED)
    assert not report.part("play").is_visible()
    shown = coloured(report.pixels()).sum()
    report.part("threshold").fill("0")
    assert coloured(report.pixels()).sum() == pytest.approx(shown, rel=0.1)
    look(report, "Left")
    click(report, "brain", (0.5, 0.5))
    report.page.wait_for_selector("[data-part=value]:has-text('not part of this map')")


def test_the_view_is_saved_as_a_picture_and_a_movie(report):
    explore(report, SIGNED)
    look(report, "Top")
    with report.page.expect_download() as picture:
        report.part("picture").click()
    pixels = np.array(Image.open(picture.value.path()), int)
    assert middle(red(pixels[:, :-200]))[0] < 0.47 and blue(pixels[:, -200:]).any()
    assert pixels[80:, :-200, :3].max(axis=2).min() > 30  # no marker
    with report.page.expect_download() as movie:
        report.part("movie").click()
    with av.open(str(movie.value.path())) as film:
        frames = [f.to_ndarray(format="rgb24")[:, :-200].astype(int) for f in film.decode(video=0)]
    reds, blues = ([colour(frame).sum() for frame in frames] for colour in (red, blue))
    assert min(max(reds), max(blues)) > 1000 and np.argmax(reds) < np.argmax(blues)


def test_tables_sort_by_number_and_methods_are_copied(report):
    for names in (["sub-9", "sub-20", "sub-100", "sub-1"], ["sub-100", "sub-20", "sub-9", "sub-1"]):
        report.page.click("th:has-text('Size') button")
        assert report.page.locator("td:first-child").all_inner_texts() == names
    report.page.click("button.copy")
    report.page.wait_for_selector("button.copy:has-text('Copied')")
    copied = report.page.evaluate("navigator.clipboard.readText()")
    assert copied.startswith("It was tested (Hotelling, 1931).") and "Student's ratio" in copied


def test_a_tap_picks_a_narrow_window_fits_and_a_lost_context_is_told(report, page_file):
    with opened(report.page.context.browser, page_file, has_touch=True) as phone:
        phone.explore(SIGNED)
        look(phone, "Right")
        phone.page.set_viewport_size({"width": 480, "height": 900})
        phone.part("brain").tap()
        phone.page.wait_for_selector("[data-part=place]:has-text('right')")
        brain = phone.pixels().min(axis=2) < 250
        assert brain.mean() > 0.1 and not brain[:, [2, -3]].any()
        lose = "c => c.getContext('webgl2').getExtension('WEBGL_lose_context').loseContext()"
        phone.part("brain").evaluate(lose)
        phone.page.wait_for_selector(".reload:visible")


def test_without_webgl_or_scripts_the_figures_stand_in(report, page_file):
    browser = report.page.context.browser
    with opened(browser, page_file, java_script_enabled=False) as plain:
        assert plain.page.locator("img:visible").count() == 3
        assert not plain.page.locator("button.explore:visible").count()
    bare = launched(browser.browser_type, NO_GL)
    with opened(bare, page_file) as plain:
        plain.page.locator(".explore").first.dispatch_event("click")
        assert plain.page.locator(".no-webgl:visible").count() == 3
        assert plain.page.locator("img:visible").count() == 3
        assert not plain.page.locator(".explore:visible, #viewer:visible").count()


@pytest.mark.parametrize("name", ["sub-01", "group"])
def test_the_maps_of_a_whole_study_open(report, miniature, name):
    with opened(report.page.context.browser, miniature / f"{name}.html") as study:
        assert not study.page.get_by_text("could not be drawn").count()
        figures = study.page.locator("figure[data-maps]").all()
        for figure in figures[:: len(figures) // 3]:
            study.explore(figure.get_attribute("id"))
            assert coloured(study.pixels()).any()
