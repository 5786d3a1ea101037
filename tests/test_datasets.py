"""The data sets that ship."""

import pytest

from smrhet import datasets

ROWS = [13, 23, 82, 18, 53, 19, 980, 336, 26, 100, 100, 136, 10, 56, 56, 132, 50, 9]


@pytest.mark.parametrize(("name", "rows"), list(zip(datasets.__all__, ROWS, strict=True)))
def test_data_sets_carry_their_credit(name, rows):
    load = getattr(datasets, name)
    data = load()
    assert (len(data), data.index.is_unique) == (rows, True)
    assert data.attrs["credit"] in " ".join(load.__doc__.split())
