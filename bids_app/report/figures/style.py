"""The size, colours and style that all figures share."""

from typing import Any

from matplotlib.figure import Figure

WIDTH = 10.0  # inches
DPI = 120
# Okabe and Ito's colours, which stay distinct with any colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # names from the dataset may hold dollar signs
}


def new_figure(height: float) -> Figure:
    """Margins are set by hand: automatic layout would draw every figure twice."""
    return Figure(figsize=(WIDTH, height), dpi=DPI)
