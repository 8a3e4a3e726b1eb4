"""`boutiques.json`, from the parser. Its ids are those that the BIDS execution draft asks for."""

import argparse
import json
from typing import Any

from bids_app.analyses import ANALYSES
from bids_app.cli.parser import LEVELS, build_parser, count, path, positive
from bids_app.cli.settings_reference import exit_codes
from bids_app.version import __version__

Entry = dict[str, Any]

_TYPES: dict[object, Entry] = {
    path: {"type": "File"},
    int: {"type": "Number", "integer": True},
    count: {"type": "Number", "integer": True, "minimum": 1},
    positive: {"type": "Number", "minimum": 0, "exclusive-minimum": True},
}
_REQUIRED: dict[str, Entry] = {
    "input_dataset": {
        "description": "The BIDS dataset first, then any derivatives to take the signals from.",
        "min-list-entries": 1,
    },
    "output_location": {"description": "The folder for the results, the same at both levels."},
    "analysis_level": {
        "description": "Run subject first, and then dataset for the group.",
        "value-choices": [*LEVELS],
    },
}
_PARTICULARS: dict[str, Entry] = {
    "analyses": {"description": "The analyses to run.", "value-choices": [*ANALYSES]},
    "subject_label": {"description": "Only these participants: labels, or a file of them."},
    "participant_label": {"description": "The same as Subject label, by its older name."},
    "version": {"id": "ToolVersion", "value-key": "[ToolVersion]"},
    **{name: {**entry, "optional": False} for name, entry in _REQUIRED.items()},
}
_OUTPUTS = (
    ("Results", "Results", "", "A BIDS derivative dataset."),
    ("DatasetDescription", "Dataset description", "/dataset_description.json", "Its provenance."),
    ("ParticipantReports", "Participants' reports", "/sub-*.html", "One for each participant."),
    ("GroupReport", "Group report", "/group.html", "Written at the dataset level."),
    ("GroupResults", "Group results", "/group", "Maps and tables of the dataset level."),
    ("Figures", "Figures", "/figures", "Exported figures and movies."),
    ("Logs", "Logs", "/logs", "Run logs, the settings used, and the methods to cite."),
)


def descriptor() -> Entry:
    parser = build_parser()
    inputs = [
        _input(action)
        for action in parser.arguments
        if action.option_strings and action.help != argparse.SUPPRESS
    ]
    inputs.sort(key=lambda entry: entry["optional"])
    return {
        "name": parser.prog,
        "description": parser.description,
        "author": "The cortistat developers",
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(entry["value-key"] for entry in inputs)]),
        "container-image": {"type": "docker", "image": f"{parser.prog}:{__version__}"},
        "inputs": inputs,
        "output-files": [_output(*output) for output in _OUTPUTS],
        "error-codes": [{"code": code, "description": text} for code, text in exit_codes() if code],
        "suggested-resources": {
            "cpu-cores": 2,
            "ram": 4,  # GB
            "disk-space": 20,  # GB
            "walltime-estimate": 3600,  # s
        },
        "tags": {"application-type": "bids", "domain": ["neuroinformatics", "meg", "eeg"]},
    }


def _input(action: argparse.Action) -> Entry:
    words, text = action.dest.split("_"), action.help or ""
    identifier = "".join(map(str.capitalize, words))
    kind = {"type": "Flag"} if action.nargs == 0 else _TYPES.get(action.type, {"type": "String"})
    return {
        "id": identifier,
        "name": " ".join(words).capitalize(),
        "description": f"{text[:1].upper()}{text[1:]}.",
        **kind,
        **({"list": True} if action.nargs == "+" else {}),
        **({"value-choices": [*action.choices]} if action.choices else {}),
        "optional": True,
        "command-line-flag": action.option_strings[-1],
        "value-key": f"[{identifier}]",
        **_PARTICULARS.get(action.dest, {}),
    }


def _output(identifier: str, name: str, below: str, description: str) -> Entry:
    return {
        "id": identifier,
        "name": name,
        "description": description,
        "path-template": f"[OutputLocation]{below}",
        "list": "*" in below,
        "optional": True,  # a dry run writes nothing
    }


def descriptor_text() -> str:
    return json.dumps(descriptor(), indent=2) + "\n"


if __name__ == "__main__":
    print(descriptor_text(), end="")
