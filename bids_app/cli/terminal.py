"""Messages and the progress bar."""

import logging
import time
from collections.abc import Sequence
from typing import Any

from rich import progress
from rich.console import Console
from rich.table import Column
from rich.text import Text

from bids_app.errors import CortistatError
from bids_app.notes import Note
from bids_app.wording import listing, visible

_SECONDS_BETWEEN_LINES = 15


class _PlainConsole(Console):
    """Names from a dataset, and settings like [0, 1], are neither markup nor control codes."""

    def __init__(self, *, stderr: bool) -> None:
        super().__init__(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def print(self, *objects: Any, **options: Any) -> None:
        super().print(*(visible(o) if isinstance(o, str) else o for o in objects), **options)


def stdout() -> Console:
    return _PlainConsole(stderr=False)


def stderr() -> Console:
    return _PlainConsole(stderr=True)


def show_error(error: CortistatError, also: str = "") -> None:
    lines = map(visible, (f" in {error.where}{also}", error.cause, error.remedy))
    stderr().print(Text.assemble(("Error", "bold red"), "\n  ".join(lines)))


def show_warning(note: Note, whose: Sequence[str] = ()) -> None:
    stderr().print(warning_line(note, whose))


def warning_line(note: Note, whose: Sequence[str]) -> Text:
    text = f"({listing(whose, 4)}) {note}" if whose else note
    return Text.assemble(("Warning", "bold yellow"), f" {visible(text)}")


class ProgressDisplay(logging.Handler):
    """A bar that shows the latest step; where there is no terminal, a line for each advance."""

    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self._verbose, self._console = verbose, stderr()
        self._task: progress.TaskID | None = None
        self._part: progress.TaskID | None = None
        self._last_line = 0.0
        rest = Column(ratio=1, no_wrap=True)  # a long step is cut short, not the counts
        self._bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}"),
            progress.BarColumn(bar_width=20),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn(
                "{task.fields[step]}", style="dim", markup=False, table_column=rest
            ),
            console=self._console,
            expand=True,
            disable=not self._console.is_terminal,
        )

    def start(self, what: str, total: int) -> None:
        self._task = self._bar.add_task(what, total=total, step="")
        self._bar.start()

    def advance(self) -> None:
        assert self._task is not None
        self._bar.update(self._task, advance=1, step="")
        task = self._bar.tasks[self._task]
        if self._bar.disable:
            self._console.print(f"{task.description}: {task.completed:.0f} of {task.total}")

    def within(self, what: str, done: int, total: int) -> None:
        if self._part is None:
            self._part = self._bar.add_task(
                "Permutations", total=total, completed=done, step=visible(what)
            )
            self._last_line = time.monotonic()
        self._bar.update(self._part, completed=done)
        if self._bar.disable and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._console.print(f"{what}: {done:,} of {total:,} permutations")
            self._last_line = time.monotonic()
        if done == total:
            self._bar.remove_task(self._part)
            self._part = None

    def emit(self, record: logging.LogRecord) -> None:
        if self._verbose:
            has_traceback = record.exc_info or record.exc_text
            for line in self.format(record).split("\n") if has_traceback else [record.getMessage()]:
                self._console.print(line)
        if record.levelno == logging.INFO and self._task is not None:
            self._bar.update(self._task, step=visible(record.getMessage()))

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
        super().close()
