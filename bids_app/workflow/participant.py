"""The participant level."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial

from bids_app.analyses import load_analysis
from bids_app.dataset.derivatives import StepFiles
from bids_app.dataset.records import Status, Summary
from bids_app.errors import MissingInputError
from bids_app.notes import Notes
from bids_app.workflow.job import Job, Outcome, Progress
from bids_app.workflow.participant_report import write_participant_report
from bids_app.workflow.plan import Plan, Planned
from bids_app.workflow.pool import run_each
from bids_app.workflow.prepare import Preparation
from bids_app.workflow.runlog import save_settings
from bids_app.workflow.settings import Settings
from bids_app.workflow.steps import Steps, contained


def run_participants(job: Job, plan: Plan, progress: Progress) -> list[Outcome]:
    save_settings(job.output, plan.settings, "participant")
    tasks = {
        f"sub-{subject}": partial(_process, job, plan.settings, items)
        for subject, items in plan.by_subject().items()
    }
    return run_each(tasks, job, progress)


def redraw_participants(job: Job, progress: Progress) -> list[Outcome]:
    subjects = {path.name.split("_")[0].removeprefix("sub-") for path in job.output.status_files()}
    subjects &= set(job.filters.subjects) or subjects
    if not subjects:
        raise MissingInputError(
            job.output_dir, "It has no results to report.", "Run without --reports-only first."
        )
    tasks = {f"sub-{subject}": partial(_redraw, job, subject) for subject in sorted(subjects)}
    return run_each(tasks, job, progress)


def _redraw(job: Job, subject: str, n_jobs: int) -> Outcome:
    outcome = Outcome(f"sub-{subject}")
    with contained(outcome.name, outcome):
        write_participant_report(job.output, subject, force=True)
        outcome.finished += 1
    return outcome


def _process(job: Job, settings: Settings, items: Sequence[Planned], n_jobs: int) -> Outcome:
    subject = items[0].recording.subject
    outcome = Outcome(f"sub-{subject}")
    for item in items:
        with contained(item.recording.name, outcome):
            _process_recording(job, settings, item, outcome, n_jobs)
    with contained(f"The report of {outcome.name}", outcome):
        write_participant_report(job.output, subject)
    return outcome


def _process_recording(
    job: Job, settings: Settings, item: Planned, outcome: Outcome, n_jobs: int
) -> None:
    recording = item.recording
    place = job.output.place(recording.entities, recording.datatype)
    sources = [job.output.uri(file) for file in recording.runs]
    status = Status(
        entities=recording.entities,
        datatype=recording.datatype,
        state="unfinished",
        started=datetime.now(UTC).isoformat(),
        settings=settings.model_dump(mode="json"),
        inputs=sources,
    )
    status.write(place.record_file("status"))
    steps = Steps(recording.name, place, job.work, sources, outcome)
    prepared = Preparation(job, settings, recording, steps, n_jobs)
    earlier_errors = len(outcome.errors)
    with contained(recording.name, outcome):
        needs = [prepared.trials_result, prepared.noise_result, prepared.head_result]
        for name in item.analyses:
            steps.run(
                name,
                partial(_analyse, name, settings, prepared),
                settings=settings.dotted(name, level="participant"),
                needs=needs,
            )
        outcome.finished += 1
    error = " ".join(map(str, outcome.errors[earlier_errors:]))
    ending = {"state": "failed" if error else "done", "error": error, "steps": steps.finished}
    status.model_copy(update=ending).write(place.record_file("status"))


def _analyse(
    name: str, settings: Settings, prepared: Preparation, files: StepFiles, notes: Notes, key: str
) -> Summary:
    step = load_analysis(name).participant_step
    return step(prepared.participant, settings.section(name), files, notes)
