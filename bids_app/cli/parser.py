"""The command line's definition. Importing it loads none of the heavy libraries."""

import argparse
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from bids_app.cli.settings_reference import help_text
from bids_app.errors import MissingInputError, SettingsError, UnsupportedLevelError
from bids_app.version import __version__


class Parser(argparse.ArgumentParser):
    def __init__(self, **how: Any) -> None:
        self.arguments: list[argparse.Action] = []  # argparse keeps its own list private
        super().__init__(**how)

    def add_argument(self, *names: Any, **how: Any) -> argparse.Action:
        self.arguments.append(action := super().add_argument(*names, **how))
        return action

    def error(self, message: str) -> NoReturn:
        raise SettingsError(
            "the command line", f"{message[0].upper()}{message[1:]}.", f"See {self.prog} --help."
        )


def positive(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is no positive number")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is no whole number from 1")
    return int(text)


def path(text: str) -> Path:
    try:
        return Path(text).expanduser().resolve()
    except RuntimeError as error:  # no such home, or a loop of links
        raise argparse.ArgumentTypeError(f"'{text}' leads nowhere ({error})") from None


def _assignment(text: str) -> dict[str, Any]:
    """'a.b=1' as {'a': {'b': 1}}. A value that is not TOML is a bare word."""
    key, equals, written = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"'{text}' should look like section.key=value")
    try:
        value = tomllib.loads(f"value = {written}")["value"]
    except tomllib.TOMLDecodeError:
        if written.startswith(("[", "{")):
            raise argparse.ArgumentTypeError(
                f"'{written}' is not TOML; names in a list need quotes that the shell leaves "
                f'alone, as in --set \'{key}=["a", "b"]\''
            ) from None
        value = written
    for part in reversed(key.split(".")):
        value = {part: value}
    return dict(value)


def build_parser() -> Parser:
    parser = Parser(
        prog="cortistat",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="MEG and EEG source statistics, from a BIDS dataset to maps and reports.",
        epilog=help_text(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "bids_dir", metavar="BIDS_DIR", type=path, help="a raw or derivative dataset"
    )
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", type=path, help="where results go")
    parser.add_argument("level", choices=["participant", "group"], help="run participant first")
    for argument in parser.arguments:  # the draft's flags can stand for them
        argument.required = False

    def option(name: str, text: str, *older: str, **how: Any) -> None:
        how["dest"] = name.replace("-", "_")
        parser.add_argument(f"--{name}", help=text, **how)
        spellings = {s for n in (name, *older) for s in (n.replace("-", "_"), n)} - {name}
        if aliases := [f"--{spelling}" for spelling in sorted(spellings)]:
            parser.add_argument(*aliases, help=argparse.SUPPRESS, **how)

    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    folder: dict[str, Any] = {"metavar": "DIR", "type": path}
    flag: dict[str, Any] = {"action": "store_true"}
    option("participant-label", "only these, with or without 'sub-'", metavar="L", **many)
    option("session-label", "only these, with or without 'ses-'", metavar="L", **many)
    option("task", "only these tasks", metavar="T", **many)
    option("bids-filter-file", "JSON of the entities that files must have", metavar="F", type=path)
    option("analyses", "sets analyses", metavar="NAME", **many)
    option("config", "the settings, in TOML", metavar="STUDY.toml", type=path)
    option(
        "set", "overrides single settings", metavar="section.key=value", type=_assignment, **many
    )
    option("derivatives", "take the signals from these datasets", **folder, **many)
    option("fs-subjects-dir", "FreeSurfer subjects, of participants and templates", **folder)
    option("template", "sets anatomy.template", metavar="NAME")
    option(
        "nprocs",
        "CPUs to use, of those the job was given (default: all)",
        "n-cpus",
        metavar="N",
        type=count,
    )
    option("mem-gb", "the memory to stay within, in GB", metavar="N", type=positive)
    option(
        "scheduler",
        "run on this Dask cluster; --nprocs (then 1) and --mem-gb hold for each task",
        metavar="ADDRESS",
    )
    option("work-dir", "for reusable arrays (default: OUTPUT_DIR/work)", **folder)
    option("random-seed", "sets random_seed", metavar="N", type=int)
    option("dry-run", "list what would run; read no signals, write nothing", **flag)
    option("reports-only", "redraw the reports from existing results", **flag)
    option("export-figures", "also save the figures, and maps over time as movies", **flag)
    option("skip-bids-validation", "accept an invalid dataset", "skip-bids-validator", **flag)
    option("verbose", "print the run log as it is written", **flag)
    option(
        "input-dataset",
        "BIDS_DIR first, then any --derivatives; this flag and the next three are the BIDS "
        "execution draft's",
        **folder,
        **many,
    )
    option("output-location", "stands for OUTPUT_DIR", **folder)
    option("analysis-level", "subject (participant) or dataset (group)", metavar="LEVEL")
    option("subject-label", "as --participant-label, or a file of labels", metavar="L", **many)
    parser.add_argument("--version", action="version", version=f"cortistat {__version__}")
    return parser


LEVELS = {"subject": "participant", "dataset": "group"}  # by the BIDS execution draft's names


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The BIDS execution draft's flags become the command's own, so only those need be read."""
    parser = build_parser()
    options = parser.parse_args(words)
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
