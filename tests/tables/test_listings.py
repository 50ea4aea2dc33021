"""Listings in the layouts of real solvers are read whole, or refused."""

import itertools
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reliability_dask.models.outputs import RunFailed
from tests.tables.printed import read

ANSYS_HEADER = """1

 *** ANSYS - ENGINEERING ANALYSIS SYSTEM  RELEASE 2020 R2          20.2     ***
 Ansys Mechanical Enterprise
 00000000  VERSION=LINUX x64     10:22:33  JAN 01, 2021 CP=      0.512

 A bracket
"""
ANSYS_END = "\n MAXIMUM ABSOLUTE VALUES\n NODE          4\n VALUE   4.5000\n"
DISPLACEMENTS, RODS = "D I S P L A C E M E N T   V E C T O R", "S T R E S S E S   I N   R O D   E L E M E N T S"
ABAQUS_END = (
    "\n MAXIMUM                4.5000E+00\n ELEMENT                     4\n\n MINIMUM     1.5\n ELEMENT     1\n"
)
WHOLE = [1.5, 2.5, 3.5, 4.5]


def ansys(step=1, header="", shift=0):
    top = f"{header}\n  ***** POST1 NODAL DEGREE OF FREEDOM LISTING *****\n\n  LOAD STEP=     {step}  SUBSTEP=     1\n"
    top += f"   TIME=    {step}.0000      LOAD CASE=   0\n\n  THE FOLLOWING RESULTS ARE IN THE GLOBAL SYSTEM\n\n"
    pages = (
        f"{top}    NODE      UY\n" + "".join(f"{n:8}  {n + 0.5 + shift:.4f}\n" for n in (p, p + 1)) for p in (1, 3)
    )
    return " PRINT U    NODAL SOLUTION PER NODE\n" + "".join(pages) + ANSYS_END


def nastran(title, heading, rows, subcase=1):
    top = f"1    A BRACKET{'':40}MARCH  12, 2020  MSC.NASTRAN  6/17/05   PAGE    14\n     DEAD LOAD\n"
    return f"{top}0{'':60}SUBCASE {subcase}\n \n{'':30}{title}\n \n{heading}\n" + "".join(f"{row}\n" for row in rows)


def points(nodes, title=DISPLACEMENTS, subcase=1):
    heading = "      POINT ID.   TYPE          T1             T2"
    rows = (f"{node:14}      G      {node + subcase - 0.5:.6E}   0.0" for node in nodes)
    return nastran(title, heading, rows, subcase)


def rods(*lines):
    heading = (
        "   ELEMENT     AXIAL     SAFETY   TORSIONAL" * 2 + "\n" + "     ID.      STRESS     MARGIN     STRESS  " * 2
    )
    return nastran(
        RODS, heading, ("".join(f"{n:8}   {n + 0.5:.6E}          0.0      " for n in line) for line in lines)
    )


def abaqus(name, rows):
    top = f"\n THE FOLLOWING TABLE IS PRINTED AT THE INTEGRATION POINTS FOR ELEMENT TYPE T2D2 AND ELEMENT SET {name}\n"
    top += "\n    ELEMENT  PT FOOT-       S11\n                NOTE\n\n"
    body = "".join(f"{n:12}   1        {n + 0.5:.4E}\n" for n in rows)
    return top + (body + ABAQUS_END if body else "          ALL VALUES IN THIS TABLE ARE ZERO\n")


def dyna(step):
    top = f"\n\n n o d a l   p r i n t   o u t   f o r   t i m e  s t e p {step:7}   ( at time {step:.5E} )\n\n"
    rows = "".join(f"{n:9}{n + step - 0.5:13.5E}{-1:12.5E}\n" for n in range(1, 5))
    return f"{top} nodal point  x-disp      y-disp\n{rows}"


ELOUT = " e l e m e n t   s t r e s s\n\n element  materl\n     ipt  stress       sig-xx      sig-yy\n" + "".join(
    f"{n:8}-      1\n       1 elastic  {n + 0.5:12.4E}{-1:12.4E}\n" for n in range(1, 5)
)
FIBRES = nastran(
    "S T R E S S E S   I N   T R I A",
    "  ELEMENT      FIBER\n    ID.       DISTANCE     VON MISES",
    (f"0{n:8}   -1.0E-01     {2 * n - 0.5:.4E}\n             1.0E-01     {2 * n + 0.5:.4E}" for n in (1, 2)),
)
PROBES = "".join(f"# Probe {n} (0.{n} 0 0)\n" for n in range(30))
SPC = points([7, 8], "F O R C E S   O F   S I N G L E - P O I N T   C O N S T R A I N T")
MEMBERS = "member stresses\n\nmember  axial  stress\n1  0.5  1.5\n2  0.5  2.5\n{}  0.5  3.5\n4  0.5  4.5\n"
NAMED = "member stresses\n\nmember  axial  stress\ndead  0.5  1.5\nlive  0.5  2.5\n{}  0.5  3.5\nwind  0.5  4.5\n"
REPORT = " Element     Int Pt    S.Mises\n             @Loc 1     @Loc 1\n------------------------------\n"
HISTORY = "".join(
    f"\n ***** POST26 LISTING *****\n\n  TIME      2 UY\n            UY_2\n  0.{n}0    {n}.5\n  0.{n}5    {n + 1}.5\n"
    for n in (1, 3)
)
BY_NAME = {"after": "member stresses", "column": "stress"}


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        *[
            (ansys(header=header), {"column": column} | after)
            for header in ("", ANSYS_HEADER)
            for column in (2, "UY")
            for after in ({}, {"after": "POST1 NODAL"}, {"after": "PRINT U"}, {"after": "NODE +UY"})
        ],
        (ansys(1, shift=9) + ansys(2), {"after": "POST1 NODAL", "column": 2, "last": True}),
        (ansys(1, shift=9) + ansys(2), {"column": 2, "last": True}),
        (ansys(1) + ansys(2), {"after": "POST1 NODAL", "column": 2}),
        *[
            (points([1, 2]) + points([3, 4]) + end, {"after": DISPLACEMENTS, "column": column})
            for end in ("", SPC, nastran("", "", []), rods([1, 2]))
            for column in (3, "T1")
        ],
        (
            points([1, 2], subcase=9) + points([3, 4], subcase=9) + points([1, 2]) + points([3, 4]),
            {"after": DISPLACEMENTS, "column": 3, "last": True},
        ),
        *[(rods([1, 2], [3, 4]) + SPC, {"after": RODS, "column": column}) for column in (2, "AXIAL")],
        (rods([1, 2], [3]) + rods([4]), {"after": RODS, "column": 2}),
        (FIBRES + SPC, {"after": "I N   T R I A", "pattern": r"E-01 +(\S+)$", "all": True}),
        (abaqus("A", [1, 2, 3, 4]) + abaqus("B", [5]), {"after": "SET A", "column": "S11"}),
        (abaqus("A", [1, 2]) + abaqus("B", [3, 4]), {"after": "ELEMENT SET", "column": 3, "all": True}),
        (abaqus("A", []) + abaqus("B", [1, 2, 3, 4]), {"after": "ELEMENT SET", "column": 3, "last": True}),
        (dyna(7) + dyna(1), {"after": "n o d a l", "column": "x-disp", "last": True}),
        (ELOUT, {"after": "e l e m e n t", "column": 3}),
        (PROBES + "# Time 0 1\n" + "".join(f"{n}00  0  {n}.5\n" for n in range(1, 5)), {"column": 3}),
        (PROBES + "# Time 0\n" + "".join(f"0.{n}\t(({n}.5 0 0) (1 1 1))\n" for n in range(1, 5)), {"column": 2}),
        ("# Forces\n# Time  \tCd  \tCl\n" + "".join(f"{n}\t{n}.5\t0\n" for n in range(1, 5)), {"column": "Cd"}),
        ("0.1 1.5\n0.2 2.5\n# restarted at 0.2\n0.3 3.5\n0.4 4.5", {"column": 2}),
        ("T\n NODE   VON MISES   U\n" + "".join(f"{n:5}   {n}.5   0\n" for n in range(1, 5)), {"column": "VON MISES"}),
        *[
            (MEMBERS.format(label), BY_NAME)
            for label in ("3a", "brace", "#3", "(3)", "B-3", "3:", "note", "step", "#B3")
        ],
        (NAMED.format("time") + "Total  2.0  12.0\nmax  0.5  4.5\n", BY_NAME),
        ("T\n bar  N    bar  N\n B1  1.5   B2  2.5\n B3  3.5   B4  4.5\n", {"after": "T", "column": 2}),
        (REPORT + "".join(f"{n:8}{1:11}{n + 0.5:11}\n" for n in range(1, 5)), {"column": "S.Mises"}),
        *[(HISTORY, {"column": 2} | keys) for keys in ({}, {"after": "POST26", "last": True})],
        (abaqus("A", [9]) + abaqus("A", [1, 2, 3, 4]), {"after": "SET A", "column": 3, "last": True}),
        ("T\nel s\n1 1.5\n1 2.5\n2 3.5\n\nT\nel s\n2 4.5\n", {"after": "T", "column": 2, "last": True}),
        ("internalField List<scalar>\n4\n(\n1.5\n2.5\n3.5\n4.5\n)\n;\n", {"after": "internalField", "column": 1}),
        ("# Time \t(fx fy)\n" + "".join(f"{n}\t({n}.5 0)\n" for n in range(1, 5)), {"column": "fx"}),
        (MEMBERS.format("\x1b[31m3").replace("3.5", "3.5\x1b[0m"), BY_NAME),
        ("\n".join(f"{n} {n}.5" + "0" * n for n in range(1, 5)), {"column": 2}),
        ("".join(f"{n}D0,{n}.5D0\n" for n in range(1, 5)), {"file": "job.csv", "column": 2}),
        ("a,b\n-,-\n" + "".join(f"{n},{n}.5\n" for n in range(1, 5)), {"file": "job.csv", "column": "b"}),
        (MEMBERS.format(3).replace("\n1 ", "\n1a "), BY_NAME),
        (MEMBERS.format(3).replace("2.5", "2.5  yielded at step 4"), BY_NAME),
        (MEMBERS.format("\nupper chord\n\n3"), BY_NAME | {"until": "reactions"}),
        (MEMBERS.format(3) + "\nreactions\n7 1.0 2.0\n", BY_NAME | {"until": "reactions"}),
        (MEMBERS.format(3) + "\nreactions\n1 1.0 2.0\n", BY_NAME),
        (MEMBERS.format(3) + "\nThe solution converged in 0.5 s\nElapsed time 2.5\n", BY_NAME),
    ],
)
def test_a_listing_is_read_whole(content, keys):
    assert read(content, **keys) == WHOLE


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (
            ansys(1, shift=9) + ansys(2),
            {"after": "POST1 NODAL", "column": 2},
            "line 30 differs.*last = true.*all = true",
        ),
        (ansys(1, shift=9) + ansys(2), {"column": 2}, "last = true"),
        (abaqus("A", [1]) + abaqus("B", [2]), {"after": "ELEMENT SET", "column": 3}, "last = true"),
        ("TIP = 1.5\nTIP = 2.5\n", {"pattern": r"TIP = (\S+)"}, "the value 2.5 differs.*last = true"),
        (FIBRES, {"after": "I N   T R I A", "column": 4}, "line 10, .* is not like line 9.*pattern"),
        (MEMBERS.format(3) + "\nreactions\n1 1.0 2.0\n", {"column": 3}, "another table begins at line 9.*give after"),
        (MEMBERS.format("\nupper chord\n\n3"), BY_NAME, "line 7, 'upper chord', may be a note.*until"),
        (
            "T\nleft span\n1 1.5 0\n2 2.5 0\n\nright span\n1 3.5 0\n",
            {"after": "T", "column": 2},
            "'right span', may be",
        ),
        *[
            (MEMBERS.format(3) + f"{row}\n", BY_NAME, "line 8, .* is not like")
            for row in ("5  ERROR  ERROR", "5 failed", "5a  0.5  9.5  note: new", "brace  n/a  n/a")
        ],
        (NAMED.format("max"), BY_NAME, "line 6, .* may be a row, or a total"),
        (MEMBERS.format("B3").replace("3.5", "3.5  use = 0.9"), BY_NAME, "line 6, .* is not like"),
        (MEMBERS.format("case 3"), BY_NAME, "line 6, .* is not like"),
        (MEMBERS.format("...  ...  ...\n3"), BY_NAME, "line 6, .* is not like|not a number"),
        *[(MEMBERS.format("B3").replace("3.5", cell), BY_NAME, "not a number") for cell in ("3.5*", "3.5MPa", ">999")],
        *[(MEMBERS.format("B3").replace("3.5", cell), BY_NAME, "line 6|not a number") for cell in ("", "#####")],
        ("T\n 1  0.5  1.5\n    0.5  9.5  1.0\n 2  0.5  2.5\n", {"after": "T", "column": 3}, "line 3, .* is not like"),
        ("# Time p\n0 N/A\n1 1.5\n2 2.5\n", {"column": 2}, "line 2|not a number"),
        ("U = 1.25E+02\nU = 1.50E+02\nU = 1.7", {"pattern": r"U = (\S+)", "last": True}, "cut off"),
        (MEMBERS.format("left brace"), BY_NAME, "line 6, .* is not like"),
        (MEMBERS.format(3) + "Gesamt  2.0  12.0\n", BY_NAME, "line 8, .* may be a row, or a total"),
        ("T\nbar  axial  stress\n1  12,5  1 250,5\n2  7,0  2 100,0\n", {"after": "T", "column": 3}, "blanks within"),
        ("T\nbar  axial  stress\n1  12.5  1 250.5\n2  7.0  2 100.0\n", {"after": "T", "column": 3}, "blanks within"),
        ("T\nbar  axial  stress\n1  12.5  250.5\n2  7.0  2 100.0\n", {"after": "T", "column": 3}, "is not like"),
        (abaqus("A", []) + abaqus("B", [1]), {"after": "SET A", "column": 3}, "no rows.*give empty"),
        (abaqus("A", [1]), {"after": "SET B", "column": 3, "empty": 0}, "nothing in job.dat matches"),
        (abaqus("A", [1]), {"after": "SET A", "pattern": r"X (\S+)", "empty": 0}, "Nothing in job.dat matches"),
        ("STRESSES\n\nIN THE BARS\n\n1 2.5\n", {"after": "STRESSES", "column": 2, "empty": 0}, "title of another"),
        ("0.1 0.00123456\n0.2 0.000123456\n0.3 1.234", {"column": 2}, "cut off"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_line_and_the_remedy(content, keys, words):
    with pytest.raises(RunFailed, match=words):
        read(content, **keys)


def test_a_pattern_stays_within_its_table():
    content = points([1, 2]) + points([3, 7]) + SPC + points([1, 2], subcase=2) + points([3, 7], subcase=2) + SPC
    keys = {"after": DISPLACEMENTS, "pattern": r"^ +[27] +G +(\S+)"}
    assert read(content, **keys, all=True) == [2.5, 7.5, 3.5, 8.5]
    assert read(content, **keys, all=True, last=True) == [3.5, 8.5]
    assert read(content, **keys, last=True) == 8.5
    assert read("dead\nTIP = 1.5\n\nwind\nTIP = 2.5\n", after="wind", pattern=r"TIP = (\S+)") == 2.5


def test_matches_that_agree_need_no_choice():
    assert read("TIP = 1.5\nTIP = 1.50E+00\n", pattern=r"TIP = (\S+)") == 1.5


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (abaqus("A", []) + abaqus("B", [1]), {"after": "SET A", "column": "S11"}),
        (abaqus("A", []) + abaqus("B", [1]), {"after": "SET A", "pattern": r" 1 +(\S+)$", "all": True}),
        ("STRESSES\n\nREACTIONS\n1 2.5\n", {"after": "STRESSES", "until": "REACTIONS", "column": 2}),
        ("storey,drift\n", {"file": "drift.csv", "column": "drift", "decimal": ","}),
    ],
)
def test_an_empty_table_has_the_value_that_is_given(content, keys):
    assert read(content, **keys, empty=0.125) == [0.125]


@pytest.mark.parametrize(("file", "mark"), [("node.out", " "), ("node.csv", ",")])
def test_a_file_that_ends_within_its_last_row_is_refused(file, mark):
    content = "".join(f"{n / 4:.2f}{mark}{n * 37.5:.7e}\n" for n in range(1, 6))
    assert read(content[:-1], file, column=2) == read(content, file, column=2)
    for end in range(content.rindex("\n", 0, -1) + 2, len(content) - 1):
        with pytest.raises(RunFailed):
            read(content[:end], file, column=2)


HEADING = "  member       axial      stress\n"
# Each is read past. Whatever else stands in a table may be refused, but may not cost it a row.
HARMLESS = [
    "",
    "\n",
    " ------------------------------\n",
    "# 2 more follow\n",
    " *WARNING: member 12 has 0.5 of its area left\n",
    "\n *** NOTE ***    CP = 0.5\n The pivot of member 3\n is 1.0E-12\n\n",
    f"\n\fPAGE 2\n\n{HEADING}",
    f"1   A BRACKET     MARCH 12, 2020   PAGE 3\n\n member stresses (continued)\n\n{HEADING}",
    f"\n member stresses\n\n{HEADING}",
    " mesh refined\n",
]
SURPRISES = [
    "\n upper chord\n\n",
    " see the drawing\n",
    "\n These members\n are new\n\n",
    "\n GROUP B\n",
    " Group 2\n",
    "  7 members follow\n",
    f"\n A bracket\n Revision 3\n\n{HEADING}",
    "\n units: MPa\n",
    " \n1\n",
    " Subtotal   1.0   2.0\n",
]
LABELS = ["{}", "{}", "{}", "{}a", "B{}", "{}.1"]
ODD_LABELS = ["brace", "top {}", "* {}", "{} G", "", "note", "time", "case {}", "{}:", "x={}", "#B{}", "page {}"]


@st.composite
def listings(draw, between, labels):
    values = draw(st.lists(st.floats(-1e6, 1e6, allow_subnormal=False), min_size=1, max_size=12, unique=True))
    form = draw(st.sampled_from(["12.4E", "12.3f", "12g"]))
    rows = [
        f"{draw(st.sampled_from(labels if number > 1 else LABELS[:5])).format(number):>8} {0.5:11} {value:{form}}\n"
        for number, value in enumerate(values, 1)
    ]
    parts = itertools.chain(*((row, draw(st.sampled_from(between))) for row in rows))
    end = draw(st.sampled_from(["", "Job finished\n", "\n reactions\n node fx fy\n 1 7.5 7.5\n"]))
    content = f"7 7.5 7.5\n member stresses\n\n{HEADING}{''.join([*parts][:-1])}{end}"
    return content, [float(format(value, form)) for value in values]


COLUMNS = st.sampled_from([3, "stress"])


@settings(max_examples=100)
@given(listings(HARMLESS, LABELS[:5]), COLUMNS, st.sampled_from([{}, {"all": True}, {"last": True}]))
def test_pages_notes_and_odd_labels_cost_no_row(listing, column, keys):
    content, values = listing
    assert read(content, after="member stresses", column=column, **keys) == values


@settings(max_examples=300)
@given(listings(HARMLESS + 2 * SURPRISES, LABELS + ODD_LABELS), COLUMNS)
def test_no_row_is_lost_in_silence(listing, column):
    content, values = listing
    with suppress(RunFailed):
        assert read(content, after="member stresses", column=column) == values
