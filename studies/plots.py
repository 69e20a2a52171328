"""Figures fit for a paper, with none of pyplot's global state.

with figure(path, "Eb/N0 (dB)", "Bit error rate", log_y=True) as axes:
    axes.plot(x, y, label="cpe", **line_style(0))
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from derotate.common.errors import InputError
from derotate.common.files import atomic_output, cache_folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = Callable[["Axes"], None]

_PANEL_INCHES = (4.8, 3.8)
_LABEL_INCHES = 0.125
_LEGEND_DROP_INCHES = 0.42  # Clear of the ticks and the axis label.
_LEGEND_ROW_INCHES = 0.17
_LEGEND_LETTER_INCHES = 0.062
_LEGEND_HANDLE_LETTERS = 8
BOUND_LABEL = "no errors: 95 % upper bound"
# No dates inside, so that the same data gives the same file.
_METADATA: dict[str, dict[str, None]] = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
# Okabe and Ito's colours stay apart for colour-blind readers, and the markers do so in grey.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", ":", "-.")
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.grid.which": "both",
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "legend.fontsize": 8,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "savefig.dpi": 200,
    "svg.hashsalt": "derotate",
}


def check_plot_path(path: Path) -> None:
    """Refuse a file type that cannot be drawn. Call it before a long run."""
    if path.suffix.lower() not in _METADATA:
        raise InputError(f"{path}: a plot's name must end in one of: {', '.join(_METADATA)}.")


def line_style(index: int, variant: int = 0) -> dict[str, Any]:
    """Return the colour and marker of series `index`. Variants, such as models, differ in their dashes."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[variant % len(_DASHES)],
        "fillstyle": "none" if variant else "full",
    }


def draw_bounds(axes: "Axes", places: Sequence[float], bounds: Sequence[float], colour: str) -> None:
    """Mark the upper `bounds` of rates at which no error was seen, as arrows that point down."""
    if not len(places):
        return
    arrow: dict[str, Any] = {
        "linestyle": "none",
        "marker": r"$\downarrow$",
        "markersize": 9,
        "markeredgewidth": 0.1,
    }
    axes.plot(places, bounds, color=colour, **arrow)
    if BOUND_LABEL not in axes.get_legend_handles_labels()[1]:
        axes.plot([], [], color="0.4", label=BOUND_LABEL, **arrow)


@contextmanager
def canvas(path: str | Path, size_inches: tuple[float, float] = (5.0, 3.6)) -> Iterator["Figure"]:
    """Yield an empty figure, and save it atomically.

    Titles, axis labels and legends are never mathtext. A legend inside its axes is moved below them.
    """
    cache = cache_folder("matplotlib")
    if os.environ.get("DEROTATE_CACHE"):  # This moves Matplotlib's settings too, so it is not done unasked.
        os.environ.setdefault("MPLCONFIGDIR", str(cache))
    from matplotlib import style
    from matplotlib.figure import Figure

    path = Path(path)
    check_plot_path(path)
    with style.context(["default", _STYLE]):
        drawing = Figure(size_inches, layout="constrained")
        yield drawing
        _put_legends_below(drawing)
        texts = list(drawing.texts)
        for axes in drawing.axes:
            legend = axes.get_legend()
            texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
            texts += legend.get_texts() if legend else []
        for text in texts:
            text.set_parse_math(False)
        with atomic_output(path) as handle:
            suffix = path.suffix.lower()
            drawing.savefig(handle, format=suffix[1:], metadata=_METADATA[suffix])


@contextmanager
def figure(
    path: str | Path, x_label: str, y_label: str, title: str = "", *, log_x: bool = False, log_y: bool = False
) -> Iterator["Axes"]:
    """Yield one pair of axes, add a legend if any line has a label, and save."""
    with canvas(path) as drawing:
        axes = drawing.add_subplot(xlabel=x_label, ylabel=y_label, title=title)
        axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
        yield axes
        if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
            axes.legend()


def save_panels(drawings: Sequence[Panel], path: str | Path) -> None:
    columns, rows = min(len(drawings), 2), (len(drawings) + 1) // 2
    with canvas(path, (columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1])) as figure:
        for number, draw in enumerate(drawings, 1):
            draw(figure.add_subplot(rows, columns, number))
        labels = max(len(axes.get_yticks()) for axes in figure.axes)
        figure.set_figheight(rows * max(_PANEL_INCHES[1], 1 + _LABEL_INCHES * labels))


def _put_legends_below(drawing: "Figure") -> None:
    """No place inside the axes is sure to be free of data."""
    from matplotlib.transforms import ScaledTranslation

    most_rows = grid_rows = 0
    for axes in drawing.axes:
        legend, place = axes.get_legend(), axes.get_subplotspec()
        entries = list(zip(*axes.get_legend_handles_labels(), strict=True))
        if not (legend and place and entries and legend.get_bbox_to_anchor() is axes.bbox):
            continue
        entries.sort(key=lambda entry: entry[1] == BOUND_LABEL)
        grid_rows, grid_columns = place.get_gridspec().get_geometry()
        letters = (drawing.get_figwidth() / grid_columns - 0.4) / _LEGEND_LETTER_INCHES
        columns = max(int(letters / (_LEGEND_HANDLE_LETTERS + max(len(label) for _, label in entries))), 1)
        below = axes.transAxes + ScaledTranslation(0, -_LEGEND_DROP_INCHES, drawing.dpi_scale_trans)
        axes.legend(
            *zip(*entries, strict=True),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=columns,
            frameon=False,
        )
        most_rows = max(most_rows, -(-len(entries) // columns))
    drawing.set_figheight(drawing.get_figheight() + grid_rows * most_rows * _LEGEND_ROW_INCHES)
