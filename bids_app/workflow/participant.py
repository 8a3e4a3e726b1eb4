"""The participant level."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from bids_app.analyses import ANALYSES, load_analysis
from bids_app.anatomy.templates.spaces import source_space
from bids_app.derivatives.names import require_distinct
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.records import RecordingStatus, UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import DataError, MissingInputError, SettingsError
from bids_app.first_level.participant import Participant, StatesParticipant
from bids_app.inputs.layout.associated_files import variables_read
from bids_app.inputs.metadata.trial_variables import event_variables, listed_events
from bids_app.inputs.mri.parcellations import annotation_files
from bids_app.notes import Notes
from bids_app.preprocessing.noise.whitener import nominal_whitener
from bids_app.settings.types import MOST_NAMES
from bids_app.storage.hashing import fingerprint
from bids_app.workflow.execution.dask_cluster import Cluster
from bids_app.workflow.execution.local import run_each
from bids_app.workflow.execution.memory import Allocation
from bids_app.workflow.execution.run_log import log, save_settings
from bids_app.workflow.job import Job, Outcome, Progress
from bids_app.workflow.planning.recordings import Plan, PlannedRecording
from bids_app.workflow.reports.participant import write_participant_report
from bids_app.workflow.runner import StepContext, StepRunner, contained
from bids_app.workflow.settings import Settings
from bids_app.workflow.steps._04_epochs import EpochsStep
from bids_app.workflow.steps._04_states import StatesStep
from bids_app.workflow.steps._05_noise_covariance import NoiseStep, noise_input
from bids_app.workflow.steps._06_head_model.step import HeadStep


def require_writable_names(job: Job, plan: Plan) -> None:
    items = [item for item in plan.items if item.analyses]
    require_distinct((item.recording.entities for item in items), job.bids_dir)
    for item in items:
        if len(names := item.conditions or item.states) > MOST_NAMES:
            raise SettingsError(
                item.recording.runs[0].path,
                f"It has {len(names):,} conditions, and at most {MOST_NAMES:,} get their maps.",
                "Name those to analyse in epochs.conditions.",
            )


def run_participants(
    job: Job, plan: Plan, share: Allocation, progress: Progress, cluster: Cluster | None = None
) -> list[Outcome]:
    save_settings(job.output, plan.settings, "participant")
    # While one worker solves the head model, the others wait: it gets all their threads.
    job = replace(job, nprocs=share.workers * share.threads)
    tasks = {
        f"sub-{subject}": partial(_process, job, plan.settings, items)
        for subject, items in plan.by_subject().items()
    }
    if cluster:
        return cluster.run_each("Participants", tasks, share.threads, progress)
    return run_each("Participants", tasks, share.workers, share.threads, progress)


def _process(
    job: Job, settings: Settings, items: Sequence[PlannedRecording], n_jobs: int
) -> Outcome:
    subject = items[0].recording.subject
    outcome = Outcome(f"sub-{subject}")
    for item in items:
        with contained(item.recording.name, outcome):
            _process_recording(job, settings, item, outcome, n_jobs)
    with contained(f"The report of {outcome.name}", outcome):
        outcome.warnings += write_participant_report(job.output, subject, job.export_figures)
    return outcome


def _process_recording(
    job: Job, settings: Settings, item: PlannedRecording, outcome: Outcome, n_jobs: int
) -> None:
    recording = item.recording
    place = job.output.place(recording.entities, recording.datatype)
    sources = [job.uri(file) for file in recording.runs]
    status = RecordingStatus(
        entities=recording.entities,
        datatype=recording.datatype,
        state="unfinished",
        started=datetime.now(UTC).isoformat(),
        settings=settings.model_dump(mode="json"),
        inputs=sources,
        tasks=recording.tasks,
    )
    drawn = job.output.drawn_files(recording.subject)
    steps = StepRunner(recording.name, place, job.work, sources, outcome, drawn)
    with steps.claimed():
        status.write(place.record_file("status"))
        earlier_errors = len(outcome.errors)
        unsuited: dict[str, str] = {}
        with contained(recording.name, outcome):
            context = StepContext(job, settings, recording, steps, n_jobs, item.anatomy)
            run = _analyse_trials if recording.is_task else _analyse_states
            unsuited = run(context, item)
            outcome.warnings += unsuited.values()
        error = " ".join(map(str, outcome.errors[earlier_errors:]))
        ending = {"state": "failed" if error else "done", "error": error, "steps": steps.finished}
        status.model_copy(update=ending | {"unsuited": unsuited}).write(place.record_file("status"))
        outcome.finished += not error


def _analyse_trials(context: StepContext, item: PlannedRecording) -> dict[str, str]:
    """Returns why any optional analysis was not run."""
    trials = EpochsStep(context)
    noise, head = NoiseStep(context, trials), HeadStep(context, trials)

    baseline, conditions = context.settings.epochs.baseline, context.settings.epochs.conditions
    done: dict[str, StoredStep] = {}

    def analyse(name: str, files: StepFiles, notes: Notes, key: str) -> UntypedSummary:
        participant = Participant(
            name=context.where,
            epochs=trials.trials,
            whitener=noise.whitener,
            cortex=head.cortex,
            space=head.space,
            volume=head.volume,
            noise_sources=frozenset(
                m["source"] for m in noise.result.summary["modalities"].values()
            ),
            noise_covariance=noise.covariance,
            head=head.model,
            n_jobs=context.n_jobs,
            seed=context.settings.random_seed,
            chosen_baseline=baseline if isinstance(baseline, tuple) else None,
            events=partial(event_variables, context.recording, conditions),
            listed_events=partial(listed_events, context.recording, conditions),
            earlier=done,
        )
        _check_space(name, context.settings, notes)
        settings = context.settings.section(name)
        return load_analysis(name).participant_step(participant, settings, files, notes)

    needs = [trials.result, noise.result, head.result]
    unsuited: dict[str, str] = {}
    for name in item.analyses:
        tables = variables_read(context.recording) if load_analysis(name).reads_variables else []
        seed = ["random_seed"] * (ANALYSES[name].seeded_level == "participant")
        with _if_suited(name, item, unsuited):
            done[name] = context.steps.run(
                name,
                partial(analyse, name),
                load_analysis(name).participant_summary,
                modules=[load_analysis(name).participant_step.__module__],
                settings=context.settings.dotted(name, *seed, level="participant"),
                needs=needs + [done[other] for other in context.settings.section(name).builds_on],
                inputs=[*map(fingerprint, tables)],
            )
    return unsuited


def _analyse_states(context: StepContext, item: PlannedRecording) -> dict[str, str]:
    settings, states = context.settings, StatesStep(context)
    head = HeadStep(context, states)

    def analyse(name: str, files: StepFiles, notes: Notes, key: str) -> UntypedSummary:
        facts, kept = states.result.summary, states.kept
        whitener = noise.whitener if noise else nominal_whitener(states.info)
        # The nominal forward model leaves ICA out, so that one montage has one set of operators.
        model = head.model if noise else replace(head.model, for_fields=np.asarray)
        sources = len(head.cortex.positions)
        participant = StatesParticipant(
            name=context.where,
            subject=context.recording.subject,
            stretches=kept.assign(position=model.position_of(kept.run.to_numpy())),
            read=states.read,
            tasks={state: own["tasks"] for state, own in facts["states"].items()},
            passband=(facts["highpass"], facts["lowpass"]),
            whitener=whitener,
            normals=model.normals(sources),
            gain=partial(model.gain, source_space(sources), whitener=whitener),
            cache=context.job.work,
            n_jobs=context.n_jobs,
            seed=settings.random_seed,
        )
        _check_space(name, settings, notes)
        return load_analysis(name).participant_step(
            participant, settings.section(name), files, notes
        )

    unsuited: dict[str, str] = {}
    for name in item.analyses:
        with _if_suited(name, item, unsuited):
            noise = (
                NoiseStep(context, states) if noise_input(item.recording, settings.noise) else None
            )
            if not noise:
                context.steps.forget("noise")
            annotation = settings.networks.annotation
            context.steps.run(
                name,
                partial(analyse, name),
                load_analysis(name).participant_summary,
                modules=[load_analysis(name).participant_step.__module__],
                settings=settings.dotted(name, "noise", "random_seed", level="participant"),
                needs=[step.result for step in (states, noise, head) if step],
                inputs=[*map(fingerprint, annotation_files(annotation))] if annotation else [],
            )
    return unsuited


def _check_space(name: str, settings: Settings, notes: Notes) -> None:
    if settings.anatomy.space != "surface" and ANALYSES[name].sources_from == "cortex":
        notes.warn(f"{name} stays on the cortical surface: anatomy.space does not apply to it.")


@contextmanager
def _if_suited(name: str, item: PlannedRecording, unsuited: dict[str, str]) -> Iterator[None]:
    """An analysis that nobody asked for gives a reason instead of an error."""
    try:
        yield
    except (SettingsError, DataError, MissingInputError) as error:
        if name not in item.optional:
            raise
        unsuited[name] = f"{name} was not run. {error.cause} {error.remedy}"
        log.warning("%s: %s", item.recording.name, unsuited[name])
