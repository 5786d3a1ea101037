"""A summary as text of 80 columns, HTML, LaTeX and CSV. Users' text stays text in each."""

from __future__ import annotations

import copy
import csv
import io
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ..inference.markup import PLAIN_TEXT, escape
from ..support.text import format_number

Cell: TypeAlias = str | float

WIDTH = 80
"""The columns of a terminal."""
_USUAL_COLUMN = 11
"""Columns of numbers are at least this wide where there is room, so that those of different tables line up."""
_LONG_LABEL = 24
"""In LaTeX a longer label is wrapped, or the table would pass the margin."""
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
    | {"≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$", "μ": r"$\mu$", '"': r"\texttt{\char34}"}
)


def _wrap(text: str, lead: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False)


def _latex(text: str) -> str:
    return text.translate(_LATEX).replace("--", "-{}-")


def _csv(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    is_number = re.fullmatch(r"-|[-+]?(\d+\.?\d*(e[-+]?\d+)?%?|inf)", text)
    runs = unicodedata.normalize("NFKC", text).lstrip().startswith(tuple("=+-@")) and not is_number
    return ("'" + text if runs else text).replace("\r", " ")


@dataclass(frozen=True)
class Block:
    """One table of a summary. The first cell of a row is its label."""

    header: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Block:
        """From rows of text and numbers. Short rows are filled with blanks, and blank columns left out."""
        cells = [[cell if isinstance(cell, str) else format_number(cell) for cell in row] for row in rows]
        cells = [row + [""] * (len(header) - len(row)) for row in cells]
        used = [j for j in range(len(header)) if not j or any(row[j] for row in cells)]
        return cls([header[j] for j in used], [[row[j] for j in used] for row in cells])

    @property
    def data(self) -> list[list[str]]:
        """The header and the rows, as text."""
        return [self.header, *self.rows]

    def as_text(self) -> str:
        needed = [max(map(len, column)) for column in zip(*self.data, strict=True)]
        widths = [max(width + 2, _USUAL_COLUMN) for width in needed[1:]]
        if sum(widths) + needed[0] > WIDTH:
            widths = [width + 2 for width in needed[1:]]
        room = max(WIDTH - sum(widths), 0)
        lines = []
        for number, (label, *cells) in enumerate(self.data):
            if len(label) > room:  # a long label stands above its numbers
                lines += textwrap.wrap(label, WIDTH)
                label = ""
            lines.append((label.ljust(room) + "".join(map(str.rjust, cells, widths))).rstrip())
            if number == 0:
                lines.append("-" * WIDTH)
        return "\n".join(lines)

    def as_html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            number = "text-align:right;padding-left:1em;white-space:nowrap"
            rest = "".join(f'<{tag} style="{number}">{escape(cell)}</{tag}>' for cell in cells[1:])
            return f'<tr><{tag} style="text-align:left">{escape(cells[0])}</{tag}>{rest}</tr>'

        body = "\n".join(row(cells, "td") for cells in self.rows)
        head = f'<thead style="border-bottom:1px solid">{row(self.header, "th")}</thead>'
        style = "width:100%;margin:0.8em 0;border-collapse:collapse;table-layout:auto"
        return f'<table style="{style}">\n{head}\n<tbody>\n{body}\n</tbody>\n</table>'

    def as_latex(self) -> str:
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in self.data)
        label = r"p{0.25\linewidth}" if max(len(row[0]) for row in self.data) > _LONG_LABEL else "l"
        columns = rf"@{{\extracolsep{{\fill}}}}{label}{'r' * (len(self.header) - 1)}"
        lines = [rf"\begin{{tabular*}}{{\linewidth}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline"]
        return "\n".join([*lines, r"\end{tabular*}"])

    _repr_html_ = as_html
    __str__ = as_text


@dataclass(frozen=True, repr=False)
class Summary:
    """A fit's summary. It prints as text, and shows as HTML in Jupyter.

    Attributes
    ----------
    title : str
        The name of the model.
    facts : list of tuple
        Pairs of a name and a value: the model, the estimator, the likelihood, the tests.
    tables : list
        Each has ``data``, its cells as rows of text.
    notes : list of str
        What a reader must know about this fit.
    """

    title: str
    facts: list[tuple[str, str]]
    tables: list[Block]
    notes: list[str] = field(default_factory=list)

    def as_text(self) -> str:
        """The summary as plain text.

        Returns
        -------
        str
            Lines of at most 80 columns.
        """
        margin = max(len(name) for name, _ in self.facts) + 3
        lines = [*(line.center(WIDTH).rstrip() for line in textwrap.wrap(self.title, WIDTH)), "=" * WIDTH]
        for name, value in self.facts:
            lines += _wrap(value, f"{name}:".ljust(margin))
        for table in self.tables:
            lines += ["=" * WIDTH, table.as_text()]
        lines.append("=" * WIDTH)
        for note in self.notes:
            lines += _wrap(note, "* ")
        return "\n".join(lines)

    def as_html(self) -> str:
        """The summary as HTML.

        Returns
        -------
        str
            A fragment, in which your labels stay text.
        """
        facts = "\n".join(
            f'<tr><th style="text-align:left;padding-right:1em;white-space:nowrap">{escape(name)}</th>'
            f'<td style="text-align:left">{escape(value)}</td></tr>'
            for name, value in self.facts
        )
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        parts = [
            f"<p><strong>{escape(self.title)}</strong></p>",
            f'<table style="margin-left:0;table-layout:auto">\n{facts}\n</table>',
        ]
        parts += [table.as_html() for table in self.tables]
        if notes:
            parts.append(f"<ul>{notes}</ul>")
        opening = f'<div class="smrhet-summary {PLAIN_TEXT}" style="max-width:52em">'
        return "\n".join([opening, *parts, "</div>"])

    def as_latex(self) -> str:
        """The summary as LaTeX.

        Returns
        -------
        str
            A fragment that needs no package. Labels in other scripts than Latin need a Unicode engine.
        """
        facts = [rf"{_latex(name)} & {_latex(value)} \\" for name, value in self.facts]
        parts = [rf"\textbf{{{_latex(self.title)}}}\par\nopagebreak"]
        parts.append("\n".join([r"\begin{tabular}{@{}lp{0.72\linewidth}}", *facts, r"\end{tabular}"]))
        parts += [table.as_latex() for table in self.tables] + [_latex(note) for note in self.notes]
        body = "\n\n\\smallskip\n".join(parts)
        return f"\\begin{{flushleft}}\\footnotesize\\setlength{{\\tabcolsep}}{{3pt}}\n{body}\n\\end{{flushleft}}"

    def as_csv(self) -> str:
        """The summary as comma-separated text, for a spreadsheet.

        Returns
        -------
        str
            The parts, with an empty line between them. A label that a spreadsheet would run, such as ``=1+1``, gets a
            leading apostrophe.
        """
        rows: list[Sequence[str]] = [[self.title], *self.facts]
        for part in (*(table.data for table in self.tables), [[note] for note in self.notes]):
            rows += [[], *part]
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(map(_csv, row) for row in rows)
        return out.getvalue()

    _repr_html_ = as_html
    _repr_latex_ = as_latex
    __str__ = __repr__ = as_text


def from_dict(fields: dict[str, Any], title: str | None) -> Summary:
    """The inverse of `dataclasses.asdict`, perhaps under another title."""
    fields = copy.deepcopy(fields)
    tables = [Block(**table) for table in fields["tables"]]
    return Summary(title or fields["title"], fields["facts"], tables, fields["notes"])
