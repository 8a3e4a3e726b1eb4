"""The group step of each analysis."""

from collections.abc import Sequence
from typing import Any

from bids_app.analyses import ANALYSES, load_analysis
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import DataError, MissingInputError
from bids_app.notes import Note, Notes
from bids_app.second_level.group import Group
from bids_app.storage.hashing import digest
from bids_app.summary import Summary
from bids_app.workflow.runner import StepRunner
from bids_app.workflow.settings import Settings, group_keys


def run_group_analysis(
    steps: StepRunner, name: str, settings: Settings, group: Group[Any], left_out: Sequence[Note]
) -> None:
    """`left_out` says who of the cohort has no result of this analysis."""
    analysis, section = load_analysis(name), ANALYSES[name]

    def compute(files: StepFiles, notes: Notes, key: str) -> Summary:
        for result in group.results.values():
            _require_whole(result)
        notes.extend(Notes([*left_out]))
        summary: Summary = analysis.group_step(group, settings.section(name), files, notes)
        for label, result in group.results.items():
            if not result.is_current():
                raise DataError(
                    f"sub-{label}",
                    "This participant was run again while the group level was reading its results.",
                    "Run the group level again, once the participants are done.",
                )
        return summary

    values, keys = settings.dotted(name, "group", "random_seed"), group_keys(name)
    if section.seeded_level == "group":
        keys.append("random_seed")
    steps.run(
        name,
        compute,
        analysis.group_summary,
        settings={key: values[key] for key in keys},
        needs=list(group.results.values()),
        inputs=[*left_out, digest([group.table.cells if section.reads_group else None])],
        modules=[__name__, analysis.group_step.__module__],
    )


def _require_whole(result: StoredStep) -> None:
    for path in result.damaged():
        raise MissingInputError(
            path,
            "It is missing, or has changed since it was written.",
            "Copy it again, or run the participant level again.",
        )
