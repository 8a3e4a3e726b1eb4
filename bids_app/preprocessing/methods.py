"""Methods text from cleaning to noise, from the summaries of one recording or of many."""

from collections.abc import Mapping, Sequence

from bids_app.preprocessing.cleaning.denoising import OTP_WINDOW
from bids_app.preprocessing.cleaning.ica import HIGHPASS
from bids_app.preprocessing.cleaning.trial_checks import EOG_LOWPASS
from bids_app.preprocessing.summary import (
    INNER_ORDER,
    OUTER_ORDER,
    CleaningSummary,
    EpochsSummary,
    IcaSummary,
    ModalityNoise,
    NoiseSummary,
    SignalsSummary,
    StatesSummary,
)
from bids_app.settings.shared import CleaningSettings, EpochSettings
from bids_app.wording import UNITS, amplitude, listing, span

_NOISE = {
    "supplied": "was supplied with the data",
    "baseline": "was estimated from the baseline of all kept trials",
    "empty-room": "was estimated from an empty-room recording",
    "rest": "was estimated from a recording at rest",
    "ad-hoc": "was taken as diagonal, with one variance per sensor type scaled to the data",
}

POSITION_ORIGINS = {
    "coils": "the head coils' signals",
    "channels": "the continuous head channels",
    "file": "a file supplied with the data",
}


def cleaning_methods(
    cleaned: Sequence[CleaningSummary],
    decomposed: Sequence[IcaSummary],
    signals: Sequence[SignalsSummary],
    settings: CleaningSettings,
    *,
    seed: int | None,
    ica_in_forward: bool,
) -> str:
    """From the summaries of the three steps, of which the first two may be fewer. Maybe empty."""
    total, of_states = len(signals), isinstance(signals[0], StatesSummary)
    text = [*_filters(cleaned, settings, total), *_ica(decomposed, settings, seed, total)]
    if any(f.removed for summary in decomposed for f in summary.modalities.values()):
        went = "went" if ica_in_forward else "did not go"
        text.append(f"The forward model {went} through the same removal.")
    if limits := [s.movement_limit for s in signals if s.movement_limit]:
        text.append(
            f"{'Windows' if of_states else 'Trials'} in which the head was over "
            f"{span(1000 * limit for limit in limits)} mm from its modelled position were "
            f"dropped{_share(limits, total)}."
        )
    limit = settings.enabled and settings.fixation_limit
    if limit and not of_states:
        start, end = (f"{1000 * edge:z.0f}" for edge in settings.fixation_window)
        text.append(
            f"Trials were dropped if the horizontal EOG below {EOG_LOWPASS:g} Hz spanned over "
            f"{amplitude(limit, 'eeg')} between {start} and {end} ms."
        )
    return " ".join(text)


def _share(some: Sequence[object], total: int) -> str:
    return f" (in {len(some)} of {total} recordings)" if len(some) < total else ""


def _filters(
    cleaned: Sequence[CleaningSummary], settings: CleaningSettings, total: int
) -> list[str]:
    def with_step(step: str) -> list[CleaningSummary]:
        return [summary for summary in cleaned if step in summary.steps]

    text = []
    if some := with_step("bad_channels"):
        counts = (sum(why != "marked" for why in s.bad_channels.values()) for s in some)
        text.append(
            f"Flat and noisy channels were detected automatically{_share(some, total)}, "
            f"{span(counts)} per recording."
        )
    if some := with_step("gradients"):
        text.append(f"MEG was converted to third-order synthetic gradients{_share(some, total)}.")
    if some := [summary for summary in cleaned if summary.removed_coil_signals]:
        text.append(f"The head coils' signals were subtracted{_share(some, total)}.")
    if some := with_step("otp"):
        text.append(
            f"MEG sensor noise was reduced by oversampled temporal projection [@larson2017] in "
            f"windows of {OTP_WINDOW:g} s{_share(some, total)}."
        )
    if some := with_step("maxwell"):
        filters = [summary.maxwell for summary in some if summary.maxwell]
        text.append(
            f"External interference was removed by signal-space separation{_share(some, total)}, "
            f"with orders {INNER_ORDER} and {OUTER_ORDER} and {span(f.rank for f in filters)} "
            "inner moments, which reconstructed any bad MEG channels."
        )
        for what, used in (
            ("Fine calibration", [f for f in filters if f.calibration]),
            ("Cross-talk correction", [f for f in filters if f.crosstalk]),
        ):
            text.append(f"{what} was {f'applied{_share(used, total)}' if used else 'not applied'}.")
        if temporal := [f for f in filters if f.tsss_courses]:
            text.append(
                f"Its temporal extension [@taulu2006] used windows of "
                f"{settings.tsss_window:g} s and a correlation limit of "
                f"{settings.tsss_correlation:g}{_share(temporal, total)}."
            )
            if with_step("otp"):
                text.append(
                    "Its temporal projection came before OTP, which spares strong responses."
                )
        if moving := with_step("movement_compensation"):
            origins = sorted({POSITION_ORIGINS[o] for s in moving for o in s.positions_from})
            text.append(
                f"Head movement, known from {' or '.join(origins)}, was compensated"
                f"{_share(moving, total)}."
            )
        text.append("All runs were transformed to the recording's mean head position.")
    return text


def _ica(
    decomposed: Sequence[IcaSummary], settings: CleaningSettings, seed: int | None, total: int
) -> list[str]:
    text = []
    for modality in ("MEG", "EEG"):
        if not (some := [s for s in decomposed if modality in s.modalities]):
            continue
        fits = [summary.modalities[modality] for summary in some]
        text.append(
            f"A sample of {span((s.seconds for s in some), '.0f')} s from all runs' {modality}, "
            f"at {HIGHPASS:g} to at most 33 Hz, was decomposed into "
            f"{span(f.components for f in fits)} components by FastICA [@hyvarinen1997] with "
            f"seed {seed}{_share(some, total)}."
        )
        if failed := [f for f in fits if not f.converged]:
            text.append(f"It did not converge{_share(failed, total)}.")
        eyes = [s.modalities[modality].eog for s in some if s.has_eog]
        heart = [s.modalities[modality].ecg for s in some if s.heart]
        for counts, what in (
            (eyes, "an EOG channel at 1 to 10 Hz, and peaked in front,"),
            (heart, "their own average around heartbeats at 8 to 16 Hz"),
        ):
            if counts:
                text.append(
                    f"Components that correlated at {settings.ica_threshold:g} or more "
                    f"with {what} were removed{_share(counts, total)}: {span(counts)} a recording."
                )
    return text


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
    counts = _by_name([{name: c.kept for name, c in s.conditions.items()} for s in summaries])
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
    seconds = _by_name([{name: state.kept for name, state in s.states.items()} for s in summaries])
    usable = (f"{span(values, '.5g')} s of '{name}'" for name, values in seconds.items())
    return " ".join([*text, f"That left {listing(usable, len(seconds))}."])


def _by_name(of_each: Sequence[Mapping[str, float]]) -> dict[str, list[float]]:
    names = dict.fromkeys(name for values in of_each for name in values)
    return {name: [values[name] for values in of_each if name in values] for name in names}


def _rejection(
    limits: Sequence[Mapping[str, float]], first: SignalsSummary, settings: EpochSettings, what: str
) -> list[str]:
    of_kind = _by_name(limits)
    above = [amplitude(of_kind[kind], kind) for kind in UNITS if kind in of_kind]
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
