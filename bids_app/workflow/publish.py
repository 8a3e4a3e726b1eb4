"""Writes a report, unless the one there was drawn from the same results."""

import logging
import time
from collections.abc import Callable

from bids_app.dataset.atomic import exclusively, remove, write_text
from bids_app.dataset.derivatives import Derivatives
from bids_app.dataset.digests import code_version, digest
from bids_app.report.blocks import Chapter
from bids_app.report.page import citation_files, render_page

log = logging.getLogger(__name__)


def publish(
    output: Derivatives,
    subject: str | None,
    state: object,
    draw: Callable[[], list[Chapter]],
    force: bool,
) -> list[str]:
    """`state` is whatever the report is drawn from; no `subject` means the group.

    Returns a warning for each section that could not be drawn.
    """
    path, title = output.report_file(subject), f"sub-{subject}" if subject else "Group"
    stamp = f"<!-- {digest([code_version(), state])} -->\n"
    if not force and path.is_file() and path.read_bytes().endswith(stamp.encode()):
        log.info("%s: the report is up to date", title)
        return []
    log.info("%s: report", title)
    if not force:
        remove(path)  # it tells of other results, and must not outlast a failure here
    started = time.perf_counter()
    chapters = draw()
    faults = [fault for chapter in chapters for fault in chapter.drawing_faults]
    page = render_page(title, chapters) + ("" if faults else stamp)
    with exclusively(output.root, "citation"):
        # A participant's methods stand in until there are the group's.
        if any(c.methods for c in chapters) and not (subject and output.report_file().exists()):
            for file, text in zip(output.citation_files(), citation_files(chapters), strict=True):
                write_text(file, text)
        write_text(path, page)  # last, since its stamp vouches for those too
    log.debug("%s: report took %.2f s", title, time.perf_counter() - started)
    return faults
