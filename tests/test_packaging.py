"""Installed outside the checkout, it runs a study. Only the dependencies come from the tests' own environment."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.studies import ROOT


def run(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy(source):
    for folder in ("reliability_dask", "configs"):
        shutil.copytree(ROOT / folder, f"source/{folder}", ignore=shutil.ignore_patterns("__pycache__", "*.zarr"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    pip = [sys.executable, "-m", "pip"]
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "./source")
        (wanted,) = Path().glob("*.whl")
    else:
        for step in (["init"], ["add", "."], ["commit", "-m", "Release"]):
            run("git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@localhost", *step)
        wanted = f"git+{Path('source').absolute().as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    run(*pip, "--python", "env/bin/python", "install", "--no-deps", wanted)
    (packages,) = Path("env/lib").glob("*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert (packages / "reliability_dask/py.typed").exists()
    shutil.rmtree("source")
    run("env/bin/reliability-dask", "init")
    run("env/bin/reliability-dask", "init", "--example", "truss", "mine")
    assert "β = 3.172" in run("env/bin/reliability-dask", "run", "mine/study.toml", "--workers=2")
    run("env/bin/reliability-dask", "report", "truss.zarr", "--output", "truss.html")
