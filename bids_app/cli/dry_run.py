"""What `--dry-run` prints."""

from collections.abc import Sequence

from bids_app.cli.terminal import stdout
from bids_app.inputs.files import BIDSFile
from bids_app.wording import counted, listing
from bids_app.workflow.planning.cohorts import PlannedCohort
from bids_app.workflow.planning.dry_run import preview
from bids_app.workflow.planning.recordings import Plan, PlannedRecording


def show_participants(plan: Plan) -> None:
    console = stdout()
    troubled = 0
    for item in plan.items:
        recording, seen = item.recording, preview(item, plan.settings)
        console.print(f"{recording.name} ({recording.datatype}, {recording.kind})", style="bold")
        _show_files("found", recording.runs)
        if len({file.path for file in recording.runs}) < len(recording.runs):
            console.print(f"  runs     {listing(file.entities['run'] for file in recording.runs)}")
        _show_files("unused", recording.unused)
        if not recording.is_task:
            console.print(f"  states   {listing(item.states) or 'none'}")
            if absent := [s for s in plan.settings.networks.states if s not in item.states]:
                console.print(f"  missing  the state {listing(absent)}", style="yellow")
        elif plan.needs_trials:
            _show_trials(item)
        _show_files("noise", seen.noise)
        _show_files("room", seen.unused_room, ' (for noise.source = "empty-room")')
        if item.analyses and item.anatomy:
            console.print(f"  anatomy  {item.anatomy}")
        if seen.cleaning:
            console.print(f"  cleaning {listing(seen.cleaning)}")
        if item.analyses:
            for note in dict.fromkeys(recording.cautions):
                console.print(f"  warning  {note}", style="yellow")
        for problem in seen.problems:
            console.print(f"  problem  {problem}", style="red")
        troubled += bool(seen.problems)
        console.print(f"  to run   {listing(item.analyses) or 'nothing'}")
    for label in plan.without_recordings:
        console.print(f"sub-{label}", style="bold")
        console.print("  missing  any matching recording", style="yellow")
    for text in plan.warnings:
        console.print(text, style="yellow")
    files = len({file.path for item in plan.items for file in item.recording.runs})
    subjects = {item.recording.subject for item in plan.items}
    console.print(f"{counted(files, 'recording')} of {counted(len(subjects), 'participant')}.")
    if troubled:
        console.print(
            f"Problems were found in {troubled} of {len(plan.items)} entries.", style="red"
        )


def _show_files(label: str, files: Sequence[BIDSFile], remark: str = "") -> None:
    for path in dict.fromkeys(file.path.relative_to(file.root) for file in files):
        stdout().print(f"  {label:<8} {path}{remark}")


def _show_trials(item: PlannedRecording) -> None:
    console = stdout()
    unit = "averages" if item.recording.kind == "averages" else "trials"
    if counts := [f"{name} ({count})" for name, count in item.conditions.items() if count]:
        console.print(f"  {unit:<8} {listing(counts)}")
    if absent := [name for name, count in item.conditions.items() if not count]:
        console.print(f"  missing  {unit} of {listing(absent)}", style="yellow")
    elif not counts and not item.problem:
        console.print("  missing  events", style="yellow")


def show_group(plan: Sequence[PlannedCohort]) -> None:
    console = stdout()
    for planned in plan:
        cohort, names = planned.cohort, [f"sub-{label}" for label in planned.participants]
        console.print(cohort.name, style="bold")
        console.print(f"  found    {listing(names, len(names))}")
        for label, reason in cohort.absent.items():
            console.print(f"  missing  sub-{label}: {reason}", style="yellow")
        for text in (*cohort.warnings, *planned.warnings):
            console.print(f"  {text}", style="yellow")
        for error in planned.errors:
            console.print(f"  problem  {error}", style="red")
        console.print(f"  to run   {listing(cohort.analyses) or 'nothing'}")
