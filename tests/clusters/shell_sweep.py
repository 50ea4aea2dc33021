"""A sweep of a shell script, which starts in a few milliseconds and logs what becomes of each run."""

from collections import Counter
from pathlib import Path

from pytest import approx

from tests.support.studies import study

SHIFTS = list(range(12))


def sweep(model, shifts=SHIFTS, **more):
    """Ten runs a case."""
    grid = {"grid": {"k": list(shifts)}, "warm_start": False}
    return study(model, parameters={"k": 0}, sweep=grid, search="hlrf", **more)


def shell(before="", **keys):
    """`before` may `fail STATUS WORDS`, `note WORD`, and ask how many runs are `done_so_far`."""
    Path("in.j2").write_text("{{ R }} {{ S }} {{ k }}\n")
    Path("log").touch()
    Path("solver.sh").write_text(f"""
        here={Path.cwd()}
        note() {{ echo $1 $(hostname) $$ $(cat in) >> $here/log; }}
        fail() {{ note failed; echo "$2" >&2; exit $1; }}
        done_so_far() {{ grep -c ^ok $here/log; }}
        {before}
        awk '{{ printf "%.17g", $1 - $2 - $3 }}' in > outputs.json
        note ok
    """)
    return {"command": ["sh", "{study_dir}/solver.sh"], "templates": {"in": "in.j2"}, **keys}


def notes(word):
    """The host, the process and the inputs of each run that has noted the word."""
    lines = (line.split(" ", 3) for line in Path("log").read_text().splitlines())
    return [(host, int(pid), inputs) for first, host, pid, inputs in lines if first == word]


def logged():
    return (
        Counter(line.split()[0] for line in Path("log").read_text().splitlines()) if Path("log").exists() else Counter()
    )


def assert_unharmed(found):
    assert [case["beta"] for case in found] == approx(
        [(50 - case["inputs"]["k"]) / 500**0.5 for case in found], abs=1e-4
    )
    assert sum(case["failed_evaluations"] for case in found) == 0
