"""Methods text for epochs, states and noise, from the summaries of one participant or of many."""

from collections.abc import Mapping, Sequence

from bids_app.preprocessing.summary import (
    EpochsSummary,
    ModalityNoise,
    NoiseSummary,
    SignalsSummary,
    StatesSummary,
)
from bids_app.settings.shared import EpochSettings
from bids_app.wording import UNITS, amplitude, listing, span

_NOISE = {
    "supplied": "was supplied with the data",
    "baseline": "was estimated from the baseline of all kept trials",
    "empty-room": "was estimated from an empty-room recording",
    "rest": "was estimated from a recording at rest",
    "ad-hoc": "was taken as diagonal, with one variance per sensor type scaled to the data",
}


def epochs_methods(
    summaries: Sequence[EpochsSummary], settings: EpochSettings, seed: int | None
) -> str:
    """`seed` is that of the draw that equalised the counts, if there was one."""
    first = summaries[0]
    unit = "Averages" if first.are_averages else "Trials"
    start, end = (span((1000 * s.window[i] for s in summaries), "z.0f") for i in (0, 1))
    text = ["Signals were read with MNE-Python [@gramfort2013]."]
    passes = {"high": first.highpass, "low": first.lowpass}
    edges = [f"{kind}-pass at {edge:.3g} Hz" for kind, edge in passes.items() if edge]
    text.append(
        f"They were filtered with a zero-phase FIR {' and '.join(edges)}."
        if edges
        else "No further filter was applied."
    )
    rate = span((s.sampling_rate for s in summaries), ".5g")
    verb = "resampled to" if settings.resample else "sampled at"
    text.append(f"{unit} ran from {start} to {end} ms and were {verb} {rate} Hz.")
    if baseline := first.baseline:
        start, end = (f"{1000 * edge:z.0f}" for edge in baseline)
        text.append(f"The mean from {start} to {end} ms was subtracted.")
    if "eeg" in first.channels:
        text.append("EEG was referenced to the average.")
    if first.projections:
        text.append("The signal-space projections stored with the data were applied.")
    if not first.are_averages:
        text += _rejection([s.limits for s in summaries], first, settings, "Trials")
        if settings.equalise:
            text.append(f"Counts were equalised by a random draw (seed {seed}).")
    text += _bad_channels(summaries, settings, "trials")
    counts: dict[str, list[int]] = {}
    for summary in summaries:
        for name, condition in summary.conditions.items():
            counts.setdefault(name, []).append(condition.kept)
    kept = listing((f"{span(values)} of '{name}'" for name, values in counts.items()), len(counts))
    return " ".join([*text, f"The trials used were {kept}."])


def states_methods(
    summaries: Sequence[StatesSummary], settings: EpochSettings, rate: float, window: float
) -> str:
    first = summaries[0]
    text = [
        f"Continuous signals were read with MNE-Python [@gramfort2013] and resampled to "
        f"{rate:g} Hz, without the stretches marked bad and across no joins."
    ]
    if "eeg" in first.channels:
        text.append("EEG was referenced to the average.")
    limits = [of_state for summary in summaries for of_state in summary.limits.values()]
    text += _rejection(limits, first, settings, f"Windows of {window:g} s")
    text += _bad_channels(summaries, settings, "windows of any state")
    seconds: dict[str, list[float]] = {}
    for summary in summaries:
        for name, state in summary.states.items():
            seconds.setdefault(name, []).append(state.kept)
    usable = (f"{span(values, '.5g')} s of '{name}'" for name, values in seconds.items())
    return " ".join([*text, f"That left {listing(usable, len(seconds))}."])


def _rejection(
    limits: Sequence[Mapping[str, float]], first: SignalsSummary, settings: EpochSettings, what: str
) -> list[str]:
    above = [
        amplitude(values, kind)
        for kind in UNITS
        if (values := [by_kind[kind] for by_kind in limits if kind in by_kind])
    ]
    flat = dict(settings.flat)
    below = [amplitude(flat[kind], kind) for kind in first.channels if flat[kind]]
    return [
        f"{what} {word} {' or '.join(sizes)} peak to peak were dropped."
        for word, sizes in (("above", above), ("below", below))
        if sizes
    ]


def _bad_channels(
    summaries: Sequence[SignalsSummary], settings: EpochSettings, what: str
) -> list[str]:
    counts = [len(summary.bad_channels) for summary in summaries]
    text = (
        f"Channels that were marked bad, or broke the limits in over "
        f"{settings.bad_channel_share:.0%} of the {what}, were left out "
        f"({span(counts)} per recording)."
    )
    return [text] if any(counts) else []


def noise_methods(summaries: Sequence[NoiseSummary], total: int) -> str:
    """Of `total` recordings, those without a summary had the nominal whitener."""
    groups: dict[tuple[str, str], list[ModalityNoise]] = {}
    for summary in summaries:
        for modality, noise in summary.modalities.items():
            groups.setdefault((modality, noise.source), []).append(noise)
    text = []
    if nominal := total - len(summaries):
        share = f" (in {nominal} recordings)" if summaries else ""
        text.append(f"The sensors' noise was taken as white, with one size for each type{share}.")
    for (modality, source), alike in groups.items():
        share = f" (in {len(alike)} recordings)" if len(alike) < total else ""
        shrunk = "" if alike[0].shrinkage is None else ", with cross-validated shrinkage"
        text.append(
            f"The {modality} noise covariance {_NOISE[source]}{shrunk}{share}. Data were whitened "
            f"at rank {span(noise.rank for noise in alike)}, found from the data and the header, "
            f"of {span(noise.channels for noise in alike)} channels."
        )
    return " ".join(text)
