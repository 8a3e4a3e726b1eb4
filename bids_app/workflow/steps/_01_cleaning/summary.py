"""The tables and the summary in which the cleaning step says what it did."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.derivatives.records import UntypedSummary
from bids_app.derivatives.writer import StepFiles
from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import names_of
from bids_app.preprocessing.cleaning.bad_channels import BAD_CHANNEL_COLUMNS
from bids_app.preprocessing.cleaning.denoising import Denoiser
from bids_app.preprocessing.cleaning.head_tracking import POSITION_COLUMNS, tracking_method
from bids_app.preprocessing.cleaning.maxwell import MEG, Expansion, SiteFiles
from bids_app.preprocessing.cleaning.recipe import Recipe
from bids_app.runs import Run


def summarise_bad_channels(recipe: Recipe, run: Run, files: StepFiles) -> UntypedSummary:
    mended = [name for name in names_of(run.info, MEG) if recipe.expansion and name in recipe.bads]
    rows = [
        (name, reason, "reconstructed" if name in mended else "left out")
        for name, reason in recipe.bads.items()
    ]
    table = pd.DataFrame(rows, columns=[*BAD_CHANNEL_COLUMNS])
    return {
        "bad_channels": dict(recipe.bads),
        "reconstructed": mended,
        "bads": files.table(table, "bads", BAD_CHANNEL_COLUMNS),
    }


def summarise_head_movement(
    recipe: Recipe, runs: Sequence[Run], have_files: Sequence[bool], files: StepFiles
) -> UntypedSummary:
    if recipe.positions.empty:
        return {"positions": None, "largest_distance": None, "positions_from": []}
    origins = {
        "file" if have_files[number - 1] else tracking_method(runs[number - 1].info)
        for number in recipe.positions.run.unique()
    }
    return {
        "positions": files.table(recipe.positions, "headpos", POSITION_COLUMNS),
        "largest_distance": float(recipe.positions.distance.max()),
        "positions_from": sorted(origins),
    }


def summarise_maxwell(
    expansion: Expansion, site: SiteFiles, denoisers: Sequence[Denoiser], notes: Notes
) -> UntypedSummary:
    """The `denoisers` have run."""
    info, facts = denoisers[0].run.info, {}
    for key, path, stored, what, ending in (
        ("calibration", site.calibration, "fine_calibration", "fine calibration", "dat"),
        ("crosstalk", site.cross_talk, "cross_talk", "cross-talk correction", "fif"),
    ):
        facts[key] = path.name if path else "the header" if info.get(stored) else None
        if not facts[key]:
            notes.warn(
                f"The Maxwell filter had no {what}, so it suppresses less interference. Put the "
                f"site's file beside the recording, as sub-…_acq-{key}_meg.{ending}."
            )
    removed = [count for denoiser in denoisers for count in denoiser.removed]
    if removed and np.median(removed) > expansion.rank / 4:
        notes.warn(
            f"tSSS removed a median of {np.median(removed):g} time courses a window, which may "
            "include the brain's. Consider a higher cleaning.tsss_correlation."
        )
    courses = [min(removed), float(np.median(removed)), max(removed)] if removed else None
    return facts | {"rank": expansion.rank, "tsss_courses": courses}
