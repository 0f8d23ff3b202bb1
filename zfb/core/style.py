"""Colours, figures, and the finish that every plot gets."""

import io
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zfb.errors import Notice, warn
from zfb.files import PathLike, atomic
from zfb.values import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


EXACT, MCMC, OTHER, MARK = "#0b5394", "#e07b00", "#555555", "#b3261e"
SIZE = (7.2, 4.2)
NO_FONT = "No installed font has"
_OUTSIDE: dict[str, dict[str, Any]] = {
    "beside": {"loc": "upper left", "bbox_to_anchor": (1, 1)},
    "below": {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 2},
}


class Caption(NamedTuple):
    """What a plot says of the result that it shows."""

    title: str
    engine: str
    level: float
    time_unit: str

    @property
    def name(self) -> str:
        return "exact" if self.engine == "exact" else "MCMC"

    @property
    def color(self) -> str:
        return EXACT if self.engine == "exact" else MCMC

    @property
    def limits(self) -> str:
        return f"{100 * self.level:g}% limits, each one-sided"

    @property
    def time(self) -> str:
        return f"time ({self.time_unit})" if self.time_unit else "time"


def axes(ax: "Axes | None", size: tuple[float, float] = SIZE) -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def figure(size: tuple[float, float] = SIZE) -> "Figure":
    """A figure that pyplot knows nothing of, so it needs no screen."""
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def save(drawn: "Figure", path: PathLike) -> None:
    with atomic(path) as temporary:
        image = io.BytesIO()  # the PDF writer hides a full disk behind an error of its own
        drawn.savefig(image, dpi=130, format=Path(path).suffix[1:].lower())
        temporary.write_bytes(image.getvalue())


def literal(text: object, most: int | None = None) -> str:
    """Users' text, cut to so many characters, with a mark where it was."""
    whole = str(text)
    shown = f"{whole[: most - 1]}\N{HORIZONTAL ELLIPSIS}" if most and len(whole) > most else whole
    # Matplotlib leaves a label out of the legend if it starts with an underscore.
    return "\N{ZERO WIDTH SPACE}" * shown.startswith("_") + shown.replace("$", r"\$")


def choose_fonts(drawn: "Artist") -> None:
    """Add installed fonts for the characters that the usual one lacks, or warn that none has."""
    from matplotlib.font_manager import findfont, get_font
    from matplotlib.text import Text

    lacking = ""
    for text in drawn.findobj(Text):
        if text.get_text().isascii():
            continue
        usual = get_font(findfont(text.get_fontproperties()))
        letters = (x for x in text.get_text() if x.isprintable())
        families = {x: _family_with(x) for x in letters if not usual.get_char_index(ord(x))}
        lacking += "".join(x for x, family in families.items() if not family)
        added = filter(None, families.values())
        text.set_fontfamily(list(dict.fromkeys((*text.get_fontfamily(), *added))))
    if lacking:
        sentence = (
            f"{NO_FONT} the characters {''.join(dict.fromkeys(lacking))[:12]!r}, so the plot shows "
            "boxes in their place. Install a font that has them, such as Noto Sans CJK for "
            "Chinese, Japanese and Korean, and run this again."
        )
        warn([Notice("missing-font", sentence)])


@cache
def _family_with(letter: str) -> str | None:
    from matplotlib.font_manager import get_font

    for family, path in _fonts():
        with suppress(OSError, RuntimeError, ValueError):  # removed since, or unreadable
            if get_font(path).get_char_index(ord(letter)):
                return family
    return None


@cache
def _fonts() -> list[tuple[str, str]]:
    """The family and file of each installed regular font; those with no serifs come first."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    # Matplotlib lists the fonts once, and would never see one that was installed on our advice.
    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):  # such as one of coloured pictures
            fontManager.addfont(path)
    fonts = [
        (font.name, font.fname)
        for font in fontManager.ttflist
        if font.style == "normal" and font.weight in (400, 500, "normal")
        if "lastresort" not in font.name.lower().replace(" ", "")  # it has a box for everything
    ]
    return sorted(fonts, key=lambda font: ("Sans" not in font[0], font))


def finish(ax: "Axes", title: str, x: str, y: str, legend: str = "best") -> None:
    """`legend` is a place inside the axes, "beside" or "below"."""
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.set_title(literal(title), fontsize=11)
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        place = _OUTSIDE.get(legend, {"loc": legend})
        ax.legend(fontsize=8, **place)
    choose_fonts(ax)


def probability_paper(ax: "Axes", straighten: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Mark the shares failed up the side, and return the function that gives a share's height."""

    def height(share: Array) -> Array:
        return straighten(np.clip(share, 1e-300, 1 - 1e-12))

    ticks = np.r_[10.0 ** np.arange(-12, -1), 0.03, 0.1, 0.3, 0.632, 0.9, 0.999]
    ax.set_yticks(height(ticks), [f"{100 * tick:g}%" for tick in ticks])
    return height


def line_colors(count: int) -> Array:
    """For levels or modes. The palest of the map would be lost on white."""
    from matplotlib import colormaps

    return colormaps["plasma"](np.linspace(0.2, 0.75, count))
