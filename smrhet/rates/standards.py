"""Standard populations."""

from __future__ import annotations

from typing import Literal, TypeAlias

import pandas as pd

from ..support import options
from .age_bands import Band

StandardName: TypeAlias = Literal["european-2013", "who", "us-2000"]

# The first age of each band, and the people in it.
_STANDARDS: dict[StandardName, tuple[list[int], list[int]]] = {
    "european-2013": (
        [0, 1, *range(5, 100, 5)],
        [1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000]
        + [7000, 6500, 6000, 5500, 5000, 4000, 2500, 1500, 800, 200],
    ),
    "who": (
        [*range(0, 105, 5)],
        [8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370]
        + [4550, 3720, 2960, 2210, 1520, 910, 440, 150, 40, 5],
    ),
    "us-2000": (
        [0, 1, *range(5, 90, 5)],
        [13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851]
        + [72118, 62716, 48454, 38793, 34264, 31773, 26999, 17842, 15508],
    ),
}


@options.strict_keywords
def standard_population(name: StandardName) -> pd.Series:
    """The people in each age band of a standard population.

    Parameters
    ----------
    name : {"european-2013", "who", "us-2000"}
        The standard.

        - ``"european-2013"``: Eurostat (2013), *Revision of the European Standard Population*,
          doi:10.2785/11470. It adds up to 100,000.
        - ``"who"``: the world standard for 2000-2025 of Ahmad et al. (2001), *Age standardization of rates: a new
          WHO standard*, GPE Discussion Paper 31. These are its rounded percentages times 1,000, which add up
          to 100,035.
        - ``"us-2000"``: the US standard million for 2000, from the Census Bureau's report P25-1130, in the 19 bands
          of the National Cancer Institute's SEER programme.

    Returns
    -------
    pandas.Series
        The number of people, indexed by age bands such as ``"1-4"`` and ``"85+"``, from the youngest. Pass it, or a
        part of it, as the ``standard`` of `direct_rates`.

    Examples
    --------
    >>> standard_population("european-2013")["85-89":].to_dict()
    {'85-89': 1500, '90-94': 800, '95+': 200}
    """
    name = options.choice("standard population", name, _STANDARDS)
    starts, people = _STANDARDS[name]
    bands = map(Band, starts, [*starts[1:], float("inf")])
    return pd.Series(people, pd.Index([str(band) for band in bands], name="age"), name=name)
