"""Which areas are neighbours: from any form that users have it in, to tidy pairs of rows.

`forms`, `outlines` and `files` each give a `Graph` in the user's labels, and `matching` joins it to the data's rows.
"""

from .forms import Adjacency
from .matching import read

__all__ = ["Adjacency", "read"]
