"""The short windows over which currents are integrated, and the spans of four that are tested."""

from dataclasses import dataclass

import numpy as np

from bids_app.analyses.tomography.settings import TomographySettings
from bids_app.errors import SettingsError
from bids_app.preprocessing.timing import samples_within

IN_A_SPAN, ADVANCE = 4, 2
PAPER_WINDOW = (-0.1, 0.2)


@dataclass(frozen=True)
class IntegrationWindows:
    """One of them starts with the event, or right after a baseline that ends later."""

    samples: slice  # of the epoch
    length: int  # in samples
    times: np.ndarray  # of their middles
    n_before: int

    @classmethod
    def plan(
        cls, times: np.ndarray, settings: TomographySettings, baseline_end: float = 0.0
    ) -> "IntegrationWindows":
        for timed in settings.timed:
            samples_within(times, timed, "tomography.windows and tomography.regions")
        step, interval = times[1] - times[0], settings.window
        length = max(round(settings.integration / step), 1)
        if interval == "auto":
            span = (IN_A_SPAN + 0.5) * length * step
            end = max(PAPER_WINDOW[1], baseline_end + span, *(end for _, end in settings.timed))
            interval = (max(times[0], min(PAPER_WINDOW[0], -span)), min(times[-1], end))
        within = samples_within(times, interval, "tomography.window")
        event = int(np.searchsorted(times, -step / 100))
        if baseline_end > 0:
            event = int(np.searchsorted(times, baseline_end + step / 100))
        before, after = (event - within.start) // length, (within.stop - event) // length
        if min(before, after) < IN_A_SPAN:
            raise SettingsError(
                "tomography.window",
                f"From {interval[0]:.4g} to {interval[1]:.4g} s there are not {IN_A_SPAN} windows "
                f"of {1000 * length * step:.3g} ms both before and after "
                f"{'the end of the baseline' if baseline_end > 0 else 'the event'}.",
                "Widen it or epochs.window, or shorten tomography.integration. Epochs that start "
                "with the event need epochs.baseline.",
            )
        samples = slice(event - before * length, event + after * length)
        return cls(samples, length, times[samples].reshape(-1, length).mean(axis=1), before)

    def with_whole_baseline(self) -> "IntegrationWindows":
        """Reaching back to the start of the epoch."""
        more = self.samples.start // self.length
        earlier = self.times[0] - self.duration * np.arange(more, 0, -1)
        samples = slice(self.samples.start - more * self.length, self.samples.stop)
        return IntegrationWindows(
            samples, self.length, np.r_[earlier, self.times], self.n_before + more
        )

    @property
    def duration(self) -> float:
        return float(self.times[1] - self.times[0])

    @property
    def spans(self) -> np.ndarray:
        """(spans, 4): the windows of each sample after the event."""
        starts = np.arange(self.n_before, len(self.times) - IN_A_SPAN + 1, ADVANCE)
        return starts[:, None] + np.arange(IN_A_SPAN)

    @property
    def span_times(self) -> np.ndarray:
        return self.times[self.spans].mean(axis=1)

    @property
    def baseline(self) -> np.ndarray:
        """The windows of the sample before the event; spread out, they are the least dependent."""
        return np.linspace(0, self.n_before - 1, IN_A_SPAN).round().astype(int)

    def integrate(self, x: np.ndarray) -> np.ndarray:
        """Means, from (samples, ...) to (windows, ...)."""
        return x.reshape(-1, self.length, *x.shape[1:]).mean(axis=1)

    def within(self, times: np.ndarray, interval: tuple[float, float], setting: str) -> np.ndarray:
        """The indices of those `times`, of windows or spans, that lie in an interval."""
        slack = self.duration / 100
        inside = np.flatnonzero((times >= interval[0] - slack) & (times <= interval[1] + slack))
        if not len(inside):
            raise SettingsError(
                setting,
                f"[{interval[0]:g}, {interval[1]:g}] holds none of the times that are analysed, "
                f"{len(times)} from {times[0]:.4g} to {times[-1]:.4g} s.",
                "Widen it.",
            )
        return inside
