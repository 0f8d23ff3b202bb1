"""The block diagram of a system, with each part's limit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from zfb.core.plots import Chart
from zfb.core.style import MARK, OTHER, Caption, choose_fonts, literal
from zfb.formats import floor_digits
from zfb.system.structure import Block
from zfb.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_WIDTH, _HEIGHT = 1.0, 0.62  # of the cell round a part's box
_BOX = 0.8  # the share of the cell that the box fills
_RAIL = 0.12  # room for the wires that join redundant branches
_LABEL = 0.2
_LONGEST_NAME = 14


@dataclass(frozen=True)
class BlockChart(Chart):
    structure: Block
    estimates: Table

    def draw(self, ax: "Axes", caption: Caption, mcmc: "Self | None") -> None:
        table, lines = self.estimates, list(_lines(self.structure))
        width = max(_size(line)[0] for line in lines) + 2 * _RAIL
        height = sum(_size(line)[1] + _RAIL for line in lines)
        room = ax.get_position().size * ax.get_figure(root=True).get_size_inches()  # type: ignore[union-attr]
        font = min(8.0 * min(room[0] / width, room[1] / height), 10)
        rows = zip(table["group"], table["failures"], table["units"], table["lower"], strict=True)
        labels = {
            name: f"{literal(_shortened(name))}\n{failed:,} of {tested:,}\n{floor_digits(lower)}"
            for name, failed, tested, lower in rows
        }
        pen, top = _Pen(ax, labels, caption.color, font), 0.0
        for line in lines:
            across, down = _size(line)
            middle, below = top - down / 2, top - down - _RAIL / 2
            pen.block(line, 0, middle)
            pen.wire([-_RAIL, -_RAIL, 0], [top + _RAIL / 2 if top else middle, middle, middle])
            if line is not lines[-1]:
                end = across + _RAIL
                pen.wire([across, end, end, -_RAIL], [middle, middle, below, below])
            top = below - _RAIL / 2
        ax.set(xlim=(-2 * _RAIL, width), ylim=(top, _RAIL), aspect="equal")
        ax.set_axis_off()
        beside = f", MCMC {floor_digits(mcmc.estimates['lower'][0])}" if mcmc else ""
        title = (
            f"{caption.title}\nsystem's lower limit {floor_digits(table['lower'][0])} "
            f"({caption.name}{beside})\n"
            f"each part: failures, and its {100 * caption.level:g}% lower limit"
        )
        ax.set_title(literal(title), fontsize=10)
        choose_fonts(ax)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[:7]}..{name[-5:]}"


def _size(block: Block | str) -> tuple[float, float]:
    if isinstance(block, str):
        return _WIDTH, _HEIGHT
    widths, heights = zip(*map(_size, block.children), strict=True)
    if block.is_series:
        return sum(widths), max(heights)
    return max(widths) + 2 * _RAIL, sum(heights) + 2 * _LABEL * (not block.is_parallel)


def _lines(structure: Block) -> Iterator[Block]:
    """A long series is wrapped, as text is."""
    if not structure.is_series:
        yield structure
        return
    width, height = _size(structure)
    most = max((2.2 * width * height) ** 0.5, 6)
    line: list[Block | str] = []
    for child in structure.children:
        if line and sum(_size(x)[0] for x in (*line, child)) > most:
            yield Block(len(line), tuple(line))
            line = []
        line.append(child)
    yield Block(len(line), tuple(line))


@dataclass(frozen=True)
class _Pen:
    ax: "Axes"
    labels: dict[str, str]
    color: str
    font: float

    def wire(self, x: list[float], y: list[float]) -> None:
        self.ax.plot(x, y, color=OTHER, lw=0.9, zorder=1)

    def block(self, block: Block | str, x: float, y: float) -> None:
        """Draw from x rightwards, with the wire coming in and going out at height y."""
        width, height = _size(block)
        if isinstance(block, str):
            from matplotlib.patches import Rectangle

            self.wire([x, x + width], [y, y])
            corner = x + width * (1 - _BOX) / 2, y - height * _BOX / 2
            box = Rectangle(
                corner, width * _BOX, height * _BOX, fc="white", ec=self.color, zorder=2
            )
            self.ax.add_patch(box)
            self.ax.text(
                x + width / 2, y, self.labels[block], ha="center", va="center", size=self.font
            )
        elif block.is_series:
            for child in block.children:
                self.block(child, x, y)
                x += _size(child)[0]
        else:
            top = y + height / 2
            if not block.is_parallel:
                top -= _LABEL
                vote = f"{block.needed} of {len(block.children)} needed"
                self.ax.text(x + width / 2, top, vote, ha="center", size=self.font, color=MARK)
            for child in block.children:
                across, down = _size(child)
                start, level = x + (width - across) / 2, top - down / 2
                self.block(child, start, level)
                for edge, rail, end in (
                    (x, _RAIL / 2, start),
                    (x + width, -_RAIL / 2, start + across),
                ):
                    self.wire([edge, edge + rail, edge + rail, end], [y, y, level, level])
                top -= down
