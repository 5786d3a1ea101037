"""Merged cells and formulas."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest

from smrhet import read_table

ARMS = [
    ["study", "year", "dose", "control n"],
    ["Ahmed", 2001, 10, 40],
    [None, None, 20, None],
    ["Berg", 2005, 45, 55],
]
SUMS = [["area", "a", "b", "sum"], ["A", 1, 2, "=B2+C2"], ["B", 0, 0, "=B3+C3"], ["C", 4, 5, "=B4+C4"]]


def workbook(rows, merged=(), edits=(), other=None):
    """``edits`` are patterns in the XML, with their replacements."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    if other:
        page = book.create_sheet("other")
        for row in other:
            page.append(row)
    saved = io.BytesIO()
    book.save(saved)
    edited = io.BytesIO()
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode()
            for pattern, replacement in edits:
                xml = re.sub(pattern, replacement, xml)
            target.writestr(name, xml)
    edited.seek(0)
    return edited


def results(*values):
    return [(rf"(B{i}\+C{i}</f>)<v ?(/>|></v>)", rf"\1<v>{value}</v>") for i, value in enumerate(values, 2)]


def test_labels_and_years_are_filled_down():
    table = read_table(workbook(ARMS, ["A2:A3", "B2:B3"]))
    assert table.study.tolist() == ["Ahmed", "Ahmed", "Berg"]
    assert table.year.tolist() == [2001, 2001, 2005]
    assert table["control n"].isna().tolist() == [False, True, False]


def test_a_shared_control_arm_is_announced():
    with pytest.warns(UserWarning, match="'control n'.*count twice"):
        assert read_table(workbook(ARMS, ["A2:A3", "D2:D3"]))["control n"].tolist() == [40, 40, 55]


def test_a_number_merged_across_is_read_once():
    rows = [["study", "drug n", "control n"], ["Ahmed", 40, 41], ["Berg", 90], ["Chen", 7, 8]]
    with pytest.warns(UserWarning, match="merged across columns"):
        np.testing.assert_array_equal(read_table(workbook(rows, ["B3:C3"]))["control n"], [41, np.nan, 8])


def test_rows_that_are_two_cells_tall_count_once():
    rows = [["study", "n"], ["Ahmed", 40], [], ["Berg", 90], []]
    assert read_table(workbook(rows, ["A2:A3", "B2:B3", "A4:A5", "B4:B5"])).n.tolist() == [40, 90]


def test_merged_titles_headings_and_notes_are_no_names_or_rows():
    rows = [["Trials"], ["Study", "Drug", None, "Placebo", None, None], [None, "e", "n", "e", "n", "Year"]]
    rows += [["Adults"], ["Ahmed", 12, 100, 20, 98, 2001], ["Berg", 5, 50, 9, 52, 2005], ["Unpublished"]]
    with pytest.warns(UserWarning, match="heading.*'Adults'"):
        table = read_table(workbook(rows, ["A1:F1", "A2:A3", "B2:C2", "D2:E2", "A4:F4", "A7:F8"]))
    assert list(table) == ["Study", "Drug e", "Drug n", "Placebo e", "Placebo n", "Year"]
    assert table.Study.tolist() == ["Ahmed", "Berg"]


def test_an_absurd_range_ends_with_the_table():
    table = read_table(workbook(ARMS[:3], ["A2:A3"], [("A2:A3", "A2:XFD1048576")]))
    assert table.study.tolist() == ["Ahmed", "Ahmed"]
    assert table.shape == (2, 4)


@pytest.mark.parametrize("edits", [[], results(0, 0, 0), [*results(0, 0, 0), (r'<c r="\w+"', "<c")]])
def test_formulas_without_results_are_missing(edits):
    with pytest.warns(UserWarning, match="never computed.*row 2, 3, 4"):
        table = read_table(workbook(SUMS, edits=edits))
    assert table["sum"].isna().all()
    assert table.a.tolist() == [1, 0, 4]


def test_the_cells_of_an_array_formula_are_missing():
    rows = [SUMS[0], SUMS[1], ["B", 0, 0, 0], ["C", 4, 5, 0]]
    with pytest.warns(UserWarning, match="never computed"):
        table = read_table(workbook(rows, edits=[*results(0), ("<f>", '<f t="array" ref="D2:D4">')]))
    assert table["sum"].isna().all()


def test_a_zero_among_given_results_is_kept_and_announced():
    with pytest.warns(UserWarning, match="read as 0.*row 3"):
        assert read_table(workbook(SUMS, edits=results(3, 0, 9)))["sum"].tolist() == [3, 0, 9]


@pytest.mark.parametrize("sums", [[3, 0, 9], [0, 0, 0]])
def test_a_computed_zero_is_a_zero(sums):
    assert read_table(workbook(SUMS, edits=[*results(*sums), (' fullCalcOnLoad="1"', "")]))["sum"].tolist() == sums


def test_only_the_table_that_is_read_matters():
    assert len(read_table(workbook([*ARMS, [], ["=TODAY()"]], other=SUMS), sheet=0)) == 3


def test_xml_with_a_namespace_prefix():
    def prefixed(sheet):
        return re.sub(r"<(/?)(?=\w)", r"<\1x:", sheet[0]).replace("xmlns=", "xmlns:x=")

    table = read_table(workbook(ARMS, ["A2:A3"], [("<worksheet.*</worksheet>", prefixed)]))
    assert table.study.tolist() == ["Ahmed", "Ahmed", "Berg"]
