"""The description of a simulated study: its design and its truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from bids_app.anatomy.templates.cortex import FULL, template_cortex
from bids_app.simulation.sensors import Array

_VARIATION = 2**16  # seeds apart from those of any session


@dataclass(frozen=True)
class Response:
    """A dipole normal to the cortex, with a Gaussian time course."""

    near: tuple[float, float, float]  # MNI, mm; it sits at the nearest vertex
    latency: float
    conditions: tuple[str, ...]
    responders: int | None = None  # the first so many participants; None for all
    amplitude: float = 30e-9
    width: float = 0.02  # the standard deviation
    # A second response: its delay and relative size.
    repeat: tuple[float, float] | None = field(default=None, kw_only=True)

    @property
    def vertex(self) -> int:
        distances = np.linalg.norm(1000 * template_cortex(FULL).positions - self.near, axis=1)
        return int(np.argmin(distances))

    @property
    def position(self) -> np.ndarray:
        """MNI, mm."""
        return 1000 * template_cortex(FULL).positions[self.vertex]

    def course(self, times: np.ndarray) -> np.ndarray:
        delay, size = self.repeat or (0.0, 0.0)
        first, second = (
            np.exp(-0.5 * ((times - self.latency - after) / self.width) ** 2)
            for after in (0.0, delay)
        )
        return first + size * second


@dataclass(frozen=True)
class Rhythm(Response):
    """A burst under that time course, with a new phase in each trial: it is not in the average."""

    frequency: float = 15.0
    after: tuple[str, ...] = ()  # if given, only in trials that follow one of these conditions


@dataclass(frozen=True)
class Study:
    array: Array = "eeg64"
    participants: int = 14
    trials: Mapping[str, int] = field(default_factory=lambda: {"touch": 40})  # in each run
    responses: tuple[Response, ...] = ()
    task: str = "touch"
    sessions: tuple[str | None, ...] = (None,)
    runs: int = 1
    rate: float = 250.0
    window: tuple[float, float] = (-0.25, 0.75)  # trials follow each other without a gap
    head_movement: tuple[float, float, float] = (0, 0, 0)  # metres, from each run to the next
    meg_rank: int | None = None  # as after Maxwell filtering
    meg_model: Literal["bem", "sphere"] = "bem"
    position_spread: float = 0.0  # mm: a participant's source is at any vertex this near
    latency_spread: float = 0.0  # SD of a participant's delay; each source adds a third as much
    columns: Mapping[str, Sequence[object]] = field(default_factory=dict)  # of participants.tsv
    seed: int = 0

    def responses_of(self, participant: int) -> list[Response]:
        generator = np.random.default_rng([self.seed, participant, _VARIATION])
        delay, responses = generator.normal(0, self.latency_spread), []
        positions = 1000 * template_cortex(FULL).positions
        for response in self.responses:
            distances = np.linalg.norm(positions - response.position, axis=1)
            near = generator.choice(positions[distances <= self.position_spread])
            latency = response.latency + generator.normal(delay, self.latency_spread / 3)
            responses.append(replace(response, near=tuple(near), latency=latency))
        return responses

    @property
    def times(self) -> np.ndarray:
        start, end = (round(edge * self.rate) for edge in self.window)
        return np.arange(start, end + 1) / self.rate

    @property
    def labels(self) -> list[str]:
        return [f"{number:02d}" for number in range(1, self.participants + 1)]
