"""The graph of a network of treatments, with its nodes on a circle and their labels outside it.

All lengths are in points, and so are the coordinates of the axes. The labels are level if they then keep clear of each
other. Otherwise each lies along its own radius, on a circle that is large enough for neighbours not to touch.
"""

import textwrap
from typing import NamedTuple

import numpy as np

from ...numerics.stacks import Array
from ...support.options import warn
from ...support.text import counted
from . import style
from .style import POINTS_PER_INCH, Axes, Figure

_FONT = 10
_SMALLEST_FONT = 5
_LINE = 1.3 * _FONT
"""The room for one line of a label."""
_GAP = 5
"""Between a node and its label, and around the whole."""
_LEAST_RADIUS = 105
_LEGEND_ROOM = 42
_LONGEST_LINE = 26
"""In characters. A longer label is wrapped."""
_MOST_LEVEL_LABELS = 16
"""With more, level labels near the top and the bottom are hard to match with their nodes."""
_WIDEST_EDGE = 7
_EDGE_PER_STUDY = 1.2
_THINNEST_EDGE = 0.4


class Graph(NamedTuple):
    """The treatments with their numbers of studies, and the two ends of each comparison with its number of studies."""

    names: list[str]
    node_studies: Array
    first: Array
    second: Array
    edge_studies: Array


class _Layout(NamedTuple):
    nodes: Array
    """(T, 2) Their centres."""
    labels: Array
    """(T, 2) The centres of the labels."""
    turns: Array
    """The angle of each label, in degrees."""
    half_sizes: Array
    """(T, 2) Half the width and the height of the upright box around each label."""

    def labels_collide(self) -> bool:
        """Tell whether the boxes of any two labels come close enough to touch."""
        distances = np.abs(self.labels[:, None] - self.labels)
        touch = (distances < self.half_sizes[:, None] + self.half_sizes + _GAP / 2).all(axis=2)
        return bool(np.triu(touch, 1).any())

    def corners(self) -> tuple[Array, Array]:
        """Return the lower left and the upper right corner of all that is drawn, but for the legend."""
        reach = np.abs(self.nodes).max()
        low = np.minimum((self.labels - self.half_sizes).min(axis=0), -reach)
        high = np.maximum((self.labels + self.half_sizes).max(axis=0), reach)
        return low - _GAP, high + _GAP


def _layout(angles: Array, diameters: Array, sizes: Array) -> _Layout:
    """Place nodes at these ``angles``, and labels of these (T, 2) ``sizes``."""
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    # Neighbours lie a chord apart, which must hold the largest node and the tallest label.
    chord = max(diameters.max(), sizes[:, 1].max()) + _GAP
    radius = max(_LEAST_RADIUS, chord / (2 * np.sin(np.pi / len(angles))))
    nodes = radius * directions
    starts = (radius + diameters / 2 + _GAP)[:, None] * directions

    # A level label touches its start with the side or the corner that faces the centre, and so lies outside the circle.
    outward = np.sign(directions.round(9))
    level = _Layout(nodes, starts + outward * sizes / 2, np.zeros(len(angles)), sizes / 2)
    if len(angles) <= _MOST_LEVEL_LABELS and not level.labels_collide():
        return level

    # Labels on the left are turned over, so that none is upside down.
    turns = np.degrees(angles) + np.where(outward[:, 0] < 0, 180, 0)
    widths, heights = np.hsplit(sizes, 2)
    half_sizes = (widths * np.abs(directions) + heights * np.abs(directions[:, ::-1])) / 2
    return _Layout(nodes, starts + widths / 2 * directions, turns, half_sizes)


def _open(ax: Axes | None, low: Array, high: Array) -> tuple[Figure, Axes, float]:
    """Open axes that show these corners. Return also the factor by which all shrinks to fit the user's own axes."""
    inches = (high - low) / POINTS_PER_INCH
    if ax is None:
        ax = style.matplotlib("pyplot").figure(figsize=inches).add_axes((0, 0, 1, 1))
    figure, ax = style.open_axes(ax)
    available = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size) / figure.dpi
    scale = min(1.0, float((available / inches).min()))
    if scale * _FONT < _SMALLEST_FONT:
        warn("The network's labels are tiny, as ax is small. Give it about {:.0f} by {:.0f} inches.".format(*inches))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return figure, ax, scale


def _draw_edges(ax: Axes, graph: Graph, nodes: Array, scale: float) -> None:
    """Draw the comparisons, and a legend of their widths."""
    most = int(graph.edge_studies.max())

    def width(studies: Array | int) -> Array:
        return scale * np.maximum(studies * min(_EDGE_PER_STUDY, _WIDEST_EDGE / most), _THINNEST_EDGE)

    # Many edges would hide each other, so they are the fainter the more there are.
    look = {"color": style.INK, "alpha": float(np.clip(4 / len(graph.first) ** 0.5, 0.15, 0.55))}
    segments = np.stack([nodes[graph.first], nodes[graph.second]], axis=1)
    ax.add_collection(
        style.matplotlib("collections").LineCollection(segments, linewidths=width(graph.edge_studies), **look)
    )

    least = int(graph.edge_studies.min())
    examples = sorted({least, (least + most) // 2, most})
    handles = [style.matplotlib("lines").Line2D([], [], linewidth=width(count), **look) for count in examples]
    labels = [counted(count, "study", "studies") for count in examples]
    size = 0.8 * _FONT * scale
    title = {"title": "In brackets: the studies of each treatment", "title_fontsize": size}
    style.legend(ax, handles, labels, loc="lower center", ncols=3, fontsize=size, columnspacing=1.2, **title)


def draw(graph: Graph, reference: int, ax: Axes | None) -> Figure:
    """Draw the graph, with the node ``reference`` at the top and the others clockwise from it."""
    count = len(graph.names)
    angles = np.pi / 2 - 2 * np.pi * ((np.arange(count) - reference) % count) / count
    largest = np.clip(400 / count, _LINE, 34)  # nodes shrink as they multiply, until they are as tall as a label
    diameters = np.maximum(largest * np.sqrt(graph.node_studies / graph.node_studies.max()), 4)
    labels = [
        textwrap.fill(f"{name}\N{NO-BREAK SPACE}({studies})", _LONGEST_LINE, break_long_words=False)
        for name, studies in zip(graph.names, graph.node_studies, strict=True)
    ]
    sizes = np.array([(style.text_width([label], _FONT), _LINE * len(label.splitlines())) for label in labels])
    layout = _layout(angles, diameters, sizes)

    low, high = layout.corners()
    figure, ax, scale = _open(ax, low - [0, _LEGEND_ROOM], high)
    _draw_edges(ax, graph, layout.nodes, scale)
    colors = [style.INK if code == reference else style.BLUE for code in range(count)]
    x, y = layout.nodes.T
    ax.scatter(x, y, s=(scale * diameters) ** 2, c=colors, edgecolors="white", linewidths=0.8, zorder=3, clip_on=False)
    for label, (x, y), turn in zip(labels, layout.labels, layout.turns, strict=True):
        look = {"ha": "center", "va": "center", "rotation": turn, "rotation_mode": "anchor", **style.LITERAL}
        ax.text(x, y, label, fontsize=_FONT * scale, **look)
    return figure
