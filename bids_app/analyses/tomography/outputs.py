"""The maps and tables of `tomography`, as their sidecars describe them."""

import pandas as pd

from bids_app.analyses.tomography.settings import ALL_REGIONS, BEHAVIOUR, SENSOR
from bids_app.derivatives.reader import StoredStep
from bids_app.source_maps.peaks import PEAK_COLUMNS, POINT_COLUMNS

SCREEN = 4.0  # times the noise's power: where averages are too few for a test, this is a response
# The status of a region.
FOUND, NONE_FOUND, NO_TRIALS = "found", "no significant activation", "no trials"
UNDECIDED = "too few averages to tell an activation from noise"

MAP_SIDECARS = {
    "amplitude": {"Description": "Mean modulus of the integrated MFT current", "Units": "nA·m"},
    "effect": {
        "Description": "Mean modulus less the baseline's, or less the second condition's",
        "Units": "nA·m",
    },
    "t": {"Description": "Student's t of that difference, over windows and averages", "Units": "1"},
    "logp": {
        "Description": "−log10 of its two-sided p. Descriptive: it is not corrected, and the "
        "windows are not independent",
        "Units": "−log10 p",
    },
}
DETECTION_COLUMNS = {
    "time": PEAK_COLUMNS["time"],
    "score": {"Description": "Agreement of the trials or averages, in z; n/a for too few"},
    "limit": {"Description": "The score that noise exceeds in tomography.alpha of recordings"},
    "screen": {
        "Description": "Where few averages pass no test: the best dipole's power over noise"
    },
    "responds": {"Description": f"1 if the score exceeds the limit, or the screen {SCREEN:g}"},
}
AMPLITUDE_COLUMNS = {
    "signal": {"Description": f"A region, or the {SENSOR}"},
    "window": {"Description": "Its name in tomography.windows"},
    "condition": {"Description": "With factors, a combination of their levels"},
    "amplitude": {"Description": "Along the peak's polarity; in nA·m, or z for the sensor"},
    "latency": {"Description": "Time from the event", "Units": "s"},
    "at_edge": {"Description": "1 if the curve is still rising at the window's edge"},
    "responds": {"Description": "1 if the sensors hold a response to these conditions, pooled"},
    "sensors": {"Description": "The strongest sensor of each run"},
}
BEHAVIOUR_COLUMNS = {
    "condition": {"Description": "A combination of the factors' levels"},
    "hit_rate": {"Description": "Share of hits among the events that are hit or missed"},
    "targets": {"Description": "How many those are"},
    "reaction_time": {"Description": "Mean, without the events marked as missed", "Units": "s"},
    "responses": {"Description": "How many reaction times that is the mean of"},
}
REGION_COLUMNS = {
    "name": {"Description": "Of the region"},
    "localiser": {"Description": "The condition that placed it; n/a for given coordinates"},
    "status": {"Description": "found, or what its localiser has instead"},
    "time": {"Description": "Of the earliest activation; n/a if there is none", "Units": "s"},
    **POINT_COLUMNS,
    **{f"direction_{axis}": {"Description": "Of the unit vector of its curves"} for axis in "xyz"},
    "sources": {"Description": "How many it holds"},
}
CURVE_COLUMNS = {
    "region": {"Description": "Its name"},
    "condition": AMPLITUDE_COLUMNS["condition"],
    "time": PEAK_COLUMNS["time"],
    "current": {
        "Description": "The region's, along its direction; see tomography.curves",
        "Units": "nA·m",
    },
}
MEAN_CURVE_COLUMNS = {
    **CURVE_COLUMNS,
    "sem": {"Description": "Its standard error over the participants", "Units": "nA·m"},
    "participants": {"Description": "How many the current is the mean of"},
}
ANOVA_COLUMNS = {
    "signal": {"Description": f"A region, {ALL_REGIONS}, the {SENSOR}, or {BEHAVIOUR}"},
    "window": {"Description": "Of the peak"},
    "measure": {"Description": "amplitude, latency, hit_rate or reaction_time"},
    "participants": {"Description": "How many have every cell, and are analysed"},
    "effect": {"Description": "A factor, or an interaction"},
    "df": {"Description": "Degrees of freedom of the effect, uncorrected"},
    "df_error": {"Description": "Those of its interaction with the participants"},
    "f": {"Description": "n/a if the participants do not differ in the effect"},
    "p_uncorrected": {"Description": "Assuming sphericity"},
    "epsilon": {"Description": "Greenhouse and Geisser's"},
    "p": {"Description": "Corrected for sphericity, but not for the number of tests"},
    "partial_eta2": {"Description": "The effect's sum of squares over that and its error's"},
}

# By table, the columns that hold the user's words.
_NAMES = {
    "regions": ["name"],
    "curves": ["region", "condition"],
    "peaks": ["signal", "window", "condition"],
    "behaviour": ["condition"],
    "anova": ["signal", "window", "effect"],
}


def read_table(result: StoredStep, suffix: str) -> pd.DataFrame:
    return result.table(suffix, ["localiser"], _NAMES[suffix])
