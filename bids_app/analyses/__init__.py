"""The registry of analyses.

Each is a subpackage with its settings in `settings.py` and an `ANALYSIS` in `analysis.py`.
Only the settings are imported here, so that the command starts without the heavy libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bids_app.analyses.activation.settings import ActivationSettings
from bids_app.analyses.components.settings import ComponentsSettings
from bids_app.analyses.dipoles.settings import DipolesSettings
from bids_app.analyses.ersp.settings import ERSPSettings
from bids_app.analyses.networks.settings import NetworksSettings
from bids_app.analyses.regression.settings import RegressionSettings
from bids_app.analyses.tomography.settings import TomographySettings
from bids_app.settings.base import SettingsSection

if TYPE_CHECKING:
    from bids_app.analyses.base import AnyAnalysis

ANALYSES: dict[str, type[SettingsSection]] = {
    "activation": ActivationSettings,
    "ersp": ERSPSettings,
    "regression": RegressionSettings,
    "components": ComponentsSettings,
    "networks": NetworksSettings,
    "dipoles": DipolesSettings,
    "tomography": TomographySettings,
}


def load_analysis(name: str) -> "AnyAnalysis":
    analysis: AnyAnalysis = import_module(f"{__name__}.{name}.analysis").ANALYSIS
    return analysis
