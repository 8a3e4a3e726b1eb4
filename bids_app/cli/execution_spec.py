"""The flags of the BIDS execution draft, in terms of the command's own arguments."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from bids_app.errors import MissingInputError, SettingsError, UnsupportedLevelError

LEVELS = {"subject": "participant", "dataset": "group"}


def translate(options: argparse.Namespace, parser: argparse.ArgumentParser) -> argparse.Namespace:
    """After this, only the command's own arguments need be read."""
    bids_dir, *derivatives = options.input_dataset or [None]
    missing = []
    for name, shown, flag, value in (
        ("bids_dir", "BIDS_DIR", "--input-dataset", bids_dir),
        ("output_dir", "OUTPUT_DIR", "--output-location", options.output_location),
        ("level", "level", "--analysis-level", _level(options.analysis_level)),
    ):
        given = getattr(options, name)
        if given and value:
            parser.error(f"{shown} is given twice: as '{given}', and by {flag}")
        if not (given or value):
            missing.append(shown)
        setattr(options, name, given or value)
    if missing:
        parser.error(f"the following arguments are required: {', '.join(missing)}")
    options.derivatives = [*derivatives, *options.derivatives]
    options.participant_label = [*options.participant_label, *_labels(options.subject_label)]
    return options


def _level(name: str | None) -> str | None:
    if name is None or name in LEVELS.values():
        return name
    if name not in LEVELS:
        raise UnsupportedLevelError(
            "--analysis-level", f"There is no level '{name}'.", "Run subject, and then dataset."
        )
    return LEVELS[name]


def _labels(words: Sequence[str]) -> list[str]:
    """No label holds a dot or a slash, so such a word names a file."""
    return [
        label for word in words for label in (_listed(word) if set(word) & set("./\\") else [word])
    ]


def _listed(name: str) -> list[str]:
    try:
        labels = Path(name).read_text("utf-8-sig").split()
    except OSError as error:
        raise MissingInputError(
            name, f"It cannot be read ({error.strerror}).", "Give labels, or a file of them."
        ) from error
    except UnicodeDecodeError:
        labels = []
    if not labels:  # which would otherwise select everybody
        raise SettingsError(name, "It lists no labels.", "Write one on each line, in UTF-8.")
    return labels
