"""From a report's figure to an image."""

import io
from contextlib import nullcontext

import matplotlib.style
from matplotlib.figure import Figure as Canvas

from ...studies.quiet import quietly
from .blocks import Figure

WIDTH = 7.2
PRINT_DPI = 300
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


def render(figure: Figure, file_format: str) -> bytes:
    """The figure as SVG, PDF or PNG, whatever style the user's own plots have."""
    columns = min(figure.columns, len(figure.panels))
    rows = -(-len(figure.panels) // columns)
    image = io.BytesIO()
    # The browser supplies any letters that Matplotlib's font lacks.
    missing_letters = quietly(UserWarning) if file_format == "svg" else nullcontext()
    with matplotlib.style.context(["default", SETTINGS]), missing_letters:
        canvas = Canvas(figsize=(WIDTH, rows * figure.height), layout="constrained")
        for number, panel in enumerate(figure.panels, 1):
            ax = canvas.add_subplot(rows, columns, number)
            panel(ax)
            if figure.shared_rows and (number - 1) % columns:
                ax.tick_params(labelleft=False)
        if figure.shared_rows:
            _one_legend(canvas)
        canvas.savefig(image, format=file_format, dpi=PRINT_DPI, metadata=METADATA[file_format])
    return image.getvalue()
