"""The methods text of one recording or a cohort, from each step's own paragraphs."""

from collections.abc import Mapping, Sequence

from bids_app.analyses import ANALYSES, load_analysis
from bids_app.anatomy.methods import head_methods
from bids_app.anatomy.templates.spaces import Space
from bids_app.preprocessing.methods import noise_methods, states_methods, trials_methods
from bids_app.version import __version__
from bids_app.workflow.reports.cleaning import methods_paragraphs
from bids_app.workflow.results import RecordingResults


def methods_of(
    recordings: Sequence[RecordingResults],
    analyses: Sequence[str],
    of_group: Mapping[str, str] | None = None,
) -> list[str]:
    """`of_group` has a further paragraph for each analysis."""
    signals, head = [r.signals for r in recordings], [r.results["head"] for r in recordings]
    noise = [r.results["noise"].summary for r in recordings if "noise" in r.results]
    of_trials = "trials" in recordings[0].results
    describe = trials_methods if of_trials else states_methods
    users: dict[Space, list[str]] = {}
    for name in analyses:
        summary = next(r.results[name] for r in recordings if name in r.results).summary
        if ANALYSES[name].sources_from == "cortex":
            summary = head[0].summary
        if "sources" in summary:
            users.setdefault(Space.of(summary), []).append(name)
    paragraphs = [
        *methods_paragraphs(recordings),
        describe([result.summary for result in signals], signals[0].record.settings),
        noise_methods(noise, len(recordings)),
        head_methods(
            [r.summary for r in head],
            head[0].record.settings,
            users,
            are_free=of_trials,
            has_own_places=any(ANALYSES[name].sources_from == "own" for name in analyses),
        ),
    ]
    paragraphs[0] = f"Data were analysed with cortistat {__version__}. {paragraphs[0]}"
    for name in analyses:
        analysis = load_analysis(name)
        stored = [r.results[name] for r in recordings if name in r.results]
        results = [step.typed(analysis.participant_summary) for step in stored]
        paragraphs.append(analysis.participant_methods(results))
        paragraphs += [of_group[name]] if of_group else []
    return paragraphs
