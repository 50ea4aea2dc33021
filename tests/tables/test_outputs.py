"""Outputs from a solver's text, with no solver."""

import itertools
import re
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reliability_dask.models import signs, sources
from reliability_dask.models.outputs import RunFailed
from reliability_dask.records.inputs.model_settings import OutputSource, Sign
from reliability_dask.tables import text
from reliability_dask.tables.numbers import Unreadable, read_number
from tests.tables.printed import read, run_text

FINITE = st.floats(allow_nan=False, allow_infinity=False)
CALCULIX = """
 stresses (elem, integ.pnt.,sxx,syy) for set EALL and time  0.5000000E+00

         1   1  1.000000E+00  9.0E+00
         1   2  2.000000E+00  9.0E+00

 stresses (elem, integ.pnt.,sxx,syy) for set EALL and time  0.1000000E+01

         1   1  3.000000E+00  9.0E+00 L
         1   2 -4.000000E+00  9.0E+00

 displacements (vx,vy,vz) for set NALL and time  0.1000000E+01

         1  7.0E+00  8.0E+00  9.0E+00
"""


@pytest.mark.parametrize(
    ("written", "number"),
    [
        *[
            (each, 150)
            for each in ("1.5D+02", "1.5000+2", "1,5+2", "150,00000", "1,5E+02", "1.5E 02", "+.15q3", "150,")
        ],
        *[(each, 1234.5) for each in ("1,234.5", "1.234,5", "1'234.5", "1\u202f234,5")],
        ("1.0-103", 1e-103),
        ("-2.5-3", -2.5e-3),
        ("−.5", -0.5),
        ("0,125", 0.125),
        ("1.250", 1.25),
        ("1,234,567", 1234567),
        ("0x1.8p+1", 3),
        ("-1.#INF", -np.inf),
    ],
)
def test_ways_of_writing_a_number(written, number):
    assert read_number(written) == number


@pytest.mark.parametrize("written", ["1.5E", "1-2", "1,2,3", "1.5.2", "1 234", "12mm", "", ".", "1_000", "١٢"])
def test_what_is_no_number(written):
    with pytest.raises(Unreadable, match="not a number"):
        read_number(written)


@given(FINITE, st.sampled_from(["E", "D", "d", ""]), st.sampled_from(".,"))
def test_any_float_is_read_back(value, letter, mark):
    assert read_number(f"{value:.16E}".replace("E", letter).replace(".", mark)) == value


def test_a_comma_that_may_group_is_settled_by_the_key_or_by_its_neighbours():
    with pytest.raises(RunFailed, match=r"1\.25 or 1250\. Set model\.decimal"):
        read("g = 1,250", pattern=r"= (\S+)")
    assert [read("g = 1,250", pattern=r"= (\S+)", decimal=mark) for mark in ",."] == [1.25, 1250]
    assert read("g = 1,250\ng = 0,5\ng = 2.000", pattern=r"= (\S+)", all=True) == [1.25, 0.5, 2000]


@pytest.mark.parametrize("written", ["1.5D+02", "150,25", "1.5000+2"])
def test_a_pattern_that_takes_part_of_a_number_is_refused(written):
    with pytest.raises(RunFailed, match=rf"only the start of {re.escape(written)}"):
        read(f"g = {written}", pattern=r"g = ([0-9.]+)")


@pytest.mark.parametrize("line", ["g = 1.5,2.5", "g = 1.5-2.5", "g = 1.5E+00", "g = 1.5, 2", "g = 1.5,250"])
def test_a_pattern_may_stop_before_the_next_number(line):
    assert read(line, pattern=r"g = ([0-9.]+)") == 1.5


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("codec", "stated"), [("utf-8", None), ("utf-8-sig", None), *[(c, c) for c in ("cp1252", "utf-16")]]
)
def test_any_encoding_and_line_end(codec, stated, end):
    content = f"Fläche = 1.5 m²{end}Ende{end}".encode(codec)
    assert read(content, pattern=r"^Fläche = (\S+) m²$", encoding=stated) == 1.5
    assert run_text(content, encoding=stated).tail("job.dat") == "Fläche = 1.5 m²\nEnde"


@pytest.mark.parametrize("codec", ["cp1252", "utf-16", "utf-16-be"])
def test_an_ascii_pattern_needs_no_encoding(codec):
    assert read("Fläche\r\ng = 2\r\n".encode(codec), pattern=r"^g = (\S+)$") == 2


def test_a_wrong_encoding_is_named():
    with pytest.raises(RunFailed, match=r"Check model\.encoding"):
        read("g = 2\n", pattern=r"g = (\S+)", encoding="utf-16")


def test_a_named_code_page():
    assert read("Прогиб = 3".encode("cp1251"), pattern=r"Прогиб = (\S+)", encoding="cp1251") == 3


def test_the_last_table_or_all_of_them():
    assert read(CALCULIX, after=r"stresses \(elem", column=3, last=True) == [3, -4]
    assert read(CALCULIX, after=r"stresses \(elem", column=3, all=True) == [1, 2, 3, -4]
    assert read(CALCULIX, after=r"^\s*displacements.*\s+", column=4) == [9]


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("1 1.5\n2 -2.5\nTotal 9", 2),
        ("STEP 1\n ELEM  S11\n       MPa\n ----  ----\n 1 1.5\n ----\n 2 -2.5\n\nMAXIMUM 1.5", 2),
        (" ELEM  S11 S22\n 1 1.5 0\n 2 -2.5 0\n 2 elements in the set", "S11"),
        ("TIME = 1.0\nLOAD = 2.0\n\n1 1.5\n\n2 -2.5\n\nsums\n 7 8 9", 2),
        ("member force\nB1 1.5\nB2 -2.5\nJob finished", "force"),
        ("1 steel beam 1.5\n2 steel beam -2.5", 4),
        ("| id | s |\n|----|---|\n| 1 | 1.5 |\n| 2 | -2.5 |", "s"),
        (" -1    1 1.50000E+00-7.00000E+00\n -1    2-2.50000E+00-7.00000E+00\n -3\n 9999", 3),
        ("1,1.5,0\n2,-2.5,0", 2),
        ("1, 1.5,\n2, -2.5,", 2),
        ("1; 1,5\n2; -2,5", 2),
        ("1,5\n-2,5", 1),
        ("1 1.5\n *WARNING: element 2 is distorted\n2 -2.5", 2),
        ("el s\n1 1.5\n\n\fPAGE 2\nel s\n2 -2.5\nreactions\nnode u\n7 9.0", 2),
        ("STEP 1\nINCREMENT 4\nel s\n1 1.5\n2 -2.5", 2),
        (f"{'*' * 40}\n1 1.5\n2 -2.5\n*** END ***", 2),
        ("2\n1 1.5\n2 -2.5", 2),
        ("Time 1.0\nB1 1.5\nSubtotal 1.5\nB2 -2.5\n----\nTOTAL -1.0\nElapsed 9.5", 2),
        ("B1 1.5\nB2 -2.5\n\nResidual: 9.5", 2),
        ("max 1.5\nmin -2.5", 2),
        ("1\t1.5+0\r\r\n2\t-25.-1\r\r\n", 2),
    ],
)
def test_tables_as_solvers_lay_them_out(table, column):
    assert read(f"7 7 7\nRESULTS of 2 sets\n{table}\n", after="RESULTS", column=column) == [1.5, -2.5]


@pytest.mark.parametrize(
    ("content", "keys", "kind", "words"),
    [
        (CALCULIX, {"after": "strains"}, "missing-output", r"model\.outputs\.s\.after: nothing in job\.dat matches"),
        (CALCULIX, {"after": "stresses", "column": 9}, "bad-output", r"outputs\.s: .*it is 9.*Give 1 to 4"),
        ("T\n a b\n 1 2", {"column": "bb"}, "bad-output", "no heading 'bb'. Did you mean b"),
        ("T\n", {}, "missing-output", "has no rows.*give empty"),
        (
            re.sub(r".*(3\.0|-4).*\n", "", CALCULIX),
            {"after": "stresses", "last": True},
            "missing-output",
            "has no rows",
        ),
        ("T\n1 2\n2 ******\n3 4", {}, "bad-output", "field is too narrow"),
        ("T\n1 2\n2 NaN\n3 4", {}, "not-finite", r"nan at \[1\]"),
        ("T\n1 2 3\n2 ERROR 4\n3 4 5", {}, "bad-output", "'ERROR' in job.dat: not a number"),
        ("T\n1 1.0 2.0\n2 1.5******\n3 4.0 5.0", {"column": 3}, "bad-output", "field is too narrow"),
        ("T\n1 1 1.0\n\n2 1\n2 2 3.0", {}, "bad-output", "line 4, '2 1', is not like line 2"),
        ("T\n1 1 1.0\n* 2 1 9.0\n3 1 3.0", {}, "bad-output", "is not like line 2"),
        ("T\nPost 1.0\nRod 2.0\nLeft chord 9.0\nStrut 3.0", {}, "bad-output", "'Left chord 9.0', is not like"),
        ("T\nLeft chord 9.0\nPost 1.0\nRod 2.0", {}, "bad-output", "'Left chord 9.0', is not like"),
        ("T\nbar s\nB1 1.5\n\nreactions\n1 5.0 6.0", {}, "bad-output", "either line 3, 'B1 1.5', or .* its heading"),
        ("T\n1 2 3\n2 4", {}, "bad-output", "'2 4', is not like"),
    ],
)
def test_a_table_is_never_read_in_part(content, keys, kind, words):
    with pytest.raises(RunFailed, match=words) as raised:
        read(content + "\n", **{"after": "^T", "column": 2} | keys)
    assert raised.value.failure.kind == kind


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("1 1.5\nJob finished", 2),
        ("B1 1.5\nJob finished", 2),
        ("member force\nB1 1.5\nJob finished", 2),
        ("member force\nB1 1.5\n\nreactions\n1 5.0 6.0", "force"),
    ],
)
def test_a_table_of_one_row(table, column):
    assert read(f"RESULTS\n{table}\n", after="RESULTS", column=column) == [1.5]


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("STRESSES\n\nREACTIONS\n1 5.0 6.0\n2 7.0 8.0", 2),
        ("STRESSES\n el  sxx\n\nREACTIONS\n node  fx\n1 5.0\n2 7.0", 2),
        ("STRESSES\n el sxx\n\nSUPPORT REACTIONS\n node fx\n1 5.0\n2 7.0", 2),
        ("Stresses\n el   s\n ---  ---\n\nSupport reactions\n node  fx  fy\n1 5.0 6.0", 2),
        ("stresses in bars\nel s\n\nbeams\nel s\n1 5.0\n2 7.0", "s"),
        ("Stresses\n========\n\nReactions\n=========\n1 5.0\n2 7.0", 2),
        ("*** Stresses ***\n\n*** Reactions ***\n1 5.0\n2 7.0", 2),
        ("Stresses:\nReactions:\n1 5.0\n2 7.0", 2),
        ("stresses\n (no elements in this set)\nreactions\n1 5.0\n2 7.0", 2),
        (" STRESSES\n\n     ALL VALUES IN THIS TABLE ARE ZERO\n\n node  u\n1 5.0\n2 7.0", 2),
    ],
)
def test_an_empty_table_does_not_get_the_rows_of_the_next(content, column):
    with pytest.raises(RunFailed, match=r"outputs\.s: .*has no rows"):
        read(content + "\n", after="(?i)stresses", column=column)


@pytest.mark.parametrize(
    ("above", "column"),
    [
        ("STRESSES\n\nELEM STRESS", 2),
        ("STRESSES\n\nELEMENT NO.   STRESS", 2),
        ("STRESSES\n\nELEM STRESS\nNO. IN MPA", 2),
        ("STRESSES\n\nUNITS: MPA\n\nLOAD CASE 1\n\nELEM  S", 2),
        ("STRESSES\n\nIN THE TRUSS BARS\n\nELEM  S", "S"),
        ("STRESSES\n\n   AT THE INTEGRATION POINTS\n\n ELEM  S\n ID    MPA\n", 2),
        ("stresses\n\nno averaging was done\n\nel s", 2),
        ("stresses\n el   axial\n ----------\n in the local axes", 2),
        (" STRESSES\n\n  *** NODAL LISTING ***\n\n  STEP= 1\n\n  THE VALUES ARE GLOBAL\n\n  NODE   SX", 2),
    ],
)
def test_subtitles_and_remarks_do_not_end_a_table(above, column):
    assert read(f"{above}\n1 1.5\n2 -2.5", after="(?i)stresses", column=column) == [1.5, -2.5]


@pytest.mark.parametrize("column", ["drift", 2])
@pytest.mark.parametrize(
    "content",
    [
        "storey,drift\n1,1.5\n2,-2.5\n",
        '\ufeff"storey, name","drift",x\r\n"first, low","1,5",0\r\n"top 2", -2.5,0\r\n,,\r\n',
        "sep=;\nstorey;drift;\n1;1,5;\n2;-2,5;",
        "# drift, as computed\nstorey\tdrift\n-\tmm\n1\t1.5\n\n# next\n2\t-2.5",
        "# storey drift\n 1  1.5\n 2 -2.5",
    ],
)
def test_csv_columns(content, column):
    assert read(content, "storeys.csv", column=column) == [1.5, -2.5]


@pytest.mark.parametrize("column", ["drift", 1])
def test_one_column_with_decimal_commas(column):
    assert read("drift\n1,5\n-2,5\n", "storeys.csv", column=column) == [1.5, -2.5]


@pytest.mark.parametrize(
    ("content", "column", "words"),
    [
        ("storey,drift\n1,2", "drfit", r"outputs\.s: .* has no 'drfit'\. Did you mean drift"),
        ("storey,drift\n1,2", 3, "Give 1 to 2"),
        ("storey,drift\n", "drift", "has no rows"),
        ("storey,drift\n1,2\n2", "drift", "row 3 has 1 cells"),
        ("storey,drift\n1,2,5", "drift", "decimal commas are quoted"),
        ("storey,drift\n1,2\n2,\n3,4", "drift", "has '' in"),
        ("storey,drift\nroof,\nfirst,4", "drift", "has '' in"),
        ("drift,drift\n1,2", "drift", "several columns"),
        ("", "drift", "is empty"),
    ],
)
def test_a_faulty_csv_file(content, column, words):
    with pytest.raises(RunFailed, match=words):
        read(content, "storeys.csv", column=column)


@given(st.lists(st.lists(FINITE, min_size=1, max_size=9), min_size=1, max_size=9), st.integers(1, 200))
def test_blocks_never_show(tables, block):
    content = "".join(f"table\n\n{''.join(f' {i} {x!r}{chr(10)}' for i, x in enumerate(rows))}end\n" for rows in tables)
    every = list(itertools.chain(*tables))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK", block)
        patch.setattr(text, "REACH", 40)
        assert read(content, after="^table$", column=2, last=True) == tables[-1]
        assert read(content, after="^table$", column=2, all=True) == every
        assert read(content, pattern=r"^ \d (\S+)$", all=True) == every
        assert read(content, pattern=r"table\s+0 (\S+)", all=True) == [rows[0] for rows in tables]
        assert read(content, pattern=r"(?s)\Atable.* (\S+)\nend") == every[-1]


@pytest.mark.parametrize("filler", ["iteration 12 residual 1.0E-03\n", "."], ids=["lines", "one line"])
def test_memory_does_not_follow_the_size_of_a_log(filler, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 2**15)
    monkeypatch.setattr(text, "REACH", 2**12)
    log = run_text(filler * (2**23 // len(filler)) + "\ng = 2\ntable\n1 3\n")
    wanted = {"g": OutputSource("job.dat", r"g = (\S+)"), "s": OutputSource("job.dat", after="table", column=2)}
    tracemalloc.start()
    signs.refuse(log, [Sign("ERROR", "job.dat")], "model.reject")
    found = sources.read_sources(log, wanted, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found["g"], list(found["s"])) == (2, [3])
    assert peak < 2**20


def test_too_many_numbers_are_refused_while_they_are_read(monkeypatch):
    monkeypatch.setattr("reliability_dask.models.outputs.MOST_NUMBERS", 3)
    assert len(read("1\n2\n3", column=1)) == 3
    with pytest.raises(RunFailed, match="more than the limit of 5,000,000 numbers"):
        read("1\n2\n3\n4\nnever reached", pattern=r"\w+", all=True)


SCRAPS = [
    "T\n",
    "\n",
    " ",
    ",",
    ";",
    "\t",
    '"',
    "#",
    "s",
    "1",
    "-2.5",
    "1,250",
    "e999",
    "***",
    "nan",
    "|",
    "\0",
    "\r",
    "=",
]
KEYS = [{"column": 1}, {"column": 2}, {"column": "s"}, {"pattern": r"(\S+)?\n"}, {"pattern": r"\d", "all": True}]


@given(
    st.lists(st.sampled_from(SCRAPS), max_size=30).map("".join) | st.binary(),
    st.sampled_from(KEYS + [{"after": "T", "all": every} | keys for keys in KEYS[:3] for every in (True, False)]),
    st.sampled_from(["job.dat", "job.csv"]),
)
def test_any_text_gives_finite_numbers_or_a_failed_run(content, keys, file):
    with suppress(RunFailed):
        assert np.isfinite(read(content, file, **keys)).all()


@pytest.mark.parametrize("line", ["150,2.5", "150,2,3"])
def test_a_whole_number_may_stand_in_a_list(line):
    assert read(line, pattern=r"^([\d.]+)") == 150
