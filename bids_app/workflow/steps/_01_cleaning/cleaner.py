"""Applies a recipe of cleaning to opened runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bids_app.notes import Notes
from bids_app.preprocessing.channels.selection import names_of
from bids_app.preprocessing.cleaning import head_tracking
from bids_app.preprocessing.cleaning.choice import cannot_apply
from bids_app.preprocessing.cleaning.denoising import Denoiser
from bids_app.preprocessing.cleaning.maxwell import MEG, Separation, SiteFiles
from bids_app.preprocessing.cleaning.recipe import Recipe, with_bads
from bids_app.preprocessing.cleaning.signals import StoredSignal
from bids_app.runs import Run
from bids_app.settings.shared import CleaningSettings
from bids_app.storage.cache import Shelf, WorkFolder

_SHELF = Shelf("cleaning", __name__)


@dataclass(frozen=True)
class Cleaner:
    settings: CleaningSettings
    site: SiteFiles
    work: WorkFolder

    def apply(
        self,
        runs: Sequence[Run],
        recipe: Recipe,
        key: list[str],
        notes: Notes,
        reuse: bool = True,
    ) -> tuple[list[Run], list[Denoiser]]:
        """What OTP and the Maxwell filter give is filed under `key` in the work folder."""
        runs = [with_bads(run, [*recipe.bads, *run.info["bads"]]) for run in runs]
        if "gradients" in recipe.steps:
            for run in runs:
                if not any(weights["kind"] == 3 for weights in run.info["comps"]):
                    raise cannot_apply("gradients", "it has no weights for them", run.name)
                run.signal.apply_gradient_compensation(3)
        if not (recipe.expansion or "otp" in recipe.steps):
            return runs, []
        denoisers = [self._denoiser(run, n, recipe) for n, run in enumerate(runs, start=1)]
        for denoiser in denoisers:
            denoiser.tell_omissions(notes)
        widths = [recipe.expansion.rank if recipe.expansion else len(d.channels) for d in denoisers]

        def pieces() -> Iterator[np.ndarray]:
            for denoiser, width in zip(denoisers, widths, strict=True):
                for piece in denoiser.pieces(width):
                    yield np.pad(piece, ((0, max(widths) - width), (0, 0)))

        starts = np.cumsum([0, *(run.signal.n_times for run in runs)]).tolist()
        if not reuse:  # what the filters did is to be counted
            self.work.discard("cleaning", key)
        read = self.work.signal(_SHELF, key, (max(widths), starts[-1]), pieces)
        cleaned = []
        for run, denoiser, width, start in zip(runs, denoisers, widths, starts, strict=False):
            info, channels, mixing = run.info, denoiser.channels, np.eye(width, max(widths))
            if separation := denoiser.separation:
                info, mixing = separation.info, separation.reconstruction
                channels = names_of(info, MEG)
            signal = StoredSignal(run.signal, info, channels, mixing, partial(read, start))
            cleaned.append(replace(run, signal=signal))
        return cleaned, denoisers

    def _denoiser(self, run: Run, number: int, recipe: Recipe) -> Denoiser:
        settings, bads = self.settings, list(recipe.bads)
        expansion, was_tracked = recipe.expansion, (recipe.positions.run == number).any()
        return Denoiser(
            run,
            bads,
            coil_frequencies=head_tracking.active_frequencies(run.signal, was_tracked),
            otp="otp" in recipe.steps,
            separation=Separation(run, bads, expansion, self.site) if expansion else None,
            positions=recipe.positions_for(number, run) if expansion else np.empty((0, 8)),
            tsss_window=settings.tsss_window or None,
            tsss_correlation=settings.tsss_correlation,
        )
