"""From a report's figure to an image."""

import io
from contextlib import nullcontext
from itertools import pairwise

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Canvas
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from ...studies.quiet import quietly
from .blocks import Figure

WIDTH = 7.2
PRINT_DPI = 300
# In inches, between two tick labels.
LEAST_GAP = 0.05
# Fixed ids and no dates make the same result give the same file.
SETTINGS = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "goldless", "pdf.fonttype": 42}
METADATA: dict[str, dict[str, None]] = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
    "png": {},
}


def _one_legend(canvas: Canvas) -> None:
    """A key above all the panels, if they have more than one series."""
    handles, labels = canvas.axes[0].get_legend_handles_labels()
    if len(labels) > 1:
        canvas.legend(handles, labels, loc="outside upper right", ncols=len(labels), frameon=False)


def _crowded(ax: Axes) -> bool:
    """Whether any two labels along the x axis touch."""
    left, right = sorted(ax.get_xlim())
    ticks = zip(ax.get_xticks(), ax.get_xticklabels(), strict=False)
    shown = [label for at, label in ticks if left <= at <= right and label.get_text()]
    spans = sorted(tuple(label.get_window_extent().intervalx) for label in shown)
    gap = LEAST_GAP * ax.figure.dpi
    return any(following[0] - span[1] < gap for span, following in pairwise(spans))


def _lay_out(canvas: Canvas) -> None:
    """Place the panels. Where tick labels would touch, show fewer numbers, or turn the names."""
    engine = ConstrainedLayoutEngine()
    engine.execute(canvas)
    crowded = [ax for ax in canvas.axes if _crowded(ax)]
    for ax in crowded:
        if not isinstance(ax.xaxis.get_major_locator(), MaxNLocator):
            ax.tick_params(axis="x", labelrotation=90)
            continue
        for bins in (5, 4, 3, 2, 1):
            ax.locator_params(axis="x", nbins=bins, min_n_ticks=2)
            if not _crowded(ax):
                break
    if crowded:
        engine.execute(canvas)
    canvas.set_layout_engine(None)  # Saving would otherwise do it all again.


def render(figure: Figure, file_format: str) -> bytes:
    """The figure as SVG, PDF or PNG, whatever style the user's own plots have."""
    columns = min(figure.columns, len(figure.panels))
    rows = -(-len(figure.panels) // columns)
    image = io.BytesIO()
    # The browser supplies any letters that Matplotlib's font lacks.
    missing_letters = quietly(UserWarning) if file_format == "svg" else nullcontext()
    with matplotlib.style.context(["default", SETTINGS]), missing_letters:
        canvas = Canvas(figsize=(WIDTH, rows * figure.height), dpi=PRINT_DPI, layout="constrained")
        FigureCanvasAgg(canvas)  # It measures the text.
        for number, panel in enumerate(figure.panels, 1):
            ax = canvas.add_subplot(rows, columns, number)
            panel(ax)
            if figure.shared_rows and (number - 1) % columns:
                ax.tick_params(labelleft=False)
        if figure.shared_rows:
            _one_legend(canvas)
        _lay_out(canvas)
        canvas.savefig(image, format=file_format, dpi=PRINT_DPI, metadata=METADATA[file_format])
    return image.getvalue()
