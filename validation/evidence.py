"""Runs whatever the table needs and the ledgers lack."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from validation import agreement, claims, recordings, recovery, studies
from validation.command import Bench, Written, new_bench
from validation.ledger import Ledger

ANALYSES = list(claims.CLAIMS)


@dataclass(frozen=True)
class Evidence:
    null: list[dict[str, claims.Claims]]  # by study and analysis
    planted: list[dict[str, recovery.Recovery]]
    agreements: list[agreement.Agreement]
    findings: dict[str, recordings.Finding]  # none without the recordings


def gather(root: Path, n_null: int, n_planted: int, real_data: Path | None) -> Evidence:
    """The short parts come first, so that a fault in them shows early."""

    def entry(part: str, module: ModuleType, name: str, compute: Callable[[Bench], Any]) -> Any:
        def on_a_bench() -> Any:
            with new_bench(root / "models") as bench:
                return compute(bench)

        return Ledger.of(root, part, [studies, module]).entry(f"{part}-{name}", on_a_bench)

    def simulated(kind: str, module: ModuleType, judges: Mapping, count: int) -> list:
        judged = partial(_judged, kind, judges)
        return [entry(kind, module, f"{n:03d}", partial(judged, n)) for n in range(count)]

    def of_a_group(bench: Bench) -> list[agreement.Agreement]:
        return agreement.of_a_group(studies.run_study(bench, "planted", 0, ANALYSES))

    rows = entry("agreement", agreement, "participant", agreement.of_a_participant)
    rows += entry("agreement", agreement, "group", of_a_group)
    findings = {}
    if real_data:
        rows += agreement.of_the_authors_networks(real_data)
        for name, find in recordings.RECORDINGS.items():
            finding = entry("real", recordings, name, partial(find, folder=real_data))
            findings[name] = recordings.Finding(*finding)
    return Evidence(
        planted=simulated("planted", recovery, recovery.RECOVERY, n_planted),
        null=simulated("null", claims, claims.CLAIMS, n_null),
        agreements=[agreement.Agreement(*row) for row in rows],
        findings=findings,
    )


def _judged(
    kind: str, judges: Mapping[str, Callable[[Written], Any]], number: int, bench: Bench
) -> dict[str, Any]:
    out = studies.run_study(bench, kind, number, ANALYSES)
    return {name: judge(out) for name, judge in judges.items()}
