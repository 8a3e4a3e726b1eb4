"""Who is analysed together at the group level, and who is missing."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bids_app.dataset.index import participants_in
from bids_app.dataset.names import file_name
from bids_app.dataset.records import Cohort
from bids_app.errors import MissingInputError, NoMatchError, SettingsError
from bids_app.wording import listing, suggest
from bids_app.workflow.job import Job
from bids_app.workflow.results import Processed
from bids_app.workflow.settings import Settings, as_toml, flatten, resolve


@dataclass(frozen=True)
class GroupPlan:
    settings: Settings
    cohorts: list[tuple[Cohort, dict[str, Processed]]]


def plan_group(job: Job) -> GroupPlan:
    everything = [Processed.read(job.output, path) for path in job.output.status_files()]
    if not any(recording.status.state == "done" for recording in everything):
        raise MissingInputError(
            job.output_dir,
            "It has no finished participant results.",
            "Run the participant level first, with the same output folder.",
        )
    known = {*participants_in(job.bids_dir), *(r.status.entities["sub"] for r in everything)}
    for label in job.filters.subjects:
        if label not in known:
            raise NoMatchError(
                job.output_dir,
                f"It has no participant '{label}'.",
                f"{suggest(label, known)}The participants are {listing(sorted(known))}.",
            )
    chosen = [
        r for r in everything if job.filters.allow_recording(r.status.entities, r.status.datatype)
    ]
    done = [recording for recording in chosen if recording.status.state == "done"]
    if not done:
        raise NoMatchError(
            job.output_dir,
            "No finished participant result passes the filters.",
            "Loosen --participant-label, --session-label, --task or --bids-filter-file.",
        )
    latest = max(done, key=lambda recording: recording.status.started)
    settings = resolve((str(latest.path), latest.status.settings), *job.layers)
    expected = sorted(set(job.filters.subjects) or known)
    cohorts = [_cohort(job, *group, expected, settings) for group in _gather(chosen)]
    for cohort, members in cohorts:
        _require_same_settings(cohort, members, settings, latest, bool(job.layers))
    return GroupPlan(settings, cohorts)


def _gather(recordings: Sequence[Processed]) -> list[tuple[dict[str, str], list[Processed]]]:
    """By task, acquisition and datatype, and by session if anyone has several."""
    groups: dict[tuple[str, ...], list[Processed]] = {}
    for recording in recordings:
        entities = recording.status.entities
        key = (entities["task"], entities.get("acq", ""), recording.status.datatype)
        groups.setdefault(key, []).append(recording)
    datatypes = Counter(key[:2] for key in groups)
    gathered = []
    for (task, acquisition, datatype), group in sorted(groups.items()):
        sessions = sorted({r.status.entities.get("ses", "") for r in group})
        shared = {"task": task, "acq": acquisition}
        shared["mod"] = datatype if datatypes[task, acquisition] > 1 else ""
        # Sessions named by date give everybody one of their own: that is still one group.
        if len(sessions) > 1 and len({r.status.entities["sub"] for r in group}) == len(group):
            gathered.append((shared, group))
        else:
            for session in sessions:
                members = [r for r in group if r.status.entities.get("ses", "") == session]
                gathered.append((shared | {"ses": session}, members))
    return [({k: v for k, v in entities.items() if v}, group) for entities, group in gathered]


def _cohort(
    job: Job,
    entities: dict[str, str],
    recordings: Sequence[Processed],
    expected: Sequence[str],
    settings: Settings,
) -> tuple[Cohort, dict[str, Processed]]:
    by_subject = {recording.status.entities["sub"]: recording for recording in recordings}
    members = {label: r for label, r in sorted(by_subject.items()) if not r.fault}
    absent = {
        label: by_subject[label].fault if label in by_subject else "It has no results for this."
        for label in expected
        if label not in members
    }
    available = list(dict.fromkeys(name for r in members.values() for name in r.analyses))
    sessions = {recording.status.entities.get("ses") for recording in members.values()}
    cohort = Cohort(
        entities=entities,
        members={k: r.path.relative_to(job.output_dir).as_posix() for k, r in members.items()},
        absent=absent,
        analyses=[name for name in settings.analyses or available if members],
        remarks=["Each participant has one session, so all form one group."] * (len(sessions) > 1),
    )
    return cohort, members


def _require_same_settings(
    cohort: Cohort,
    members: Mapping[str, Processed],
    settings: Settings,
    latest: Processed,
    overridden: bool,
) -> None:
    """Among the members, and with whatever the user has now asked for.

    Cohorts need not agree with each other: tasks may have been run with different conditions.
    """
    now = dict(flatten(settings.model_dump(mode="json")))
    saved = dict(flatten(latest.status.settings))
    asked = {
        key: value for key, value in now.items() if overridden and value != saved.get(key, value)
    }
    for name in cohort.analyses:
        used = {k: r.results[name].record.settings for k, r in members.items() if name in r.results}
        if not used:
            raise MissingInputError(
                file_name(cohort.entities),
                f"No participant has results of '{name}'.",
                f"Run the participant level with --analyses {name} first.",
            )
        for key in dict.fromkeys(key for values in used.values() for key in values):
            who: dict[str, list[str]] = {}
            for label, values in used.items():
                who.setdefault(as_toml(values.get(key, now.get(key))), []).append(f"sub-{label}")
            if key in asked:
                who.setdefault(as_toml(asked[key]), []).append("this run")
            if len(who) > 1:
                sides = "; ".join(
                    f"{value} for {listing(names, 6)}" for value, names in who.items()
                )
                raise SettingsError(
                    key,
                    f"It differs: {sides}.",
                    "Run the participant level again with one value; the rest is kept.",
                )
