"""Report sections on the states of continuous data: how much of each was usable."""

from collections.abc import Mapping

from bids_app.dataset.derivatives import Result
from bids_app.report.blocks import Block, Link, Section, Table
from bids_app.wording import listing
from bids_app.workflow.head_report import FIT_CAPTION, head_cells
from bids_app.workflow.quality import channels_used, costly_channels
from bids_app.workflow.results import Processed


def participant_sections(states: Result) -> list[Section]:
    facts = states.summary["states"]
    reasons = sorted({reason for own in facts.values() for reason in own["dropped"]})
    table = Table(
        ["State", "From the task", "Usable (s)", *(f"Left out: {why} (s)" for why in reasons)],
        [
            [
                *(name, listing(own["tasks"]) or "–", f"{own['kept']:.5g}"),
                *(f"{own['dropped'].get(reason, 0):.4g}" for reason in reasons),
            ]
            for name, own in facts.items()
        ],
        f"Every stretch and its fate is in {states.path(states.summary['table']).name}. Too short "
        "is what does not fill a window, or a whole state under networks.min_duration.",
    )
    blocks: list[Block] = [channels_used(states), table, *costly_channels(states, "stretches")]
    return [Section("States", blocks)]


def group_sections(members: Mapping[str, Processed]) -> list[Section]:
    rows = []
    for label, member in members.items():
        summary = member.results["states"].summary
        states = summary["states"].items()
        lost = {name: sum(own["dropped"].values()) for name, own in states}
        rows.append(
            [
                Link(f"sub-{label}", f"sub-{label}.html"),
                listing(f"{own['kept']:.5g} {name}" for name, own in states),
                listing(f"{seconds:.4g} {name}" for name, seconds in lost.items() if seconds)
                or "–",
                listing(summary["bad_channels"], 5) or "–",
                *head_cells(member.results["head"]),
                len(member.notes.warnings) or "–",
            ]
        )
    header = [
        "Report",
        "Usable (s)",
        "Left out (s)",
        "Bad channels",
        "Head",
        "Fit (mm)",
        "Warnings",
    ]
    return [Section("Participants", [Table(header, rows, FIT_CAPTION)])]
