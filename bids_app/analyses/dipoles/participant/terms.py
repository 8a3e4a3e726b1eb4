"""A model's dipoles as the search takes them, with their positions checked and looked up."""

from collections.abc import Mapping

import numpy as np

from bids_app.analyses.dipoles.settings import Dipole, Model
from bids_app.analyses.tomography.summary import TomographySummary
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.derivatives.reader import StoredStep
from bids_app.errors import SettingsError
from bids_app.inverse.dipoles.model import Term
from bids_app.inverse.dipoles.search import FROM_SKULL
from bids_app.wording import listing, suggest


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
