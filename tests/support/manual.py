"""Follows one page of the manual as its reader would, in this process and this folder: python manual.py PAGE.

| A fenced block | Is |
|---|---|
| That starts with a comment such as `# beam.toml` | Saved as that file, which another block has to use |
| The same, as a `diff` | An edit to that file |
| `console`, `sh` | Run. A command has to succeed, or to have a comment such as `# exits with 75`. |
| `python` | Run, with the names of the blocks before it |
| `toml`, `jinja`, `json` | An excerpt, which has to be valid |
| `text`, `math`, or of no language | Only shown |
| Anything else | An error |
"""

import json
import re
import shlex
import subprocess
import sys
import textwrap
import time
import tomllib
from pathlib import Path

import jinja2
from click.testing import CliRunner
from pydantic import TypeAdapter

import reliability_dask
from reliability_dask.cli import main
from reliability_dask.study.schema.file import StudyFile

CHECKOUT = Path(__file__).parents[2]
FENCED = re.compile(r"(?ms)^ *(?P<fence>```+|~~~+)(?P<language>[^\n]*)\n(?P<text>.*?)^ *(?P=fence)$")
FILE = re.compile(r"# (\S+\.\w+)\n")
HEADLINE = re.compile(r"(?m)^β = (-?[\d.]+),")
ONLY_SHOWN = ("text", "math", "")


def blocks(page):
    return [(found["language"].strip(), textwrap.dedent(found["text"])) for found in FENCED.finditer(page.read_text())]


def commands(language, text):
    """Each command, with the output that the page shows for it."""
    text = text.replace("\\\n", "")
    if language == "sh":
        return [(line, "") for line in text.splitlines() if shlex.split(line, comments=True)]
    assert text.startswith("$ "), "a console block starts with a command"
    return re.findall(r"(?ms)^\$ (.*?)\n(.*?)(?=^\$ |\Z)", text)


def submits(line):
    return line.startswith("reliability-dask submit") and "--dry-run" not in line


def edited(text, diff):
    lines = diff.splitlines(keepends=True)
    old, new = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
    assert text.count(old) == 1, "the diff has to fit in one place"
    return text.replace(old, new)


def saved(language, text):
    if file := FILE.match(text):
        path, body = Path(file[1]), text.removeprefix(file[0])
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(edited(path.read_text(), body) if language == "diff" else body)
        return path
    return None


def cli(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def wait_for_the_jobs(submitted):
    store = shlex.split(submitted)[-1]
    limit = time.monotonic() + 300
    while (status := json.loads(cli("status", store, "--json").stdout))["state"] != "finished":
        if time.monotonic() > limit:
            cli("stop", store)
            raise AssertionError(status)
        time.sleep(1)


def run(line, shown):
    """A β that the page shows has to come out, as nearly as sampling allows. Counts of runs may differ."""
    program, *arguments = shlex.split(line, comments=True)
    if program.startswith(("scripts/", ".ci/")):  # these run the tests, or have tests of their own
        assert (CHECKOUT / program).is_file()
        return
    if program == "pip":  # which is how this copy was installed
        assert re.fullmatch(r"install \.(\[dashboard\])?", " ".join(arguments))
        return
    if program == "reliability-dask" and not {"|", ">", "&&"} & set(arguments):
        result = cli(*arguments)  # in this process, which saves the imports
        status, printed, errors = result.exit_code, result.stdout, result.stderr
    else:
        done = subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True, check=False)
        status, printed, errors = done.returncode, done.stdout, done.stderr
    print(f"$ {line}\n{printed}{errors}", flush=True)
    expected = re.search(r"#.*exits with (\d+)", line)
    assert status == (int(expected[1]) if expected else 0), f"exit status {status}"
    if submits(line):
        wait_for_the_jobs(printed)
    if beta := HEADLINE.search(shown):
        tolerance = 0.1 if "confidence" in shown else 0.005
        assert abs(float(HEADLINE.search(printed)[1]) - float(beta[1])) <= tolerance, "another β came out"


def follow(page):
    names, found = {"__name__": "__main__"}, blocks(page)
    for language, text in found:
        try:
            if file := saved(language, text):
                name = file.stem if file.suffix == ".py" else file.name  # a module is imported by its stem
                others = (FILE.sub("", other, count=1) for _, other in found if other != text)
                assert any(name in other for other in others), "no other block uses this file"
            elif language in ("console", "sh"):
                for line, shown in commands(language, text):
                    run(line, shown)
            elif language == "python":
                exec(text, names)
            elif language == "toml":
                for table, keys in tomllib.loads(text).items():
                    TypeAdapter(StudyFile.model_fields[table].annotation).validate_python(keys)
            elif language == "jinja":
                jinja2.Environment().parse(text)
            elif language == "json":
                json.loads(text)
            else:
                assert language in ONLY_SHOWN and not text.startswith("$ "), "this block is neither run nor validated"
        except Exception as error:
            error.add_note(f"In {page.name}:\n```{language}\n{text}```")
            raise


if __name__ == "__main__":
    assert Path(reliability_dask.__file__).is_relative_to(sys.prefix), "this is not the installed copy"
    follow(Path(sys.argv[1]))
