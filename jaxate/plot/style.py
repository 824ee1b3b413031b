"""The look that all figures share, applied to axes and never to matplotlib's settings."""

import io
import re
import textwrap
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from jaxate.core import atomic

# Okabe and Ito's colours. Dashes tell lines apart in grey print, and where they coincide.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#777777", "#56B4E9", "#000000"
_DASHES = "-", (0, (5, 1.5)), (0, (4, 1, 1, 1)), (0, (2, 1)), (0, (6, 1, 1, 1, 1, 1))
REFERENCE: dict[str, Any] = {"color": "black", "linewidth": 1, "linestyle": (0, (1, 2.5))}
SIZE = 6.4, 4.2
BAND = 1.96  # Standard errors.


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=SIZE, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def line(position: int, width: float = 1.6) -> dict[str, Any]:
    colour, dashes = COLOURS[position % len(COLOURS)], _DASHES[position % len(_DASHES)]
    return {"color": colour, "linestyle": dashes, "linewidth": width}


def banded(ax: Axes, x: Any, y: Any, radius: Any, label: Any, position: int) -> None:
    """Draw a line in a shaded band or, for a single point, a dot with an error bar."""
    style = line(position)
    if len(x) == 1:
        ax.errorbar(x, y, radius, fmt="o", color=style["color"], label=literal(label))
        return
    ax.plot(x, y, label=literal(label), **style)
    ax.fill_between(x, y - radius, y + radius, color=style["color"], alpha=0.15, linewidth=0)


def literal(text: Any) -> str:
    """Return `text` escaped, so that matplotlib neither typesets it nor drops it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def count_ticks(ax: Axes) -> None:
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def legend(ax: Axes) -> None:
    """Add a legend clear of the curves: below the axes if the figure has a layout, else on top."""
    handles, labels = ax.get_legend_handles_labels()
    labels = [textwrap.fill(label, 60, break_long_words=False) for label in labels]
    figure = ax.get_figure(root=True)
    assert figure is not None
    room = ax.get_position().width * figure.get_figwidth()  # In inches.
    longest = max((len(line) for label in labels for line in label.splitlines()), default=0)
    look: dict[str, Any] = {"fontsize": "small", "handlelength": 3, "frameon": False}
    look |= {"loc": "upper center", "ncols": max(int(room // (0.7 + 0.07 * longest)), 1)}
    if figure.get_layout_engine() is not None:
        below = ax.transAxes + ScaledTranslation(0, -0.5, figure.dpi_scale_trans)
        drawn = ax.legend(handles, labels, bbox_to_anchor=(0.5, 0), bbox_transform=below, **look)
        height = drawn.get_window_extent().height / figure.dpi
        figure.set_figheight(max(figure.get_figheight(), SIZE[1] - 0.5 + height))
        return
    drawn = ax.legend(handles, labels, **look)
    share = min(drawn.get_window_extent().height / ax.get_window_extent().height + 0.03, 0.8)
    _, top = (ax.transAxes + ax.transData.inverted()).transform((0, 1 / (1 - share)))
    ax.set_ylim(top=top)


def brief(value: Any) -> str:
    """Return `value` as text, with long decimals rounded to three significant digits."""
    return re.sub(r"(?<![\d.])\d{1,2}\.\d{4,}", lambda n: f"{float(n[0]):.3g}", str(value))


def format_of(path: atomic.PathLike) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}:
        raise ValueError(f"cannot draw to {path}: end its name in .png, .pdf or .svg")
    return kind


def save(figure: Figure, path: atomic.PathLike) -> None:
    image = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default, Type 3.
        figure.savefig(image, format=format_of(path), dpi=150)
    atomic.write(path, image.getvalue())
