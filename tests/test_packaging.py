"""Installed outside the checkout, it runs a study."""

import shutil
from pathlib import Path

import pytest

from tests.support.installation import Installation, output
from tests.support.studies import ROOT

pytestmark = pytest.mark.slow


def test_from_a_wheel(installed):
    assert (installed.packages / "reliability_dask/py.typed").exists()
    installed.run("reliability-dask", "init", "--example", "truss", "mine")
    assert "β = 3.172" in installed.run("reliability-dask", "run", "mine/study.toml", "--workers=2")


def test_from_git(tmp_path):
    for folder in ("reliability_dask", "configs"):
        shutil.copytree(ROOT / folder, f"source/{folder}", ignore=shutil.ignore_patterns("__pycache__", "*.zarr"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    for step in (["init"], ["add", "."], ["commit", "-m", "Release"]):
        output("git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@localhost", *step)
    installed = Installation(tmp_path / "env")
    installed.install(f"git+{Path('source').absolute().as_uri()}")
    shutil.rmtree("source")
    installed.run(installed.folder / "bin/reliability-dask", "init", "--example", "truss", "mine")
    installed.run(installed.folder / "bin/reliability-dask", "check", "mine/study.toml")
