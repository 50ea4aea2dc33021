"""A template keeps every byte outside its placeholders."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import reliability_dask as rd
from tests.models.single_runs import model_of
from tests.support.studies import cli, study, write

TWO = b"2.000000000000e+00"


def table(content, **keys):
    Path("deck.j2").write_bytes(content if isinstance(content, bytes) else content.encode())
    return {"command": ["true"], "templates": {"deck": "deck.j2"}, "inputs": ["R", "S"], **keys}


def rendered(content, **keys):
    return model_of(table(content, **keys)).decks.render({"R": 2.0, "S": 3.0})["deck"]


PIECES = [b"\r", b"\n", b"\r\n", b"\x0c", b"\x1c", b"\xe2\x80\x80", b"\xef\xbb\xbf", b"${#a[@]}", b"${#}", b"#}", b"}}"]
TEXT = st.lists(st.sampled_from(PIECES) | st.binary(max_size=3).filter(lambda b: b"{" not in b)).map(b"".join)


@given(TEXT, TEXT)
def test_every_byte_is_kept(before, after):
    assert rendered(b" " + before + b"{{ R }}" + after) == b" " + before + TWO + after


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_the_encoding_is_kept(codec):
    assert rendered("Höhe {{ R }}\r\n".encode(codec)) == f"Höhe {TWO.decode()}\r\n".encode(codec)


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
    assert model.changes_since(model.fingerprint_parts) == ([], [])
    assert "start a new store" in model.changes_since(released)[1][0]


def test_text_that_a_later_comment_would_swallow_gets_a_warning():
    (warning,) = model_of(table("{{ R }} {# fine #}\nawk '{# skip\nprint}'\n{# real #}")).warnings
    assert ("line 2" in warning, "delimiters" in warning) == (True, True)
