"""The manual's examples run, in each page's order.

A block that starts with a comment naming a file is that file, or, if it is a `diff`, an edit to it.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from pydantic import TypeAdapter

from reliability_dask.core.keys import Table
from reliability_dask.core.method import METHODS
from reliability_dask.records.findings.result import Status
from reliability_dask.study.schema.file import StudyFile
from tests.support.studies import COMMAND, ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ARCHITECTURE = ROOT / "docs/architecture.md"
TABLES = {name: field.annotation for name, field in StudyFile.model_fields.items()}
HEADLINE = re.compile(r"(?m)^β = ([\d.]+),")
# Most pages start workers or draw reports, and are slow.
MARKS = {"README.md": [], "tutorial.md": [pytest.mark.calculix, pytest.mark.slow]}


def examples(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text())


def edited(text, diff):
    lines = diff.splitlines(keepends=True)
    old, new = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
    assert text.count(old) == 1, diff
    return text.replace(old, new)


def saved(language, text):
    if file := re.match(r"# (\S+\.\w+)\n", text):
        path, body = Path(file[1]), text.removeprefix(file[0])
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(edited(path.read_text(), body) if language == "diff" else body)
    return file


def replay(console):
    """A β that the page shows has to come out, as nearly as sampling allows. Counts of runs may differ."""
    for line, shown in re.findall(r"(?ms)^\$ (.*?)\n(.*?)(?=^\$ |\Z)", console):
        program, *arguments = shlex.split(line, comments=True)
        if program != "reliability-dask":
            subprocess.run([program, *arguments], check=True)
            continue
        result = cli(*arguments)
        assert result.exit_code == 0, result.output
        if beta := HEADLINE.search(shown):
            tolerance = 0.1 if "confidence" in shown else 0.005
            assert float(HEADLINE.search(result.stdout)[1]) == pytest.approx(float(beta[1]), abs=tolerance)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=MARKS.get(page.name, pytest.mark.slow))
        for page in PAGES
        if examples(page) and page != ARCHITECTURE
    ],
)
def test_examples(page, client):
    names = {"client": client}
    for language, text in examples(page):
        if saved(language, text):
            continue
        if language == "toml":  # an excerpt, whose keys must exist
            for table, keys in tomllib.loads(text).items():
                TypeAdapter(TABLES[table]).validate_python(keys)
        elif language == "python":
            exec(text, names)
        elif language == "console":
            replay(text)


def test_a_method_is_added_as_the_architecture_teaches():
    shutil.copytree(ROOT / "reliability_dask", "reliability_dask")
    (console,) = (text for language, text in examples(ARCHITECTURE) if not saved(language, text))
    command, shown = console.splitlines()

    def output(*more):
        own = os.environ | {"PYTHONPATH": "."}
        return subprocess.check_output([*COMMAND, *command.split()[2:], *more], env=own, text=True)

    assert shown in output()
    assert json.loads(output("--json"))["cases"][0]["what_if"] == pytest.approx(90 / 500**0.5, abs=0.1)


def anchors(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in re.findall(r"(?m)^#+ (.*)", prose)}


def test_links_lead_somewhere():
    def leads(page, file, anchor):
        target = page.parent / file if file else page
        return target.exists() and (not anchor or anchor in anchors(target))

    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text())]
    assert [link for link in links if not leads(*link)] == []


def test_every_status_and_every_method_is_explained():
    for page, words in (("troubleshooting.md", get_args(Status)), ("choosing.md", METHODS)):
        assert [word for word in words if f"`{word}`" not in (ROOT / "docs" / page).read_text()] == []


def test_the_schema_for_editors_has_the_families_keys_and_standard_bounds():
    tables = json.loads((ROOT / "docs/study.schema.json").read_text())["$defs"]
    assert {"mean", "cov", "log_std"} <= set(tables["VariableTable"]["properties"])
    assert tables["AnalysisTable"]["properties"]["max_iterations"]["minimum"] == 1


def test_every_key_is_in_the_manual():
    manual = " ".join(page.read_text() for page in PAGES)
    tables = [*Table.__subclasses__(), *(table for base in Table.__subclasses__() for table in base.__subclasses__())]
    assert [key for table in tables for key in table.model_fields if not re.search(rf"\b{key}\b", manual)] == []
