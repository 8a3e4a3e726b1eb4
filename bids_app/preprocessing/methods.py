"""Methods text for trials, states and noise, from the summaries of one participant or of many."""

from collections.abc import Mapping, Sequence
from typing import Any

from bids_app.wording import UNITS, amplitude, listing, span

Facts = Mapping[str, Any]

_NOISE = {
    "supplied": "was supplied with the data",
    "baseline": "was estimated from the baseline of all kept trials",
    "empty-room": "was estimated from an empty-room recording",
    "rest": "was estimated from a recording at rest",
    "ad-hoc": "was taken as diagonal, with one variance per sensor type scaled to the data",
}


def trials_methods(summaries: Sequence[Facts], settings: Facts) -> str:
    first = summaries[0]
    unit = "Averages" if first["are_averages"] else "Trials"
    start, end = (span((1000 * s["window"][i] for s in summaries), "z.0f") for i in (0, 1))
    text = ["Signals were read with MNE-Python [@gramfort2013]."]
    edges = [
        f"{name[:-4]}-pass at {first[name]:.3g} Hz"
        for name in ("highpass", "lowpass")
        if first[name]
    ]
    text.append(
        f"They were filtered with a zero-phase FIR {' and '.join(edges)}."
        if edges
        else "No further filter was applied."
    )
    rate = span((s["sampling_rate"] for s in summaries), ".5g")
    verb = "resampled to" if settings["epochs.resample"] else "sampled at"
    text.append(f"{unit} ran from {start} to {end} ms and were {verb} {rate} Hz.")
    if baseline := first["baseline"]:
        start, end = (f"{1000 * edge:z.0f}" for edge in baseline)
        text.append(f"The mean from {start} to {end} ms was subtracted.")
    if "eeg" in first["channels"]:
        text.append("EEG was referenced to the average.")
    if first["projections"]:
        text.append("The signal-space projections stored with the data were applied.")
    if not first["are_averages"]:
        text += _rejection([s["limits"] for s in summaries], first, settings, "Trials")
        if settings["epochs.equalise"]:
            text.append(f"Counts were equalised by a random draw (seed {settings['random_seed']}).")
    text += _bad_channels(summaries, settings, "trials")
    counts: dict[str, list[int]] = {}
    for summary in summaries:
        for name, condition in summary["conditions"].items():
            counts.setdefault(name, []).append(condition["kept"])
    kept = listing((f"{span(values)} of '{name}'" for name, values in counts.items()), len(counts))
    return " ".join([*text, f"The trials used were {kept}."])


def states_methods(summaries: Sequence[Facts], settings: Facts) -> str:
    first, window = summaries[0], f"{settings['networks.window']:g} s"
    seconds: dict[str, list[float]] = {}
    for summary in summaries:
        for name, state in summary["states"].items():
            seconds.setdefault(name, []).append(state["kept"])
    limits = [own for summary in summaries for own in summary["limits"].values()]
    usable = (f"{span(values, '.5g')} s of '{name}'" for name, values in seconds.items())
    text = [
        f"Continuous signals were read with MNE-Python [@gramfort2013] and resampled to "
        f"{settings['networks.rate']:g} Hz, without the stretches marked bad and across no joins.",
        *["EEG was referenced to the average."] * ("eeg" in first["channels"]),
        *_rejection(limits, first, settings, f"Windows of {window}"),
        *_bad_channels(summaries, settings, "windows of any state"),
        f"That left {listing(usable, len(seconds))}.",
    ]
    return " ".join(text)


def _rejection(limits: Sequence[Facts], first: Facts, settings: Facts, what: str) -> list[str]:
    above = [
        amplitude(values, kind)
        for kind in UNITS
        if (values := [own[kind] for own in limits if kind in own])
    ]
    below = [
        amplitude(limit, kind)
        for kind in first["channels"]
        if (limit := settings[f"epochs.flat.{kind}"])
    ]
    return [
        f"{what} {word} {' or '.join(sizes)} peak to peak were dropped."
        for word, sizes in (("above", above), ("below", below))
        if sizes
    ]


def _bad_channels(summaries: Sequence[Facts], settings: Facts, what: str) -> list[str]:
    return [
        f"Channels that were marked bad, or broke the limits in over "
        f"{settings['epochs.bad_channel_share']:.0%} of the {what}, were left out "
        f"({span(len(s['bad_channels']) for s in summaries)} per recording)."
    ] * any(s["bad_channels"] for s in summaries)


def noise_methods(summaries: Sequence[Facts], total: int) -> str:
    """Of `total` recordings, those without a summary had the nominal whitener."""
    groups: dict[tuple[str, str], list[Facts]] = {}
    for summary in summaries:
        for modality, facts in summary["modalities"].items():
            groups.setdefault((modality, facts["source"]), []).append(facts)
    text = []
    if nominal := total - len(summaries):
        share = f" (in {nominal} recordings)" * bool(summaries)
        text.append(f"The sensors' noise was taken as white, with one size for each type{share}.")
    for (modality, source), members in groups.items():
        share = f" (in {len(members)} recordings)" if len(members) < total else ""
        shrunk = ", with cross-validated shrinkage" if "shrinkage" in members[0] else ""
        text.append(
            f"The {modality} noise covariance {_NOISE[source]}{shrunk}{share}. Data were whitened "
            f"at rank {span(f['rank'] for f in members)}, found from the data and the header, of "
            f"{span(f['channels'] for f in members)} channels."
        )
    return " ".join(text)
