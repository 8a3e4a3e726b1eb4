"""The command line's definition. Importing it loads none of the heavy libraries."""

import argparse
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from bids_app.cli import execution_spec
from bids_app.cli.settings_reference import exit_codes_text, settings_text
from bids_app.errors import SettingsError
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


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = build_parser()
    return execution_spec.translate(parser.parse_args(words), parser)


def build_parser() -> Parser:
    parser = Parser(
        prog="cortistat",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="MEG and EEG source statistics, from a BIDS dataset to maps and reports.",
        epilog=f"{settings_text()}\n\n{exit_codes_text()}",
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
        if spellings:
            parser.add_argument(
                *(f"--{s}" for s in sorted(spellings)), help=argparse.SUPPRESS, **how
            )

    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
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
    option("derivatives", "take the signals from these datasets", metavar="DIR", type=path, **many)
    option(
        "fs-subjects-dir",
        "FreeSurfer subjects, of participants and templates",
        metavar="DIR",
        type=path,
    )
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
    option("work-dir", "for reusable arrays (default: OUTPUT_DIR/work)", metavar="DIR", type=path)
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
        metavar="DIR",
        type=path,
        **many,
    )
    option("output-location", "stands for OUTPUT_DIR", metavar="DIR", type=path)
    option("analysis-level", "subject (participant) or dataset (group)", metavar="LEVEL")
    option("subject-label", "as --participant-label, or a file of labels", metavar="L", **many)
    parser.add_argument("--version", action="version", version=f"cortistat {__version__}")
    return parser
