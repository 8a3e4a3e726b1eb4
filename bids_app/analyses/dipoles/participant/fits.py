"""Single dipoles and models, from their settings and the averages to the rows of the tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bids_app.analyses.dipoles.outputs import ACCEPTED, HEAD, ORIENTATION, XYZ, verdict
from bids_app.analyses.dipoles.participant.averages import WhitenedAverage
from bids_app.analyses.dipoles.settings import Dipole, Model
from bids_app.analyses.dipoles.summary import FitSummary, ModelSummary, UnfittedModel
from bids_app.analyses.tomography.summary import TomographySummary
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.derivatives.reader import StoredStep
from bids_app.errors import SettingsError
from bids_app.first_level.head_model import HeadModel
from bids_app.inverse.dipoles.model import (
    Term,
    fields_of,
    growing_models,
    largest_overlap,
    waveforms_of,
)
from bids_app.inverse.dipoles.search import FROM_SKULL, directions
from bids_app.inverse.dipoles.single import fit_single_dipoles
from bids_app.source_maps.peaks import points_table
from bids_app.wording import listing, suggest


@dataclass(frozen=True)
class Fit:
    summary: FitSummary | UnfittedModel
    dipoles: pd.DataFrame
    waveforms: list[pd.DataFrame] = field(default_factory=list)
    samples: list[pd.DataFrame] = field(default_factory=list)
    fields: np.ndarray | None = None  # (rank, 2), whitened: measured and modelled, at its time


@dataclass(frozen=True)
class Fitter:
    times: np.ndarray
    averages: Mapping[str, WhitenedAverage]  # by condition
    head: HeadModel
    min_goodness: float
    n_jobs: int

    def single(self, name: str, window: slice, condition: str) -> Fit:
        """The best of the window's samples. If that is at the skull, no other takes its place."""
        average, times = self.averages[condition], self.times[window]
        fitted = fit_single_dipoles(average.space, average.data[:, window], self.n_jobs)
        below = average.space.depths(fitted.positions)[:, None]
        statuses = [
            verdict(goodness, self.min_goodness, depth)
            for goodness, depth in zip(fitted.goodness, below, strict=True)
        ]
        best, keys = int(fitted.goodness.argmax()), {"fit": name, "condition": condition}
        size = np.linalg.norm(fitted.moments[best])
        position, axis = fitted.positions[[best]], fitted.moments[[best]] / (size or 1.0)
        gain = average.space.lead_field(position)
        summary = FitSummary(
            **keys,
            status=statuses[best],
            goodness=fitted.goodness[best],
            time=times[best],
            trials=average.n_trials,
        )
        dipoles = self._rows(position, axis, gain).assign(
            **summary.model_dump(exclude={"trials"}), dipole=name, kind="single", moment=1e9 * size
        )
        samples = pd.DataFrame(np.round(1000 * fitted.positions, 1), columns=XYZ)
        samples = samples.assign(**keys, time=times, status=statuses, goodness=fitted.goodness)
        fields = fields_of(gain, axis)
        waveforms = self._waveforms(keys, [name], fields, average.data, statuses[best])
        shown = np.column_stack([average.data[:, window][:, best], size * fields])
        return Fit(summary, dipoles, waveforms, [samples], shown)

    def model(
        self,
        keys: dict[str, str],
        window: slice,
        model: Model,
        terms: Sequence[Term],
        on: WhitenedAverage,
        share_fitted: dict[str, float],
    ) -> Fit:
        data, steps = on.data[:, window], []
        for fitted in growing_models(on.space, data, terms):
            steps.append(fitted.goodness)
            if len(steps) >= model.at_least and fitted.goodness >= self.min_goodness:
                break
        names = model.names[: len(fitted.positions)]
        is_free = np.array([not dipole.at for dipole in model.dipoles for _ in dipole.names])
        is_free = is_free[: len(names)]
        gain = on.space.lead_field(fitted.positions)
        fields = fields_of(gain, fitted.orientations)
        overlap, moments = largest_overlap(fields), waveforms_of(fields, data)
        status = verdict(
            fitted.goodness, self.min_goodness, on.space.depths(fitted.positions), overlap, is_free
        )
        dipoles = self._rows(fitted.positions, fitted.orientations, gain).assign(
            **keys,
            status=status,
            goodness=fitted.goodness,
            dipole=names,
            kind=np.where(is_free, "free", "fixed"),
            time=self.times[window][moments.argmax(axis=1)],
            moment=1e9 * moments.max(axis=1),
        )
        waveforms, applied = [], {}
        for condition, average in self.averages.items():
            seen = fields_of(average.space.lead_field(fitted.positions), fitted.orientations)
            applied_to = keys | {"condition": condition}
            waveforms += self._waveforms(applied_to, names, seen, average.data, status)
            applied[condition] = float(_explained(seen, average.data[:, window], axis=None))
        strongest = int(np.sum(data**2, axis=0).argmax())
        summary = ModelSummary(
            **keys,
            status=status,
            goodness=fitted.goodness,
            time=self.times[window][strongest],
            trials=on.n_trials,
            steps=dict(zip((dipole.name for dipole in model.dipoles), steps, strict=False)),
            overlap=overlap,
            applied=applied,
            share_fitted=share_fitted,
        )
        shown = np.column_stack([data[:, strongest], fields @ moments[:, strongest]])
        return Fit(summary, dipoles, waveforms, fields=shown)

    def _rows(self, positions: np.ndarray, axes: np.ndarray, gain: np.ndarray) -> pd.DataFrame:
        table = points_table(positions)
        table[HEAD] = np.round(1000 * self.head.in_head_coordinates(positions), 1)
        table[ORIENTATION] = axes
        subject = self.head.subject
        below = np.round(1000 * subject.head.size * subject.depths(positions), 1)
        return table.assign(depth=below, directions=directions(gain)[2].sum(axis=1))

    def _waveforms(
        self,
        keys: dict[str, str],
        names: Sequence[str],
        fields: np.ndarray,
        data: np.ndarray,
        status: str,
    ) -> list[pd.DataFrame]:
        """A rejected fit keeps its goodness over time, and has no moments."""
        moments = waveforms_of(fields, data) * (1e9 if status == ACCEPTED else np.nan)
        shared = keys | {"time": self.times, "goodness": _explained(fields, data, axis=0)}
        return [
            pd.DataFrame(shared | {"dipole": name, "moment": moment})
            for name, moment in zip(names, moments, strict=True)
        ]


def _explained(fields: np.ndarray, data: np.ndarray, axis: int | None) -> np.ndarray:
    modelled = fields @ waveforms_of(fields, data)
    return np.sum(modelled**2, axis=axis) / np.maximum(np.sum(data**2, axis=axis), 1e-300)


def check_positions(name: str, model: Model) -> None:
    for dipole in model.dipoles:
        given = dipole.at or dipole.near
        if not isinstance(given, tuple):
            continue
        term = Term(mirrored=dipole.mirrored and bool(dipole.at))
        positions = term.positions(np.array(given) / 1000)
        depth = template_head().depths(positions).min()
        if depth < (FROM_SKULL if dipole.at else 0):
            mirror = ", or its mirror image," if len(positions) > 1 else ""
            fault = f"within {1000 * FROM_SKULL:g} mm of" if depth >= 0 else "outside"
            raise SettingsError(
                f"dipoles.models.{name}",
                f"'{dipole.name}' at ({listing(f'{value:g}' for value in given)}){mirror} lies "
                f"{fault} the template's inner skull.",
                "Give a place in the brain, as MNI coordinates in mm.",
            )


def region_centres(name: str, model: Model, earlier: Mapping[str, StoredStep]) -> dict[str, list]:
    """Of the regions that the model names and that `tomography` found."""
    centres = {}
    for region in named_regions(model):
        regions = earlier["tomography"].typed(TomographySummary).summary.regions
        if region not in regions:
            raise SettingsError(
                f"dipoles.models.{name}",
                f"It fixes a dipole at the region '{region}', which tomography.regions lacks.",
                f"{suggest(region, regions)}Define it there, or give at = [x, y, z] in mm.",
            )
        if centre := regions[region].centre:
            centres[region] = centre
    return centres


def named_regions(model: Model) -> list[str]:
    return [dipole.at for dipole in model.dipoles if isinstance(dipole.at, str)]


def term_of(dipole: Dipole, centres: Mapping[str, list]) -> Term:
    at, near = (
        np.array(given) / 1000 if isinstance(given, tuple) else None
        for given in (dipole.at, dipole.near)
    )
    return Term(
        np.array(centres[dipole.at]) if isinstance(dipole.at, str) else at, near, dipole.mirrored
    )
