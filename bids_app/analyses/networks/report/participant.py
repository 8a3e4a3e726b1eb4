"""A participant's report sections."""

import pandas as pd

from bids_app.analyses.networks.report.figures import NetworkFigures
from bids_app.analyses.networks.stored import MEASURES, settings_of, table_of
from bids_app.derivatives.reader import StoredStep
from bids_app.report.blocks import Block, Section, Table, Text
from bids_app.source_maps.brain import signed_scale
from bids_app.source_maps.figures import cortical
from bids_app.wording import listing, span


def participant_sections(result: StoredStep) -> list[Section]:
    drawer, summary = NetworkFigures(result), result.summary
    entries = pd.DataFrame(summary["entries"])
    kept, count = summary["edges_kept"], summary["parcels"]
    finding = (
        f"Networks of {listing(entries.state.unique())} come from {span(entries.seconds, '.5g')} s "
        f"of signal, on {kept:,} of the {count * (count - 1) // 2:,} edges between {count} parcels."
    )
    blocks: list[Block] = [_strengths(result, entries)]
    blocks += [drawer.coupling(entries.assign(path=entries[m]), m) for m in MEASURES]
    return [
        Section("Connectivity", blocks, [finding]),
        Section("Parcel power", list(drawer.relative_power(table_of(result, "power")))),
        _operators(drawer),
    ]


def _strengths(result: StoredStep, entries: pd.DataFrame) -> Table:
    def strength(path: str) -> str:
        return f"{result.matrix(path).sum() / (2 * result.summary['edges_kept']):z.3f}"

    rows = []
    for entry in entries.to_dict("records"):
        simulated = result.summary["uncoupled"][entry["band"]]
        cells = [f"{strength(entry[m])} ({strength(simulated[m])})" for m in MEASURES]
        rows.append(
            [entry["band"], entry["state"], f"{entry['seconds']:.5g}", entry["segments"], *cells]
        )
    return Table(
        ["Band", "State", "Seconds", "Segments", *(f"Mean {m.upper()}" for m in MEASURES)],
        rows,
        "Means are over the edges in use. In brackets is that of a simulation without coupling, as "
        f"long as the band's shortest state, or {settings_of(result).simulation.duration:g} s at "
        "most.",
    )


def _operators(drawer: NetworkFigures) -> Section:
    summary = drawer.result.summary
    weights = drawer.result.source_map(summary["weights"])[0]
    blocks: list[Block] = [
        cortical(
            weights,
            signed_scale("Weight (no unit)", weights, 0.1),
            "The collapse operator: how well each source follows its own parcel in simulations. "
            "The sign undoes the folding; parcels with only small weights mostly show their "
            "neighbours.",
        )
    ]
    if summary["fidelity"]:
        caption = (
            f"The fidelity operator: the mean PPC that each edge shows when its true PPC is 1. It "
            f"must exceed {summary['threshold']:.2g}. The rest of the way to 1 is lost to leakage."
        )
        blocks.append(drawer.matrices([{"Fidelity": summary["fidelity"]}], caption))
    else:
        blocks.append(Text("No edge is masked, since networks.fidelity is false."))
    return Section("Parcel operators", blocks)
