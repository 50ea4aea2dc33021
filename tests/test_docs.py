"""The manual's examples run from an installed wheel, in each page's order. support/manual.py has their forms."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import get_args

import pytest

from reliability_dask.cli import main
from reliability_dask.core.keys import Table
from reliability_dask.core.method import METHODS
from reliability_dask.records.findings.result import Status
from tests.support import manual
from tests.support.manual import FENCED, ONLY_SHOWN, blocks, saved
from tests.support.studies import COMMAND, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ARCHITECTURE = ROOT / "docs/architecture.md"  # whose example edits the source


def marks(page):
    text = "".join(text for _, text in blocks(page))
    text += "".join(
        study.read_text() for study in ROOT.glob("configs/*/study.toml") if f"--example {study.parent.name} " in text
    )
    if page.name != "README.md":  # most pages start workers or draw reports
        yield pytest.mark.slow
    if '"ccx"' in text:
        yield pytest.mark.calculix
    if any(manual.submits(line.removeprefix("$ ")) for line in text.splitlines()):
        yield from (pytest.mark.slurm, pytest.mark.xdist_group("slurm"))


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[*marks(page)]) for page in PAGES if blocks(page) and page != ARCHITECTURE],
)
def test_examples(page, installed):
    print(installed.run("python", "-P", manual.__file__, page))  # which pytest -rP shows


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        ("```fortran\nend\n```", "neither run nor validated"),
        ("1. In a list:\n\n   ```sh\n   false\n   ```", "exit status 1"),
        ("```\n$ reliability-dask init\n```", "neither run nor validated"),
        ("```console\n$ reliability-dask init  # exits with 75\n```", "exit status 0"),
        ("```console\n$ echo 'β = 3.1,'\nβ = 3.2,\n```", "another β"),
        ("```toml\n# idle.toml\n```", "no other block uses"),
        ("```toml\n[cluster]\nwrokers = 2\n```", "wrokers"),
    ],
)
def test_a_wrong_example_is_caught(block, complaint):
    Path("page.md").write_text(block)
    with pytest.raises((AssertionError, ValueError)) as caught:
        manual.follow(Path("page.md"))
    assert complaint in str(caught.value)


def test_the_commands_and_options_in_the_prose_exist():
    options = {
        name: {flag for option in command.params for flag in option.opts} for name, command in main.commands.items()
    }
    for page in PAGES:
        for name, rest in re.findall(r"`reliability-dask ([a-z]+)([^`]*)`", page.read_text()):
            assert set(re.findall(r"--[\w-]+", rest)) <= options[name] | {"--help"}, (page.name, name, rest)


def test_a_method_is_added_as_the_architecture_teaches():
    shutil.copytree(ROOT / "reliability_dask", "reliability_dask")
    unsaved = [(language, text) for language, text in blocks(ARCHITECTURE) if not saved(language, text)]
    (console,) = (text for language, text in unsaved if language not in ONLY_SHOWN)
    command, shown = console.splitlines()

    def output(*more):
        own = os.environ | {"PYTHONPATH": "."}
        return subprocess.check_output([*COMMAND, *command.split()[2:], *more], env=own, text=True)

    assert shown in output()
    assert json.loads(output("--json"))["cases"][0]["what_if"] == pytest.approx(90 / 500**0.5, abs=0.1)


def anchors(page):
    prose = FENCED.sub("", page.read_text())
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in re.findall(r"(?m)^#+ (.*)", prose)}


def test_links_lead_somewhere():
    def leads(page, file, anchor):
        target = page.parent / file if file else page
        return target.exists() and (not anchor or anchor in anchors(target))

    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text())]
    assert [link for link in links if not leads(*link)] == []


def test_every_status_and_every_method_is_explained():
    for page, words in (("troubleshooting.md", get_args(Status)), ("safety.md", METHODS)):
        assert [word for word in words if f"`{word}`" not in (ROOT / "docs" / page).read_text()] == []


def test_the_schema_for_editors_has_the_families_keys_and_standard_bounds():
    tables = json.loads((ROOT / "docs/study.schema.json").read_text())["$defs"]
    assert {"mean", "cov", "log_std"} <= set(tables["VariableTable"]["properties"])
    assert tables["AnalysisTable"]["properties"]["max_iterations"]["minimum"] == 1


def test_every_key_is_in_the_manual():
    manual = " ".join(page.read_text() for page in PAGES)
    tables = [*Table.__subclasses__(), *(table for base in Table.__subclasses__() for table in base.__subclasses__())]
    assert [key for table in tables for key in table.model_fields if not re.search(rf"\b{key}\b", manual)] == []
