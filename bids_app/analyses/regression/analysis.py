"""The entry points of `regression`, and the bytes that its steps hold beside the trials."""

import math
from collections.abc import Sequence

from bids_app.analyses.base import MB, Analysis, Size, held, streamed
from bids_app.analyses.regression import report
from bids_app.analyses.regression.formula import parse_formula, variables_in
from bids_app.analyses.regression.group import step as group
from bids_app.analyses.regression.participant import design
from bids_app.analyses.regression.participant import step as participant
from bids_app.analyses.regression.settings import RegressionSettings
from bids_app.analyses.regression.summary import GroupRegressionSummary, RegressionSummary
from bids_app.settings.types import count_frequencies


def _participant_memory(size: Size, settings: RegressionSettings) -> float:
    frequencies, times = 1, size.times_in(settings.window)
    if settings.measure == "power":
        frequencies = count_frequencies(settings.frequencies, settings.frequency_step)
        times = size.times_in(settings.window, settings.time_step)
    sensors = (4 * _columns(size, settings) + 16) * frequencies * times * size.channels
    each_thread = size.trials * (256 * size.samples + 320 * frequencies) + 10 * MB
    fitting = min(size.threads, size.channels // 8 + 1) * each_thread
    if settings.source_window is False:
        return size.data + sensors + fitting
    per_trial = 4 * size.rank * size.samples + 32 * size.cortex + 8 * size.rank**2
    sources = size.minimum_norm / 3 + size.trials * per_trial
    sources += size.threads * min(160 * MB, size.trials * (8 * size.rank**2 + 4000 * size.rank))
    sources = size.kernels(size.cortex) + max(sources, size.minimum_norm * 4 / 3)
    return size.data + sensors + max(fitting, size.forward(size.cortex), sources)


def _columns(size: Size, settings: RegressionSettings) -> int:
    """Of the design. Only the events' levels are known; other factors count as having three."""
    formula = parse_formula(settings.formula)
    levels = {
        name: max(len(size.events) - 1, 1) if "trial_type" in variables_in(tree) else 2
        for name, tree in formula.factors.items()
    }
    return min(sum(math.prod(map(levels.__getitem__, t)) for t in formula.terms), size.trials)


def _group_memory(
    summaries: Sequence[RegressionSummary], settings: RegressionSettings, threads: int
) -> float:
    frequencies = max(len(s.frequencies) or 1 for s in summaries)
    points = frequencies * max(len(s.times) for s in summaries) * max(s.channels for s in summaries)
    points += max(s.sources for s in summaries)
    stack = 4 * len(summaries) * points
    testing = (100 + 40 * threads) * points + 40 * settings.permutations
    return held(stack) + held(2 * stack) + streamed(2 * stack, threads) + testing


ANALYSIS = Analysis(
    participant_summary=RegressionSummary,
    group_summary=GroupRegressionSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=report.participant_sections,
    group_sections=report.group_sections,
    participant_methods=report.participant_methods,
    group_methods=report.group_methods,
    check_events=participant.check_events,
    participant_memory=_participant_memory,
    group_memory=_group_memory,
    smaller="Raise regression.time_step or regression.frequency_step, shorten regression.window, "
    "or lower anatomy.sources",
    check_tables=design.check_tables,
    reads_variables=True,
)
