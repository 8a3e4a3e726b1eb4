"""The `logs` folder: the run log and the resolved settings."""

import logging
import os
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import mne
import tomli_w

from bids_app.derivatives.dataset import Derivatives
from bids_app.storage.atomic import write_text, writing
from bids_app.version import __version__
from bids_app.wording import visible
from bids_app.workflow.settings import Settings

log = logging.getLogger("bids_app")


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Send Python's warnings, which are how MNE warns, to the log instead of the terminal."""

    def to_log(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        log.debug("%s: %s", category.__name__, message)

    disabled, mne.utils.logger.disabled = mne.utils.logger.disabled, True
    try:
        with warnings.catch_warnings():
            warnings.showwarning = to_log
            yield
    finally:
        mne.utils.logger.disabled = disabled


@contextmanager
def listening(handler: logging.Handler) -> Iterator[None]:
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()


class LineFormatter(logging.Formatter):
    """No name in a message can begin a line of its own, or steer the terminal that shows it."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return visible(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(map(visible, super().format(record).split("\n")))  # with a traceback


class RunLog(logging.FileHandler):
    """A log that cannot be written is no reason to stop, nor for a traceback at every line."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, encoding="utf-8", errors="replace")
        self.path, self.is_whole = path, True
        self.setFormatter(LineFormatter("%(asctime)s %(levelname)-7s %(message)s"))

    def handleError(self, record: logging.LogRecord) -> None:
        self.is_whole = False

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def run_log(output: Derivatives, level: str, arguments: Sequence[str]) -> Iterator[RunLog]:
    """A file for each run, so that jobs sharing an output do not write into each other's."""
    path = output.log_file(f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}_{os.getpid()}_{level}.log")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        handler = RunLog(path)
    with listening(handler):
        log.debug("cortistat %s", shlex.join(arguments))
        log.debug("cortistat %s, MNE %s, Python %s", __version__, mne.__version__, sys.version)
        yield handler


def save_settings(output: Derivatives, settings: Settings, level: str) -> None:
    text = tomli_w.dumps(settings.model_dump(mode="json"))
    log.debug("Settings: %s", settings.model_dump_json())  # the file holds the last job's only
    write_text(output.log_file(f"settings-{level}.toml"), text)
