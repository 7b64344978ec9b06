"""Axes to draw on, and labels and legends in which the user's text stays text."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, FigureBase

from cafmmm.data.names import label
from cafmmm.errors import InputError

Entry = tuple[Any, str]  # a legend's handle, or a tuple of handles, and its label

_PANEL = (3.3, 2.7)  # inches
_KEY_WIDTH = 1.6
_LEGEND_ROWS = 18
_MOST_NAMES = 20


class Sheet(Figure):
    """A figure that takes the size of what is drawn on it, unlike one that a user made."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        FigureCanvasAgg(self)  # Without one, each measurement of a text would make a new renderer.
        self.set_layout_engine("constrained", w_pad=0.07, h_pad=0.07)

    def png(self) -> bytes:
        """The finished figure, drawn once; `savefig` would lay it out in a drawing of its own."""
        canvas: Any = self.canvas
        # Level 3 takes a third less time than the default, for 6% more bytes.
        canvas.print_png(file := io.BytesIO(), pil_kwargs={"compress_level": 3})
        return file.getvalue()


def new_figure() -> Figure:
    """An empty pyplot figure, which notebooks and `plt.show` display."""
    import matplotlib.pyplot as plt  # The report must not start a backend.

    return plt.figure(FigureClass=Sheet)


def panels(
    ax: Any, n: int, n_columns: int, size: tuple[float, float] = _PANEL, **sharing: Any
) -> np.ndarray:
    """(n,) axes in reading order: those in `ax`, or new ones in the figure `ax` or a new figure."""
    if ax is not None and not isinstance(ax, FigureBase):
        given = np.asarray(ax, dtype=object).ravel()
        if len(given) != n or not all(isinstance(one, Axes) for one in given):
            raise InputError(
                f"This figure has {n} panel{'s' * (n > 1)}, so ax must be {n} Matplotlib axes, or "
                "a figure to fill. Leave it out for a new figure."
            )
        return given
    n_columns = min(n, n_columns)
    n_rows = math.ceil(n / n_columns)
    figure = new_figure() if ax is None else ax
    if isinstance(figure, Sheet):
        figure.set_size_inches(max(n_columns, 1.3) * size[0] + _KEY_WIDTH, n_rows * size[1] + 0.3)
    axes = figure.subplots(n_rows, n_columns, squeeze=False, **sharing).ravel()
    for spare in axes[n:]:
        spare.remove()
    for one in axes[:n]:
        one.spines[["top", "right"]].set_visible(False)
    return axes[:n]


def columns_for(n: int) -> int:
    """The number of columns that leaves `n` panels with few empty places."""
    return n if n <= 3 else 2 if n == 4 else 3 if n <= 9 else 4


def plain(text: object, width: int = 34) -> str:
    """`text` wrapped at `width` characters, and with no `$` left that could start mathematics."""
    lines = []
    for line in label(text).split("\n"):
        printable = "".join(c if c.isprintable() else " " for c in line)
        lines += textwrap.wrap(printable, width, max_lines=3, placeholder="…")
    wrapped = "\n".join(lines)
    return wrapped.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else wrapped


def describe(ax: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Set those of the title and the axis labels that are given."""
    if title:
        ax.set_title(plain(title), fontsize="medium")
    if x:
        ax.set_xlabel(plain(x, 40))
    if y:
        ax.set_ylabel(plain(y, 26))


def name_variables(axis: Axis, names: Sequence[str]) -> None:
    """Write the `t_labels` of curves along an axis of t: all, or evenly spread if they are many."""
    low, high = axis.get_view_interval()
    shown = [t for t in range(1, len(names) + 1) if low <= t <= high]
    if shown:
        shown = shown[:: math.ceil(len(shown) / _MOST_NAMES)]
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        look: dict[str, Any] = slant if axis is axis.axes.xaxis else {}
        axis.set_ticks(shown, [plain(names[t - 1], 20) for t in shown], **look)


def starts_row(ax: Axes) -> bool:
    """Whether `ax` has no panel to its left whose y axis it shares."""
    place = ax.get_subplotspec()
    return place is None or place.is_first_col() or len(ax.get_shared_y_axes().get_siblings(ax)) < 2


def add_legend(ax: Axes, entries: Sequence[Entry], title: str = "", inside: bool = False) -> None:
    """A legend to the right of `ax`, or inside it if the figure will not make room."""
    root: Any = ax.figure
    beside = not inside and root.figure.get_layout_engine() is not None
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)} if beside else {}
    # The labels are set afterwards, as older Matplotlib hides those that begin with "_".
    legend = ax.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),
        title=plain(title, 20) or None,
        fontsize="small",
        title_fontsize="small",
        alignment="left",
        frameon=not beside,
        borderaxespad=0 if beside else None,
        ncols=math.ceil(len(entries) / _LEGEND_ROWS),
        **place,
    )
    for text, (_, words) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(plain(words, 22))
    if beside and isinstance(root, Sheet):
        width, height = np.divide(legend.get_window_extent().size, root.dpi)
        n_rows = root.axes[0].get_gridspec().nrows  # type: ignore[union-attr]
        root.set_size_inches(
            root.get_figwidth() + max(0, width + 0.3 - _KEY_WIDTH),
            max(root.get_figheight(), n_rows * (height + 0.7)),
        )


def add_colourbar(axes: Any, colours: ScalarMappable | Artist, title: str) -> None:
    """One colour bar to the right of all `axes`."""
    together = list(np.ravel(axes))
    figure = together[0].figure
    figure.colorbar(colours, ax=together, label=plain(title, 26), aspect=28, pad=0.02)
