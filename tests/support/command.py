"""Runs the command in the test's own process, with as little of its reports as the test reads."""

import io
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field

import pytest

from bids_app.cli import terminal
from bids_app.cli.main import main
from bids_app.report.blocks import Picture
from bids_app.report.figures.export import saved_for_print
from bids_app.workflow.reports.participant import write_participant_report
from bids_app.workflow.reports.signals import add_sections
from tests.support.notes import texts_of

# What depends on the head and the sensors alone. A run deletes epochs that it has superseded.
_SHARED_SHELVES = ("bem-one-layer", "bem-three-layers", "forward-eeg", "forward-meg")


@dataclass
class Finished:
    code: int
    out: str
    err: str
    warnings: list = field(default_factory=list)  # the notes that it printed

    def warned(self, code):
        """The texts of the warnings with this code, joined; empty if there is none."""
        return texts_of(self.warnings, code)

    def fails(self, code, *phrases):
        """With one message that holds all the phrases, and no traceback."""
        assert self.code == code, self.err
        assert self.err.count("Error in") == 1, self.err
        assert "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in self.err

    def succeeds(self):
        assert self.code == 0, self.err
        assert "could not be drawn" not in self.err
        return self


def new_work_folder(folder, cache):
    """With the head models of `cache`, and nothing else."""
    folder.mkdir()
    for name in _SHARED_SHELVES:
        (cache.root / name).mkdir(parents=True, exist_ok=True)
        (folder / name).symlink_to(cache.root / name)
    return folder


def limit_reports(monkeypatch, drawn=False, pixels=True):
    """Of the participants, only the first gets a report.

    `drawn` says which sections it and the group's have: all, none, or those on some topics.
    Without `pixels`, figures are put together but not rasterised, which saves a third.
    """

    def first_report(output, subject, export):
        is_first = subject.lstrip("0") == "1"
        return write_participant_report(output, subject, export) if is_first else []

    def add_wanted(chapter, topic, draw):
        if drawn is True or topic in (drawn or ()):
            add_sections(chapter, topic, draw)

    def blank(figure, caption):
        return Picture("data:image/webp;base64,", caption, saved_for_print(figure))

    monkeypatch.setattr("bids_app.workflow.participant.write_participant_report", first_report)
    monkeypatch.setattr("bids_app.workflow.reports.signals.add_sections", add_wanted)
    if not pixels:
        monkeypatch.setattr(Picture, "of", blank)


def run_command(data, level, *flags, output, work, settings=(), coarse=True, analyses=None):
    """`settings` are further `--set` values, and `coarse` means 1,284 sources.

    Only `activation` runs, unless `analyses` or a flag says otherwise; () leaves it open.
    """
    if coarse and level == "participant":
        settings = ["anatomy.sources=1284", *settings]
    if analyses is None and level == "participant" and "--config" not in flags:
        analyses = ["activation"]
    if analyses:
        settings = [f"analyses={list(analyses)}", *settings]
    words = [data, output, level, "--nprocs", 1, "--work-dir", work, *flags]
    return finish([*words, *(f"--set={setting}" for setting in settings)])


def finish(words):
    """Run the command with these words and no others."""
    warnings, line = [], terminal.warning_line

    def noting(note, *others):
        warnings.append(note)
        return line(note, *others)

    with (
        pytest.MonkeyPatch.context() as patch,
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
    ):
        patch.setattr(terminal, "warning_line", noting)
        code = main([*map(str, words)])
    return Finished(code, out.getvalue(), err.getvalue(), warnings)
