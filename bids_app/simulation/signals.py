"""Sensor signals: planted responses in noise that is correlated over space and time."""

from dataclasses import dataclass
from typing import Literal

import mne
import numpy as np
from scipy.signal import lfilter

from bids_app.anatomy.forward.conductor import ArrayCache, Conductor
from bids_app.anatomy.templates.cortex import FULL, template_cortex
from bids_app.anatomy.templates.fsaverage import template_head
from bids_app.preprocessing.channels.selection import good_channels
from bids_app.simulation.sensors import sensor_info
from bids_app.simulation.study import Rhythm, Study

_NOISE_SOURCES = 1284
_BRAIN_NOISE = 2.5e-9  # A·m at each of them: about 8 µV, and 200 fT
_BRAIN_MEMORY = 0.03  # s, the time constant of its autocorrelation
SENSOR_NOISE = {"mag": 30e-15, "grad": 30e-13, "eeg": 1e-6, "eog": 5e-6, "ecg": 2e-5, "stim": 0}
_AMPLITUDE_SPREAD = 0.2  # between trials


@dataclass(frozen=True)
class SimulatedRun:
    info: mne.Info
    times: np.ndarray
    data: np.ndarray  # (trials, channels, times); laid end to end they are one continuous signal
    names: np.ndarray  # each trial's condition

    def epochs(self) -> mne.EpochsArray:
        conditions, codes = np.unique(self.names, return_inverse=True)
        samples = np.arange(len(codes)) * len(self.times) + np.searchsorted(self.times, 0.0)
        events = np.column_stack([samples, np.zeros_like(codes), codes + 1])
        event_id = {str(name): code for code, name in enumerate(conditions, start=1)}
        return mne.EpochsArray(
            self.data, self.info, events, self.times[0], event_id, verbose="error"
        )

    def raw(self) -> mne.io.RawArray:
        raw = mne.io.RawArray(np.concatenate(self.data, axis=1), self.info, verbose="error")
        onsets = np.arange(len(self.names)) * len(self.times) / self.info["sfreq"] - self.times[0]
        return raw.set_annotations(mne.Annotations(onsets, 0.0, self.names))


class Background:
    """The brain's and the sensors' noise; each draw goes on from the one before."""

    SOURCES = np.r_[: _NOISE_SOURCES // 2, FULL // 2 : (FULL + _NOISE_SOURCES) // 2]

    def __init__(self, info: mne.Info, fields: np.ndarray, generator: np.random.Generator) -> None:
        """`fields` are those of SOURCES."""
        self.sensor_noise = np.array([SENSOR_NOISE[kind] for kind in info.get_channel_types()])
        sizes = self.sensor_noise[:, None]
        # These few patterns have the covariance of all the background sources together.
        patterns, strengths, _ = np.linalg.svd(fields.T / sizes, full_matrices=False)
        self._mixing = _BRAIN_NOISE * sizes * patterns * strengths
        self._decay, self._generator = np.exp(-1 / (_BRAIN_MEMORY * info["sfreq"])), generator
        self._state = self._decay * generator.standard_normal((len(strengths), 1))

    @property
    def covariance(self) -> np.ndarray:
        return self._mixing @ self._mixing.T + np.diag(self.sensor_noise**2)

    def draw(self, length: int) -> np.ndarray:
        """(channels, times)."""
        normal, decay = self._generator.standard_normal, self._decay
        shocks = normal((len(self._state), length))
        brain, self._state = lfilter([np.sqrt(1 - decay**2)], [1, -decay], shocks, zi=self._state)
        sensors = self.sensor_noise[:, None] * normal((len(self.sensor_noise), length))
        return self._mixing @ brain + sensors


def normal_fields(
    info: mne.Info,
    vertices: np.ndarray,
    cache: ArrayCache,
    meg_model: Literal["bem", "sphere"] = "bem",
) -> np.ndarray:
    """(vertices, channels), of dipoles normal to the full cortex."""
    head, cortex = template_head(), template_cortex(FULL)
    device_to_mri = info["dev_head_t"] and head.head_to_mri @ info["dev_head_t"]["trans"]
    gain = Conductor(head, cache, meg_model=meg_model).gain(
        info, cortex.positions[vertices], head.head_to_mri, device_to_mri
    )
    return np.einsum("va,vac->vc", cortex.normals[vertices], gain)


def simulate_run(
    study: Study, cache: ArrayCache, participant: int = 0, session: int = 0, run: int = 0
) -> SimulatedRun:
    """The same study and indices always give the same signals."""
    generator = np.random.default_rng([study.seed, participant, session, run])
    info = sensor_info(study.array, study.rate, run * np.array(study.head_movement))
    responses = study.responses_of(participant)
    vertices = np.r_[Background.SOURCES, [response.vertex for response in responses]].astype(int)
    fields, planted = np.split(
        normal_fields(info, vertices, cache, study.meg_model), [_NOISE_SOURCES]
    )
    names = generator.permutation(np.repeat(list(study.trials), list(study.trials.values())))
    background = Background(info, fields, generator)
    keep = _maxwell_like(fields, background.sensor_noise, info, study.meg_rank)
    data = np.empty((len(names), info["nchan"], len(study.times)))
    for trial, name, previous in zip(data, names, [None, *names], strict=False):
        trial[:] = background.draw(len(study.times))
        for response, field in zip(responses, planted, strict=True):
            responds = response.responders is None or participant < response.responders
            size = response.amplitude * generator.normal(1, _AMPLITUDE_SPREAD)
            if responds and name in response.conditions:
                course = response.course(study.times)
                if isinstance(response, Rhythm):
                    cycles = response.frequency * study.times + generator.random()
                    is_due = not response.after or previous in response.after
                    course *= np.cos(2 * np.pi * cycles) if is_due else 0
                trial += size * np.outer(field, course)
        if keep is not None:
            trial[:] = keep @ trial
    return SimulatedRun(info, study.times, data, names)


def _maxwell_like(
    background: np.ndarray, sensor_noise: np.ndarray, info: mne.Info, rank: int | None
) -> np.ndarray | None:
    """The projection onto the `rank` MEG patterns in which the brain's fields are strongest."""
    if rank is None:
        return None
    meg = good_channels(info, ["mag", "grad"])
    scale = sensor_noise[meg]
    patterns = np.linalg.svd(background[:, meg] / scale, full_matrices=False)[2][:rank]
    keep = np.eye(info["nchan"])
    keep[np.ix_(meg, meg)] = scale[:, None] * (patterns.T @ patterns) / scale
    return keep
