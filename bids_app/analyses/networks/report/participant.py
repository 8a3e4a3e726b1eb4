"""A participant's report sections."""

import pandas as pd

from bids_app.analyses.networks.report.figures import NetworkFigures
from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.analyses.networks.stored import MEASURES, matrix_entities, table_of
from bids_app.analyses.networks.summary import NetworksSummary
from bids_app.derivatives.reader import Result
from bids_app.report.blocks import Block, Section, Table, Text
from bids_app.source_maps.brain import signed_scale
from bids_app.source_maps.figures import cortical
from bids_app.wording import listing, span


def participant_sections(result: Result[NetworksSummary]) -> list[Section]:
    drawer, summary = NetworkFigures(result), result.summary
    entries = pd.DataFrame(map(dict, summary.entries))
    kept, count = summary.edges_kept, summary.parcels
    finding = (
        f"Networks of {listing(entries.state.unique())} come from {span(entries.seconds, '.5g')} s "
        f"of signal, on {kept:,} of the {count * (count - 1) // 2:,} edges between {count} parcels."
    )
    blocks: list[Block] = [_strengths(result)]
    blocks += [drawer.coupling(entries, m) for m in MEASURES]
    return [
        Section("Connectivity", blocks, [finding]),
        Section("Parcel power", list(drawer.relative_power(table_of(result, "power")))),
        _operators(drawer, summary),
    ]


def _strengths(result: Result[NetworksSummary]) -> Table:
    def strength(state: str, band: str, measure: str, stat: str = "") -> str:
        total = result.matrix(stat=stat, **matrix_entities(state, band, measure)).sum()
        return f"{total / (2 * result.summary.edges_kept):z.3f}"

    rows, longest = [], result.settings(NetworksSettings).simulation.duration
    for entry in result.summary.entries:
        cells = [
            f"{strength(entry.state, entry.band, m)} ({strength('', entry.band, m, 'uncoupled')})"
            for m in MEASURES
        ]
        rows.append([entry.band, entry.state, f"{entry.seconds:.5g}", entry.segments, *cells])
    return Table(
        ["Band", "State", "Seconds", "Segments", *(f"Mean {m.upper()}" for m in MEASURES)],
        rows,
        "Means are over the edges in use. In brackets is that of a simulation without coupling, as "
        f"long as the band's shortest state, or {longest:g} s at most.",
    )


def _operators(drawer: NetworkFigures, summary: NetworksSummary) -> Section:
    weights = drawer.result.source_map(stat="weight")[0]
    caption = (
        "The collapse operator: how well each source follows its own parcel in simulations. The "
        "sign undoes the folding; parcels with only small weights mostly show their neighbours."
    )
    scale = signed_scale("Weight (no unit)", weights, 0.1)
    blocks: list[Block] = [cortical(weights, scale, caption)]
    if summary.threshold:
        caption = (
            f"The fidelity operator: the mean PPC that each edge shows when its true PPC is 1. It "
            f"must exceed {summary.threshold:.2g}. The rest of the way to 1 is lost to leakage."
        )
        fidelity = drawer.result.matrix(meas="fidelity")
        blocks.append(drawer.matrices([{"Fidelity": fidelity}], caption))
    else:
        blocks.append(Text("No edge is masked, since networks.fidelity is false."))
    return Section("Parcel operators", blocks)
