"""What a forest plot shows: a table of lines, each with its label, its numbers and its cells of text."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...numerics.stacks import Array
from ...support.text import counted
from . import style

MOST_ROWS = 150
"""More rows than this do not fit on a few pages, and are drawn as a caterpillar plot without their labels."""

POOLED_KINDS = ("subtotal", "diamond")
"""The kinds of line that are drawn as a diamond: that of a subgroup, and that of all rows."""


class Line(NamedTuple):
    """One line of a forest plot. A number that is NaN is not shown."""

    kind: Literal["row", "heading", "subtotal", "diamond", "prediction", "note", "left out"]
    label: str
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    weight: float = np.nan
    """A share of the total."""
    fitted: float = np.nan
    common_weight: float = np.nan
    """The weight in the common-effect model, where that is shown beside the fitted model."""
    cells: tuple[str, ...] = ()
    """The text of the columns between the labels and the graph."""


BLANK = Line("heading", "")


class LeftOut(NamedTuple):
    """The rows of the user's data that were dropped for missing values."""

    n_rows: int = 0
    labels: Sequence[Hashable] = ()
    """The labels of the first few."""

    def lines(self) -> list[Line]:
        """List these rows under a heading of their own."""
        lines = [Line("left out", style.label_text(label)) for label in self.labels]
        unnamed = self.n_rows - len(lines)
        if unnamed:
            lines.append(Line("left out", counted(unnamed, "other row" if lines else "row")))
        return [BLANK, Line("heading", "Left out: missing values"), *lines] if lines else []


class Table(NamedTuple):
    """The lines of a forest plot, and the text about them."""

    lines: list[Line]
    headings: tuple[str, ...] = ("",)
    """The heading of the labels, then that of each of the `Line.cells`."""
    reference: float = np.nan
    """A value to mark with a dotted line."""
    left_out: LeftOut = LeftOut()
    footnotes: tuple[str, ...] = ()
    """Lines of text under the axis."""
    effect_test: str = ""
    """A further footnote, which is shown only if the plot has its line of no effect in the usual place."""


def rows(labels: Iterable[Hashable], *values: Array) -> list[Line]:
    """Make a line for each label. The ``values`` are the numbers of `Line`, in its order."""
    return [Line("row", style.label_text(label), *numbers) for label, *numbers in zip(labels, *values, strict=True)]


def estimates_and_limits(lines: Sequence[Line]) -> Array:
    """Collect the (n, 3) estimates, lower limits and upper limits of the lines."""
    return np.array([(line.estimate, line.lower, line.upper) for line in lines], float)
