"""A cohort as an analysis receives it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from bids_app.derivatives.reader import Model_co, Result
from bids_app.inputs.participants import ParticipantsTable
from bids_app.numerics.out_of_core import Scratch
from bids_app.settings.shared import GroupSettings

Test = TypeVar("Test")


class Permute(Protocol):
    def __call__(
        self, title: str, test: Callable[..., Test], x: np.ndarray, adjacency: Any, **options: Any
    ) -> Test:
        """Run a permutation test with the run's seed and threads, shown and resumable."""


@dataclass(frozen=True)
class Group(Generic[Model_co]):
    results: Mapping[str, Result[Model_co]]  # each participant's result of this analysis
    n_jobs: int
    design: GroupSettings
    table: ParticipantsTable
    permute: Permute
    scratch: Scratch | None = None  # for stacks of maps that are too large for the memory
