"""The entry points of `networks`, and the bytes that its steps hold for any length of signal."""

from collections.abc import Sequence

from bids_app.analyses.base import MB, Analysis, Size
from bids_app.analyses.networks.group import step as group
from bids_app.analyses.networks.participant import step as participant
from bids_app.analyses.networks.participant.operators import load_parcels
from bids_app.analyses.networks.report import methods, sections
from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.analyses.networks.summary import NetworksGroupSummary, NetworksSummary


def _participant_memory(size: Size, settings: NetworksSettings) -> float:
    plan, parcels = settings.simulation, settings.parcels
    n = parcels if isinstance(parcels, int) else len(load_parcels(parcels).names)
    bins = plan.duration * plan.frequency * min(8 / plan.cycles, 1 + 4 / plan.cycles)
    kept = max(
        24 * plan.collapse * size.cortex,
        settings.fidelity * n**2 * max(16 * plan.coupled, 12 * plan.uncoupled),
    )
    simulating = 2 * size.kernels(size.cortex) / size.head_positions + kept
    simulating += 8 * n * size.cortex + size.threads * n * (48 * bins + 8 * size.cortex)
    margin = 20 / min(low for low, _ in settings.bands.values())
    uncoupled = 80 * n * settings.rate * (plan.duration + margin)
    recorded = min(size.threads, 16) * settings.rate * (60 + margin) * (80 * n + 24 * size.channels)
    measuring = max(uncoupled, recorded) + 2000 * n**2
    return (
        max(size.forward(size.cortex), size.minimum_norm * 4 / 3, simulating, measuring) + 20 * MB
    )


def _group_memory(
    summaries: Sequence[NetworksSummary], settings: NetworksSettings, threads: int
) -> float:
    n, edges = len(summaries), max(summary.parcels for summary in summaries) ** 2 / 2
    matrices = 2 * (max(len(summary.entries) for summary in summaries) + len(settings.bands))
    each_edge = 24 * matrices * n + 100 * n + 600 * matrices + 8000
    return edges * each_edge + settings.permutations * (40 * n + 100 * matrices)


ANALYSIS = Analysis(
    participant_summary=NetworksSummary,
    group_summary=NetworksGroupSummary,
    participant_step=participant.run,
    group_step=group.run,
    participant_sections=sections.participant_sections,
    group_sections=sections.group_sections,
    participant_methods=methods.participant_methods,
    group_methods=methods.group_methods,
    check_events=participant.check_events,
    participant_memory=_participant_memory,
    group_memory=_group_memory,
    smaller="Lower networks.parcels, networks.permutations, anatomy.sources, or the counts and "
    "the duration in networks.simulation",
)
