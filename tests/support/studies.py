"""Small studies, and ways to run them."""

import json
import math
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
from click.testing import CliRunner

import reliability_dask as rd
from reliability_dask.cli import main

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "reliability_dask"]
ROOT5 = math.sqrt(5)


def normal(mean=0, std=1):
    return {"distribution": "normal", "mean": mean, "std": std}


def lognormal(mean, cov, **more):
    return {"distribution": "lognormal", "mean": mean, "cov": cov, **more}


RS = {"R": normal(200, 20), "S": normal(150, 10)}
UNIT = {"u1": normal(), "u2": normal()}


def study(model="R - S", variables=RS, *, parameters=None, sweep=None, correlation=None, cluster=None, **analysis):
    table = model if isinstance(model, dict) else {"python" if callable(model) else "expression": model}
    tables = {"parameters": parameters, "sweep": sweep, "correlation": correlation, "cluster": cluster}
    given = {name: content for name, content in tables.items() if content}
    return {"name": "case", "variables": variables, "model": table, "analysis": analysis, **given}


def cases(content, store=None, workers=4, **options):
    """Threads stand in for workers where the test is not about them."""
    with ThreadPoolExecutor(workers) as executor:
        return rd.run(content, store, executor, workers, **options).to_dict()["cases"]


def solved(content, store=None, workers=4, **options):
    (case,) = cases(content, store, workers, **options)
    return case


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def write(content, name="study.toml"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("".join(f"{key} = {_toml(value)}\n" for key, value in content.items()))
    return str(name)


def script(name, source):
    Path(name).write_text(textwrap.dedent(source))
    return name


def solver(body, **keys):
    """A command model. `body` sees R, S and `note`, which logs the run, and sets `out`."""
    head = f"""
        import json, os, sys, time
        globals().update(inputs := json.load(open("inputs.json")))
        def note(word="run"):
            with open({str(Path("calls.log").absolute())!r}, "a") as log:
                log.write(f"{{word}} {{os.getpid()}} {{json.dumps(inputs)}}\\n")
        out = None
    """
    tail = 'if out is not None:\n    with open("outputs.json", "w") as file:\n        json.dump(out, file)\n'
    Path("solver.py").write_text(textwrap.dedent(head) + textwrap.dedent(body).strip() + "\n" + tail)
    return {"command": [sys.executable, "-S", "{study_dir}/solver.py"], **keys}


def calls(word="run"):
    """The process and the inputs of each logged run."""
    lines = Path("calls.log").read_text().splitlines() if Path("calls.log").exists() else []
    return [(int(pid), inputs) for first, pid, inputs in (line.split(" ", 2) for line in lines) if first == word]


def repeated(word="run"):
    return len(calls(word)) - len({inputs for _, inputs in calls(word)})


def cli(*arguments):
    """In this process, which saves the imports."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def launch(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes, **options)


def until(condition, seconds=120):
    limit = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < limit, "the wait ran out"
        time.sleep(0.05)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
