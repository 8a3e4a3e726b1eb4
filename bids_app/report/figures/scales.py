"""Colour scales of maps. Both ramps keep their order with any colour blindness."""

from dataclasses import dataclass
from functools import cached_property

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.ticker import FixedLocator, Locator, MaxNLocator


@dataclass(frozen=True)
class Scale:
    """Values below `low` stay uncoloured; if `signed`, those nearer to zero, and NaN always."""

    label: str
    low: float
    high: float
    whole_numbers: bool = False
    signed: bool = False

    def size(self, values: np.ndarray) -> np.ndarray:
        """What the threshold is compared with."""
        return np.abs(values) if self.signed else values

    def shows(self, values: np.ndarray) -> np.ndarray:
        return self.size(values) >= self.low

    def largest(self, maps: np.ndarray) -> np.ndarray:
        """The size that each map reaches; 0 if it is all NaN."""
        return np.nan_to_num([np.fmax.reduce(self.size(values)) for values in maps])

    def ramp(self, strength: np.ndarray, sign: np.ndarray | int = 1) -> np.ndarray:
        """RGBA, for a `strength` from 0 at the threshold to 1 at the top."""
        if not self.signed:
            return np.asarray(matplotlib.colormaps["plasma"](strength))
        faintest = 0.2 if self.low else 0.0  # it has to stand out from the uncoloured grey
        depth = sign * (faintest + (0.5 - faintest) * strength)
        return np.asarray(matplotlib.colormaps["RdBu_r"](0.5 + depth))

    @cached_property
    def colours(self) -> ScalarMappable:
        if self.signed:
            values = np.linspace(-self.high, self.high, 256)
            strength = np.clip((np.abs(values) - self.low) / (self.high - self.low), 0, 1)
            colours = self.ramp(strength, np.sign(values))
            colours[np.abs(values) < 0.98 * self.low, :3] = 0.84
            return ScalarMappable(Normalize(-self.high, self.high), ListedColormap(colours))
        if not self.whole_numbers:
            ramp = ListedColormap(self.ramp(np.linspace(0, 1, 256)))
            return ScalarMappable(Normalize(self.low, max(self.high, self.low * 1.001)), ramp)
        edges = np.arange(self.low - 0.5, self.high + 1)
        steps = ListedColormap(self.ramp(np.linspace(0, 1, len(edges) - 1)))
        return ScalarMappable(BoundaryNorm(edges, steps.N), steps)

    def draw_bar(self, axes: Axes) -> None:
        ticks: Locator = MaxNLocator(5, min_n_ticks=1)
        if self.whole_numbers:
            even = MaxNLocator(5, integer=True).tick_values(self.low, self.high + 1e-6)
            margin = (self.high - self.low) / 8
            between = [tick for tick in even if self.low + margin < tick < self.high - margin]
            ticks = FixedLocator(sorted({self.low, *between, self.high}))
        axes.figure.colorbar(self.colours, axes, label=self.label, ticks=ticks).minorticks_off()
