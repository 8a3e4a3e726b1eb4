"""The report section of the muscle check, for a participant or a group."""

from bids_app.analyses.regression.muscle import read_muscle
from bids_app.derivatives.reader import StoredStep
from bids_app.report.blocks import Block, Picture, Section
from bids_app.report.figures.curves import TIME, Panel, curves


def muscle_sections(result: StoredStep) -> list[Section]:
    if not result.summary["muscle"]:
        return []
    blocks: list[Block] = []
    for site, table in read_muscle(result).groupby("site", sort=False):
        panels = []
        for (band, unit), rows in table.groupby(["band", "unit"]):
            lines = {
                str(name): (1000 * own.time.to_numpy(), own.amplitude.to_numpy())
                for name, own in rows.groupby("condition")
            }
            panels.append(Panel(TIME, f"{site}, {band} ({unit})", lines))
        blocks.append(
            Picture.of(
                curves(panels),
                f"Amplitude at {site} channels. Muscles raise beta and gamma together here, so a "
                "difference in both, at the time of an effect, casts doubt on it.",
            )
        )
    return [Section("Regression: muscle check", blocks)]
