"""The tables and the summary in which the cleaning step says what it did."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from bids_app.derivatives.writer import StepFiles
from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import names_of
from bids_app.preprocessing.cleaning.bad_channels import BAD_CHANNEL_COLUMNS
from bids_app.preprocessing.cleaning.denoising import Denoiser
from bids_app.preprocessing.cleaning.head_tracking import POSITION_COLUMNS, tracking_method
from bids_app.preprocessing.cleaning.maxwell import MEG, SiteFiles
from bids_app.preprocessing.cleaning.recipe import Recipe
from bids_app.preprocessing.cleaning.spectra import SPECTRUM_COLUMNS, spectra
from bids_app.preprocessing.cleaning.summary import CleaningSummary, MaxwellSummary
from bids_app.runs import Run


def write_tables(recipe: Recipe, before: Run, after: Run, files: StepFiles) -> None:
    """With the first run before and after the cleaning."""
    restored = _reconstructed(recipe, before.info)
    rows = [
        (name, reason, "reconstructed" if name in restored else "left out")
        for name, reason in recipe.bads.items()
    ]
    files.table(pd.DataFrame(rows, columns=[*BAD_CHANNEL_COLUMNS]), "bads", BAD_CHANNEL_COLUMNS)
    if not recipe.positions.empty:
        files.table(recipe.positions, "headpos", POSITION_COLUMNS)
    if {"gradients", "otp", "maxwell"}.intersection(recipe.steps):
        files.table(spectra(before, after, list(recipe.bads)), "spectrum", SPECTRUM_COLUMNS)


def summarise(
    recipe: Recipe,
    runs: Sequence[Run],
    have_position_files: Sequence[bool],
    denoisers: Sequence[Denoiser],
    site: SiteFiles,
    notes: Notes,
) -> CleaningSummary:
    """The `denoisers` have run."""
    positions, expansion = recipe.positions, recipe.expansion
    origins = {
        "file" if have_position_files[number - 1] else tracking_method(runs[number - 1].info)
        for number in positions.run.unique()
    }
    return CleaningSummary(
        steps=[*recipe.steps],
        bad_channels=dict(recipe.bads),
        reconstructed=_reconstructed(recipe, runs[0].info),
        removed_coil_signals=any(denoiser.coil_frequencies for denoiser in denoisers),
        largest_distance=None if positions.empty else positions.distance.max(),
        positions_from=sorted(origins),
        expansion=expansion,
        maxwell=_maxwell(expansion.rank, site, denoisers, notes) if expansion else None,
    )


def _reconstructed(recipe: Recipe, info: mne.Info) -> list[str]:
    return [name for name in names_of(info, MEG) if recipe.expansion and name in recipe.bads]


def _maxwell(
    rank: int, site: SiteFiles, denoisers: Sequence[Denoiser], notes: Notes
) -> MaxwellSummary:
    info, used = denoisers[0].run.info, {}
    for key, path, stored, what, ending in (
        ("calibration", site.calibration, "fine_calibration", "fine calibration", "dat"),
        ("crosstalk", site.cross_talk, "cross_talk", "cross-talk correction", "fif"),
    ):
        used[key] = path.name if path else "the header" if info.get(stored) else None
        if not used[key]:
            notes.warn(
                "site-file-missing",
                f"The Maxwell filter had no {what}, so it suppresses less interference. Put the "
                f"site's file beside the recording, as sub-…_acq-{key}_meg.{ending}.",
            )
    removed = [count for denoiser in denoisers for count in denoiser.removed]
    if removed and np.median(removed) > rank / 4:
        notes.warn(
            "tsss-removed-much",
            f"tSSS removed a median of {np.median(removed):g} time courses a window, which may "
            "include the brain's. Consider a higher cleaning.tsss_correlation.",
        )
    courses = (min(removed), float(np.median(removed)), max(removed)) if removed else None
    return MaxwellSummary(**used, rank=rank, tsss_courses=courses)
