"""A template keeps every byte outside its placeholders."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reliability_dask as rd
from reliability_dask.models.programs.fixed_width import width
from tests.models.single_runs import model_of, run_once
from tests.support.studies import cli, study, write

TWO = b"2.000000000000e+00"


def table(content, **keys):
    Path("deck.j2").write_bytes(content if isinstance(content, bytes) else content.encode())
    return {"command": ["true"], "templates": {"deck": "deck.j2"}, "inputs": ["R", "S"], **keys}


def rendered(content, **keys):
    return model_of(table(content, **keys)).decks.render({"R": 2.0, "S": 3.0})["deck"]


PIECES = [b"\r", b"\n", b"\r\n", b"\x0c", b"\x1c", b"\xe2\x80\x80", b"\xef\xbb\xbf", b"${#a[@]}", b"${#}", b"#}", b"}}"]
TEXT = st.lists(st.sampled_from(PIECES) | st.binary(max_size=3).filter(lambda b: not {*b} & {*b"{\0"})).map(b"".join)


@given(TEXT, TEXT)
def test_every_byte_is_kept(before, after):
    assert rendered(b" " + before + b"{{ R }}" + after) == b" " + before + TWO + after


@pytest.mark.parametrize("codec", ["utf-8-sig", "cp1252"])
def test_the_encoding_is_kept(codec):
    assert rendered("Höhe {{ R }}\r\n".encode(codec)) == f"Höhe {TWO.decode()}\r\n".encode(codec)


def test_a_template_in_utf_16_is_refused():
    with pytest.raises(rd.InputError, match="Save it as UTF-8"):
        rendered("{{ R }}".encode("utf-16"))


def test_a_shells_lengths_are_text_and_comments_are_comments():
    kept = "n=${#spans[@]}\nload={{ R | int }}\necho ${#} \\def\\a{#1}\n"
    comments = "{# one\r\n ${#} #}{#two#}${# three #}  {#- four -#}\r\n"
    assert rendered(kept + comments).decode() == kept.replace("{{ R | int }}", "2") + "$"


def test_blocks_over_windows_line_ends():
    assert rendered("{% for i in\r\n (1, 2) -%}\r\n{{ i }}\r\n{% endfor %}") == b"1\r\n2\r\n"


@pytest.mark.parametrize(
    ("delimiters", "text"),
    [
        (["<<", ">>"], "<# note #><% for i in (1, 2) %><< (R * i) | int >><% endfor %>"),
        (["<<", ">>"], "<<# note #>><<% for i in (1, 2) %>><< (R * i) | int >><<% endfor %>>"),
        (["[[", "]]"], "[# note #][% for i in [1, 2] %][[ ([R][0] * i) | int ]][% endfor %]"),
        (["@", "@"], "@# note #@@% for i in (1, 2) %@@(R * i) | int@@% endfor %@"),
        (["<%", "%>"], "<# note #><%% for i in (1, 2) %%><% (R * i) | int %><%% endfor %%>"),
    ],
)
def test_other_delimiters(delimiters, text):
    own = " {{1, 2}} {% x %} {# y #}"
    assert rendered(text + own, delimiters=delimiters).decode() == "24" + own


@pytest.mark.parametrize("line", ["int a[1][2] = {{1, 2}};", "set a {{0.5}}", "{% if 1 %}x{% endif %}"])
def test_check_warns_of_a_placeholder_that_names_no_input(line):
    shown = " ".join(cli("check", write(study(table("{{ R }} {{ S }}\n" + line)))).stdout.split())
    assert ("deck.j2, line 2, has a placeholder that names no input" in shown, "delimiters" in shown) == (True, True)


@pytest.mark.parametrize(("text", "words"), [("#!/bin/sh\r\n", "Save it with LF"), ("\ufeff*NODE", "byte-order mark")])
def test_bytes_that_are_kept_but_seldom_wanted_draw_a_warning(text, words):
    (warning,) = model_of(table(text)).warnings
    assert words in warning


def test_deliberate_placeholders_draw_no_warning():
    assert model_of(table("{% set n = 2 %}{% for i in range(n) %}{{ i * pi }}{% endfor %}{{ '{{' }}")).warnings == ()


@pytest.mark.parametrize("text", ["{{1, 2}, {3, 4}}", "{{ velocity }}", "{% load static %}", "{# open"])
def test_another_language_that_is_no_jinja_points_to_delimiters(text):
    with pytest.raises(rd.InputError, match=r"deck\.j2.*model\.delimiters"):
        rendered(text)


@pytest.mark.parametrize("delimiters", ["<< >>", ["<<"], ["", ">>"], ["< <", ">>"], [1, 2]])
def test_bad_delimiters(delimiters):
    with pytest.raises(rd.InputError, match=r'model\.delimiters: .*\["<<", ">>"\]'):
        rendered("", delimiters=delimiters)


def test_the_fingerprint_ignores_line_ends_as_released_and_covers_delimiters():
    plain = model_of(table("{{ R }}\n")).fingerprint
    assert model_of(table("\ufeff{{ R }}\r\n")).fingerprint == plain
    assert model_of(table("{{ R }}\n", delimiters=["<<", ">>"])).fingerprint != plain


def test_a_store_from_when_such_text_was_dropped_gets_a_warning():
    model = model_of(table("${#a} {{ R }} ${#}"))
    released = {part: digest for part, digest in model.fingerprint_parts.items() if "kept" not in part}
    assert model.doubts_of(model.fingerprint_parts) == []
    assert "start a new store" in model.doubts_of(released)[0]


def test_text_that_a_later_comment_would_swallow_gets_a_warning():
    (warning,) = model_of(table("{{ R }} {# fine #}\nawk '{# skip\nprint}'\n{# real #}")).warnings
    assert ("line 2" in warning, "delimiters" in warning) == (True, True)


@settings(max_examples=300)
@given(st.floats(-10, 10), st.integers(-99, 99), st.integers(8, 30))
def test_a_width_is_filled_exactly_and_no_usual_format_that_fits_is_closer(mantissa, exponent, characters):
    value = mantissa * 10.0**exponent
    text = width(value, characters)
    assert (len(text), "." in text) == (characters, True)
    usual = (f"{value:#.{digits}{kind}}" for digits in range(20) for kind in "ef")
    assert all(abs(float(text) - value) <= abs(float(form) - value) for form in usual if len(form) <= characters)


@pytest.mark.parametrize(
    ("placeholder", "text"),
    [
        ("R | width(8)", "     2.0"),
        ("(-R / S) | width(8)", "-.666667"),
        ("(R / S * 1e-9) | width(10)", "6.6667e-10"),
        ("(R * 1.05e11) | width(8)", "  2.1e11"),
        ("(R * 0) | width(4)", " 0.0"),
        ("R | int | width(5)", "    2"),
        ("[R, S] | map('width', 4) | join", " 2.0 3.0"),
        ("'%10.4e' % R", "2.0000e+00"),
        ("'%10.4e%10.4e' % (-61728 * R, S)", " -123456.03.0000e+00"),
        ("'%s %%%8.3f' | format('x', R * 1e5)", "x %200000.0"),
        ("'%5.3f %1.6e %10.8e' % (R * 1e5, -R, -R)", "200000.000 -2.000000e+00 -2.00000000e+00"),
        ("(S % R) | int", "1"),
        ("range(200000) | length", "200000"),
    ],
)
def test_fixed_columns(placeholder, text):
    assert rendered(f"{{{{ {placeholder} }}}}").decode() == text


def test_each_number_of_an_array_gets_the_width():
    decks = model_of(table("{{ R | width(4) }}|{{ R | width(4) | join }}")).decks
    assert decks.render({"R": np.array([1.0, -2.25])})["deck"] == b" 1.0\n-2.2| 1.0-2.2"


@pytest.mark.parametrize(
    "placeholder", ["(R * 1e-30) | width(5)", "(R * 1e5) | int | width(5)", "R | width(0)", "2 * R | width(8)"]
)
def test_a_field_that_cannot_be_written_fails_the_run(placeholder):
    assert "width(" in run_once(table(f"{{{{ {placeholder} }}}}")).failure.message
