"""What all figures share: colours, fonts, plain-text labels, and the mark for extrapolation."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, wraps
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from bayesfrag.errors import InputError
from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import replacing
from bayesfrag.reliability.demands.scope import Condition, Scope

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_COLOURS = ("#0072B2", "#009E73", "#E69F00", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", ":")
GREY = "#666666"
_CHINESE_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "Microsoft YaHei",
    "PingFang SC",
    "SimHei",
    "WenQuanYi Zen Hei",
    "WenQuanYi Micro Hei",
    "Arial Unicode MS",
)
_SIZE = (5.0, 4.0)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line(index: int) -> str:
    """Line styles keep curves apart in black-and-white print."""
    return _LINES[index % len(_LINES)]


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *[name for name in _CHINESE_FONTS if name in installed][:1], "sans-serif"]


def new_axes() -> Axes:
    """Axes that pyplot does not know of, so they need no display and no closing."""
    return Figure(figsize=_SIZE, layout="constrained").add_subplot()


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=_SIZE, layout="constrained").add_subplot()
    return ax


def plot[**P](draw: Callable[P, Axes]) -> Callable[P, Axes]:
    """Adds the house style, and keeps a name such as $x$ from being read as a formula."""

    @wraps(draw)
    def styled(*args: P.args, **kwargs: P.kwargs) -> Axes:
        ax = draw(*args, **kwargs)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#dddddd", linewidth=0.5)
        ax.set_axisbelow(True)
        ax.title.set_fontsize(11)
        for axis in (ax.xaxis, ax.yaxis):
            if axis.get_scale() == "log":
                low, high = axis.get_view_interval()
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 500 else (1,)))
                axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
                axis.set_minor_formatter(ticker.NullFormatter())
        for text in _worded(ax):
            text.set(parse_math=False, fontfamily=_fonts())
        return ax

    return styled


def _worded(ax: Axes) -> list[Text]:
    """All text that may hold the user's names. Making the numeric ticks here too would double the time."""
    texts, box = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts], ax.get_legend()
    for axis in (ax.xaxis, ax.yaxis):
        if (
            isinstance(axis.get_major_formatter(), ticker.FuncFormatter | ticker.FixedFormatter)
            or axis.have_units()
        ):
            texts += axis.get_ticklabels()
    return texts + ([box.get_title(), *box.get_texts()] if box else [])


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Below the axes, where it hides no curve."""
    handles, labels = zip(*entries, strict=True)
    # Matplotlib hides labels that start with an underscore, so the real ones are put in afterwards.
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": 3}
    box = ax.legend(handles, ["x"] * len(labels), fontsize=8, frameon=False, columnspacing=1.2, **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def intensity_axis(ax: Axes, scope: Scope, low: float, high: float) -> list[tuple[Artist, str]]:
    """Label the x axis and hatch what lies outside the data. Returns the legend entry, if any."""
    ax.set(xlabel=scope.im_label, xlim=(low, high) if high > low else None)
    spans = [(low, min(high, scope.im_range[0])), (max(low, scope.im_range[1]), high)]
    marks = [
        ax.axvspan(a, b, facecolor="none", edgecolor="#c8c8c8", hatch="///", linewidth=0, zorder=0)
        for a, b in spans
        if b > a * (1 + 1e-6)
    ]
    return [(mark, "outside the data") for mark in marks[:1]]


def describe(condition: Condition) -> str:
    return ", ".join(
        f"{name} = {value if isinstance(value, str | bool) else format(value, 'g')}"
        for name, value in condition.items()
    )


def titled(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def save_figure(ax: Axes, path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".svg", ".pdf", ".png"):
        raise InputError(f"{path}: figures are saved as .svg, .pdf or .png.")
    with replacing(path) as scratch:
        scratch.write_bytes(render(ax, Path(path).suffix.lower()[1:]))


def render(ax: Axes, kind: str) -> bytes:
    """SVG keeps text as text, so the viewer's fonts show any script."""
    buffer, figure = BytesIO(), ax.get_figure(root=True)
    assert figure is not None
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayesfrag"}), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format=kind, dpi=200, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()
