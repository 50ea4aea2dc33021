"""A fit's column is the clean file's, or the file is refused with its row."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_dask.records.errors import InputError
from reliability_dask.tables.columns import read_column
from reliability_dask.tables.table import Reading

VALUES = [1031.2, 1135.8, 990.4, 1033.1, 1238.6, 1130.0]
NUMBERED = [f"K{n}" for n in range(6)]
WORDS = ["north", "south", "east", "west", "roof", "floor"]


def table(row, top="specimen,strength\n", labels="ABCDEF"):
    return top + "".join(row.format(label, value) + "\n" for label, value in zip(labels, VALUES, strict=True))


def read(content, column="strength", name="data.csv"):
    if content is not None:
        Path(name).write_text(content)
    return read_column(Path(name), Reading("value", 1000, "", "fc."), column, "fc")[0].tolist()


CLEAN = table("{},{}")


@pytest.mark.parametrize("column", ["strength", 2])
@pytest.mark.parametrize(
    "content",
    [
        *[CLEAN.replace("\nC", f"\nX,{gap}\nC") for gap in ("", "NA", "NaN", "#N/A", "n/a", "-", "null")],
        table("{},{}", "specimen,strength\n-,N/mm²\n"),
        table("{},{}", "specimen,strength\n,[MPa]\n"),
        table("{},{}", "Cores\nAge,28\n\nspecimen,strength\n"),
        table("{}   {}", "specimen  strength\n"),
        table("{} \t {}", "Tests of strength and age\n\n% specimen strength (MPa)\n"),
        table("{} {} 28", "#id  strength age\n#no     MPa   d\n", range(6)),
        table("{},{}", labels=[f"#{n}" for n in range(6)]),
        table("{};{}", "specimen;strength\n").replace(".", ","),
        table('{},"{:,}"'),
        table("{} {}D+00", "specimen strength\n"),
        CLEAN + "\nTested in 2020\n",
        table("{},{}", "specimen,strength,remark\n").replace("990.4", "990.4,cracked"),
        CLEAN.replace("\nC", "\n# second day\nC"),
    ],
)
def test_data_as_people_save_them(content, column):
    assert read(content, column) == VALUES


@pytest.mark.parametrize("row", ["{},{}", "{} {}", "{};{}"])
@pytest.mark.parametrize("top", ["", "Cores\n", "# made in March\n"])
def test_without_a_header_the_first_row_counts(row, top):
    assert read(table(row, top), 2) == VALUES


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (table("{},{:,}", "specimen,strength,remark\n"), "row 2.*1,031.2 may be one number"),
        (table("{},{:,}", "specimen,strength,site\n"), "row 2.*1,031.2 may be one number"),
        (table("{},{}", "specimen,strength,remark\n").replace(".", ","), "row 2.*1031,2 may be one number"),
        (CLEAN + "\n" + CLEAN, "row 9: a second table"),
        (CLEAN + "\n" + table("{},{},28", "specimen,strength,age\n"), "row 9: a second table"),
        (CLEAN.replace("1031.2", "lost"), "row 2.*not a number"),
        (table("{} {} 28", "id strength age\n").replace("990.4", ""), "row 4: it has 2 cells"),
        (table("{},{}", labels=NUMBERED) + "fck,950\n", "row 8.*statistic"),
        (table("{},{}", labels=NUMBERED) + "\n5% fractile,950\n", "row 9.*statistic"),
        (table("{},{}", labels=range(6)) + "Ø,1093.2\n", "row 8.*statistic"),
        (table("28,{},{}", "age,id,strength\n", NUMBERED) + "28,media,1093.2\n", "row 8.*statistic"),
        (table("{},{}", "specimen,strength\nMittel,1093.2\nStreuung,92\n", NUMBERED), "row 2.*statistic"),
        (CLEAN + "\nSteel\nG,1100\n", "row 9: a second table may begin"),
        (CLEAN.replace("C,", "C;"), "row 4: it has 1 cells"),
        (table("{},28,{},7", "id,age,strength,d\n").replace("C,28,", "C,"), "row 4: it has 3 cells"),
        (table("{};28;{};", "id;age;strength;note\n").replace("C;", "C;top;"), "row 4: it has 5 cells"),
        (CLEAN + "Mean value,1093.18\n", "row 8.*statistic"),
        (CLEAN + "平均,1093\n", "row 8.*statistic"),
        (CLEAN + ",6559.1\n", "row 8.*statistic"),
        (CLEAN + "Kleinstwert,990.4\n", "row 8.*statistic"),
        (CLEAN + "G,1093.183333\n", "row 8.*statistic"),
        (table("{},{}", "specimen,strength\nMoyenne,1093.2\n"), "row 2.*statistic"),
        (table("{},{}", labels=WORDS) + "Mittel,1093.2\nStreuung,92.0\n", "row 8.*statistic"),
        (table("{1}", "strength\n") + "1093.2\n", "row 8.*statistic"),
    ],
)
def test_what_would_spoil_a_fit_is_refused_with_its_row(content, words):
    with pytest.raises(InputError, match=f"data.csv, {words}"):
        read(content)


@given(st.integers(0, 10**6), st.integers(4, 40), st.integers(0, 3), st.sampled_from([np.mean, np.sum, np.std]))
def test_a_summary_shows_in_its_value_and_a_series_is_never_taken_for_one(seed, count, digits, statistic):
    values = np.random.default_rng(seed).normal(30, 4, count).round(digits)
    content = "core,strength\n" + "".join(f"K-{n},{value:.{digits}f}\n" for n, value in enumerate(values))
    assert read(content) == values.tolist()
    with pytest.raises(InputError, match=f"row {count + 2}"):
        read(f"{content}xyz,{statistic(values):.{digits}f}\n")


def test_a_hidden_row_is_refused():
    book = openpyxl.Workbook()
    for row in (["Cores"], ["specimen", "strength"], *enumerate(VALUES)):
        book.active.append(row)
    book.active.row_dimensions[1].hidden = book.active.row_dimensions[20].hidden = True
    book.save("data.xlsx")
    assert read(None, name="data.xlsx") == VALUES
    book.active.row_dimensions[4].hidden = True
    book.save("data.xlsx")
    with pytest.raises(InputError, match="row 4: it is hidden"):
        read(None, name="data.xlsx")
