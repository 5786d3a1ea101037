"""Neighbours from GeoDa's .gal files and INLA's .graph files.

Both start with a line that has the number of areas. Then each area has its label, its number of neighbours, and their
labels; line breaks between these mean nothing. A .gal file's first line may also be ``0 areas layer column``, where
the last word is the column that the labels are from.
"""

import os
import re
from pathlib import Path

import pandas as pd

from .graph import MOST_PAIRS, Graph, check_count, of_labels

_WANTED = (
    "Only a .gal or .graph file can be given by their path. For outlines adjacency must be a GeoDataFrame, as from "
    "geopandas.read_file, and for a table of pairs a frame, as from read_table."
)
_MOST_BYTES = 20 * MOST_PAIRS
"""Enough for the most pairs, in both directions, with labels of nine characters."""


def _not_a_graph(path: Path, cause: str) -> ValueError:
    return ValueError(f"{path.name!r} is not a .gal or .graph file of neighbours: {cause}. {_WANTED}")


def _lines(path: Path) -> list[str]:
    """The lines of the file, without empty ones and comments."""
    if not path.is_file():
        raise ValueError(f"There is no file {str(path)!r}. {_WANTED}")
    if path.stat().st_size > _MOST_BYTES:
        check_count(path.stat().st_size)
    text = path.read_bytes().decode("utf-8-sig", errors="replace")
    return [line for line in text.splitlines() if line.strip() and not line.startswith("#")]


def read(file: str | os.PathLike[str]) -> Graph:
    """The graph in a .gal or .graph file. Its labels are whole numbers if they all read as such, and otherwise text."""
    path = Path(file).expanduser()
    lines = _lines(path)
    head = lines[0].split() if lines else [""]
    has_layer = len(head) > 1 and head[0] == "0"
    stated = head[1] if has_layer else head[0]
    if not stated.isdecimal():
        raise _not_a_graph(path, "its first line does not give the number of areas")
    first_line = 1 if has_layer else 0
    words = (word for line in lines[first_line:] for word in line.split())
    if not has_layer:
        next(words)  # the number of areas
    areas: list[str] = []
    first: list[str] = []
    second: list[str] = []
    for area in words:
        count = next(words, "")
        if not count.isdecimal():
            raise _not_a_graph(path, f"area {area[:20]!r} is not followed by its number of neighbours")
        check_count(len(second) + int(count))
        areas.append(area)
        first += [area] * int(count)
        second += [next(words, "") for _ in range(int(count))]
    graph = of_labels(first, second, areas)
    if not len(areas) == len(graph.labels) == int(stated):
        found = f"it lists {len(areas)}, and names {len(graph.labels)}"
        raise _not_a_graph(path, f"its first line says {stated} areas, but {found}")
    labels = graph.labels
    # Codes with a leading zero stay text, as they do in read_table.
    if all(re.fullmatch(r"0|[1-9]\d{0,14}", label) for label in labels):
        labels = pd.Index([int(label) for label in labels])
    id_column = head[-1] if has_layer and len(head) > 3 else None
    return Graph(labels, graph.pairs, "file", id_column)
