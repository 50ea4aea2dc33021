"""The manual's examples run, in each page's order.

A block that starts with a comment naming a file is that file, or, if it is a `diff`, an edit to it.
"""

import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from reliability_dask.study.schema.common import Table
from reliability_dask.study.schema.file import StudyFile
from tests.support.studies import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TABLES = {name: field.annotation for name, field in StudyFile.model_fields.items()}
MARKS = {"tutorial.md": [pytest.mark.calculix, pytest.mark.slow]}


def examples(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text())


def edited(text, diff):
    lines = diff.splitlines(keepends=True)
    old, new = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
    assert text.count(old) == 1, diff
    return text.replace(old, new)


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=MARKS.get(page.name, [])) for page in PAGES if examples(page)]
)
def test_examples(page, client):
    names = {"client": client}
    for language, text in examples(page):
        if file := re.match(r"# (\S+\.\w+)\n", text):
            path, body = Path(file[1]), text.removeprefix(file[0])
            path.write_text(edited(path.read_text(), body) if language == "diff" else body)
        elif language == "toml":  # an excerpt, whose keys must exist
            for table, keys in tomllib.loads(text).items():
                TypeAdapter(TABLES[table]).validate_python(keys)
        elif language == "python":
            exec(text, names)
        elif language == "console":
            for line in re.findall(r"(?m)^\$ reliability-dask (.*)", text):
                result = cli(*shlex.split(line, comments=True))
                assert result.exit_code == 0, result.output


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text())]
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_the_schema_for_editors_has_the_families_keys_and_standard_bounds():
    tables = json.loads((ROOT / "docs/study.schema.json").read_text())["$defs"]
    assert {"mean", "cov", "log_std"} <= set(tables["VariableTable"]["properties"])
    assert tables["AnalysisTable"]["properties"]["max_iterations"]["minimum"] == 1


def test_every_key_is_in_the_manual():
    manual = " ".join(page.read_text() for page in PAGES)
    tables = [*Table.__subclasses__(), *(table for base in Table.__subclasses__() for table in base.__subclasses__())]
    assert [key for table in tables for key in table.model_fields if not re.search(rf"\b{key}\b", manual)] == []
