"""A file past the limit of cells is refused before its rows are kept."""

import io
import tracemalloc

import openpyxl
import pytest

from smrhet import read_table
from smrhet.data.reading import cells, text_size

SHAPES = {
    "long": "a,b,c\n" + "10,20,30\n" * 400,
    "wide": "a," * 1500 + "b\n" + "10," * 1500 + "20\n",
    "one wide row": "a,b\n" + "10,20\n" * 100 + "10," * 20 + "20\n",
    "wide names": "a," * 20 + "b\n" + "10,20\n" * 100,
    "quoted": '"a";"b"\r' + '"x\ry";"2"\r' * 600,
}


@pytest.fixture
def small_limit(monkeypatch):
    """A limit of 1,000 cells, and blocks that cut lines and cells."""
    monkeypatch.setattr(cells, "MOST_CELLS", 1000)
    monkeypatch.setattr(text_size, "_SAFE_BYTES", 0)
    monkeypatch.setattr(text_size, "BLOCK", 7)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_count_refuses_any_shape(small_limit, shape, encoding):
    with pytest.raises(ValueError, match="more than .* cells"):
        text_size.check(io.BytesIO(SHAPES[shape].encode(encoding)), encoding, None)


def test_quoted_separators_and_empty_rows_are_no_cells(small_limit):
    text = "a,b\n" + '"x, ""y"",\n,,,z",2\n\n,\n' * 500
    assert read_table(io.StringIO(text)).shape == (500, 2)


def test_a_small_file_with_a_huge_table_takes_little_memory():
    text = ",".join(f"c{j}" for j in range(10_000)) + "\n" + "1,2\n" * 6000
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="more than 5e.07 cells"):
            read_table(io.StringIO(text), header=0)
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("wide_rows", [1, 4000])
def test_a_workbook_is_measured_before_it_is_opened(monkeypatch, wide_rows):
    book = openpyxl.Workbook()
    for i in range(1, 4001):
        book.active.cell(i, 16_384 if i <= wide_rows else 1, i)
    file = io.BytesIO()
    book.save(file)
    file.seek(0)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(ValueError, match="more than 5e.07 cells"):
        read_table(file)
