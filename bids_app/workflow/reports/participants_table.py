"""The table of participants that opens the group's report, with its outliers."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.stats import median_abs_deviation

from bids_app.derivatives.dataset import Derivatives
from bids_app.derivatives.reader import StoredStep
from bids_app.derivatives.records import Cohort
from bids_app.preprocessing.epochs.epochs import outermost, reasons_dropped
from bids_app.report.blocks import Cell, Table
from bids_app.wording import listing
from bids_app.workflow.reports.coregistration import anatomy_in_brief
from bids_app.workflow.results import RecordingResults

_DEVIATIONS = 3.5  # Iglewicz and Hoaglin's limit for a robust z-score
_FEWEST = 4


@dataclass(frozen=True)
class Column:
    title: str
    style: str
    suspect: Literal["low", "high", "both"]
    least: float  # a smaller gap to the median does not matter, however alike the others are
    is_ratio: bool = False  # if so, gaps are factors

    def outliers(self, values: np.ndarray) -> np.ndarray:
        """NaN is no value, and no outlier."""
        if np.isfinite(values).sum() < _FEWEST:
            return np.zeros(len(values), bool)
        scores = np.log(np.maximum(values, 1e-9)) if self.is_ratio else values
        gaps = scores - np.nanmedian(scores)
        gaps = {"low": -gaps, "high": gaps, "both": np.abs(gaps)}[self.suspect]
        spread = median_abs_deviation(scores, scale="normal", nan_policy="omit")
        least = np.log(self.least) if self.is_ratio else self.least
        return np.asarray((gaps > _DEVIATIONS * spread) & (gaps >= least))


TRIALS = Column("Trials", ".0f", "low", 1.25, is_ratio=True)
USABLE = Column("Usable (s)", ".0f", "low", 1.25, is_ratio=True)
DROPPED = Column("Dropped (%)", ".0f", "high", 10)
BAD_CHANNELS = Column("Bad channels", ".0f", "high", 3)
SNR = Column("Peak SNR", ",.1f", "both", 3, is_ratio=True)
RANK = Column("Rank", ".0f", "both", 1.1, is_ratio=True)
FIT = Column("Fit (mm)", ".1f", "high", 2)

Facts = dict[Column, tuple[float, str]]  # the number, or NaN, and its detail


def participants_table(
    output: Derivatives, cohort: Cohort, members: Mapping[str, RecordingResults]
) -> tuple[Table, list[str]]:
    """With a warning for each column that has outliers."""
    of_trials = "task" in cohort.entities
    columns = [
        TRIALS if of_trials else USABLE,
        DROPPED,
        BAD_CHANNELS,
        *[SNR] * of_trials,
        RANK,
        FIT,
    ]
    facts = {label: _facts(member) for label, member in members.items()}
    everyone = [*members, *cohort.absent]
    rows = {label: [_name(output, label, label in members)] for label in everyone}
    warnings = []
    for column in columns:
        values = np.array([own[column][0] for own in facts.values()], float)
        cells = {
            label: _cell(column, *own[column], is_marked)
            for (label, own), is_marked in zip(facts.items(), column.outliers(values), strict=True)
        }
        for label, row in rows.items():
            row.append(cells.get(label, Cell("–")))
        if odd := [f"sub-{label} ({cell.text})" for label, cell in cells.items() if cell.is_marked]:
            warnings.append(
                f"Far from the others in the column {column.title}, whose median is "
                f"{np.nanmedian(values):{column.style}}: {listing(odd)}."
            )
    for label, row in rows.items():
        row += _standing(cohort, label, members.get(label))
    header = ["Report", *(column.title for column in columns), "Warnings", "In the group"]
    caption = (
        "Click a heading to sort. "
        + "Peak SNR is the largest power of a whitened average; noise alone has a mean of 1. "
        * of_trials
        + "Fit is the coregistration error: the median distance of the digitised points from the "
        "scalp. A number is marked if it lies far from the median, by 3.5 robust standard "
        "deviations. That asks for a look at the participant's report; it leaves nobody out."
    )
    return Table(header, list(rows.values()), caption, sortable=True), warnings


def _name(output: Derivatives, label: str, is_member: bool) -> Cell:
    was_run = is_member or bool(output.status_files(label))
    return Cell(f"sub-{label}", target=output.report_file(label).name * was_run)


def _cell(column: Column, value: float, detail: str, is_marked: bool) -> Cell:
    if np.isnan(value):
        return Cell("–", detail)
    return Cell(format(value, column.style), detail, order=float(value), is_marked=bool(is_marked))


def _standing(cohort: Cohort, label: str, member: RecordingResults | None) -> list[Cell]:
    if member is None:
        return [Cell("–"), Cell("no", cohort.absent[label], order=0, is_marked=True)]
    warnings = Cell(str(len(member.notes.warnings)), order=len(member.notes.warnings))
    if lacking := [name for name in cohort.analyses if name not in member.results]:
        return [warnings, Cell("in part", f"not in {listing(lacking)}", order=1, is_marked=True)]
    return [warnings, Cell("yes", order=2)]


def _facts(member: RecordingResults) -> Facts:
    summary, head = member.signals.summary, member.results["head"]
    parts = summary["conditions" if "trials" in member.results else "states"]
    kept, lost = _trials(member.signals) if "trials" in member.results else _seconds(parts)
    distance = head.summary["median_distance"]
    each = listing((f"{own['kept']:.0f} {name}" for name, own in parts.items()), 6)
    usable = kept, each * (len(parts) > 1)
    share = 100 * sum(lost.values()) / (kept + sum(lost.values()))
    unit = "" if "trials" in member.results else " s"
    return {
        TRIALS: usable,
        USABLE: usable,
        DROPPED: (share, listing(f"{n:.0f}{unit} {reason}" for reason, n in lost.items() if n)),
        BAD_CHANNELS: (len(summary["bad_channels"]), listing(summary["bad_channels"], 5)),
        FIT: (np.nan if distance is None else 1000 * distance, anatomy_in_brief(head)),
        **_noise(member),
    }


def _trials(trials: StoredStep) -> tuple[float, Mapping[str, float]]:
    """Kept, and lost by reason. Conditions can share trials, so their counts do not add up."""
    events = trials.table(trials.summary["table"], ["reason"], names=["trial_type"])
    kept = events.dropna(subset="trial").drop_duplicates("trial")
    if trials.summary["are_averages"]:
        kept = kept[outermost(kept.trial_type.to_numpy(), kept.run.to_numpy())]
    return kept.n_averaged.sum(), reasons_dropped(events)


def _seconds(states: Mapping[str, Any]) -> tuple[float, Mapping[str, float]]:
    lost: Counter[str] = Counter()
    for own in states.values():
        lost.update(own["dropped"])
    return sum(own["kept"] for own in states.values()), lost


def _noise(member: RecordingResults) -> Facts:
    if not (noise := member.results.get("noise")):
        networks = member.results.get("networks")
        return {SNR: (np.nan, ""), RANK: (networks.summary["rank"] if networks else np.nan, "")}
    ranks = {name: facts["rank"] for name, facts in noise.summary["modalities"].items()}
    each = " + ".join(f"{rank} {name}" for name, rank in ranks.items()) * (len(ranks) > 1)
    facts: Facts = {SNR: (np.nan, ""), RANK: (sum(ranks.values()), each)}
    if noise.summary["snr"]:
        curves = noise.table(noise.summary["snr"], names=["condition"])
        peak = curves.loc[curves.snr.idxmax()]
        where = f"{peak.condition}, " * (curves.condition.nunique() > 1)
        facts[SNR] = peak.snr, f"{where}{1000 * peak.time:z.0f} ms"
    return facts
