"""What the author adds to the page: assumptions, sources, the reference period and a figure."""

import base64
import io
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import reliability_dask as rd
from reliability_dask.study import load_study
from tests.reporting.pages import HOSTILE, cells, page_of, text_page, words
from tests.support.studies import RS, cli, normal, solved, study, write

SVG = '<svg xmlns="http://www.w3.org/2000/svg" xmlns:x="http://www.w3.org/1999/xlink" xmlns:e="urn:editor" {}>{}</svg>'
LAUGHS = "".join(f'<!ENTITY a{i + 1} "{f"&a{i};" * 10}">' for i in range(12))


def embedded(name):
    found = re.search(r'<img src="data:image/([\w+]+);base64,([^"]*)"', page_of(study() | {"report": {"figure": name}}))
    return found[1], base64.b64decode(found[2])


def test_assumptions_and_sources_are_text():
    content = study(variables=RS | {"R": normal(200, 20) | {"source": HOSTILE}})
    page = page_of(content | {"report": {"assumptions": ["Pinned joints.", HOSTILE]}})
    assert f"Assumptions Pinned joints. {HOSTILE} Inputs" in words(page)
    assert f"Sources Variable Source R {HOSTILE} S None is given" in words(page)
    assert "<script" not in page
    assert "Assumptions Only one. Inputs" in words(page_of(content | {"report": {"assumptions": "Only one."}}))


def test_a_characteristic_value_comes_with_its_fractile():
    strength = {"distribution": "normal", "characteristic": 355, "characteristic_fractile": 0.05, "std": 20}
    row = cells(page_of(study(variables=RS | {"R": strength})), "Variables")[0]
    assert row[2:4] == ["characteristic = 355, std = 20, characteristic_fractile = 0.05", "387.897"]


@pytest.mark.parametrize(
    ("load", "stated", "said"),
    [
        (normal(150, 10), None, "None is stated"),
        (normal(150, 10), "50 years", "50 years No result"),
        (normal(150, 10) | {"maximum_of": 50}, "50 years", "50 years. S is the greatest of 50 of its own periods."),
        (
            {"distribution": "hazard", "values": [1, 9], "rates": [0.1, 0.001]},
            None,
            "One year, by the hazard curve of S.",
        ),
    ],
)
def test_the_reference_period(load, stated, said):
    page = page_of(study(variables=RS | {"S": load}) | {"report": {"reference_period": stated}})
    assert f"Reference period {said}" in words(page)


def test_an_svg_keeps_only_what_it_draws():
    inside = """
        <script>alert(1)</script><metadata>alert</metadata><e:view file="/home/alert"/>
        <a x:href="javascript:alert(1)"><set attributeName="href" to="javascript:alert(1)"/><text>Träger</text></a>
        <image href="https://example.org/alert.png"/><use x:href="#kept" onclick="alert(1)" e:folder="/home/alert"/>
        <foreignObject><div xmlns="http://www.w3.org/1999/xhtml">label<iframe srcdoc="alert"/></div></foreignObject>
    """
    Path("f.SVG").write_text("\ufeff" + SVG.format('onload="alert(1)" viewBox="0 0 9 9"', inside))
    media, image = embedded("f.SVG")
    assert (media, b"alert" in image) == ("svg+xml", False)
    assert [word for word in ("Träger", "#kept", "label", "viewBox") if word not in image.decode()] == []


def test_a_photograph_is_turned_upright_and_scaled_and_loses_its_metadata():
    tags = Image.Exif()
    tags[0x0112], tags[0x013B] = 6, "the photographer"  # the orientation, and the artist
    Image.new("RGB", (4000, 100), "red").save("f.jpg", exif=tags, comment="the photographer")
    media, image = embedded("f.jpg")
    assert (media, Image.open(io.BytesIO(image)).size, b"photographer" in image) == ("jpeg", (50, 2000), False)


@pytest.mark.parametrize(
    ("pixels", "seen"), [(np.zeros((2, 2, 4), np.uint8), 255), (np.full((2, 2), 32768, np.uint16), 128)]
)
def test_transparent_and_deep_images_look_as_they_should(pixels, seen):
    Image.fromarray(pixels).save("f.png")
    assert Image.open(io.BytesIO(embedded("f.png")[1])).getpixel((0, 0)) == (seen,) * 3


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("f.png", None, "there is no file"),
        ("f.png", b"", "damaged, or is no image"),
        ("f.pdf", b"%PDF-1.4", "Save it as PNG, JPEG or SVG"),
        ("f.svg", b"<svg", "not valid SVG"),
        ("f.svg", b"<html/>", "does not start with <svg"),
        ("f.svg", f'<!DOCTYPE svg [<!ENTITY a0 "ha">{LAUGHS}]>{SVG.format("", "&a12;")}'.encode(), "not valid SVG"),
        ("f.svg", SVG.format("", f"<text>{'a' * 2**21}</text>").encode(), "limit of 2 MB"),
    ],
    ids=range(7),
)
def test_a_figure_that_will_not_do_is_refused_before_any_run(name, content, said):
    if content is not None:
        Path(name).write_bytes(content)
    ran = cli("run", write(study() | {"report": {"figure": name}}))
    assert (ran.exit_code, Path("case.zarr").exists()) == (2, False)
    assert re.search(f"study.toml: report.figure: .*{said}", " ".join(ran.output.split()))


def test_a_cut_image_a_huge_one_and_a_listing_that_is_no_text_are_refused():
    Image.effect_noise((99, 99), 50).save("cut.png")
    Path("cut.png").write_bytes(Path("cut.png").read_bytes()[:999])
    Image.new("1", (9000, 8000)).save("huge.png")
    for key, name, said in (
        ("figure", "cut.png", "damaged"),
        ("figure", "huge.png", "million"),
        ("listings", "cut.png", ""),
    ):
        with pytest.raises(rd.InputError, match=f"report.{key}: .*{name}.*{said}"):
            load_study(study() | {"report": {key: name}})


def test_a_new_figure_costs_no_run_and_stays_with_the_store():
    content = study(lambda R, S: R - S, verify=False)
    before = solved(content, "s.zarr")
    Image.new("RGB", (2, 2)).save("f.png")
    described = content | {
        "report": {"figure": "f.png"},
        "variables": RS | {"R": normal(200, 20) | {"source": "tests"}},
    }
    assert solved(described, "s.zarr")["evaluations"] == before["evaluations"]
    Path("f.png").unlink()
    assert 'src="data:image/png' in text_page()
