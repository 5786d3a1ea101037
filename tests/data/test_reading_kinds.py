"""Text files that are easily misread: notes, marks, flags, names and stacked tables."""

import csv
import io

import numpy as np
import pytest

from smrhet import read_table

TRIALS = "study,events,n,note\nAhmed,1,20,open label\nBerg,3,45,\nChen,5,70,\n"
JOINED = ["Study", "Drug Events", "Drug Total", "Placebo Events", "Placebo Total"]
ARMS = "Ahmed,12,100,20,98\nBerg,5,50,9,52\nChen,30,210,41,200\n"


def read(content, **options):
    return read_table(io.StringIO(content), **options)


def warned(text, match, **options):
    with pytest.warns(UserWarning, match=match) as caught:
        table = read(text, **options)
    assert len(caught) == 1
    return table


@pytest.mark.parametrize("label", ["#19", "# 19", "*Diaz", "* Diaz 2019", "†Diaz", "©Diaz", "Source study A 2019"])
@pytest.mark.parametrize("rest", [",7,90,", ",7,90", ",7,90,pilot"])
def test_a_row_that_starts_like_a_note_is_data(label, rest):
    assert read(TRIALS + label + rest + "\n").n.tolist() == [20, 45, 70, 90]
    names, rows = TRIALS.split("\n", 1)
    assert read(f"{names}\n{label}{rest}\n{rows}").n.tolist() == [90, 20, 45, 70]


@pytest.mark.parametrize("row", ["Diaz,7", "Diaz", "*Diaz,7", "Diaz,,,withdrawn", "#4,,NA"])
def test_short_rows_are_data(row):
    assert len(read(TRIALS + row + "\n")) == 4


def test_labels_that_all_start_with_a_mark():
    assert read("id,design,n,note\n#1,RCT,20,\n#2,RCT,30\n#3,cohort\n#4\n").id.tolist() == ["#1", "#2", "#3", "#4"]
    assert list(read("# of trial,yi,vi\n1,0.1,0.2\n2,0.3,0.1\n")) == ["# of trial", "yi", "vi"]


@pytest.mark.parametrize(
    "note",
    [
        "2020",
        "\n2020,,,",
        "* Adjusted for age, 2019",
        "* p < 0.05",
        "*provisional,,,",
        "# made by a script, version 2",
        "Source: the register, 2019, 2020",
        "Rows:,3",
        "Confidential",
        "Notes\n1,Without the two smallest centres",
        '"---"\n"Caveats:"\n"1. Last revised in"\n"2020."\n"2. Made up."',
        '# "---"\n# "Dataset: deaths, 1999-2017"\n# "2020."',
        "\nTrend,,,\n\nRising,,,",
    ],
)
def test_notes_are_passed_over(note):
    assert read(TRIALS + note + "\n").n.tolist() == [20, 45, 70]


def test_a_note_with_a_number_is_announced():
    assert len(warned(TRIALS + "\n* late entry,7\n", "Left out as a note.*row 6")) == 3


@pytest.mark.parametrize("sep", ["\t", ";"])
@pytest.mark.parametrize("name", ["arms", "compared"])
@pytest.mark.parametrize(("labels", "mark"), [(["1,2", "1,3", "1"], ","), (["1.1", "1.2", "2.1"], ".")])
def test_labels_do_not_set_the_decimal_mark(sep, name, labels, mark):
    counts = [f"1{mark}200", f"2{mark}450", "910"]
    rows = [["study", name, "people"], *zip("ABC", labels, counts, strict=True)]
    text = "\n".join(sep.join(row) for row in rows)
    with pytest.raises(ValueError, match="thousands="):
        read(text)
    assert read(text, thousands=mark).people.tolist() == [1200, 2450, 910]


def test_labels_in_digits_stay_labels():
    assert read('study,arms,n\nA,"1,2",12\nB,"1,3",30\n').arms.tolist() == ["1,2", "1,3"]
    assert read("section,n\n1.1,12\n1.10,30\n").section.tolist() == ["1.1", "1.10"]
    assert read("dose,n\n1.0,12\n2.50,30\n", text="DOSE").dose.tolist() == ["1.0", "2.50"]


@pytest.mark.parametrize("others", [("1,5", "2,5"), ("1,2", "2,3"), ("0,4", "7,1")])
def test_real_decimal_commas_settle_the_rest(others):
    table = read(f"area;dose;ratio;people\nA;{others[0]};1,200;1.250\nB;{others[1]};2,450;3.100\n")
    assert table.ratio.tolist() == [1.2, 2.45]
    assert table.people.tolist() == [1250, 3100]


@pytest.mark.parametrize("cell", ["12 p", "12 bep", "12**", "*12", "12 [u]", "12[note 3]", "12 (Unreliable)", "12†"])
def test_a_flag_is_taken_off(cell):
    text = f"area,deaths\nA,30\nB,{cell}\nC,7\n"
    assert warned(text, "Flags.*text=").deaths.tolist() == [30, 12, 7]
    assert read(text, text="deaths").deaths.tolist() == ["30", cell, "7"]


@pytest.mark.parametrize("cell", [": c", ":", "--*", "†", "z", "[x]", "(X)"])
def test_a_flag_alone_is_missing(cell):
    np.testing.assert_array_equal(warned(f"area,deaths\nA,30\nB,{cell}\nC,7\n", "missing").deaths, [30, np.nan, 7])


@pytest.mark.parametrize("cell", ["1a", "2b", "10 mg", "5 y", "7 d", "12k", ">5", "5 (g)", "12/100", "5.2 (1.3)", "#3"])
def test_codes_and_units_stay_text(cell):
    assert read(f"area,x,n\nA,3,10\nB,{cell},20\nC,7,45\n").x.tolist() == ["3", cell, "7"]


def test_one_short_warning_sums_up():
    names = [f"a long name for the column {j}" for j in range(300)]
    rows = [["area", *names, "n", "n"]]
    rows += [[area, *[cell] * 302] for area, cell in zip("ABC", ["1 p", "Suppressed", "9"], strict=True)]
    with pytest.warns(UserWarning, match="(?s)numbered.*missing.*Flags") as caught:
        table = read("\n".join(map(",".join, rows)))
    assert len(caught) == 1
    assert len(str(caught[0].message)) < 1000
    np.testing.assert_array_equal(table.n_2, [1, np.nan, 9])


def test_names_between_a_title_and_a_row_of_units():
    table = read("Deaths,by area\n\narea,x,Unknown,n\n,-,-,-\nA,1,2,30\nB,4,0,70\n")
    assert table.to_dict("list") == {"area": ["A", "B"], "x": [1, 4], "Unknown": [2, 0], "n": [30, 70]}


def test_repeated_names_are_numbered():
    table = warned("area,low,low_2,low,low\nA,1,2,3,4\nB,5,6,7,9\n", "numbered")
    assert list(table) == ["area", "low", "low_2", "low_3", "low_4"]


@pytest.mark.parametrize(
    "names", ["All ages,0,1,2+", "0,1,2,3", "0,1,5,10", "15,20,25,30", "<1,1,2,3", "2018,2019,2020,2021 (p)"]
)
@pytest.mark.parametrize("title", ["", "Deaths, by age\n"])
def test_ages_and_years_as_names(names, title):
    table = read(f"{title}Area,{names}\nNorth,70,11,25,34\nSouth,93,14,32,47\n")
    assert list(table) == ["Area", *names.split(",")]
    assert len(table) == 2


@pytest.mark.parametrize("first", ["Ahmed,1,2,3", "Ahmed,pending,10,20"])
def test_a_first_row_of_data_is_no_header(first):
    with pytest.raises(ValueError, match="no row of names"):
        read(first + "\nBerg,7,1,2\nChen,3,3,9\n")


def test_other_numbers_as_names_need_the_keyword():
    text = "dose,10,20,40\nA,7,9,4\nB,3,8,1\n"
    with pytest.raises(ValueError, match="header="):
        read(text)
    assert list(read(text, header=0)) == ["dose", "10", "20", "40"]


@pytest.mark.parametrize(
    "names",
    [
        "Study,Drug,,Placebo,\n,Events,Total,Events,Total\n",
        ",Drug,,Placebo,\nStudy,Events,Total,Events,Total\n",
        ",Drug,,Placebo\nStudy,Events,Total,Events,Total\n",
        "Study,Drug,Drug,Placebo,Placebo\nStudy,Events,Total,Events,Total\n",
        ",Drug,Drug,Placebo,Placebo\n,Events,Total,Events,Total\nStudy,,,,\n",
    ],
)
@pytest.mark.parametrize("title", ["", "Deaths in trials,,,,\n", ",Mortality,,,\n", "Exported,1 May,,,\n", "T\n\n"])
def test_two_rows_of_names(names, title):
    table = read(title + names + ARMS)
    assert list(table) == JOINED
    assert table["Placebo Total"].tolist() == [98, 52, 200]


def test_names_as_revman_writes_them():
    text = ",Drug,,Placebo,,,Risk Ratio\nStudy,Events,Total,Events,Total,Weight,Fixed\nAhmed,12,100,20,98,40,0.6\n"
    assert list(read(text)) == [*JOINED, "Weight", "Risk Ratio Fixed"]
    table = read("Study,Drug,Placebo\n,n/N,n/N\nAhmed,12/100,20/98\nBerg,5/50,9/52\n")
    assert table["Drug n/N"].tolist() == ["12/100", "5/50"]


def test_three_rows_of_names():
    text = ",Death,,,,Stroke,,,\n,Drug,,Placebo,,Drug,,Placebo,\nStudy" + ",e,n" * 4 + "\nAhmed,1,20,3,21,4,20,5,21\n"
    assert list(read(text))[3:6] == ["Death Placebo e", "Death Placebo n", "Stroke Drug e"]


def test_distinct_names_are_joined_only_on_request():
    text = ",Drug,,Placebo,\nStudy,e1,n1,e2,n2\n" + ARMS
    assert list(read(text)) == ["Study", "e1", "n1", "e2", "n2"]
    assert list(read(text, header=[0, 1])) == ["Study", "Drug e1", "Drug n1", "Placebo e2", "Placebo n2"]


@pytest.mark.parametrize("header", [[], [0, 0], [0, 9], [-1], "0"])
def test_a_wrong_header(header):
    with pytest.raises(ValueError, match="header"):
        read(TRIALS, header=header)


@pytest.mark.parametrize(
    "between", ["\nWomen\narea,births,mothers", "\nregion,2019,2020", "area,births,n", ",Women,\narea,deaths,n"]
)
def test_stacked_tables_are_not_run_together(between):
    text = f"area,deaths,n\nA,1,20\nB,3,45\n{between}\nC,5,70\nD,2,33\n\nSource: made up\n"
    with pytest.raises(ValueError, match="2 tables.*table="):
        read(text)
    assert read(text, table=0).iloc[:, 2].tolist() == [20, 45]
    assert read(text, table=1).iloc[:, 2].tolist() == [70, 33]
    with pytest.raises(ValueError, match="past the last"):
        read(text, table=2)


def test_a_narrower_table_below():
    assert read("area,deaths,n\nA,1,30\nB,2,90\n\nsex,births\nF,3\nM,5\n", table=1).births.tolist() == [3, 5]


def test_pages_are_joined():
    text = "area,deaths,n\nA,1,20\nB,3,45\narea,deaths,n\nC,5,70\nD,2,33\n"
    assert warned(text, "header is repeated.*table=").n.tolist() == [20, 45, 70, 33]
    assert read(text, table=1).n.tolist() == [70, 33]


def test_a_later_table_inherits_the_groups():
    text = f",Drug,,Placebo,\nStudy,Events,Total,Events,Total\n{ARMS}\nStudy,Events,Total,Events,Total\nDiaz,1,9,2,8\n"
    assert read(text, table=1).to_dict("records") == [dict(zip(JOINED, ["Diaz", 1, 9, 2, 8], strict=True))]


def test_a_label_written_once_for_its_rows_is_announced():
    table = warned("place,age,n\nHome,young,4\n,old,9\nHospital,young,7\n,old,30\n", "ffill")
    assert table.place.ffill().tolist() == ["Home", "Home", "Hospital", "Hospital"]


@pytest.mark.parametrize(
    "cell", ["word, " * 40_000 + "end", '"' + "one, two\n" * 30_000 + 'end"'], ids=["line", "lines"]
)
def test_a_very_long_cell(cell):
    limit = csv.field_size_limit()
    table = read(f"study;abstract;n\nA;{cell};20\nB;short;45\nC;short;70\n")
    assert table.abstract[0] == cell.strip('"')
    assert table.n.tolist() == [20, 45, 70]
    assert csv.field_size_limit() == limit


def test_a_very_long_row_of_names():
    names = [f"deaths, from the cause that has the number {j}, " * 5 + "in all" for j in range(500)]
    assert read(";".join(["area", *names]) + "\nA" + ";1" * 500 + "\nB" + ";2" * 500).shape == (2, 501)


def test_a_stray_quotation_mark_is_announced():
    warned('study,n\nA,1\n"B,2\nC,3\nD,4\nE",5\nF,60\n', "quotation mark")
