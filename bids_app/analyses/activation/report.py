"""The report sections of `activation`, drawn from its files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.templates.spaces import Space
from bids_app.derivatives.reader import StoredStep
from bids_app.report.blocks import Block, Picture, Section, Table, Text
from bids_app.report.figures.curves import TIME, Panel, curves
from bids_app.report.figures.scales import Scale
from bids_app.source_maps.brain import peak_rows, samples_of
from bids_app.source_maps.figures import over_time, single
from bids_app.source_maps.peaks import peak_table, place_of
from bids_app.wording import counted

_SHOWN_FROM = 3.0  # −log10 p
_COLUMNS = {
    "minsubjects": ("At least (participants)", "d"),
    "t2": ("T²", ".1f"),
    "logp": ("−log10 p", ".1f"),
    "amplitude": ("Amplitude (nA·m)", ".3g"),
}
_LEAKAGE = (
    "A strong source leaks into distant ones and makes them significant too, so read place from "
    "the amplitude, not from the extent of this map."
)


def participant_sections(result: StoredStep) -> list[Section]:
    return [_participant(result, name, entry) for name, entry in result.summary["maps"].items()]


def group_sections(result: StoredStep) -> list[Section]:
    return [_group(result, name, entry) for name, entry in result.summary["maps"].items()]


def _participant(result: StoredStep, name: str, entry: Mapping[str, Any]) -> Section:
    times, paths = np.array(result.summary["times"]), entry["files"]
    peaks = result.table(paths["peaks"])
    moments, amplitude = _moments(peaks, times), result.source_map(paths["amplitude"])
    finding = f"{name}, {' and '.join(map(str, entry['trials']))} trials: "
    lambda2 = Panel(TIME, "λ²", {"": (1000 * times, np.array(entry["lambda2"]))}, logarithmic=True)
    blocks: list[Block] = []
    if "logp" in paths:
        log_p = result.source_map(paths["logp"])
        bonferroni = np.log10(log_p.size / 0.05)
        if len(peaks) and peaks.logp[0] > bonferroni:
            finding += f"strongest evidence {_where(peaks)}, −log10 p = {peaks.logp[0]:.1f}."
            finding += _largest_then(result, amplitude[moments[0]])
        else:
            finding += "no p-value passes a Bonferroni correction, which is strict here."
        strongest = {"": (1000 * times, log_p.max(axis=1))}
        scale = Scale("−log10 p", _SHOWN_FROM, max(log_p.max(), 2 * _SHOWN_FROM))
        blocks += [
            Picture.of(
                curves([Panel(TIME, "Largest −log10 p", strongest, level=bonferroni), lambda2]),
                "The strongest evidence at any source, and the regularisation, over time. "
                "Above the dotted line, p < 0.05 with Bonferroni's factor for sources and times.",
            ),
            *over_time(
                Space.of(result.summary),
                log_p,
                times,
                scale,
                moments,
                "Hotelling's T² where p < 0.001, uncorrected: noise alone colours one place in a "
                f"thousand. {_LEAKAGE}",
            ),
        ]
    else:
        finding += f"largest amplitude {_where(peaks)}. Averages allow no test."
    blocks += [*_amplitude(result, entry, amplitude, moments, "Amplitude"), _peak_table(peaks)]
    return Section(f"Activation: {name}", [Text(finding), *blocks], [finding])


def _group(result: StoredStep, name: str, entry: Mapping[str, Any]) -> Section:
    times, paths = np.array(result.summary["times"]), entry["files"]
    settings, n = result.record.settings, len(entry["participants"])
    peaks = result.table(paths["peaks"])
    moments, amplitude = _moments(peaks, times), result.source_map(paths["amplitude"])
    blocks: list[Block] = [*_amplitude(result, entry, amplitude, moments, "Mean amplitude")]
    if "minsubjects" not in paths:
        finding = f"{name}: largest mean amplitude of {counted(n, 'participant')} {_where(peaks)}."
    else:
        count = result.source_map(paths["minsubjects"])
        rate = f"FDR {settings['activation.q']:g}"
        effect = "respond" if len(entry["conditions"]) == 1 else "show a difference"
        if len(peaks):
            finding = (
                f"{name}: at least {peaks.minsubjects[0]} of {n} participants {effect} "
                f"{_where(peaks)}; {rate}."
            )
        else:
            finding = f"{name}: no evidence that any of {n} participants {effect}; {rate}."
        most = {"": (1000 * times, count.max(axis=1))}
        scale = Scale("Participants", 1, n, whole_numbers=True)
        space = Space.of(result.summary)
        blocks = [
            Picture.of(
                curves([Panel(TIME, "Participants, at least", most, count_of=n)]),
                "The largest count at any source, over time. Beside a real response, FDR "
                "control lets some false ones through, mostly as brief, low counts.",
            ),
            *over_time(
                space,
                count,
                times,
                replace(scale, label="Participants, at least"),
                moments,
                f"Partial conjunction: at least this many of {n} participants {effect}, so each "
                f"colour lies within those for fewer. The {rate} "
                f"holds for each count by itself, not for the overlay. {_LEAKAGE}",
                place=peaks[list("xyz")].to_numpy()[0] / 1000 if len(peaks) else None,
            ),
            *blocks,
            *single(
                space,
                result.source_map(paths["consistency"])[0],
                scale,
                f"Consistency: participants with p < {settings['activation.consistency_p']:g} at "
                "any time in the window. It describes; it is not corrected for multiple tests.",
            ),
        ]
    blocks += [_peak_table(peaks)] if len(peaks) else []
    return Section(f"Activation: {name}", [Text(finding), *blocks], [finding])


def _moments(peaks: pd.DataFrame, times: np.ndarray) -> list[int]:
    """The samples of the main peaks, highest first."""
    height = peaks[next(name for name in ("minsubjects", "logp", "amplitude") if name in peaks)]
    return samples_of(peaks[height >= height.max() / 3], times)


def _where(peaks: pd.DataFrame) -> str:
    if peaks.empty:
        return "nowhere"
    peak = peaks.iloc[0]
    return f"at {1000 * peak.time:z.0f} ms, in {place_of(peak)}"


def _largest_then(result: StoredStep, amplitude: np.ndarray) -> str:
    """Leakage can put the lowest p far from the source."""
    peaks = peak_table(Space.of(result.summary), amplitude[None], np.zeros(1), {})
    return f" The amplitude is then largest in {place_of(peaks.iloc[0])}." if len(peaks) else ""


def _amplitude(
    result: StoredStep,
    entry: Mapping[str, Any],
    amplitude: np.ndarray,
    moments: list[int],
    label: str,
) -> list[Picture]:
    times = np.array(result.summary["times"])
    highest = max(float(amplitude.max()), 1e-12)
    scale = Scale(f"{label} (nA·m)", highest / 3, highest)
    what = "mean current" if len(entry["conditions"]) == 1 else "difference between the conditions"
    return over_time(
        Space.of(result.summary),
        amplitude,
        times,
        scale,
        moments,
        f"Effect size: the length of the {what}, from a third of its maximum. Noise has a length "
        "too, and stronger regularisation shrinks it, so compare places rather than times.",
    )


def _peak_table(peaks: pd.DataFrame) -> Table:
    return peak_rows(
        peaks, _COLUMNS, "The highest peaks" + ", with uncorrected p" * ("logp" in peaks)
    )
