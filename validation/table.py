"""The table of the evidence, and what in it falls short."""

import re
from collections.abc import Iterator, Sequence
from statistics import median

from validation.agreement import Agreement
from validation.claims import ALPHA
from validation.evidence import ANALYSES, Evidence
from validation.pages import markdown_table
from validation.rates import Rate, rates_of
from validation.recovery import Recovered

NO_RECORDINGS = "Not run: `CORTISTAT_TEST_DATA` is not set"


def table_of(evidence: Evidence) -> str:
    header = [
        "Analysis",
        f"False positives in {len(evidence.null)} null studies (95% interval)",
        f"Recovery in {len(evidence.planted)} planted studies",
        "Difference from the reference",
        "Real recordings",
    ]
    return markdown_table(header, (_row(evidence, name) for name in ANALYSES))


def shortfalls(evidence: Evidence) -> Iterator[str]:
    """Of so many rates some are high by chance, so these are corrected for their number."""
    rates = {(name, k): r for name in ANALYSES for k, r in _rates(evidence, name).items()}
    for (name, kind), rate in rates.items():
        if not rate.tests or rate.p < ALPHA / len(rates):
            yield f"{name}, {kind} in null studies: {rate}"
    for name in ANALYSES:
        for effect, outcomes in _effects(evidence, name).items():
            if 2 * sum(study["found"] for study in outcomes) <= len(outcomes):
                yield f"{name}, {effect}: {_recovery(outcomes)}"
    for row in evidence.agreements:
        if not row.difference <= row.limit:
            yield f"{row.analysis}, {_agreement(row)}, above {row.limit:g}"
    for name, finding in evidence.findings.items():
        if not finding.as_known:
            yield f"{name} departs from the known result: {finding.text}"


def _rates(evidence: Evidence, name: str) -> dict[str, Rate]:
    return rates_of(study[name] for study in evidence.null)


def _effects(evidence: Evidence, name: str) -> dict[str, list[Recovered]]:
    planted = [study[name] for study in evidence.planted]
    return {effect: [study[effect] for study in planted] for effect in planted[0]}


def _row(evidence: Evidence, name: str) -> list[str]:
    finding = evidence.findings.get(name)
    cells = [
        [f"{kind}: {rate}" for kind, rate in _rates(evidence, name).items()],
        [
            f"{effect}: {_recovery(outcomes)}"
            for effect, outcomes in _effects(evidence, name).items()
        ],
        [_agreement(row) for row in evidence.agreements if row.analysis == name],
        [re.sub(r"-(?=\d)", "−", finding.text) if finding else NO_RECORDINGS],
    ]
    return [f"`{name}`", *map("<br>".join, cells)]


def _recovery(studies: Sequence[Recovered]) -> str:
    """Medians are over all the studies that give a value, significant or not."""
    parts = [f"found in {sum(study['found'] for study in studies)}/{len(studies)}"]
    if distances := [study["distance"] for study in studies if "distance" in study]:
        parts.append(f"{median(distances):.0f} mm away")
    if sized := [study for study in studies if "size" in study]:
        size, truth = (
            f"{float(f'{value:.3g}'):g}"
            for value in (median(study["size"] for study in sized), sized[0]["truth"])
        )
        parts.append(f"{size} {sized[0]['unit']}".strip() + f" (truth {truth})")
    return ", ".join(parts)


def _agreement(row: Agreement) -> str:
    size = f"{row.difference:.1g} {row.unit}" if row.unit else f"{row.difference:.0e}"
    return f"{row.what}: {size}"
