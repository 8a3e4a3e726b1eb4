"""`--reports-only`: the reports again, from the results that are there."""

from collections.abc import Sequence
from functools import partial

from bids_app.errors import MissingInputError
from bids_app.storage.atomic import exclusively
from bids_app.workflow.execution.local import run_each
from bids_app.workflow.execution.memory import share_reports
from bids_app.workflow.job import Job, Outcome, Progress
from bids_app.workflow.reports.group import write_group_report
from bids_app.workflow.reports.participant import write_participant_report
from bids_app.workflow.runner import contained


def reportable(job: Job, is_group: bool) -> Sequence[str | None]:
    """The participants who have results; None stands for the group."""
    if is_group and job.output.group_status_file().is_file():
        return [None]
    subjects = {path.name.split("_")[0].removeprefix("sub-") for path in job.output.status_files()}
    subjects &= set(job.filters.subjects) or subjects
    if is_group or not subjects:
        raise MissingInputError(
            job.output_dir, "It has no results to report.", "Run without --reports-only first."
        )
    return sorted(subjects)


def redraw(job: Job, subjects: Sequence[str | None], progress: Progress) -> list[Outcome]:
    names = {subject: f"sub-{subject}" if subject else "group" for subject in subjects}
    tasks = {name: partial(_redraw, job, subject, name) for subject, name in names.items()}
    return run_each("Reports", tasks, share_reports(job, len(tasks)).workers, 1, progress)


def _redraw(job: Job, subject: str | None, name: str, n_jobs: int) -> Outcome:
    outcome, output, export = Outcome(name), job.output, job.export_figures
    with contained(name, outcome):
        if subject:
            outcome.warnings += write_participant_report(output, subject, export, force=True)
        else:
            with exclusively(output.root, "group"):
                outcome.warnings += write_group_report(output, export, force=True)
        outcome.finished += 1
    return outcome
