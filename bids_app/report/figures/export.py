"""Exported files, under passing names: each figure for print, and maps over time as movies."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bids_app.report.figures.curves import TIME, Panel, draw_panel
from bids_app.report.figures.series import Series
from bids_app.report.figures.style import COLOURS

PRINT_DPI = 300

_folder: ContextVar[Path | None] = ContextVar("export_folder", default=None)


@contextmanager
def exporting_into(folder: Path) -> Iterator[None]:
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def is_exporting() -> bool:
    return _folder.get() is not None


def new_file(suffix: str) -> Path:
    folder = _folder.get()
    assert folder
    return folder / f"{secrets.token_hex(8)}{suffix}"


def saved_for_print(figure: Figure) -> tuple[Path, ...]:
    if not is_exporting():
        return ()
    png, svg = new_file(".png"), new_file(".svg")
    figure.savefig(png, dpi=PRINT_DPI, bbox_inches="tight")
    # Text stays text, to be edited, and the same figure gives the same file.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "cortistat"}):
        figure.savefig(svg, dpi=PRINT_DPI, bbox_inches="tight", metadata={"Date": None})
    return png, svg


_WIDTH, _DPI = 1360, 130  # pixels
_LEFT, _ABOVE, _BELOW = 20, 60, 200  # around the brain
_SECONDS, _RATES = 10, (4, 30)  # how long it should last, and the frames per second allowed

Paint = Callable[[np.ndarray], np.ndarray]  # from a map to an RGB image, up to 1,200 pixels wide


def exported_movie(series: Series, paint: Paint, views: str) -> tuple[Path, ...]:
    """Nothing unless figures are being exported, and the maps have times."""
    if not is_exporting() or series.times is None or len(series.times) < 2:
        return ()
    import av  # slow to load, and seldom needed

    path, rate = new_file(".mp4"), int(np.clip(len(series.times) / _SECONDS, *_RATES))
    with av.open(str(path), "w") as movie:
        options = {"crf": "20", "preset": "veryfast", "threads": "1"}
        stream = movie.add_stream("libx264", rate, options)
        for index, frame in enumerate(_frames(series, 1000 * series.times, paint, views)):
            if index == 0:
                stream.height, stream.width = frame.shape[:2]
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgba")))
        movie.mux(stream.encode())
    return (path,)


def _frames(series: Series, times: np.ndarray, paint: Paint, views: str) -> Iterator[np.ndarray]:
    tall, wide, _ = paint(series.values[0]).shape
    height = _ABOVE + tall + tall % 2 + _BELOW  # the codec needs even sides
    figure = Figure(figsize=(_WIDTH / _DPI, (height + 0.01) / _DPI), dpi=_DPI)
    canvas, bottom, share = FigureCanvasAgg(figure), _BELOW / height, tall / height
    series.scale.draw_bar(figure.add_axes((0.91, bottom + 0.15 * share, 0.013, 0.7 * share)))
    axes = figure.add_axes((0.07, 0.33 * bottom, 0.82, 0.52 * bottom))
    draw_panel(axes, Panel(TIME, "", {"": (times, series.scale.largest(series.values))}))
    largest = "largest absolute" if series.scale.signed else "largest"
    axes.set_title(f"{series.scale.label}: the {largest} value", loc="left")
    heading = 1 - 0.6 * _ABOVE / height
    figure.text(0.89, heading, views, ha="right", color="0.35")
    clock = figure.text(0.02, heading, "", size=16, animated=True)
    cursor = axes.axvline(times[0], color=COLOURS[1], animated=True)
    canvas.draw()
    still = canvas.copy_from_bbox(figure.bbox)
    for values, time, title in zip(series.values, times, series.titles, strict=True):
        canvas.restore_region(still)
        clock.set_text(title)
        cursor.set_xdata([time, time])
        figure.draw_artist(clock)
        figure.draw_artist(cursor)
        frame = np.array(canvas.buffer_rgba())
        frame[_ABOVE : _ABOVE + tall, _LEFT : _LEFT + wide, :3] = paint(values)
        yield frame
