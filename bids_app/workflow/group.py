"""The group level."""

import logging
from collections.abc import Sequence
from functools import partial

from threadpoolctl import threadpool_limits

from bids_app.analyses import ANALYSES, load_analysis
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.records import Cohort, GroupStatus, UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.errors import CannotWriteError, DataError, MissingInputError
from bids_app.notes import Notes
from bids_app.second_level.group import Group
from bids_app.storage.atomic import exclusively
from bids_app.storage.hashing import digest
from bids_app.wording import listing
from bids_app.workflow.execution.dask_cluster import Cluster
from bids_app.workflow.execution.permutations import Permuter
from bids_app.workflow.execution.run_log import save_settings
from bids_app.workflow.job import Job, Outcome, Progress
from bids_app.workflow.planning.cohorts import PlannedCohort, not_run
from bids_app.workflow.reports.cleaning import unequal_cleaning
from bids_app.workflow.reports.group import cohort_warnings, write_group_report
from bids_app.workflow.runner import StepRunner, contained
from bids_app.workflow.settings import Settings, group_keys

log = logging.getLogger(__name__)


def run_group(
    job: Job, plan: Sequence[PlannedCohort], progress: Progress, cluster: Cluster | None = None
) -> list[Outcome]:
    output = job.output
    progress.start("Group", len(plan) + 1)
    outcomes, cohorts = [], []
    drawn = [*output.drawn_files(), *output.citation_files(), output.group_status_file()]
    with threadpool_limits(1), exclusively(output.root, "group"):
        save_settings(output, plan[0].settings, "group")
        for planned in plan:
            cohort = planned.cohort
            outcome = Outcome(
                cohort.name,
                warnings=cohort_warnings(cohort)
                + unequal_cleaning(planned.members)
                + planned.warnings,
            )
            for text in outcome.warnings:
                log.warning("%s: %s", outcome.name, text)
            steps = StepRunner(
                outcome.name, output.place(cohort.entities), job.work, [], outcome, drawn
            )
            with contained(outcome.name, outcome), steps.claimed():
                _run_cohort(job, planned, steps, progress, cluster)
            errors = [str(error) for error in outcome.errors]
            cohorts.append(cohort.model_copy(update={"analyses": steps.finished, "errors": errors}))
            if planned.optional and not any(
                isinstance(e, CannotWriteError) for e in outcome.errors
            ):
                outcome.warnings += [not_run(cohort.analyses, error) for error in outcome.errors]
                outcome.errors.clear()
            outcomes.append(outcome)
            progress.advance()
        GroupStatus(cohorts=cohorts).write(job.output.group_status_file())
        outcomes[-1].warnings += _leftovers(job, cohorts)
        with contained("The group report", outcomes[-1]):
            outcomes[-1].warnings += write_group_report(job.output, job.export_figures)
    progress.advance()
    return outcomes


def _leftovers(job: Job, cohorts: Sequence[Cohort]) -> list[str]:
    """Results of other groupings are kept, but must not pass for this run's."""
    current = {
        job.output.place(c.entities).record_file(name) for c in cohorts for name in c.analyses
    }
    older = [
        path.name.removesuffix("_record.json") for path in job.output.group_records() - current
    ]
    return [f"The group folder also holds older results: {listing(sorted(older))}."] * bool(older)


def _run_cohort(
    job: Job, planned: PlannedCohort, steps: StepRunner, progress: Progress, cluster: Cluster | None
) -> None:
    settings, members = planned.settings, planned.members
    for name in planned.cohort.analyses:
        analysis = load_analysis(name)
        results = {
            label: r.results[name].typed(analysis.participant_summary)
            for label, r in members.items()
            if name in r.results
        }
        lacking = [f"sub-{label}" for label in members if label not in results]
        own, section = settings.dotted(name, "group", "random_seed"), ANALYSES[name]
        keys = group_keys(name) + ["random_seed"] * (section.seeded_level == "group")
        permute = Permuter(job.work, progress, settings.random_seed, job.nprocs, cluster)
        group = Group(results, job.nprocs, settings.group, planned.table, permute, job.work.scratch)
        steps.run(
            name,
            partial(_analyse, name, settings, group, lacking),
            analysis.group_summary,
            modules=[analysis.group_step.__module__],
            settings={key: own[key] for key in keys},
            needs=list(results.values()),
            inputs=lacking + [digest([planned.table.cells])] * section.reads_group,
        )
    steps.outcome.finished += bool(members)


def _analyse(
    name: str,
    settings: Settings,
    group: Group,
    lacking: list[str],
    files: StepFiles,
    notes: Notes,
    key: str,
) -> UntypedSummary:
    for result in group.results.values():
        _require_whole(result)
    if lacking:
        notes.warn(
            f"Left out of {name}, which was not run for them: {listing(lacking, len(lacking))}."
        )
    versions = sorted({result.record.cortistat_version for result in group.results.values()})
    if len(versions) > 1:
        notes.warn(f"The participants were analysed with different versions: {listing(versions)}.")
    summary = load_analysis(name).group_step(group, settings.section(name), files, notes)
    for label, result in group.results.items():
        if not result.is_current():
            raise DataError(
                f"sub-{label}",
                "This participant was run again while the group level was reading its results.",
                "Run the group level again, once the participants are done.",
            )
    return summary


def _require_whole(result: StoredStep) -> None:
    for path in result.damaged():
        raise MissingInputError(
            path,
            "It is missing, or has changed since it was written.",
            "Copy it again, or run the participant level again.",
        )
