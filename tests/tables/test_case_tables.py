import re
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import reliability_dask as rd
from reliability_dask.study import load_study
from reliability_dask.tables.numbers import readings
from tests.support.studies import study

CLEAN = "case,k,S.mean\nBrücke,0.95,1250.5\nb,1.125,140\n"
EXPECTED = [("Brücke", {"k": 0.95, "S.mean": 1250.5}), ("b", {"k": 1.125, "S.mean": 140})]
GERMAN = CLEAN.replace(",", ";").replace("0.", "0,").replace("1.1", "1,1")


def read(content, name="cases.csv", **sweep):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_study(study("R - k * S", parameters={"k": 1}, sweep={"table": name, **sweep})).record.cases


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace("1250,5", "1.250,5"),
        CLEAN.replace("1250.5", '"1,250.5"'),
        CLEAN.replace(",", "\t"),
        "sep=|\n" + CLEAN.replace(",", "|"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\nB", "\n,-,kN\nB"),
        "Load cases, revision 3\n\n" + CLEAN.replace("\nb", "\n,,\n\nb") + ",,\n",
        CLEAN.replace("case,k,S.mean", " Case , K ,s.Mean "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("0.95", "95%"),
    ],
)
def test_tables_as_people_save_them(content):
    assert [(case.label, case.inputs) for case in read(content)] == EXPECTED


def test_a_workbook_with_a_title_and_another_sheet():
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes on the project"])
    sheet = workbook.create_sheet("Cases")
    for row in (
        ["Load cases"],
        [],
        [None, "case", "k", "S.mean"],
        [None, "Brücke", 0.95, "1250.5"],
        [None, "b", 1.125, 140],
    ):
        sheet.append(row)
    workbook.save("cases.xlsx")
    assert [(case.label, case.inputs) for case in read(None, "cases.xlsx")] == EXPECTED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('k,S.mean\n1,"1,250"\n', r"row 2, column 2 \(S.mean\): 1,250 could be 1.25 or 1250"),
        ("k;S.mean\n1;1,250\n", "row 2, column 2"),
        ("S.mean\n1,250\n", "row 2, column 1"),
        ("k,S.mean\n1,1,250\n", "row 2, column 3"),
        ("k,S.maen\n1,150\n", r"row 1, column 2 \(S.maen\).*Did you mean S.mean"),
        ("kk,S.maen\n1,150\n", "row 1, column 1"),
        ("k,S.mean\n1,\n", "row 2, column 2.*empty"),
        ("k,S.mean\n1,150 kN\n", "row 2, column 2.*not a number"),
        pytest.param("k\n" + "1" * 10**5 + "x\n", "row 2.*not a number", id="a very long cell"),
        ("k,K\n1,2\n", "twice"),
        ("k,S.std\n1,10\n1,-2\n", "row 3, S.std"),
        ('k,note\n1,"open\n2,b\n', "never closed"),
        ("k,S.mean\n", "no rows"),
        ("case,k\na,1\nb,2\nTotal,3\n", "row 4.*total"),
        ("case,k\nA,1\nB,2\nC,4\nMittel,2.333\nmax,4\n", "row 5.*statistic"),
        ("# k S.mean\n1 150\n# S.mean k\n140 2\n", "row 3: a second table"),
        ("case,k\nA,1\nB,2\nC,4\nSumme,7\n", "row 5.*total"),
        ("case,S.mean\na,1\nb,2\n\ncase,S.mean,k\nc,3,1\n", "row 5: a second table"),
        ("case,S.mean,k\nc,3,1\n\ncase,S.mean\na,1\n", "row 4: a second table"),
        ("S.mean\n1\n2\n\nk,case\n3,c\n", "row 5: a second table"),
        ("case,k\na,\nb,2\n", "row 2, column 2.*empty"),
        ("a,1\ncase,k\nd,2\n", "row 1.*a case above the header"),
        ("k,S.mean [kN]\n1,150 kN\n", "column 2.*Did you mean S.mean"),
        ("k,S\n1,150\n", "as in S.mean"),
        ("S.mean,remark\n900,a\n1,250\n800,b\n", "250 in row 3 may be the end of a number"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_place(content, words):
    with pytest.raises(rd.InputError, match=f"cases.csv.*{words}"):
        read(content)


def test_a_stated_decimal_mark_settles_it():
    assert [read("k;S.mean\n1;1,250\n", decimal=mark)[0].inputs["S.mean"] for mark in ",."] == [1.25, 1250]


def test_remarks_are_carried():
    rows = read("k;remark;drawing\n1;as built;17\n2;2024;007\n3;new;1.10\n", carry=["drawing"])
    assert [list(row.cells.values()) for row in rows] == [[1, "as built", 17], [2, 2024, "007"], [3, "new", "1.10"]]


def test_formulas_in_a_workbook():
    workbook = openpyxl.Workbook()
    for row in (["case", "k"], ["=1+1", 1], ["=A2", "=B2*2"], [None, '=""']):
        workbook.active.append(row)
    workbook.save("cases.xlsx")
    with pytest.raises(rd.InputError, match=r"row 3, column 2.*never calculated"):
        read(None, "cases.xlsx")
    with zipfile.ZipFile("cases.xlsx") as before, zipfile.ZipFile("saved.xlsx", "w") as after:
        for name in before.namelist():  # as a spreadsheet saves the second column
            content = re.sub(rb"(B2\*2</f>)<v ?(/>|></v>)", rb"\1<v>2</v>", before.read(name))
            after.writestr(name, content.replace(b'<c r="B4"', b'<c r="B4" t="str"'))
    assert [(case.label, case.inputs["k"]) for case in read(None, "saved.xlsx")] == [("=1+1", 1), ("=A2", 2)]


def saved_by_a_library(calculation, cell='<c r="B2"><f>C2*2</f><v>0</v></c>'):
    """A workbook with this calcPr and this cell B2. XlsxWriter gives each formula the value 0."""
    workbook = openpyxl.Workbook()
    for row in (["k", "S.mean"], [1, 777], [2, 0]):
        workbook.active.append(row)
    workbook.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as before, zipfile.ZipFile("cases.xlsx", "w") as after:
        for name in before.namelist():
            content = re.sub(
                r"<calcPr.*?/>", f'<calcPr calcId="124519" {calculation}/>', before.read(name).decode("latin-1")
            )
            after.writestr(name, re.sub(r'<c r="B2".*?</c>', cell, content).encode("latin-1"))
    return [case.inputs["S.mean"] for case in read(None, "cases.xlsx")]


@pytest.mark.parametrize("calculation", ['fullCalcOnLoad="1"', 'calcMode="manual" calcOnSave="0"', 'calcCompleted="0"'])
def test_a_zero_that_only_holds_the_place_of_a_formulas_value_is_refused(calculation):
    with pytest.raises(rd.InputError, match=r"row 2, column 2 \(S.mean\): this formula was never.*recalculate"):
        saved_by_a_library(calculation)


def test_so_is_one_in_the_range_of_an_array_formula():
    with pytest.raises(rd.InputError, match=r"row 3, column 2.*this formula"):
        saved_by_a_library('fullCalcOnLoad="1"', '<c r="B2"><f t="array" ref="B2:B3">A2:A3</f><v>5</v></c>')


def test_a_calculated_zero_is_a_zero_and_a_value_that_may_be_outdated_is_named(caplog):
    assert (saved_by_a_library(""), caplog.text) == ([0, 0], "")
    assert saved_by_a_library('fullCalcOnLoad="1"', '<c r="B2"><f>C2*2</f><v>150</v></c>') == [150, 0]
    assert "marked for recalculation" in caplog.text


def test_a_date_in_a_workbook_stays_a_date():
    workbook = openpyxl.Workbook()
    workbook.active.append(["k", "surveyed"])
    workbook.active.append([1, date(2024, 3, 1)])
    workbook.save("cases.xlsx")
    assert read(None, "cases.xlsx")[0].cells["surveyed"] == "2024-03-01"


@pytest.mark.parametrize(
    ("label", "page"), [("Größe", "cp1252"), ("Мост 1", "cp1251"), ("橋", "cp932"), ("a", "utf-16")]
)
def test_any_encoding_but_utf8_has_to_be_named(label, page):
    content = f"case;k\n{label};1\n".encode(page)
    with pytest.raises(rd.InputError, match=r"cases.csv, line \d: this is not text in UTF-8.*sweep.encoding"):
        read(content)
    assert read(content, encoding=page)[0].label == label


def test_each_row_may_have_a_target_to_be_judged_against():
    Path("cases.csv").write_text("S.mean,target_beta\n150,2\n150,3\n")
    assert "met in 1 case and missed in 1" in repr(rd.run(study(sweep={"table": "cases.csv"})))


@given(st.floats(-1e9, 1e9).map(lambda value: round(value, 4)))
def test_grouped_numbers_in_either_convention(value):
    english = f"{value:,.4f}"
    german = english.translate(str.maketrans(",.", ".,"))
    assert readings(english, typed=True)["."] == readings(german, typed=True)[","] == value
