"""How the results that a cohort pools differ: in their code, and in who has which."""

from collections.abc import Iterator, Mapping, Sequence

from bids_app.derivatives.records import StepRecord
from bids_app.notes import Note
from bids_app.wording import listing, participant_listing, who_said_what
from bids_app.workflow.results import RecordingResults


def mixed_code(
    participants: Mapping[str, RecordingResults], steps: Sequence[str]
) -> Iterator[Note]:
    """A warning for each way in which the code of these steps divides the participants."""
    divisions: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for step in steps:
        codes = {
            s: [r.results[step].record.code] for s, r in participants.items() if step in r.results
        }
        if len(sides := who_said_what(codes)) > 1:
            divisions.setdefault(tuple(map(tuple, sides.values())), []).append(step)
    for division, differing in divisions.items():
        records = [participants[side[0]].results[differing[0]].record for side in division]
        told = "; ".join(
            f"{_code_of(record, records)} for {participant_listing(side)}"
            for record, side in zip(records, division, strict=True)
        )
        yield Note(
            "mixed-code",
            f"The participants' results of {listing(differing)} come from different code: {told}. "
            "Run the participant level again with one installation.",
        )


def _code_of(record: StepRecord, others: Sequence[StepRecord]) -> str:
    """'cortistat 0.2.0 (code 1f0c93aa, numpy 2.4.6)', with only the libraries that differ."""
    libraries = [
        f"{name} {version}"
        for name, version in record.libraries.items()
        if any(other.libraries.get(name, version) != version for other in others)
    ]
    details = ", ".join([f"code {record.code[:8] or 'unrecorded'}", *libraries])
    return f"cortistat {record.cortistat_version} ({details})"


def left_out_of(analysis: str, participants: Mapping[str, RecordingResults]) -> Iterator[Note]:
    reasons = {
        label: [recording.status.unfinished.get(analysis, "")]
        for label, recording in participants.items()
        if analysis not in recording.results
    }
    for reason, labels in who_said_what(reasons).items():
        names = listing([f"sub-{label}" for label in labels], len(labels))
        if reason:
            text = f"Left out of {analysis}, which did not finish for them: {names}. {reason}"
            yield Note("left-out-unfinished", text)
        else:
            text = f"Left out of {analysis}, which was not run for them: {names}."
            yield Note("left-out-not-run", text)
