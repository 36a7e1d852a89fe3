"""What the plots share: axes, ticks, colours, and fonts that draw users' names as they are."""

import contextlib
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, font_manager, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar

from hstd_r.design.frames import Floats
from hstd_r.reporting.text import width, wrapped

# After Okabe and Ito, whose colours stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b4fa3", "#7f6a3c")
MUTED = "#5b6675"
FAINT = "#c5cbd3"
# Past this many, marks go into a vector file as one picture.
MAX_VECTORS = 600
SLANTED = {"rotation": 45, "ha": "right", "va": "center", "rotation_mode": "anchor"}


def prepared(ax: Axes | None, size: tuple[float, float] = (7.2, 4.4)) -> Axes:
    """Return the axes to draw on, without their box; pyplot is used only for new ones."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise ValueError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_formatter(WholeTicks())
    return ax


def colours(count: int) -> list[Any]:
    """Return this many colours that can be told apart."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def dots(ax: Axes, x: Floats, y: Floats, colour: Any, crowd: int, label: str = "") -> None:
    """Draw a dot for each row, the fainter the more there are in the plot."""
    alpha = float(np.clip(6 / np.sqrt(crowd), 0.2, 0.6))
    ax.scatter(
        x,
        y,
        10,
        color=colour,
        alpha=alpha,
        linewidths=0,
        zorder=1.5,
        label=label,
        rasterized=crowd > MAX_VECTORS,
    )


def bars(ax: Axes, x: Floats, low: Floats, high: Floats, colour: Any) -> None:
    """Draw intervals, which may run off the plot and do not widen it."""
    spans = [[(at, start), (at, end)] for at, start, end in zip(x, low, high, strict=True)]
    ax.add_collection(LineCollection(spans, color=colour, linewidth=0.8, alpha=0.6), autolim=False)


def say(ax: Axes, message: str) -> Axes:
    """Put a message in place of a plot that has nothing to show."""
    ax.text(0.5, 0.5, message, ha="center", va="center", color=MUTED, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def remark(ax: Axes, text: str) -> None:
    """Write a small note above the plot."""
    ax.set_title(text, loc="left", fontsize="small", color=MUTED, **literal(text))


def name_ticks(axis: Any, names: Sequence[str], **style: Any) -> None:
    """Put names at 0, 1, 2, ... of an axis, slanted along x unless they are few and short."""
    if axis.axis_name == "x" and _crowded(names):
        style = SLANTED | style
    axis.set_ticks(range(len(names)), names, **literal(*names), **style)


def _crowded(names: Sequence[str]) -> bool:
    widths = [width(name) for name in names]
    neighbours = max((a + b for a, b in itertools.pairwise(widths)), default=0)
    return len(names) * (neighbours / 2 + 1) > 32


def legend(
    ax: Axes, handles: Sequence[Any], names: Sequence[str], title: str = "", inside: bool = False
) -> None:
    """Put a legend to the right of the plot, or a smaller one where the plot has room."""
    place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    if inside:
        place = {"loc": "best", "ncols": 2, "columnspacing": 1, "labelspacing": 0.2}
    size = "x-small" if inside else "small"
    # The names go in afterwards, since matplotlib drops one that starts with an underscore.
    box = ax.legend(
        handles,
        ["name"] * len(names),
        **place,
        frameon=False,
        fontsize=size,
        title=title,
        title_fontsize=size,
        alignment="left",
        handlelength=2.6,
    )
    for text, name in zip([box.get_title(), *box.get_texts()], [title, *names], strict=True):
        text.set(text=name, **literal(name))
    _make_room(ax)


def _make_room(ax: Axes) -> None:
    """Narrow the axes for what stands on their right, unless the figure lays itself out."""
    if ax.figure.figure.get_layout_engine() is None:
        box = ax.get_position()
        outline = ax.get_tightbbox()
        assert outline is not None
        beyond = (outline.x1 - ax.bbox.x1) / ax.bbox.width
        ax.set_position((box.x0, box.y0, box.width * max(1 - beyond, 0.5), box.height))


def colour_bar(ax: Axes, coloured: Any, label: str) -> Colorbar:
    """Put a colour bar beside the axes, as a part of them."""
    bar = ax.figure.colorbar(coloured, cax=ax.inset_axes((1.04, 0, 0.035, 1)), format=WholeTicks())
    label = label if "\n" in label else wrapped(label, 26)
    bar.set_label(label, **literal(label))
    bar.ax.spines[:].set_visible(False)
    _make_room(ax)
    return bar


def penalty_axis(ax: Axes, lambdas: Floats, chosen: float) -> None:
    """Lay falling lambdas along x, so that the model grows to the right, and mark the chosen."""
    # Before the scale is set: matplotlib 3.7 warns of a line at 0 on a symmetric log axis.
    ax.axvline(chosen, color=MUTED, linestyle=(0, (4, 3)), linewidth=1, zorder=1)
    positive = lambdas[lambdas > 0]
    if len(lambdas) == 1:
        ax.set_xticks(lambdas, [f"{chosen:.4g}"])
    elif len(positive) < len(lambdas):
        linear = 10 ** np.floor(np.log10(positive.min()))
        ax.set_xscale("symlog", linthresh=linear)
        ax.set_xlim(positive.max() * 1.1, -0.05 * linear)
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    else:
        margin = (positive.max() / positive.min()) ** 0.015
        ax.set_xscale("log")
        ax.set_xlim(positive.max() * margin, positive.min() / margin)
        plain_logarithms(ax.xaxis)
    ax.set_xlabel(f"Penalty λ (dashed: the model, at {chosen:.3g})", usetex=False)


class WholeTicks(ticker.ScalarFormatter):
    """Ticks that each carry their power of ten, which would otherwise overprint a title."""

    def __init__(self) -> None:
        # Years should read 2020, not 20 + 2e3.
        super().__init__(useOffset=False, useMathText=False)
        self.set_powerlimits((-5, 6))

    def __call__(self, x: float, pos: int | None = None) -> str:
        digits = super().__call__(x, pos)
        power = super().get_offset().removeprefix("1")
        return digits if not power else digits + power if digits.strip("0.") else "0"

    def get_offset(self) -> str:
        return ""


def whole_numbers(axis: Any) -> None:
    """Keep a linear axis from marking the year 2007.5."""
    if isinstance(locator := axis.get_major_locator(), ticker.MaxNLocator):
        locator.set_params(integer=True)


def plain_logarithms(axis: Any) -> None:
    """Label a logarithmic axis 0.1, 1, 10, with more ticks where it spans little."""
    low, high = sorted(axis.get_view_interval())
    if high / low < 4:
        axis.set_major_locator(ticker.MaxNLocator(6))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def literal(*texts: str) -> dict[str, Any]:
    """Return the properties with which matplotlib draws these texts letter for letter."""
    families = list(rcParams["font.family"])
    usual = font_manager.findfont(font_manager.FontProperties())
    missing = _lacking(usual, {char for char in "".join(texts) if not char.isascii()})
    for entry in _installed() if missing else ():
        with contextlib.suppress(OSError, RuntimeError):
            still_missing = _lacking(entry.fname, missing)
            if still_missing != missing:
                families.append(entry.name)
                missing = still_missing
        if not missing:
            break
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def _lacking(path: str, chars: set[str]) -> set[str]:
    return {char for char in chars if not _has(path, char)}


@functools.lru_cache(maxsize=2**16)
def _has(path: str, char: str) -> bool:
    return font_manager.get_font(path).get_char_index(ord(char)) != 0


def _installed() -> list[font_manager.FontEntry]:
    """List the upright fonts, sans-serif first. Last Resort has only a box for each letter."""
    upright = [
        entry
        for entry in font_manager.fontManager.ttflist
        if entry.style == "normal"
        and entry.weight in (300, 400, 500, "normal", "regular")
        and "lastresort" not in entry.name.lower().replace(" ", "")
    ]
    return sorted(
        upright, key=lambda font: ("Sans" not in font.name, "Mono" in font.name, font.name)
    )
