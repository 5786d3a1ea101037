"""`read_table` reads back what was written, in any dialect, or says why it cannot."""

import csv
import io
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smrhet import read_table

NAMES = ["Köln", "Saint-Étienne", "Malmö, East", "O'Brien; West", 'The "Old" Town', "São Paulo", "Nord", "Zürich"]
TABLE = pd.DataFrame({"area": list("ABCDE"), "cases": [12, 7, 30, 4, 19], "expected": [9.5, 8.25, 21.5, 6.5, 14.75]})


def read(text, **options):
    return read_table(io.BytesIO(text.encode()), **options)


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False, startrow=3, startcol=2)
    file.seek(0)
    return file


@settings(max_examples=100)
@given(
    seed=st.integers(0, 999),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]),
    sep=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    extras=st.sets(st.sampled_from(["title", "note", "offset", "gap", "spaces", "sep line", "decomposed"])),
)
def test_any_dialect_comes_back(seed, marks, sep, encoding, newline, quoting, extras):
    rng = np.random.default_rng(seed)
    k = len(NAMES)
    table = pd.DataFrame({"code": [f"0{1001 + 2 * i}" for i in range(k)], "name": NAMES})
    table = table.assign(cases=rng.integers(0, 3000, k), expected=rng.integers(1, 30000, k) / 10 + 0.01)
    signs = {ord("."): marks[0], ord(","): marks[1]}
    rows = [[c, n, f"{y:,}".translate(signs), f"{e:,.2f}".translate(signs)] for c, n, y, e in table.to_numpy()]
    rows.insert(0, [f" {name} " if "spaces" in extras else name for name in table])
    if "gap" in extras:
        rows.insert(4, [""] * 4)
    if "title" in extras:
        rows[:0] = [["Cases by area, 2020"], ["Exported", "1 May"], []]
    if "note" in extras:
        rows += [[], ["Source: the register"]]
    file = io.StringIO()
    file.write(f"sep={sep}{newline}" if "sep line" in extras else "")
    writer = csv.writer(file, delimiter=sep, lineterminator=newline, quoting=quoting)
    writer.writerows(["", *row] if "offset" in extras else row for row in rows)
    form = "NFD" if "decomposed" in extras and encoding != "cp1252" else "NFC"
    found = read_table(io.BytesIO(unicodedata.normalize(form, file.getvalue()).encode(encoding)))
    pd.testing.assert_frame_equal(found, table, check_dtype=False)


def test_a_workbook_with_a_cover_sheet():
    found = read_table(workbook(About=pd.DataFrame({"Read me": ["Made in May"]}), Data=TABLE), index="AREA")
    pd.testing.assert_frame_equal(found, TABLE.set_index("area"), check_dtype=False)
    with pytest.raises(ValueError, match=r"'Men', 'Women'.*sheet="):
        read_table(workbook(Men=TABLE, Women=TABLE))
    assert len(read_table(workbook(Men=TABLE, Women=TABLE[:3]), sheet="Women")) == 3


def test_a_total_and_a_suppressed_cell_are_announced():
    with pytest.warns(UserWarning, match="total"):
        assert read(TABLE.to_csv(index=False) + "Total,72,60.5\n").cases.sum() == 72
    for word in "Suppressed", "#DIV/0!":
        with pytest.warns(UserWarning, match=word):
            assert read(TABLE.to_csv(index=False).replace("30", word)).cases.isna().tolist() == [0, 0, 1, 0, 0]


def test_namibia_is_a_country():
    assert read("code,cases\nZA,3\nNA,5\nBW,9\n").code.tolist() == ["ZA", "NA", "BW"]


def test_two_readings_are_both_named():
    text = "area\tcases\nA\t1,200\nB\t3,400\n"
    with pytest.raises(ValueError, match=r"(?s)(?=.*1200)(?=.*1\.2)(?=.*thousands=)(?=.*decimal=)"):
        read(text)
    assert read(text, thousands=",").cases.tolist() == [1200, 3400]
    assert read(text, decimal=",").cases.tolist() == [1.2, 3.4]


@pytest.mark.parametrize(("content", "cause"), [(b"", "no table"), (b"\xd0\xcf\x11\xe0 old", "xls")])
def test_what_is_no_table(content, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(io.BytesIO(content))
