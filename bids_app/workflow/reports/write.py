"""Writes a report, unless the one there was drawn from the same results."""

import logging
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

from bids_app.derivatives.dataset import Derivatives
from bids_app.errors import MissingInputError
from bids_app.notes import Note
from bids_app.report.blocks import Chapter, figure_name, pictures_of
from bids_app.report.figures.export import exporting_into
from bids_app.report.page import captions_text, citation_files, render_page
from bids_app.report.viewer import one_page
from bids_app.storage.atomic import clear_drafts, exclusively, remove, staging, write_text, writing
from bids_app.storage.code import package_digest
from bids_app.storage.hashing import digest
from bids_app.storage.package_data import wheel_file

log = logging.getLogger(__name__)

_NO_VIEWER = (
    "The maps have no viewer, since the installed nilearn does not hold NiiVue where cortistat "
    "looks for it. Install the versions in cortistat's lock file, and run with --reports-only."
)


def publish(
    output: Derivatives,
    subject: str | None,
    state: object,
    draw: Callable[[], list[Chapter]],
    export: bool,
    force: bool,
) -> list[Note]:
    """`state` is whatever the report is drawn from; no `subject` means the group.

    Returns a warning for each section that could not be drawn.
    """
    path, title = output.report_file(subject), f"sub-{subject}" if subject else "Group"
    folder = output.figures_folder(subject)
    export |= folder.is_dir()  # once exported, they are kept in step with the report

    def stamp() -> str:
        exported = [file.name for file in output.exported_files(subject)]
        return f"<!-- {digest([package_digest(), state, export, exported])} -->\n"

    if not force and path.is_file() and path.read_bytes().endswith(stamp().encode()):
        log.info("%s: the report is up to date", title)
        return []
    log.info("%s: report", title)
    if not force:
        for file in output.drawn_files(subject):
            remove(file)  # it may tell of other results, and must not outlast a failure here
    started = time.perf_counter()
    with one_page():
        earlier = output.exported_files(subject)
        chapters = _draw_and_export(draw, folder, earlier) if export else draw()
    faults = [Note("not-drawn", text) for chapter in chapters for text in chapter.drawing_faults]
    if not _niivue():
        faults.append(Note("no-viewer", _NO_VIEWER))
    page = render_page(title, chapters, _niivue(), folder.relative_to(output.root).as_posix())
    with exclusively(output.root, "citation"):
        # A participant's methods stand in until there are the group's.
        if any(c.methods for c in chapters) and not (subject and output.report_file().exists()):
            for file, text in zip(output.citation_files(), citation_files(chapters), strict=True):
                write_text(file, text)
        # Last, since its stamp vouches for the rest.
        write_text(path, page if faults else page + stamp())
    log.debug("%s: report took %.2f s", title, time.perf_counter() - started)
    return faults


def _draw_and_export(
    draw: Callable[[], list[Chapter]], folder: Path, earlier: list[Path]
) -> list[Chapter]:
    clear_drafts(folder)
    with staging(folder) as staged, exporting_into(staged.folder):
        chapters = draw()
        for file in earlier:
            remove(file)
        with writing(folder):
            for number, (_, picture) in enumerate(pictures_of(chapters), 1):
                for file in picture.files:
                    file.replace(folder / f"{figure_name(number)}{file.suffix}")
    write_text(folder / "captions.md", captions_text(chapters))
    return chapters


@cache
def _niivue() -> str:
    try:
        return wheel_file("nilearn", "_assets/js/niivue.umd.js").read_text("utf-8")
    except MissingInputError:
        return ""
